"""Groups and streams that join, lag, fall silent, or have a wrong date."""

import numpy as np
import pandas as pd
import pytest
from long_tables import (
    DAYS,
    DETECTORS,
    STATED,
    fleet_of,
    heard,
    in_chunks,
    joined,
    stacked,
    status_of,
    wide_tables,
)
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skqcd.exceptions import DataWarning, GroupWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

LONG = stacked(wide_tables())
AXES = {
    "days": DAYS,
    "numbers": pd.Index(np.arange(160) * 5),
    "weeks": pd.period_range("2020", periods=160, freq="W"),
    "zoned": pd.date_range("2024-03-28", periods=160, freq="h", tz="Europe/Oslo"),
    "elapsed": pd.timedelta_range(0, periods=160, freq="s"),
}


def fed(fleet, long, size=10):
    with heard() as messages:
        for rows in in_chunks(long, size):
            fleet.partial_fit(rows)
    return messages


@pytest.mark.parametrize("bounds", DETECTORS)
def test_a_group_that_joins_warms_up_on_its_own(bounds):
    wide, fleet = wide_tables(), fleet_of(DETECTORS[bounds])
    wide["a"] = wide["a"][45:]
    assert fed(fleet, stacked(wide)) == []
    expected = {site: clone(fleet.detector).fit_predict(X) for site, X in wide.items()}
    assert_frame_equal(fleet.alarms_, joined(expected))


@pytest.mark.parametrize("bounds", ["sigma", "window", "rolling"])
def test_a_stream_that_joins_during_the_warm_up_is_watched(bounds):
    wide, fleet = wide_tables(), fleet_of(DETECTORS[bounds])
    wide["a"] = wide["a"].assign(y=wide["a"].y[12:])
    assert fed(fleet, stacked(wide), 5) == []
    expected = clone(fleet.detector).fit_predict(wide["a"])
    assert ("y",) in expected.streams.tolist()
    assert_frame_equal(fleet.detectors_["a"].alarms_, expected)


@pytest.mark.parametrize("bounds", DETECTORS)
def test_a_stream_that_joins_later_is_watched_or_said_not_to_be(bounds):
    wide, fleet = wide_tables(), fleet_of(DETECTORS[bounds])
    wide["a"]["new"] = wide["c"].y[62:]
    [message] = fed(fleet, stacked(wide), 4)
    assert message.startswith("Group 'a'")
    assert "'new'" in message
    named = set(fleet.detectors_["a"].alarms_.streams.explode())
    assert "y" in named
    assert ("new" in named) == (bounds == "rolling")
    assert ("not watched" in message) == (bounds != "rolling")
    assert (status_of(fleet)["a", "new"] == "not watched") == (bounds != "rolling")


@pytest.mark.parametrize("bounds", DETECTORS)
def test_a_stream_that_falls_silent_is_missing(bounds):
    fleet = fleet_of(DETECTORS[bounds])
    is_gone = (LONG.site == "a") & (LONG.code == "x") & (LONG.day > DAYS[90])
    [message] = fed(fleet, LONG[~is_gone])
    assert "'x' have been missing" in message
    assert status_of(fleet)["a", "x"] == "missing"
    assert "a" in fleet.alarms_.site.tolist()


@pytest.mark.parametrize(
    ("axis", "size"), [*((axis, 25) for axis in AXES), ("days", 1)]
)
def test_a_group_silent_for_fifty_rows_is_reported_once(axis, size):
    wide, fleet, times = wide_tables(AXES[axis]), fleet_of(), AXES[axis]
    wide["a"], wide["b"] = wide["a"][:100], wide["b"][:111]
    [message] = fed(fleet, stacked(wide), size)
    assert message.startswith("Group 'a': Its streams have been missing for 50 rows")
    assert str(times[99]) in message
    assert [status_of(fleet)[site, "x"] for site in "ab"] == ["missing", "watching"]
    assert fleet.last_time_ == times[99]
    assert fleet.drop("a").last_time_ == times[110]
    assert list(fleet.detectors_) == ["b", "c"]


def test_a_group_that_returns_is_watched_again():
    fleet = fleet_of()
    fed(fleet, LONG[(LONG.site != "a") | ~LONG.day.between(DAYS[30], DAYS[99])])
    assert status_of(fleet)["a", "x"] == "watching"
    assert "a" in fleet.alarms_.site.tolist()


def test_a_group_on_another_schedule_is_not_silent():
    minutes = pd.date_range("2024", periods=7 * 288, freq="5min")
    shop = minutes[(minutes.hour >= 9) & (minutes.hour < 17)]
    times = {"all": minutes, "daily": minutes[::288], "shop": shop}
    long = pd.concat(
        pd.DataFrame({"site": site, "day": one, "n": 0}) for site, one in times.items()
    )
    is_baseline = long.day < "2024-01-05"
    fleet = fleet_of(stream=None).fit(long[is_baseline])
    assert not [one for one in fed(fleet, long[~is_baseline], 24) if "other gr" in one]
    assert set(fleet.status_.status) == {"watching"}


@pytest.mark.parametrize("axis", AXES)
def test_a_job_that_asks_after_last_time_loses_no_row_and_hears_nothing(axis, rng):
    wide, fleet = wide_tables(AXES[axis]), fleet_of()
    long, reached = stacked(wide), np.ones(3, int)
    row = long.day.rank(method="dense")
    while reached.min() < 160:
        reached = np.minimum(reached + rng.integers(0, 30, 3), reached.min() + 45)
        stored = long[row <= long.site.map(dict(zip("abc", reached, strict=True)))]
        since = getattr(fleet, "last_time_", None)
        fleet.partial_fit(stored if since is None else stored[stored.day > since])
    expected = {site: clone(STATED).fit_predict(X) for site, X in wide.items()}
    assert_frame_equal(fleet.alarms_, joined(expected))


def test_a_baseline_is_not_monitored_because_another_ended_sooner():
    fleet = fleet_of().fit(LONG[(LONG.site != "a") | (LONG.day < DAYS[120])])
    assert set(fleet.update_predict(LONG[LONG.day > fleet.last_time_]).site) == {"a"}


@pytest.mark.parametrize("axis", ["days", "numbers"])
def test_a_row_that_comes_again_with_another_value_is_not_skipped_in_silence(axis):
    long = stacked(wide_tables(AXES[axis]))
    fleet, again = fleet_of().partial_fit(long), long[long.day == AXES[axis][150]]
    fleet.partial_fit(again.astype({"n": float}))
    with pytest.warns(DataWarning, match="Group 'b'"):
        fleet.partial_fit(again.assign(n=again.n + (again.site == "b")))


@pytest.mark.parametrize("absent", [np.nan, 0])
@pytest.mark.parametrize("sites", ["b", "abc"])
@pytest.mark.parametrize(
    ("axis", "wrong"),
    [
        ("days", pd.Timestamp("2099-01-01")),
        ("days", pd.Timestamp("1970-01-01")),
        ("numbers", 10**6),
    ],
)
def test_one_wrong_date_strands_nobody(axis, wrong, sites, absent):
    long, fleet = stacked(wide_tables(AXES[axis])), fleet_of(absent=absent)
    chunks = in_chunks(long, 10)
    stray = chunks[0].drop_duplicates(["site", "code"]).assign(day=wrong, n=5)
    chunks.insert(8, stray[stray.site.isin(list(sites))])
    with heard() as messages:
        for rows in chunks:
            fleet.partial_fit(rows)
            assert fleet.last_time_ <= AXES[axis][-1]
    assert all(one[len("Group '")] in sites for one in messages)
    assert fleet.last_time_ == AXES[axis][-1]
    assert fleet.alarms_.time.tolist() == fleet_of().fit_predict(long).time.tolist()


def test_an_unreadable_date_fails_only_its_group():
    text = LONG.astype({"day": str})
    text.loc[5, "day"] = "2024-13-45"
    with pytest.warns(GroupWarning, match="(?s)1 of 3.*2024-13-45"):
        assert set(fleet_of().update_predict(text).site) == {"b", "c"}


def test_times_of_another_kind_are_refused():
    fleet = fleet_of().fit(LONG)
    with pytest.raises(ValueError, match="has numbers, but the earlier rows had time"):
        fleet.partial_fit(LONG.assign(day=LONG.day.dt.day_of_year))


@pytest.mark.parametrize("absent", [np.nan, 0])
@pytest.mark.parametrize("bounds", ["known", "window"])
@pytest.mark.parametrize("asks", [True, False])
def test_late_values_count_once_if_the_detector_waits_for_them(asks, bounds, absent):
    detector = clone(DETECTORS[bounds]).set_params(settle=3)
    fleet = fleet_of(detector, absent=absent)
    is_slow = (LONG.site == "b") & (LONG.code == "y") & (LONG.day > DAYS[0])
    arrival = LONG.day + pd.to_timedelta(2 * is_slow, "D")
    before = DAYS[0] - pd.Timedelta("1D")
    for now in [*DAYS[::8], DAYS[-1] + pd.Timedelta("2D")]:
        since = getattr(fleet, "last_time_", before)
        is_new = (LONG.day > since) if asks else (arrival > before)
        fleet.partial_fit(LONG[is_new & (arrival <= now)])
        before = now
    assert fleet.last_time_ == DAYS[-4]
    expected = fleet_of(DETECTORS[bounds]).fit_predict(LONG[LONG.day <= DAYS[-4]])
    assert_frame_equal(fleet.alarms_, expected)


def test_numbered_streams_can_join_too():
    wide, fleet = wide_tables(), fleet_of(DETECTORS["rolling"])
    wide["a"]["new"] = wide["c"].y[62:]
    fed(fleet, stacked(wide).replace({"code": {"x": 0, "y": 1, "new": 2}}))
    assert 2 in fleet.detectors_["a"].alarms_.streams.explode().tolist()


@pytest.mark.parametrize("absent", [np.nan, 0])
def test_a_wrong_date_straight_after_fit_does_not_strand_a_lone_group(absent):
    own = LONG[LONG.site == "a"]
    fleet = fleet_of(absent=absent).fit(own[own.day < DAYS[100]])
    with heard():
        fleet.partial_fit(own[:2].assign(day=pd.Timestamp("2099")))
        fleet.partial_fit(own[own.day > fleet.last_time_])
    assert fleet.alarms_.time.tolist() == [DAYS[130]]
