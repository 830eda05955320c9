"""No public name or argument of the release goes, is renamed or changes position."""

import importlib
from operator import attrgetter

import pytest
from release_cases import recorded
from release_names import arguments, public_attributes

NAMES = recorded("names")


@pytest.mark.parametrize("path", NAMES)
def test_a_call_written_for_the_release_still_binds(path):
    module, name = path.split(":")
    module = importlib.import_module(module)
    assert name.split(".")[0] in module.__all__
    thing, then = attrgetter(name)(module), NAMES[path]
    if then is not None:
        now = arguments(thing)
        assert now["positional"][: len(then["positional"])] == then["positional"]
        assert set(then["keyword"]) <= {*now["positional"], *now["keyword"]}
        assert set(now["required"]) <= set(then["required"])


def test_objects_keep_their_attributes_fields_and_columns():
    now = public_attributes()
    for name, then in recorded("attributes").items():
        if name.endswith("fields"):  # A further field would break unpacking.
            assert now[name] == then, name
        elif name.endswith("columns"):
            assert now[name][: len(then)] == then, name
        else:
            assert set(then) <= set(now[name]), name
