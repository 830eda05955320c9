"""Files of format version 2 open whole, and go on."""

import json
import zipfile

import pytest
from version_2 import CASES, FOLDER, HOURS, LATER, SAVED

from skqcd import load, save

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")

STATUS = {
    "rolling": ["in alarm", "watching", "warming up"],
    "refitting": ["warming up", "watching", "watching"],
    "warming_up": ["warming up"] * 3,
}


@pytest.mark.parametrize("name", CASES)
def test_it_keeps_its_alarm_and_finds_the_later_changes(name):
    detector, X = load(FOLDER / f"{name}.skqcd"), CASES[name]()[1]
    held = ["in alarm", "watching", "watching"]
    assert detector.status_.tolist() == STATUS.get(name, held)
    assert detector.last_time_ == HOURS[SAVED - 1]

    alarms = detector.partial_fit(X[SAVED:]).alarms_
    planted = list(zip(X.columns, [SAVED - 4, LATER, LATER + 20], strict=False))
    if name == "warming_up":
        del planted[0]
    assert alarms.streams.tolist() == [(stream,) for stream, _ in planted]
    for time, (_, row) in zip(alarms.time, planted, strict=True):
        assert HOURS[row] <= time <= HOURS[row + 3]


def members(path):
    """The document, with each array in its place."""
    with zipfile.ZipFile(path) as archive:

        def filled(part):
            return archive.read(part["value"]) if part.get("$") == "array" else part

        return json.loads(archive.read("detector.json"), object_hook=filled)


def holds(new, old):
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    return new == old


@pytest.mark.parametrize("name", CASES)
def test_saving_it_again_loses_nothing(name, tmp_path):
    save(load(FOLDER / f"{name}.skqcd"), tmp_path / "once")
    save(load(tmp_path / "once"), tmp_path / "twice")
    old, new = members(FOLDER / f"{name}.skqcd"), members(tmp_path / "once")
    assert (old["version"], new["version"]) == (2, 3)
    assert holds(new["detector"], old["detector"])
    assert members(tmp_path / "twice") == new
