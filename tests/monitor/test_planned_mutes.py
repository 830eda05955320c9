"""A mute may be entered before it begins, and its times are read on the rows' clock."""

import datetime

import numpy as np
import pandas as pd
import pytest
from in_pieces import fed, reopened
from pandas.testing import assert_frame_equal

from skqcd import Fleet, MultiStreamCUSUM, RobustCUSUM, RollingBounds, SigmaBounds

HOURS = pd.date_range("2025-01-06", periods=600, freq="h")


def hosts(index=HOURS):
    """A fault in "db" at row 420, work on it at 500, and a fault in "web" then."""
    X = pd.DataFrame(np.random.default_rng(0).normal(100, 3, (600, 2)), index)
    X.iloc[420:426, 0], X.iloc[500:504, 0], X.iloc[501:503, 1] = 50, 0, 0
    return X.set_axis(["db", "web"], axis=1)


def monitor(X, **settings):
    return MultiStreamCUSUM(arl=1e5, **settings).fit(X[:300]).partial_fit(X[300:400])


def muted_rows(detector, X):
    return np.flatnonzero(detector.explain(X).query("stream == 'db'").status == "muted")


@pytest.mark.parametrize("index", [HOURS, HOURS.tz_localize("Asia/Tokyo"), range(600)])
def test_only_that_stream_is_muted_and_only_then(index):
    X = hosts(index)
    detector = monitor(X).mute("db", since=X.index[500], until=X.index[504])
    assert detector.status_.tolist() == ["watching"] * 2
    assert muted_rows(detector, X[400:]).tolist() == [100, 101, 102, 103]
    alarms = fed(detector, X[400:]).alarms_
    assert alarms.time.tolist() == X.index[[420, 501]].tolist()
    assert alarms.streams.tolist() == [("db",), ("web",)]
    assert detector.partial_fit(X[400:501]).status_["db"] == "muted"
    assert detector.partial_fit(X[501:505]).status_["db"] == "watching"


@pytest.mark.parametrize("bounds", [None, RollingBounds(), SigmaBounds()])
def test_it_is_the_same_as_muting_at_that_time(bounds):
    X = hosts()
    X.iloc[470:, 0] += 40  # Its episode is open when the mute begins, and outlasts it.
    by_hand = monitor(X, bounds=bounds).partial_fit(X[400:500])
    by_hand.mute("db", until=HOURS[504]).partial_fit(X[500:])
    planned = monitor(X, bounds=bounds).mute("db", since=HOURS[500], until="4h")
    assert "muted" in set(by_hand.episodes_.outcome)
    for detector in (fed(planned, X[400:]), planned.partial_fit(X[400:])):
        assert_frame_equal(detector.alarms_, by_hand.alarms_)
        assert_frame_equal(detector.episodes_, by_hand.episodes_)
        assert_frame_equal(detector.latest_, by_hand.latest_)


def test_several_may_be_pending_beside_one_in_force_and_unmute_cancels_all():
    X = hosts()
    detector = monitor(X).mute("db", "3h", HOURS[500]).mute("db", "2h")
    detector.mute("db", HOURS[452], HOURS[450]).mute("db", HOURS[505], HOURS[502])
    rows = muted_rows(reopened(detector), X[400:]) + 400
    assert rows.tolist() == [400, 450, 451, 500, 501, 502, 503, 504]
    assert not len(muted_rows(detector.unmute("db"), X[400:]))


@pytest.mark.parametrize(
    ("since", "until", "rows"),
    [  # The last row is that of 15:00.
        (None, "18:00", range(2)),
        (None, "02:00:00", range(10)),
        (None, "3 pm", range(23)),
        (None, datetime.time(17, 30), range(2)),
        (None, "1h30min", range(1)),
        (None, "PT3H", range(2)),
        ("2h", "2h", range(1, 3)),
        ("22:00", "02:00", range(6, 10)),
        ("2025-01-01", "22 January 2025 17:30", range(2)),
    ],
)
@pytest.mark.parametrize("zone", [None, "America/Chicago"])
@pytest.mark.parametrize("has_run", [False, True])
def test_times_of_day_and_spans_count_from_the_rows(since, until, rows, zone, has_run):
    X = hosts(HOURS.tz_localize(zone))
    detector = monitor(X) if has_run else RobustCUSUM().fit(X[:400])
    assert muted_rows(detector.mute("db", until, since), X[400:]).tolist() == [*rows]


@pytest.mark.parametrize(
    ("since", "until", "message"),
    [
        (HOURS[500], HOURS[500], "until must come after since"),
        (500, None, "since must be a time"),
        ("soon", None, "since must be a time"),
        (HOURS[500].tz_localize("UTC"), None, "time zone only if the rows have one"),
        (HOURS[300], HOURS[350], "have come already"),
    ],
)
def test_an_impossible_window_is_refused(since, until, message):
    with pytest.raises(ValueError, match=message):
        monitor(hosts()).mute("db", until, since)


def test_a_fleet_plans_it_for_some_groups():
    sites = pd.concat({"north": hosts(), "south": hosts()}, names=["site", "hour"])
    long = sites.reset_index()
    fleet = Fleet(RobustCUSUM(arl=1e5), "site", "hour", "db")
    fleet.fit(long[long.hour < HOURS[450]][lambda rows: rows.db > 60])
    fleet.mute(since=HOURS[500], until="4h", groups="north")
    alarms = reopened(fleet).update_predict(long[long.hour >= HOURS[450]])
    assert alarms[["site", "time"]].values.tolist() == [["south", HOURS[500]]]
