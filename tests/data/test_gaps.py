"""A feed that stops is reported, and a wrong date does not end the monitor."""

import warnings

import numpy as np
import pandas as pd
import pytest
from timetables import grid

from skqcd import KnownBounds, RobustCUSUM, load, save
from skqcd.exceptions import DataWarning

FAR = pd.Timestamp("2052-01-13")


def zeros(times):
    return pd.Series(0.0, times)


def stated():
    return RobustCUSUM(bounds=KnownBounds(0, 1))


def messages(detector, *chunks):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for chunk in chunks:
            detector.partial_fit(chunk)
    return [str(one.message) for one in caught if one.category is DataWarning]


@pytest.mark.parametrize(
    "times",
    [
        grid("2024", "D", 400),
        grid("2024", "B", 400),
        grid("2024", "bh", 400),
        grid("1990", "ME", 400),
        grid("2024-03-20", "h", 400, "Europe/Oslo"),
        pd.period_range("2000", periods=400, freq="W"),
        pd.timedelta_range(0, periods=400, freq="s"),
    ],
)
@pytest.mark.parametrize("is_fitted", [True, False])
@pytest.mark.parametrize("cut", [250, 260])
def test_fifty_absent_rows_are_an_outage(times, is_fitted, cut):
    for n_absent, expected in [(49, 0), (50, 1)]:
        x = zeros(times.delete(range(250, 250 + n_absent)))
        detector = RobustCUSUM().fit(x.iloc[:100]) if is_fitted else stated()
        found = messages(detector, x.iloc[100:cut], x.iloc[cut:])
        assert len(found) == expected
    assert f"50 rows on end, between {times[249]} and {times[300]}" in found[0]
    assert detector.status_.tolist() == ["watching"]
    assert detector.last_time_ == times[-1]


def test_predict_reports_a_gap_too():
    x = zeros(grid("2024", "D", 400))
    with pytest.warns(DataWarning, match="missing for 100 rows"):
        RobustCUSUM().fit(x[:100]).predict(x[100:].drop(x.index[200:300]))


def test_monitoring_may_begin_long_after_the_baseline():
    x = zeros(grid("2024", "D", 400))
    assert not messages(RobustCUSUM().fit(x[:100]), x[300:])


def test_absent_rows_and_nan_make_one_outage():
    X = pd.DataFrame(0.0, grid("2024", "D", 200), ["a", "b"])
    X.iloc[100:, 1] = np.nan
    detector = stated()
    [message] = messages(detector, X[:120], X[140:160])
    assert "'b' have been missing" in message
    assert detector.status_.tolist() == ["watching", "missing"]


@pytest.mark.parametrize(("n_fit", "n_warnings"), [(300, 2), (1000, 1), (6000, 0)])
def test_nights_and_weekends_are_reported_once_at_most(n_fit, n_warnings):
    t = grid("2024-01-01", "min", 1440 * 40)
    x = zeros(t[(t.day_of_week < 5) & (t.hour >= 9) & (t.hour < 17)])
    days = [rows for _, rows in x[n_fit:].groupby(x[n_fit:].index.date)]
    assert len(messages(RobustCUSUM().fit(x[:n_fit]), *days)) == n_warnings


def test_the_hour_that_the_clocks_skip_is_no_gap():
    x = zeros(grid("2024-03-30", "min", 3000, "Europe/Oslo"))
    assert not messages(RobustCUSUM().fit(x[:100]), x[100:])


@pytest.mark.parametrize("n_before", [0, 30])
@pytest.mark.parametrize("n_wrong", [1, 20])
@pytest.mark.parametrize("period", [None, 24])
def test_the_monitor_comes_back_from_the_future(
    n_before, n_wrong, period, rng, tmp_path
):
    t = grid("2025", "h", 400)
    level = pd.Series(10.0 * t.hour * bool(period), t)
    x = level + rng.normal(size=400) + 50 * (np.arange(400) >= 350)
    detector, cut = RobustCUSUM(period=period, arl=1e6).fit(x[:240]), 240 + n_before
    wrong = level[:n_wrong].set_axis(grid(FAR, "h", n_wrong))
    assert len(messages(detector, x[240:cut], wrong)) == bool(n_before)
    save(detector, tmp_path / "monitor")
    detector = load(tmp_path / "monitor")
    [message] = messages(detector, x[cut:300], x[300:])
    assert "wrongly dated" in message
    assert detector.alarms_.time.tolist() == [t[350]]
    assert detector.last_time_ == t[-1]


def test_a_job_that_asks_for_the_rows_after_last_time_goes_on():
    t = grid("2025", "D", 120)
    source = zeros(t.append(pd.DatetimeIndex([FAR, "2060"])))
    source.iloc[[110, 120]] = 12, 5
    detector = stated().partial_fit(source[:100])
    for today in t[100:]:
        rows = source[(source.index <= today) | (source.index >= FAR)]
        messages(detector, rows[rows.index > detector.last_time_])
        assert detector.last_time_ == today
    assert detector.alarms_.time.tolist() == [t[110]]  # The 5 counted only once.


def test_a_wrong_date_in_the_warm_up_is_survived(rng):
    x = pd.Series(rng.normal(size=300), grid("2025", "D", 300))
    x.iloc[-1] = 50
    detector = RobustCUSUM(period=7, arl=1e6)
    assert len(messages(detector, x[:40], zeros([FAR]), x[40:])) == 2
    assert detector.alarms_.time.tolist() == [x.index[-1]]


def test_a_retry_across_a_real_outage_moves_nothing_back():
    x = zeros(grid("2024", "D", 400).delete(range(100, 300)))
    detector = stated()
    found = messages(detector, x[:103], x[95:105])
    assert "Skipped rows: 8 no later" in found[1]
    assert "wrongly" not in found[1]


def test_fifty_rows_after_a_gap_make_it_real():
    x = zeros(grid("2024", "D", 400))
    found = messages(stated(), x[:100], x[300:350], x[100:110])
    assert found[1].startswith("A timestamp counts once")
