"""No public name or argument of a release goes, is renamed or changes position."""

import importlib
from operator import attrgetter

import pytest
from release_cases import RELEASES, recorded
from release_names import arguments, public_attributes

NAMES = {release: recorded(release, "names") for release in RELEASES}


@pytest.mark.parametrize(
    ("release", "path"), [(r, path) for r in RELEASES for path in NAMES[r]]
)
def test_a_call_written_for_a_release_still_binds(release, path):
    module, name = path.split(":")
    module = importlib.import_module(module)
    assert name.split(".")[0] in module.__all__
    thing, then = attrgetter(name)(module), NAMES[release][path]
    if then is not None:
        now = arguments(thing)
        assert now["positional"][: len(then["positional"])] == then["positional"]
        assert set(then["keyword"]) <= {*now["positional"], *now["keyword"]}
        assert set(now["required"]) <= set(then["required"])


def test_objects_keep_their_attributes_fields_and_columns():
    now = public_attributes()
    pinned = [pair for r in RELEASES for pair in recorded(r, "attributes").items()]
    for name, then in pinned:
        if name.endswith("fields"):  # A further field would break unpacking.
            assert now[name] == then, name
        elif name.endswith("columns"):
            assert now[name][: len(then)] == then, name
        else:
            assert set(then) <= set(now[name]), name
