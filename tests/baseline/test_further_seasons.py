"""A list for ``period``: each further season is a curve, fitted as covariates are."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import signal
from sklearn.model_selection import GridSearchCV

from skqcd import (
    Fleet,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
    load,
    save,
)
from skqcd.exceptions import BaselineWarning, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

BOTH = ["7D", "1Y"]
BOUNDS = pytest.mark.parametrize("bounds", [WindowBounds(), RollingBounds()], ids=repr)
DAYS = pd.date_range("2022-03-01", periods=1100)  # with 29 February 2024
N = 700  # rows of baseline, which end before that day


def share_of_year(times):
    """29 February counts as the 28th."""
    is_late = times.is_leap_year & (times.day_of_year >= 60)
    return np.asarray(times.day_of_year - 1 - is_late) / 365


def fourier(share, n_harmonics):
    angles = 2 * np.pi * np.outer(share, range(1, n_harmonics + 1))
    return pd.DataFrame(np.hstack([np.cos(angles), np.sin(angles)])).add_prefix("f")


def curve(share):
    return 6 * np.sin(2 * np.pi * share) + 3 * np.cos(4 * np.pi * share)


def level(times):
    return 50 + 5 * np.asarray(times.day_of_week > 4) + curve(share_of_year(times))


@pytest.fixture
def sales(rng):
    """Two harmonics of a year, and a fault from row 900 to 909."""
    x = pd.Series(rng.normal(level(DAYS)), DAYS, name="sales")
    x.iloc[900:910] += 8
    return x


def finds_the_fault(alarms):
    return alarms.time.between(DAYS[900], DAYS[902]).any() and len(alarms) <= 3


def assert_as_covariates(x, n, first, second, share, bounds, family="gaussian"):
    terms = fourier(share, 2).set_index(x.index)
    X = terms.assign(x=x)
    by_hand = RobustCUSUM(family, bounds=bounds, period=first, covariates=list(terms))
    listed = RobustCUSUM(family, bounds=bounds, period=[first, second])
    assert_frame_equal(
        listed.fit(X[["x"]][:n]).explain(X[["x"]][n:]),
        by_hand.fit(X[:n]).explain(X[n:]),
        atol=1e-4,
    )


@BOUNDS
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_year_is_its_fourier_terms_through_a_leap_day(bounds, family, rng):
    mean = level(DAYS)
    x = rng.normal(mean) if family == "gaussian" else rng.poisson(4 * mean)
    x = pd.Series(x, DAYS)
    assert_as_covariates(x, N, *BOTH, share_of_year(DAYS), bounds, family)


def test_undated_rows_count_their_way_round_a_curve(rng):
    rows = np.arange(700)
    x = pd.Series(rng.normal(4 * (rows % 7 == 0) + curve(rows / 100)))
    assert_as_covariates(x, 430, 7, 100, rows / 100, WindowBounds())


def test_a_curve_keeps_to_the_local_clock_through_summer_time_and_gaps(rng):
    hours = pd.date_range("2024-10-01", "2025-04-07", freq="h", tz="Europe/Berlin")
    hours = hours[rng.random(len(hours)) > 0.05]
    share = np.asarray(24 * hours.day_of_week + hours.hour) / 168
    x = pd.Series(rng.normal(4 * (hours.hour == 12) + curve(share)), hours)
    assert_as_covariates(x, 1000, "1D", "7D", share, WindowBounds())


def test_a_sharp_year_gets_the_harmonics_that_it_needs(rng):
    peak = 20 * np.exp(12 * (np.cos(2 * np.pi * share_of_year(DAYS)) - 1))
    x = pd.Series(rng.normal(peak), DAYS)
    expected = RobustCUSUM(period=BOTH).fit(x[:N]).explain(x[N:]).expected
    assert abs(expected - peak[N:]).max() < 1  # Five harmonics would miss by 2.


def test_one_cycle_of_slow_noise_is_not_taken_for_the_curve(rng):
    """With all ten harmonics, there would be some seven times the alarms promised."""
    noise = signal.lfilter([0.44], [1, -0.9], rng.normal(size=(20, len(DAYS))))
    streams = [pd.Series(level(DAYS) + one, DAYS) for one in noise]
    counts = [
        len(RobustCUSUM(period=BOTH).fit(x[:366]).predict(x[366:])) for x in streams
    ]
    assert np.mean(counts) <= (len(DAYS) - 366) / 1000


@BOUNDS
@pytest.mark.parametrize("is_dated", [True, False])
def test_chunks_and_saving_change_nothing(bounds, is_dated, sales, tmp_path):
    x = sales if is_dated else sales.reset_index(drop=True)
    period = BOTH if is_dated else [7, 365]
    whole = RobustCUSUM(period=period, bounds=bounds).fit(x[:N]).partial_fit(x[N:])
    live = RobustCUSUM(period=period, bounds=bounds).fit(x[:N])
    for begin, end in [(N, N + 1), (N + 1, 731), (731, 901), (901, None)]:
        save(live.partial_fit(x[begin:end]), tmp_path / "monitor")
        live = load(tmp_path / "monitor")
    assert 200 in whole.alarms_.ilocs.values
    assert_frame_equal(live.alarms_, whole.alarms_)
    assert_frame_equal(live.latest_, whole.latest_)
    assert live.period_ == period


@pytest.mark.parametrize("period", [BOTH, "auto"])
def test_a_warm_up_is_a_fit(period, sales):
    live = RobustCUSUM(period=period, warmup=750)
    for begin in range(0, len(sales), 130):
        live.partial_fit(sales[begin : begin + 130])
    fitted = RobustCUSUM(period=period).fit(sales[:750]).partial_fit(sales[750:])
    assert finds_the_fault(live.alarms_)
    assert live.alarms_.time.tolist() == fitted.alarms_.time.tolist()
    assert_frame_equal(live.latest_, fitted.latest_)


@pytest.mark.parametrize("kind", [RobustCUSUM, MultiStreamCUSUM])
@pytest.mark.parametrize("is_dated", [True, False])
def test_a_refit_learns_the_curve_again_in_its_place(kind, is_dated, rng):
    rows = np.arange(900)
    mean = 4 * (rows % 7 == 0) + curve(rows / 50) + 30 * (rows >= 323)
    X = pd.DataFrame({"x": rng.normal(mean)}, DAYS[:900] if is_dated else None)
    detector = kind(period=[7, 50], after_alarm="refit", warmup=200, arl=1e5)
    detector.fit(X[:310]).partial_fit(X[310:800])
    assert detector.alarms_.ilocs.tolist() == [13]
    assert abs(detector.explain(X[800:]).expected - mean[800:]).max() < 1.5


def test_a_stream_that_joins_learns_a_curve_of_its_own(rng):
    rows = np.arange(800)
    means = {"old": curve(rows / 50), "new": 20 - curve(rows / 50 + 0.3)}
    X = pd.DataFrame({name: rng.normal(mean) for name, mean in means.items()})
    detector = RobustCUSUM(period=[7, 50], bounds=RollingBounds(), warmup=200)
    detector.fit(X[["old"]][:310])
    with pytest.warns(DataWarning, match="new columns"):
        detector.partial_fit(X[310:700])
    expected = detector.explain(X[700:]).query("stream == 'new'").expected
    assert abs(expected - means["new"][700:]).max() < 1.5


def test_a_grid_search_prefers_the_list(sales):
    sales.iloc[900:910] -= 3
    y = np.isin(range(len(sales)), range(900, 910))
    cv = [(np.arange(N), np.arange(N, len(sales)))]
    search = GridSearchCV(RobustCUSUM(), {"period": ["7D", BOTH]}, cv=cv)
    assert search.fit(sales.to_frame(), y).best_params_ == {"period": BOTH}


def test_sktime_takes_a_list(sales):
    pytest.importorskip("sktime")
    from skqcd.adapters import SktimeDetector

    events = SktimeDetector(RobustCUSUM(period=BOTH)).fit(sales[:N]).predict(sales[N:])
    own = RobustCUSUM(period=BOTH).fit(sales[:N]).predict(sales[N:])
    assert finds_the_fault(own)
    assert events.ilocs.tolist() == own.ilocs.tolist()


def test_each_group_of_a_fleet_has_its_own_curve(sales, rng):
    shops = {"north": sales, "south": pd.Series(rng.normal(100 - level(DAYS)), DAYS)}
    long = pd.concat(shops, names=["shop", "date"]).rename("sales").reset_index()
    is_past = long.date < DAYS[N]
    fleet = Fleet(RobustCUSUM(period=BOTH), "shop", "date", "sales").fit(long[is_past])
    alarms = fleet.partial_fit(long[~is_past]).alarms_
    assert finds_the_fault(alarms[alarms.shop == "north"])
    for shop, x in shops.items():
        alone = RobustCUSUM(period=BOTH).fit(x[:N]).predict(x[N:])
        assert alarms.time[alarms.shop == shop].tolist() == alone.time.tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": ["7D", "7D"]}, "twice"),
        ({"period": ["7D", "auto"]}, "time span"),
        ({"period": [7, None]}, "time span"),
        ({"period": [7, [365]]}, "time span"),
        ({"period": [7, 365.25]}, "whole number"),
        ({"period": [7, 0]}, "period"),
        ({"period": ["7D", "1h"]}, "shorter than"),
        ({"period": ["7D", "3Y"]}, "one whole cycle"),
        ({"period": BOTH, "bounds": SigmaBounds()}, "one season"),
    ],
)
def test_a_bad_list_is_refused(settings, message, sales):
    with pytest.raises(ValueError, match=message):
        RobustCUSUM(**settings).fit(sales[:N])


def test_a_year_needs_dates(sales):
    with pytest.raises(ValueError, match="DatetimeIndex"):
        RobustCUSUM(period=[7, "1Y"]).fit(sales.to_numpy())


def test_a_short_warm_up_goes_on_until_it_has_seen_the_year(sales):
    detector = RobustCUSUM(period=BOTH).partial_fit(sales[:50])
    with pytest.warns(BaselineWarning, match="goes on"):
        detector.partial_fit(sales[50:])
    assert finds_the_fault(detector.alarms_)
