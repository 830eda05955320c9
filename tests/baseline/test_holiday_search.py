"""``fit`` suggests ``holidays`` for days that follow the calendar, and no others."""

import json

import numpy as np
import pandas as pd
import pytest

from skqcd import RobustCUSUM, RollingBounds, SigmaBounds, WindowBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

DAYS = pd.date_range("2021", "2024-12-31")
JULY_14 = DAYS[DAYS.strftime("%m-%d") == "07-14"]
MAY = DAYS[(DAYS.month == 5) & (DAYS.day_of_week == 0) & (DAYS.day > 24)]
NOVEMBER = DAYS[
    (DAYS.month == 11) & (DAYS.day_of_week == 3) & DAYS.day.isin(range(22, 29))
]
HOLIDAYS = JULY_14.union(MAY).union(NOVEMBER)


def findings(X, problem="holidays left out", **settings):
    report = RobustCUSUM(**settings).fit(X).baseline_report_
    return report[report.problem == problem]


def draw(rng, holidays, times=DAYS, depth=10):
    is_holiday = times.tz_localize(None).normalize().isin(holidays)
    return pd.Series(rng.normal(50 - depth * is_holiday), times)


@pytest.mark.parametrize("bounds", [WindowBounds(), RollingBounds(), SigmaBounds()])
def test_dates_and_weekdays_are_named_and_setting_them_is_the_cure(bounds, rng):
    x = draw(rng, HOLIDAYS)
    [finding] = findings(x, bounds=bounds).itertuples()
    assert finding.serious
    for name in ("14 July", "last Monday of May", "fourth Thursday of November"):
        assert name in finding.message
    assert findings(x, bounds=bounds, holidays=HOLIDAYS).empty


def test_christmas_and_new_year_need_no_second_year_by_the_local_clock(rng):
    hours = pd.date_range("2024-10", "2025-02", freq="h", tz="Pacific/Auckland")
    x = draw(rng, pd.to_datetime(["2024-12-25", "2025-01-01"]), hours, depth=4)
    [said] = findings(x).message
    assert "25 December" in said
    assert "1 January" in said
    assert findings(x.shift(freq="7D")).empty


def test_the_days_that_remain_are_listed_with_no_warning(rng):
    bridges = NOVEMBER + pd.Timedelta("1D")
    x = draw(rng, HOLIDAYS.union(bridges))
    [finding] = findings(x, holidays=HOLIDAYS).itertuples()
    dates = json.loads(finding.message[finding.message.index("[") : -1])
    assert not finding.serious
    assert dates == bridges.strftime("%F").tolist()
    assert findings(x, holidays=[*HOLIDAYS, *dates]).empty


def test_only_the_streams_that_keep_the_holidays_are_named(rng):
    X = pd.DataFrame({k: draw(rng, HOLIDAYS if k < 3 else []) for k in range(40)})
    assert findings(X).stream.tolist() == [0, 1, 2]


def incidents(rng, shape):
    x = rng.normal(size=shape)
    for stream in x.T:
        for row in rng.integers(len(x), size=len(x) // 40):
            stream[row : row + rng.integers(1, 6)] += rng.uniform(5, 12)
    return x


NO_HOLIDAYS = {
    "noise": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_t(2, shape),
    "incidents": incidents,
    "rare counts": lambda rng, shape: rng.poisson(0.05, shape),
    "paydays": lambda rng, shape: rng.normal(9 * (DAYS.day == 1)[:, None], size=shape),
    "sundays": lambda rng, shape: rng.normal(
        9 * (DAYS.day_of_week == 6)[:, None], size=shape
    ),
    "summers": lambda rng, shape: rng.normal(
        9 * (DAYS.quarter == 3)[:, None], size=shape
    ),
}


@pytest.mark.parametrize("name", NO_HOLIDAYS)
def test_other_outlying_days_are_no_holidays(name, rng):
    X = pd.DataFrame(NO_HOLIDAYS[name](rng, (len(DAYS), 30)), DAYS)
    assert findings(X).empty
    assert all(findings(X[k][:731]).empty for k in range(5))


def test_a_nearly_blind_stream_is_offered_holidays_if_they_can_be_set(rng):
    level = np.tile(np.repeat([100, 400, 100, 10, 100], [100, 20, 180, 20, 80]), 5)
    x = pd.Series(rng.normal(level, 2), pd.date_range("2020", periods=len(level)))
    said = [
        findings(X, "nearly blind", holidays=holidays).message.item()
        for X, holidays in [(x, None), (x, ["2020-01-01"]), (x.to_numpy(), None)]
    ]
    assert ["set holidays" in one for one in said] == [True, False, False]


@pytest.mark.parametrize("bounds", [WindowBounds(), RollingBounds()])
def test_holidays_shaped_like_sundays_neither_alarm_nor_hide_a_fault(bounds, rng):
    hours = pd.date_range("2024", periods=168 * 20, freq="h")
    holidays = hours[::24][[0, 14, 49, 88, 91, 116, 126]]
    is_holiday = hours.normalize().isin(holidays)
    is_fault = (hours.normalize() == "2024-05-08") & hours.hour.isin(range(10, 16))
    peak = np.where((hours.day_of_week < 5) & ~is_holiday, 900, 100)
    mean = (100 + peak * np.exp(-(((hours.hour - 13) / 4) ** 2))) / (1 + is_fault)
    x = pd.Series(rng.poisson(mean * rng.gamma(400, 1 / 400, len(hours))), hours)
    detector = RobustCUSUM(
        "negative_binomial", period="7D", bounds=bounds, holidays=holidays
    )
    rows = 168 * 15 + detector.fit(x[: 168 * 15]).predict(x[168 * 15 :]).ilocs
    assert is_fault[rows].any()
    assert not is_holiday[rows].any()
