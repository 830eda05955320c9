"""Simulated run lengths against published ones (R's spc and surveillance)."""

import math

import numpy as np
import pytest

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM
from skqcd.datasets import make_change

LN2 = math.log(2)


def gaps(detector, X):
    # fit_predict would spend most of its time on episodes, which are not read here.
    alarms = detector.set_params(after_alarm="restart").fit(X[:1]).predict(X)
    return np.diff(alarms.ilocs, prepend=-1)


def assert_mean(lengths, expected):
    error = lengths.std() / math.sqrt(len(lengths))
    assert error < 0.03 * expected
    assert lengths.mean() == pytest.approx(expected, abs=4 * error + 0.003 * expected)


@pytest.mark.parametrize(
    ("threshold", "mean", "expected"),
    [
        *zip(
            [4] * 5,
            [0, 0.25, 0.5, 1, 2],
            [335.3676, 77.0785, 26.6792, 8.3832, 3.3428],
            strict=True,
        ),
        *zip(
            [5] * 5,
            [0, 0.25, 0.5, 1, 2],
            [930.887, 141.6877, 38.0096, 10.376, 4.0089],
            strict=True,
        ),
    ],
)
def test_gaussian(threshold, mean, expected, rng):
    detector = RobustCUSUM(bounds=KnownBounds(0, 1), threshold=threshold)
    assert_mean(gaps(detector, rng.normal(mean, size=int(4000 * expected))), expected)


@pytest.mark.parametrize(
    ("mean", "expected"), [(0, 168), (0.25, 74.2), (0.5, 26.6), (1, 8.38), (2, 3.34)]
)
def test_two_sided(mean, expected, rng):
    x = rng.normal(mean, size=int(3000 * expected))
    detector = RobustCUSUM(bounds=KnownBounds(0, [1, -1]), threshold=4)
    assert_mean(gaps(detector, np.column_stack([x, x])), expected)


@pytest.mark.parametrize(("mean", "expected"), [(0, 1000), (0.1, 242.869), (1, 21.532)])
def test_small_design_shift(mean, expected, rng):
    detector = RobustCUSUM(bounds=KnownBounds(0, 0.1), threshold=1.974209)
    assert_mean(gaps(detector, rng.normal(mean, size=int(3000 * expected))), expected)


@pytest.mark.parametrize(
    ("steps", "mean", "expected"),
    [(4.5, 1, 239.0408), (4.5, 2, 11.6809), (7.5, 1, 2067.23), (7.5, 2, 19.3909)],
)
def test_poisson(steps, mean, expected, rng):
    detector = RobustCUSUM("poisson", bounds=KnownBounds(LN2, 2 * LN2))
    detector.set_params(threshold=steps * LN2)
    assert_mean(gaps(detector, rng.poisson(mean * LN2, int(3000 * expected))), expected)


@pytest.mark.parametrize(
    ("n_affected", "expected"),
    [(1, 22.895), (3, 16.133), (5, 14.229), (10, 12.314), (30, 10.223), (100, 8.679)],
)
def test_a_hundred_streams(n_affected, expected, rng):
    X = rng.normal(np.arange(100) < n_affected, size=(25_000, 100))
    detector = RobustCUSUM(bounds=KnownBounds(0, 1), threshold=11.267238)
    assert_mean(gaps(detector, X), expected)


@pytest.mark.parametrize("scenario", ["random", "periodic"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("detector", [RobustCUSUM(arl=20), MultiStreamCUSUM(arl=20)])
@pytest.mark.parametrize("onset", [None, 0])
def test_the_lfls_are_the_worst_case(scenario, family, detector, onset):
    def mean_gap(scenario):
        data = make_change(
            scenario,
            family=family,
            n_rows=100_000 if onset is None else 5000,
            n_streams=3,
            onset=onset,
            pre=(0.8, 1),
            random_state=1,
        )
        return gaps(
            detector.set_params(family=family, bounds=data.bounds), data.X
        ).mean()

    if onset is None:
        assert 20 < mean_gap("lfl") < mean_gap(scenario)
    else:
        assert mean_gap(scenario) < mean_gap("lfl")
