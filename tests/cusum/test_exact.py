"""The statistic, alarm, onset and argmax equal those of the naive reference."""

import math

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skqcd import ByAge, KnownBounds, MultiStreamCUSUM, RobustCUSUM, SigmaBounds

seeds = st.integers(0, 2**32 - 1)
KINDS = ["constant", "per stream", "periodic", "by age", "periodic by age", "function"]


def draw_laws(kind, n_streams, rng):
    """Bounds, and the same laws as plain functions. All means lie in (0, 1)."""
    is_down = rng.random(n_streams) < 0.3
    low, high = (
        rng.uniform(0.1, 0.3, (3, n_streams)),
        rng.uniform(0.5, 0.9, (4, 3, n_streams)),
    )
    pre, post = np.where(is_down, 1 - low, low), np.where(is_down, 1 - high, high)
    if kind == "constant":
        a, b = pre[0, 0], post[0, 0, 0]
        return KnownBounds(a, b), lambda n: a, lambda n, k: b
    if kind == "per stream":
        return (
            KnownBounds(pre[0], post[0, 0]),
            lambda n: pre[0],
            lambda n, k: post[0, 0],
        )
    if kind == "periodic":
        return (
            KnownBounds(pre, post[0]),
            lambda n: pre[n % 3],
            lambda n, k: post[0, n % 3],
        )
    if kind == "by age":
        bounds = KnownBounds(pre[0], ByAge(list(post[:, 0])))
        return bounds, lambda n: pre[0], lambda n, k: post[min(n - k, 3), 0]
    if kind == "periodic by age":
        bounds = KnownBounds(pre, ByAge(list(post)))
        return bounds, lambda n: pre[n % 3], lambda n, k: post[min(n - k, 3), n % 3]
    functions = (lambda n: pre[n * n % 3]), (lambda n, k: post[(3 * k + n) % 4, k % 3])
    return KnownBounds(*functions), *functions


def draw_data(family, shape, rng):
    mean = rng.uniform(0.1, 0.9, shape)
    X = {
        "gaussian": rng.normal(mean, 0.6),
        "gaussian_variance": rng.normal(0, np.sqrt(mean)),
        "gamma": rng.gamma(2, mean / 2),
        "bernoulli": 1.0 * (rng.random(shape) < mean),
    }.get(family, 1.0 * rng.poisson(mean))
    X[rng.random(shape) < 0.05] = np.nan
    return X


def draw_detector(rule, n_streams, rng, **options):
    if rule == "each":
        return RobustCUSUM(**options), naive.subsets_up_to(1, n_streams)
    if rule == "up to":
        size = int(rng.integers(1, 5))
        detector = MultiStreamCUSUM(max_affected=size, **options)
        return detector, naive.subsets_up_to(size, n_streams)
    every = naive.subsets_up_to(n_streams, n_streams)
    listed = [one for one in every if rng.random() < 0.3] + [every[-1]]
    return MultiStreamCUSUM(subsets=listed, **options), listed


def assert_agrees(detector, X, sides, subsets, threshold):
    path, expected = naive.run(sides, subsets, threshold)
    np.testing.assert_allclose(detector.decision_function(X), path, atol=1e-8)
    alarms = detector.predict(X)
    assert alarms.ilocs.tolist() == list(expected)
    for alarm, peak in zip(alarms.itertuples(), expected.values(), strict=True):
        assert alarm.statistic == pytest.approx(peak.value)
        assert alarm.threshold == threshold(alarm.ilocs)
        assert alarm.onset_iloc == peak.onset
        assert set(alarm.streams) in peak.ties


@pytest.mark.parametrize("kind", KINDS)
@given(
    family=st.sampled_from(list(naive.LOG_DENSITY)),
    rule=st.sampled_from(["each", "up to", "listed"]),
    n_streams=st.integers(1, 4),
    level=st.sampled_from([1.37, 2.91, 5.3, math.inf]),
    slope=st.sampled_from([0, 0.05]),
    clip=st.sampled_from([math.inf, 0.8]),
    seed=seeds,
)
def test_stated_laws(kind, family, rule, n_streams, level, slope, clip, seed):
    rng = np.random.default_rng(seed)
    bounds, pre, post = draw_laws(kind, n_streams, rng)
    bounds.set_params(scale=0.6)
    X = draw_data(family, (int(rng.integers(1, 22)), n_streams), rng)

    def threshold(n):
        return level + slope * n

    detector, subsets = draw_detector(
        rule, n_streams, rng, family=family, bounds=bounds
    )
    detector.set_params(
        threshold=threshold if slope else level, clip=clip, max_starts=30
    )
    detector.set_params(after_alarm="restart", identify="argmax").fit(X)
    z = naive.evidence(family, X, pre, post, 0.6, clip)
    assert_agrees(detector, X, [z], subsets, threshold)


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
@given(st.sampled_from(["each", "up to", "listed"]), st.integers(1, 3), seeds)
def test_both_directions_with_the_papers_estimate(rule, n_streams, seed):
    rng = np.random.default_rng(seed)
    baseline = rng.normal(size=(50, n_streams))
    X = rng.normal(rng.choice([-1, 0, 1], n_streams), size=(15, n_streams))
    detector, subsets = draw_detector(rule, n_streams, rng, bounds=SigmaBounds(0.2, 1))
    detector.set_params(threshold=3, after_alarm="restart", identify="argmax")
    mean, sd = baseline.mean(axis=0), baseline.std(axis=0, ddof=1)
    sides = [
        naive.evidence(
            "gaussian", X, lambda n, d=d: mean + 0.2 * d, lambda n, k, d=d: mean + d, sd
        )
        for d in (sd, -sd)
    ]
    assert_agrees(detector.fit(baseline), X, sides, subsets, lambda n: 3)


@pytest.mark.parametrize("post", [[1.0], [0.3, 0.6, 1.2]])
@pytest.mark.parametrize("threshold", [7.0, math.inf])
def test_long_streams_where_starts_are_pruned(post, threshold, rng):
    X = rng.normal(0.15, size=(230, 3))
    bounds = KnownBounds(0, ByAge(post))
    detector = MultiStreamCUSUM(max_affected=2, bounds=bounds, threshold=threshold)
    detector.set_params(after_alarm="restart", identify="argmax").fit(X)
    z = naive.evidence(
        "gaussian", X, lambda n: 0, lambda n, k: post[min(n - k, len(post) - 1)]
    )
    assert_agrees(detector, X, [z], naive.subsets_up_to(2, 3), lambda n: threshold)


def test_the_streams_share_one_start():
    X = np.array([[3.5, -9], [0, 3.5]])
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, 1), threshold=np.inf).fit(X)
    # The two CUSUMs add up to 5.5, but no single start gives more than 3.
    assert detector.decision_function(X).tolist() == [3, 3]


def test_the_best_start_can_precede_every_streams_last_zero():
    X = 0.5 + np.array([[1.0, 1], [5, -5.5], [-6.5, 9], [4, -5], [3, 3]])
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, 1), threshold=np.inf).fit(X)
    z = naive.evidence("gaussian", X, lambda n: 0, lambda n, k: 1)
    assert_agrees(detector, X, [z], naive.subsets_up_to(2, 2), lambda n: np.inf)


def test_argmax_after_the_alarm_is_that_of_the_running_statistic(rng):
    X = rng.normal([1.5, 0, 0.8, 0], size=(40, 4))
    detector = MultiStreamCUSUM(max_affected=2, bounds=KnownBounds(0, 1), threshold=5)
    detector.set_params(identify="argmax", identify_after=10, after_alarm="stop")
    [alarm] = detector.fit_predict(X).itertuples()
    z = naive.evidence("gaussian", X, lambda n: 0, lambda n, k: 1)
    later = naive.peak([z], naive.subsets_up_to(2, 4), 0, alarm.ilocs + 10)
    assert [set(alarm.streams)] == later.ties


@pytest.mark.parametrize(
    ("detector", "count"),
    [
        (RobustCUSUM(bounds=KnownBounds(0, 1)), 35),
        (RobustCUSUM(), 70),
        (MultiStreamCUSUM(bounds=KnownBounds(0, 1)), 7175),
        (MultiStreamCUSUM(max_affected=2), 70 + 4 * math.comb(35, 2)),
        (MultiStreamCUSUM(max_affected=99, direction="up"), 2**35 - 1),
        (MultiStreamCUSUM(subsets=[[0], [0], range(1, 35)]), 2 + 2**34),
    ],
)
def test_the_bound_counts_subsets_and_directions(detector, count, rng):
    detector.fit(rng.normal(size=(100, 35)))
    assert detector.threshold_ == pytest.approx(math.log(count * 1000))


def test_ten_thousand_streams_are_an_ordinary_call(rng):
    X = rng.normal(size=(200, 10_000))
    X[100:, [7, 77, 7777]] += 3
    detector = MultiStreamCUSUM(max_affected=10, bounds=KnownBounds(0, 1))
    [alarm] = detector.fit_predict(X).itertuples()
    assert set(alarm.streams) == {7, 77, 7777}
