"""Pasts that are common in practice, and that must leave a stream watched and calm.

Each is tried on several draws, since one draw says little about a rate.
"""

import copy

import numpy as np
import pandas as pd
import pytest
from streams import alarm_rows, heard, n_between

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, WindowBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
ROLLING = RollingBounds()
both_bounds = pytest.mark.parametrize("bounds", [WindowBounds(), ROLLING], ids=repr)
DRAWS = 8


@both_bounds
@pytest.mark.parametrize(("outage", "quiet"), [(50, 200), (200, 200), (200, 500)])
def test_a_surge_after_an_outage(outage, quiet, bounds, rng):
    means = np.repeat([100, 0, 100, 250], [500, outage, quiet, 10])
    for x in rng.poisson(means, (DRAWS, len(means))):
        rows = alarm_rows(x, 500, "poisson", bounds=bounds)
        assert n_between(rows, len(x) - 10, len(x))


PASTS = {
    "one step": np.full(1450, 20),
    "two steps": np.repeat([10, 20], [300, 1150]),
    "a hump": np.interp(np.arange(3000), [0, 150, 300], [0, 100, 0]),
}


@pytest.mark.parametrize("past", PASTS)
def test_steps_and_humps_are_no_trend(past, rng):
    path = PASTS[past]
    for _ in range(DRAWS):
        detector = RobustCUSUM(bounds=ROLLING).fit(rng.normal(size=500))
        detector.partial_fit(rng.normal(path))
        assert detector.status_[0] == "watching"
        assert detector.explain([0]).expected[0] == pytest.approx(path[-1], abs=0.5)
        for step in (20, -20):
            later = rng.normal(path[-1] + step, 1, 30)
            assert len(copy.copy(detector).update_predict(later))


@pytest.mark.parametrize("glitch", [0, 1e3, 1e4])
def test_a_glitch_in_a_held_stream_hides_no_further_rise(glitch, rng):
    for x in rng.normal(np.repeat([0, 2, 32], [500, 300, 10]), size=(DRAWS, 810)):
        x[600] += glitch
        assert n_between(alarm_rows(x, 300), 800, 809)


@pytest.mark.parametrize("growth", [0.003, 0.01])
@pytest.mark.parametrize("family", ["gaussian", "negative_binomial", "gamma"])
def test_a_dip_in_orders_whose_week_grows_with_them(family, growth, rng):
    days = np.arange(493)
    mean = 1000 * np.exp(growth * days) / (1 + (days % 7 > 4))
    mean[490:] *= 0.7
    n_others = 0
    for noise in rng.normal(1, 0.03, (DRAWS, len(days))):
        x = np.round(mean * noise)
        detector = RobustCUSUM(family, bounds=ROLLING, period=7).fit(x[:112])
        alarms = detector.predict(x[112:])
        assert "down" in alarms.direction[alarms.ilocs >= 378].tolist()
        n_others += (alarms.ilocs < 378).sum()
    assert n_others <= DRAWS


@both_bounds
@pytest.mark.parametrize(
    "family", ["gaussian", "poisson", "bernoulli", "negative_binomial"]
)
def test_a_nightly_job_that_stops_is_missed_or_the_fit_warns(family, bounds, rng):
    """It logs one event at three, or some 200 at either three or four."""
    nights = np.zeros((62, 24))
    if family == "negative_binomial":
        nights[np.arange(60), rng.integers(3, 5, 60)] = rng.poisson(200, 60)
    else:
        nights[:60, 3] = 1
    x = pd.Series(nights.ravel(), pd.date_range("2025", periods=62 * 24, freq="h"))
    with heard() as messages:
        detector = RobustCUSUM(family, bounds=bounds, period="1D").fit(x[: 56 * 24])
        alarms = detector.predict(x[56 * 24 :])
    is_missed = "down" in alarms.direction[alarms.ilocs >= 4 * 24].tolist()
    # Only a sure event each night is seen to stop. The others must get the warning.
    is_told = any("nearly blind" in message for message in messages)
    assert is_missed if family == "bernoulli" else is_told


@pytest.mark.parametrize("family", ["gaussian", "gaussian_variance"])
def test_marked_rows_do_not_become_the_level(family, rng):
    n_alarms = 0
    for x in rng.normal(size=(DRAWS, 1200)):
        detector = RobustCUSUM(family, bounds=ROLLING).fit(x[:300])
        before = detector.partial_fit(x[300:500]).explain([0]).expected[0]
        detector.partial_fit(x[500:800] + 20, np.ones(300))
        assert detector.explain([0]).expected[0] == pytest.approx(before, abs=0.1)
        n_alarms += len(detector.update_predict(x[800:]))
    assert n_alarms <= 3  # The promise, for 3,200 rows.


@pytest.mark.parametrize("n_others", [2, 50, 500])
def test_a_spike_beside_heavy_tailed_neighbours(n_others, rng):
    for _ in range(DRAWS if n_others < 500 else 3):
        X = np.column_stack([rng.normal(size=311), rng.standard_t(3, (311, n_others))])
        X[310, 0] += 15
        assert 0 in RobustCUSUM().fit(X[:300]).predict(X[300:]).streams.sum()


@both_bounds
@pytest.mark.parametrize(("before", "after"), [(0.02, 0.2), (0.005, 0.1)])
def test_rare_errors_multiply_after_a_long_calm(before, after, bounds, rng):
    rates = np.repeat([before, after], [10_500, 1000])
    for x in rng.random((DRAWS, len(rates))) < rates:
        assert n_between(alarm_rows(x, 500, "bernoulli", bounds=bounds), 10_500, len(x))


@pytest.mark.parametrize("gap", [20, 100])
def test_a_second_outbreak_in_sparse_counts(gap, rng):
    for X in rng.poisson(0.2, (DRAWS, 205 + gap, 16)):
        for week in (200, 200 + gap):
            X[week : week + 3, 0] += [7, 9, 1]
        detector = MultiStreamCUSUM("poisson", direction="up").fit(X[:156])
        assert 0 in detector.update_predict(X[156:205]).streams.sum()
        assert detector.partial_fit(X[205:219]).status_[0] == "watching"
        detector.partial_fit(X[219 : 200 + gap])
        assert 0 in detector.update_predict(X[200 + gap :]).streams.sum()


@pytest.mark.filterwarnings("ignore:.*have become nearly blind")
@pytest.mark.parametrize(
    "levels",
    [np.repeat([42, 33, 3], [380, 40, 170]), np.repeat([42, 34], [400, 190])],
    ids=["an outage", "one step"],
)
def test_steps_in_the_baseline_are_no_trend(levels, rng):
    for _ in range(DRAWS):
        x = rng.normal(np.r_[levels, np.full(1400, 34)], 2)
        detector = RobustCUSUM(bounds=ROLLING, arl=8640).fit(x[:576])
        table = detector.explain(x[576:])
        assert table.expected.between(0, 45).all()
        assert table.expected[400:].between(33, 35).all()
        assert set(table.status[400:]) == {"watching"}


@pytest.mark.filterwarnings("ignore:.*have been missing for")
@pytest.mark.parametrize("is_marked", [False, True], ids=["missing", "marked"])
def test_a_trend_goes_on_through_a_gap(is_marked, rng):
    n_alarms = 0
    for x in rng.normal(0.02 * np.arange(2700), size=(DRAWS, 2700)):
        detector = RobustCUSUM(bounds=ROLLING).fit(x[:1000]).partial_fit(x[1000:2000])
        gap = x[2000:2400]
        detector.partial_fit(
            gap if is_marked else gap * np.nan, np.full(400, is_marked)
        )
        assert detector.explain([0]).expected[0] == pytest.approx(48, abs=1.5)
        n_alarms += len(detector.update_predict(x[2400:]))
    assert n_alarms <= 2  # The promise, for 2,400 rows.


@both_bounds
@pytest.mark.parametrize("kind", [RobustCUSUM, MultiStreamCUSUM])
@pytest.mark.parametrize("step", [2, 15])
def test_quiet_streams_are_rarely_named(step, kind, bounds, rng):
    """One alarm in twenty may name a stream that has not changed."""
    n_wrong = 0
    for X in rng.normal(size=(4, 900, 20)):
        detector = kind(bounds=bounds, arl=1e4).fit(X[:400])
        for rows in X[400:].reshape(10, 50, 20):
            rows[10:, :3] += step
            named = set(detector.predict(rows).streams[0])
            assert named & {0, 1, 2}
            n_wrong += max(named) > 2
    assert n_wrong <= 4
