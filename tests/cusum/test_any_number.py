"""`max_affected="any"`: a mixture over the share of the streams that change."""

import math
import pickle

import naive
import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch

from skqcd import (
    AnyOf,
    ByAge,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    WindowBounds,
    planning,
)
from skqcd._cusum.records import COUNT
from skqcd._cusum.subsets import Subsets

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

SEVERAL = KnownBounds(0, AnyOf([-2, -0.5, 0.5, 2]))


def any_number(bounds=SEVERAL, **parameters):
    return MultiStreamCUSUM(bounds=bounds, max_affected="any", **parameters)


def live_starts(detector):
    starts = detector._run.monitor.policy.statistic.starts
    return starts.rows[: starts.counters[COUNT]]


@pytest.mark.parametrize("clip", [None, 2.0])
@pytest.mark.parametrize(
    ("family", "pre", "posts"),
    [("gaussian", 0, [1]), ("gaussian", 0, [-1, 0.5, 2]), ("poisson", 2, [1, 3, 6])],
    ids=str,
)
def test_the_statistic_is_the_best_mixture(rng, family, pre, posts, clip):
    """Which starts are kept is the kernel's choice; all the rest is done naively."""
    X = rng.poisson(np.repeat([[2] * 6, [2, 2, 2, 4, 4, 5]], 35, axis=0)) - 2.0 + pre
    X[rng.random(X.shape) < 0.05] = np.nan
    bounds = KnownBounds(pre, AnyOf(posts) if len(posts) > 1 else posts[0])
    detector = any_number(bounds, family=family, clip=clip).fit(X)
    shares, bound = Subsets.any_number(6).shares, detector.threshold_
    assert bound == pytest.approx(math.log(1000 * (len(shares) + 1) * len(posts)))

    found = detector.set_params(threshold=np.inf).fit(X).decision_function(X)
    z = [
        naive.evidence(family, X, lambda n: pre, lambda n, k, m=m: m, 1, clip or np.inf)
        for m in posts
    ]
    for n in range(len(X)):
        since = np.array(
            [[one[k : n + 1, k].sum(0) for one in z] for k in range(n + 1)]
        )
        mixtures = np.max(
            [np.log(1 - p + p * np.exp(since)).sum(axis=-1) for p in shares],
            axis=(0, 2),
        )
        alone = since.max() * bound / (bound + math.log(6))
        starts = live_starts(detector.partial_fit(X[n]))
        assert found[n] == pytest.approx(max(0, alone, *mixtures[starts]), abs=1e-8)
        assert found[n] >= 0.5 * mixtures.max()


@pytest.mark.parametrize("n_streams", [2, 33, 225, 3000])
@pytest.mark.parametrize("shift", [0.3, 3, 30, 88.9, 89.1, 300])
def test_the_rough_search_passes_over_no_crossing(rng, shift, n_streams):
    """A threshold a hair below the true mixture is reached, and one above it is not."""
    x = rng.normal(size=(1, n_streams))
    x[0, ::2] = shift + 0.5
    mixture = max(
        np.logaddexp(np.log1p(-p), np.log(p) + x - 0.5).sum()
        for p in Subsets.any_number(n_streams).shares
    )
    bound = math.log(4000)
    statistic = max(mixture, (x.max() - 0.5) * bound / (bound + math.log(n_streams)))
    for factor, n_alarms in ((1 - 1e-8, 1), (1 + 1e-8, 0)):
        detector = any_number(KnownBounds(0, 1), threshold=factor * statistic)
        assert len(detector.fit(x).predict(x)) == n_alarms


def test_an_onset_that_pooling_has_dropped_keeps_its_date():
    X = pd.DataFrame(-3.0, pd.date_range("2024", periods=300), ["a", "b", "c"])
    X.iloc[7:, 0] = 0.55
    detector = any_number(KnownBounds(0, 1))
    for first in range(0, 300, 10):
        detector.partial_fit(X[first : first + 10])
    assert detector.alarms_.onset_time.tolist() == [X.index[7]]


def test_huge_evidence_does_not_overflow():
    X, p = np.full((1, 3000), 1e4), Subsets.any_number(3000).shares.max()
    statistic = any_number(KnownBounds(0, 1)).fit(X).decision_function(X)
    assert statistic[0] == pytest.approx(3000 * (1e4 - 0.5 + math.log(p)))


def test_one_stream_needs_no_mixture(rng):
    x = rng.normal(0.5, size=200)
    found = any_number().fit(x).predict(x)
    assert found.equals(RobustCUSUM(bounds=SEVERAL).fit(x).predict(x))


@pytest.mark.parametrize("n_streams", [2, 12])
@pytest.mark.parametrize("threshold", ["bound", "calibrated"])
def test_the_promise_and_the_plan(rng, n_streams, threshold):
    X = rng.normal(size=(12_000, n_streams))
    detector = any_number(arl=30, threshold=threshold, after_alarm="restart").fit(X)
    seen = len(X) / len(detector.predict(X))
    assert seen > 27
    if threshold == "calibrated":
        assert seen < 38
        assert planning.run_length(detector).value == pytest.approx(seen, rel=0.2)
        delay = len(X) / len(detector.predict(X + (np.arange(n_streams) < 2)))
        planned = planning.expected_delay(detector, 1, n_affected=2)
        assert planned.value == pytest.approx(delay, rel=0.07)


def test_many_small_changes_are_found_sooner_than_alone(rng):
    X = rng.normal(size=(1500, 60)) + 0.5 * (np.arange(60) < 25)
    counts = [
        len(detector.set_params(after_alarm="restart").fit(X).predict(X))
        for detector in (any_number(), RobustCUSUM(bounds=SEVERAL))
    ]
    assert counts[0] > 2 * counts[1]


@pytest.mark.parametrize("identify", ["evidence", "argmax"])
@pytest.mark.parametrize("bounds", [SEVERAL, WindowBounds(), RollingBounds()], ids=str)
def test_it_names_the_streams_in_one_alarm(rng, bounds, identify):
    X = rng.normal(size=(400, 20))
    X[330:, [2, 5, 11, 17]] += [3, 3, 3, -3]
    detector = any_number(bounds, arl=1e5, identify=identify, identify_after=15)
    alarms = assert_chunks_equal_the_batch(detector.fit(X[:300]), X[300:])
    assert sorted(alarms.streams.sum()) == [2, 5, 11, 17]
    assert 30 <= alarms.ilocs[0] <= 33
    # The paper's rule reads off one mixture, which has one direction.
    assert len(alarms) == 1 + (identify == "argmax")


@pytest.mark.parametrize("policy", ["hold", "restart", "stop", "refit"])
def test_every_policy(rng, policy):
    X = rng.normal(size=(600, 8))
    X[330:, :3] += 4
    detector = any_number(None, arl=1e5, after_alarm=policy).fit(X[:300])
    alarms = assert_chunks_equal_the_batch(detector, X[300:])
    assert set(alarms.streams.sum()) <= {0, 1, 2}
    assert len(alarms) > 50 if policy == "restart" else alarms.ilocs.max() < 40


def test_memory_does_not_grow_with_the_rows(rng):
    detector = any_number(KnownBounds(0, 1), threshold=np.inf)
    sizes = [
        len(pickle.dumps(detector.partial_fit(rng.normal(0.6, size=(n_rows, 5)))))
        for n_rows in (2000, 30_000)
    ]
    assert sizes[1] <= sizes[0] + 16


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"max_affected": "all"}, "'any'"),
        ({"bounds": KnownBounds(0, ByAge([1, 2]))}, "age of the change"),
        ({"bounds": KnownBounds(0, lambda n, nu: 1)}, "age of the change"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        any_number().set_params(**parameters).fit(np.zeros((3, 2)))
