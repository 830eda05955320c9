"""Files of format version 3 open whole, and go on."""

import warnings
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from archives import contents, lost, members
from numpy.testing import assert_array_equal
from version_3 import CASES, FOLDER, HOURS, LATER, SAVED
from version_3_long import LONG_CASES, RELEASED_ALARMS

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


# The fields that version 4 widens, with the axis and the places of the new entries.
WIDENED = {
    **dict.fromkeys(
        ("in_block", "last_block", "excursion", "excursion_rows"), (2, [3, 4])
    ),
    **dict.fromkeys(("peaks", "per_limit", "suspect"), (2, [3, 4])),
    **dict.fromkeys(("squares", "clip", "high"), (1, [3, 4])),
    "previous": (1, [3]),
}
ADDED = {
    *("recent", "sorted_short", "sorted_long", "lag_squares", "per_window"),
    *("typical", "trough", "age", "sign"),
    *("holidays", "peers", "curves", "pauses"),
}


def at(document, path):
    return reduce(getitem, path, document)


@pytest.mark.parametrize("name", CASES)
def test_saving_it_again_adds_only_the_new_fields(name, tmp_path):
    save(load(FOLDER / f"{name}.skqcd"), tmp_path / "once")
    save(load(tmp_path / "once"), tmp_path / "twice")
    old, new = contents(FOLDER / f"{name}.skqcd"), contents(tmp_path / "once")
    assert (old.pop("version"), new.pop("version")) == (3, 4)
    for path in lost(new, old):
        if path[-1] == "is_blind":
            is_on_edge = at(old, path[:-1])["edge"] != 0
            assert_array_equal(at(new, path), np.maximum(at(old, path), is_on_edge))
        elif "mutes" in path:
            assert at(new, path) == [*at(old, path), True]  # It has begun.
        elif path[-1] != "smallest":  # That is now worked out when it is asked for.
            axis, places = WIDENED[path[-1]]
            kept = np.delete(at(new, path), places, axis)
            kept = kept[..., :3] if path[-1] == "peaks" else kept
            assert_array_equal(kept, at(old, path), strict=True)
    assert {path[-1] for path in lost(old, new)} - {"is_blind", "day_first", 0} == {
        *WIDENED,
        *ADDED,
    }
    assert members(tmp_path / "twice") == members(tmp_path / "once")


@pytest.mark.parametrize("name", CASES)
def test_it_knows_its_sensitivity(name):
    table = load(FOLDER / f"{name}.skqcd").sensitivity_
    changes = table[table.stream.isin(["a", "b"]) & (table.direction == "up")].change
    assert len(changes) >= 8
    assert changes.between(0, np.inf, inclusive="neither").all()


@pytest.mark.parametrize("name", LONG_CASES)
def test_it_goes_on_with_no_burst(name):
    detector, rest = load(FOLDER / f"{name}.skqcd"), LONG_CASES[name]()[1]
    assert (detector.status_.filter(like="held") == "in alarm").all()
    before = len(detector.alarms_)
    alarms = detector.partial_fit(rest).alarms_[before:]
    assert len(alarms) <= RELEASED_ALARMS[name] + 2
    assert not (alarms.time < SAVED + 100).any()


def test_a_stream_of_zeros_is_not_said_to_have_become_blind():
    detector = load(FOLDER / "long_rolling.skqcd")
    rest = LONG_CASES["long_rolling"]()[1]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector.partial_fit(rest[:200])
    assert not [one.message for one in caught if "'zeros'" in str(one.message)]
