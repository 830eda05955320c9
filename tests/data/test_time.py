"""Time axes: the calendar gives the phase, and a timestamp counts once."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM
from skqcd.exceptions import DataWarning

UNIT = KnownBounds(0, 1)


def dates(freq, n, start="2015-01-05", **options):
    return pd.date_range(start, periods=n, freq=freq, **options)


def iso_week(index):
    return np.minimum(index.isocalendar().week.to_numpy(int), 52)


OPENING_HOURS = dates("h", 2400)[dates("h", 2400).hour.isin(range(9, 17))]


@pytest.mark.parametrize(
    ("index", "period", "phase"),
    [
        (dates("D", 200), 7, lambda t: t.day_of_week),
        (dates("D", 200), "7D", lambda t: t.day_of_week),
        (dates("D", 200), "W", lambda t: t.day_of_week),
        (dates("D", 200, tz="Europe/London"), 7, lambda t: t.day_of_week),
        (dates("h", 900, "2021-03-01", tz="Europe/Berlin"), 24, lambda t: t.hour),
        (
            dates("h", 900, "2021-10-10", tz="America/New_York"),
            pd.Timedelta("1D"),
            lambda t: t.hour,
        ),
        (OPENING_HOURS, 8, lambda t: t.hour),
        (OPENING_HOURS, "1D", lambda t: t.hour),
        (dates("B", 200), 5, lambda t: t.day_of_week),
        (dates("B", 200), "W", lambda t: t.day_of_week),
        (dates("ME", 200), 12, lambda t: t.month),
        (dates("MS", 200), "1Y", lambda t: t.month),
        (dates("QE", 200), 4, lambda t: t.quarter),
        (pd.period_range("2000-01", periods=200, freq="M"), 12, lambda t: t.month),
        (dates("W", 700), 52, iso_week),
        (dates("7D", 700), 52, iso_week),
        (dates("W-WED", 700), "1Y", iso_week),
        (pd.timedelta_range(0, periods=200, freq="s"), 10, lambda t: t.seconds % 10),
    ],
)
def test_the_phase_survives_missing_rows(index, period, phase, rng):
    pattern = 20 * rng.permutation(60)
    x = pd.Series(rng.normal(pattern[np.asarray(phase(index))]), index)
    x.iloc[-10:] += 10
    half = len(x) // 2
    new = x[half:].drop(index[[half, half + 8, half + 9, half + 10]])
    alarms = RobustCUSUM(period=period, arl=1e6).fit(x[:half]).predict(new)
    assert alarms.direction.tolist() == ["up"]
    assert alarms.time[0] in index[-10:-7]
    assert alarms.time.dtype == index.dtype


def test_another_time_zone_is_the_same_time(rng):
    index = dates("h", 480, tz="Asia/Tokyo")
    x = pd.Series(rng.normal(10 * index.hour), index)
    detector = RobustCUSUM(period=24, arl=1e6).fit(x[:240])
    assert detector.predict(x[240:].tz_convert("UTC")).empty
    with pytest.raises(ValueError, match="without a time zone"):
        detector.predict(x[240:].tz_localize(None))


def test_a_stated_table_starts_at_the_first_row_and_follows_the_calendar():
    table = 20.0 * np.arange(7)[:, None]
    x = pd.Series(np.tile(table[:, 0], 4), dates("D", 28, "2024-01-03"))
    detector = RobustCUSUM(bounds=KnownBounds(table, table + 1), period=7)
    assert detector.fit_predict(x.drop(x.index[10:13])).empty


def test_an_integer_index_may_start_anywhere():
    x = pd.Series([0, 0, 5, 5], index=[1990, 1991, 1992, 1993])
    [alarm] = RobustCUSUM(bounds=UNIT).fit_predict(x).itertuples()
    assert (alarm.ilocs, alarm.time, alarm.onset_time) == (3, 1993, 1992)


def test_newest_first_is_read_in_time_order():
    x = pd.Series([0, 0, 5, 5, 0], dates("D", 5))[::-1]
    detector = RobustCUSUM(bounds=UNIT).fit(x)
    [alarm] = detector.predict(x).itertuples()
    assert (alarm.ilocs, alarm.onset_iloc, alarm.time) == (1, 2, x.index[1])
    assert detector.decision_function(x).tolist() == [0, 9, 4.5, 0, 0]
    assert detector.score(x, [1, 1, 1, 0, 0]) == pytest.approx((1 + 2 / 3) / 2)


def test_a_repeated_timestamp_counts_once():
    x = pd.Series([0, 5, 5, 5], dates("D", 3)[[0, 1, 1, 2]])
    with pytest.warns(DataWarning, match="repeat a timestamp.*row 2") as caught:
        alarms = RobustCUSUM(bounds=UNIT).fit_predict(x)
    assert (len(caught), alarms.ilocs.tolist()) == (1, [3])


def test_a_retried_delivery_never_doubles_the_evidence(rng):
    X = pd.DataFrame(rng.normal(0.6, size=(90, 3)), dates("D", 90))
    detector = MultiStreamCUSUM(bounds=UNIT, after_alarm="restart")
    expected = detector.fit_predict(X)
    detector.fit(X).partial_fit(X[:30])
    for chunk in (X[:30], X[20:60], X[:10], X[59:]):
        with pytest.warns(DataWarning, match="no later than") as caught:
            detector.partial_fit(chunk)
        assert len(caught) == 1
    same = ["time", "onset_time", "streams", "statistic"]
    assert_frame_equal(detector.alarms_[same], expected[same])
    assert detector.last_time_ == X.index[-1]


def test_chunks_that_each_number_their_rows_are_ordinary():
    detector = RobustCUSUM(bounds=UNIT)
    for _ in range(2):
        detector.partial_fit(pd.DataFrame({"a": [3, 3]}))
    assert detector.alarms_[["ilocs", "time", "onset_iloc"]].values.tolist() == [
        [2, 0, 0]
    ]
