"""Files of format version 3 open whole, and go on."""

import pytest
from archives import members
from version_3 import CASES, FOLDER, HOURS, LATER, SAVED

from skqcd import load, save

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")


@pytest.mark.parametrize("name", CASES)
def test_it_keeps_its_open_episode_and_finds_the_later_changes(name):
    detector, rest = load(FOLDER / f"{name}.skqcd"), CASES[name]()[1]
    episodes = detector.episodes_
    assert {*episodes.stream, *episodes.outcome} == {"a", "open"}
    assert episodes.onset_time[0] == HOURS[SAVED - 10]

    alarms = detector.partial_fit(rest).alarms_
    if name == "mixed":  # Under a tolerance, the step filter may alarm a row later.
        alarms = alarms.drop_duplicates("streams")
    planted = {"a": SAVED - 10, "b": LATER} | (
        {"c": LATER + 10} if name == "muted" else {}
    )
    assert alarms.streams.tolist() == [(stream,) for stream in planted]
    for time, row in zip(alarms.time, planted.values(), strict=True):
        assert HOURS[row] <= time <= HOURS[row + 3]


def test_each_keeps_what_is_its_own():
    mixed, muted, settling, fleet = (
        load(FOLDER / f"{name}.skqcd")
        for name in ("mixed", "muted", "settling", "fleet")
    )
    assert {"job=cook", "job=other", "a=missing"} < set(mixed.streams_)
    assert mixed.families_["b"] == "negative_binomial"
    assert muted.status_.tolist() == ["in alarm", "watching", "muted"]
    assert set(settling.latest_.time) == {HOURS[SAVED - 4]}
    assert fleet.alarms_.site.tolist() == ["north"]


@pytest.mark.parametrize("name", CASES)
def test_saving_it_again_loses_and_adds_nothing(name, tmp_path):
    save(load(FOLDER / f"{name}.skqcd"), tmp_path / "again")
    old, new = members(FOLDER / f"{name}.skqcd"), members(tmp_path / "again")
    for document in (old, new):
        document.pop("written_by")  # The release that wrote it.
    assert old["version"] == 3
    assert new == old
