"""`AnyOf`: the paper's statistic at each stated size, sharing one false-alarm rate."""

import math

import naive
import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch

from skqcd import AnyOf, ByAge, KnownBounds, MultiStreamCUSUM, RobustCUSUM, planning


def drift(n, nu=None):
    return n / 40


SEASON = np.array([[0.0], [1.0], [-0.5]])
# The family, pre, the means, and the sizes that they make: each side outwards. A side
# that has run out of means has pre in their place, and so no evidence.
STATED = {
    "up": ("gaussian", 0, [3, 0.5, 1], [[0.5], [1], [3]]),
    "two-sided": ("gaussian", 0, [-2, -1, 1, 3], [[-1, 1], [-2, 3]]),
    "unequal sides": ("gaussian", 0, [-1, 1, 2], [[-1, 1], [0, 2]]),
    "counts": ("poisson", 3, [1, 5, 9], [[1, 5], [3, 9]]),
    "by stream": (
        "gaussian",
        [0, 1, 0],
        [[1, 0, 2], [2, -2, 1]],
        [[[1, 0, 1]], [[2, -2, 2]]],
    ),
    "seasonal": (
        "gaussian",
        SEASON,
        [SEASON + 2, SEASON - 1, SEASON + 1],
        [[SEASON - 1, SEASON + 1], [SEASON, SEASON + 2]],
    ),
    "function": ("gaussian", drift, [-1, 1, 2], [[-1, 1], [drift, 2]]),
}
POOLING = {
    "alone": ({"max_affected": 1}, naive.subsets_up_to(1, 3)),
    "two": ({"max_affected": 2}, naive.subsets_up_to(2, 3)),
    "listed": ({"subsets": [[0, 1], [1, 2]]}, [(0, 1), (1, 2)]),
}


def by_row(mean):
    table = np.atleast_2d(mean)
    return mean if callable(mean) else lambda n, nu=None: table[n % len(table)]


@pytest.mark.parametrize("pooling", POOLING)
@pytest.mark.parametrize("stated", STATED)
def test_the_statistic_is_the_papers_at_the_best_size(rng, stated, pooling):
    family, pre, means, sizes = STATED[stated]
    parameters, subsets = POOLING[pooling]
    X = (
        rng.normal(0.3, 1.6, (24, 3))
        if family == "gaussian"
        else rng.poisson(4, (24, 3))
    )
    X = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    detector = MultiStreamCUSUM(
        family,
        bounds=KnownBounds(pre, AnyOf(means)),
        threshold=5,
        after_alarm="restart",
        identify="argmax",
        **parameters,
    ).fit(X)

    evidence = [
        [naive.evidence(family, X, by_row(pre), by_row(post)) for post in size]
        for size in sizes
    ]
    path, onsets, first = [], {}, 0
    for n in range(len(X)):
        peaks = [naive.peak(sides, subsets, first, n) for sides in evidence]
        best = max(peaks, key=lambda peak: (round(peak.value, 9), peak.onset))
        path.append(max(best.value, 0))
        if best.value >= 5:
            onsets[n], first = best.onset, n + 1
    np.testing.assert_allclose(detector.decision_function(X), path, atol=1e-9)
    alarms = detector.predict(X)
    assert dict(zip(alarms.ilocs, alarms.onset_iloc, strict=True)) == onsets != {}


@pytest.mark.parametrize(
    ("means", "parameters", "count"),
    [
        ([1], {"max_affected": 1}, 3),
        ([-1, 1, 2], {"max_affected": 1}, 3 * 3),
        ([-1, 1, 2], {"max_affected": 2}, (3 * 2 + 3 * 4) + (3 + 3)),
        ([-1, 1, 2], {"subsets": [[0, 1], [2, 0]]}, 2 * (4 + 4)),
        ([-2, -1, 1, 2], {"subsets": [[0, 1], [2]]}, 2 * (4 + 2)),
        # One stream rises twice, and the others once each way.
        ([[1, 1, 1], [2, -1, -1]], {"max_affected": 1}, 3 * (2 + 1)),
    ],
)
def test_the_bound_counts_every_size_and_side(means, parameters, count):
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, AnyOf(means)), **parameters)
    assert detector.fit(np.zeros((1, 3))).threshold_ == pytest.approx(
        math.log(1000 * count)
    )


def rows_to_alarm(rng, means, threshold, shift, n_runs=1500):
    """Plain CUSUMs on two unit Gaussian streams, of which the first has shifted."""
    means = np.array(means)[:, None, None]
    w, lengths = np.zeros((len(means), n_runs, 2)), []
    for n in range(1, 10**6):
        x = rng.normal([shift, 0], size=w.shape[1:])
        w = np.maximum(w, 0) + means * (x - means / 2)
        is_over = w.max(axis=(0, 2)) >= threshold
        w, lengths = w[:, ~is_over], lengths + [n] * is_over.sum()
        if not w.size:
            break
    return np.mean(lengths)


@pytest.mark.parametrize("means", [[0.5, 1, 2], [-1, 0.5, 2]], ids=str)
def test_calibration_and_planning(rng, means):
    bounds = KnownBounds(0, AnyOf(means))
    detector = RobustCUSUM(bounds=bounds, arl=60, threshold="calibrated")
    threshold = detector.fit(np.zeros((1, 2))).threshold_
    quiet = rows_to_alarm(rng, means, threshold, 0)
    assert 56 < quiet < 72
    assert planning.run_length(detector).value == pytest.approx(quiet, rel=0.12)
    delay = rows_to_alarm(rng, means, threshold, 1.5)
    assert planning.expected_delay(detector, 1.5).value == pytest.approx(
        delay, rel=0.07
    )


@pytest.mark.parametrize("most", [1, 2, "any"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_held_stream_is_silent_until_it_moves_clearly_further(rng, most, sign):
    bounds = KnownBounds(0, AnyOf([-4, -1, 1, 4]))
    detector = MultiStreamCUSUM(bounds=bounds, max_affected=most, arl=1e6)
    X = rng.normal(size=(600, 3))
    X[20:, 1] += sign * np.repeat([3, 15], [400, 180])
    alarms = assert_chunks_equal_the_batch(detector.fit(X), X)
    assert alarms.streams.tolist() == [(1,), (1,)]
    assert 20 <= alarms.ilocs[0] < 28
    assert 420 <= alarms.ilocs[1] < 424


def test_a_held_count_reports_a_fall_to_nothing(rng):
    x = rng.poisson(np.repeat([1000, 900, 0], 100))
    detector = RobustCUSUM("poisson", bounds=KnownBounds(1000, AnyOf([950])), arl=1e5)
    assert detector.fit(x).predict(x).ilocs.tolist()[1:] == [200]


def test_means_go_by_name_and_survive_saving(rng):
    X = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    X.loc[100:150, "b"] -= 3
    means = [{"b": -1, "a": 1}, pd.Series({"b": -3, "a": 2}), np.array([4, 4])]
    detector = RobustCUSUM(bounds=KnownBounds(0, AnyOf(means)), arl=1e5).fit(X)
    alarms = assert_chunks_equal_the_batch(detector, X)
    assert (alarms.streams[0], alarms.direction[0]) == (("b",), "down")
    assert detector.laws_.post.tolist() == [1, 0, 4, -1]


@pytest.mark.parametrize(
    ("pre", "post", "message"),
    [
        (0, AnyOf([]), "one or more means"),
        (0, AnyOf(1), "one or more means"),
        (0, AnyOf({"a": 1}), "one or more means"),
        (0, AnyOf([1, 0]), "equals pre"),
        (0, AnyOf([1, np.nan]), "strictly between"),
        (0, AnyOf([1, "two"]), "must hold numbers"),
        (0, AnyOf([1, [1, 2, 3]]), "has 2 stream"),
        (0, AnyOf([[[1], [-1]]]), "above pre at some times"),
        (0, AnyOf([1, ByAge([1, 2])]), "must hold numbers"),
        (0, AnyOf([lambda n, nu: 1]), "must hold numbers"),
        (AnyOf([0, 1]), 2, "only post"),
        (lambda n: n / 4, AnyOf([-1, 1.1]), "above pre at some times"),
    ],
)
def test_bad_means(pre, post, message):
    with pytest.raises(ValueError, match=message):
        RobustCUSUM(bounds=KnownBounds(pre, post)).fit_predict(np.zeros((9, 2)))
