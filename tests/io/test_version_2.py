"""Files of format version 2 open whole, and go on."""

import pytest
from archives import lost, members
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
    if name == "variance":  # A held stream that has become far noisier may alarm on.
        alarms = alarms.drop_duplicates("streams")
    if name == "rolling":  # Its season has taken in some of the fourfold rise of "a".
        is_again = alarms.streams.isin([("a",)]) & (alarms.index > 0)
        assert is_again.sum() <= 1
        alarms = alarms[~is_again].assign(streams=lambda one: one.streams.str[:1])
    if name == "warming_up":
        del planted[0]
    assert alarms.streams.tolist() == [(stream,) for stream, _ in planted]
    for time, (_, row) in zip(alarms.time, planted, strict=True):
        assert HOURS[row] <= time <= HOURS[row + 4]


def is_migrated(path, is_learned):
    """The learned state has new terms, and so has the evidence that rests on it."""
    if path[-2:] == ("statistic", "depth"):
        return True
    is_evidence = path[-2] == "statistic" and path[-1] in ("sums", "since", "steps")
    return is_learned and (is_evidence or path[:3] == ("fitted", "model", "learned"))


@pytest.mark.parametrize("name", CASES)
def test_saving_it_again_loses_nothing(name, tmp_path):
    save(load(FOLDER / f"{name}.skqcd"), tmp_path / "once")
    save(load(tmp_path / "once"), tmp_path / "twice")
    old, new = members(FOLDER / f"{name}.skqcd"), members(tmp_path / "once")
    assert (old["version"], new["version"]) == (2, 4)
    old, kept = old["detector"], new["detector"]
    is_learned = name in ("rolling", "refitting", "variance")
    assert not [path for path in lost(kept, old) if not is_migrated(path, is_learned)]
    if name in ("stated_rates", "any_change"):
        before, after = (one["fitted"]["monitor"]["statistic"] for one in (old, kept))
        assert after["holds"] == before["depth"]
    assert members(tmp_path / "twice") == new
