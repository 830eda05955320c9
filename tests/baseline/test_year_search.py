"""``period="auto"`` finds a year beside a shorter season, and none in slow noise."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import signal

from skqcd import RobustCUSUM, SigmaBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

DAYS = pd.date_range("2021", "2024-12-31")


def draw(rng, times, week=3, year=3):
    wave = np.sin(2 * np.pi * times.day_of_year / 365)
    return pd.Series(rng.normal(week * (times.day_of_week == 4) + year * wave), times)


def found(X, **settings):
    return RobustCUSUM(period="auto", **settings).fit(X).period_


@pytest.mark.parametrize(
    ("times", "year", "period"),
    [
        (DAYS, 3, [7, "1Y"]),
        (DAYS, 40, [7, "1Y"]),
        (DAYS, 0, 7),
        (DAYS[:730], 3, [7, "1Y"]),
        (DAYS[:600], 3, 7),
        (DAYS[DAYS.day_of_week < 5], 3, [5, "1Y"]),
        (pd.date_range("2021", "2023-02", freq="h", tz="US/Eastern"), 3, [168, "1Y"]),
    ],
)
def test_what_is_found_can_be_passed_back(times, year, period, rng):
    x = draw(rng, times, year=year)
    auto = RobustCUSUM(period="auto").fit(x)
    assert auto.period_ == period
    given = RobustCUSUM(period=period).fit(x)
    assert_frame_equal(auto.explain(x[-50:]), given.explain(x[-50:]))


def test_a_year_alone_is_by_date_if_each_date_comes_twice(rng):
    x = draw(rng, DAYS, week=0)
    assert found(x) == 365
    assert found(x[:730], holidays=DAYS[[10, 50, 400]]) == [7, "1Y"]


def test_rows_that_do_not_divide_the_week_get_it_as_a_span(rng):
    assert found(draw(rng, DAYS[::2], week=0)) == ["7D", "1Y"]


def test_a_year_too_faint_in_each_stream_is_found_in_all(rng):
    X = pd.concat([draw(rng, DAYS[:1100], year=0.15) for _ in range(30)], axis=1)
    assert (found(X[0]), found(X)) == (7, [7, "1Y"])


def test_a_holiday_on_a_weekday_does_not_make_364_days_the_season(rng):
    is_thanksgiving = (DAYS.month == 11) & (DAYS.day_of_week == 3) & (DAYS.day > 21)
    x = draw(rng, DAYS, year=0) - 9 * is_thanksgiving
    assert found(x) in (7, [7, "1Y"])


@pytest.mark.parametrize("n_days", [730, 1461])
def test_slow_noise_and_trends_have_no_year(n_days, rng):
    share = np.arange(n_days) / n_days
    slow = [
        *(rng.normal(0, 0.1, (8, n_days)).cumsum(axis=1)),
        *(signal.lfilter([0.5], [1, -0.9], rng.normal(size=(8, n_days)))),
        *(8 * share, 12 * share**2, 4.0 * (share > 0.3), 4.0 * (share > 0.5)),
    ]
    periods = [found(draw(rng, DAYS[:n_days], year=0) + one) for one in slow]
    assert periods.count(7) >= len(periods) - 1


def test_bounds_of_one_season_and_undated_rows_get_one_season(rng):
    x = draw(rng, DAYS)
    assert found(x, bounds=SigmaBounds()) == found(x.to_numpy()) == 364
