"""Calibrated thresholds and plans, against published values and plain simulation."""

import math

import joblib
import numpy as np
import pytest

from skqcd import ByAge, KnownBounds, MultiStreamCUSUM, RobustCUSUM
from skqcd._cusum import calibration as simulation
from skqcd.planning import expected_delay, information_number, run_length

UNIT, LN2 = KnownBounds(0, 1), math.log(2)


def calibrated(n_streams=1, kind=RobustCUSUM, **options):
    return kind(threshold="calibrated", **options).fit(np.ones((1, n_streams)))


def mean_gap(detector, X):
    twin = type(detector)(**detector.get_params(deep=False))
    twin.set_params(threshold=detector.threshold_, after_alarm="restart")
    # fit_predict would spend most of its time on episodes, which are not read here.
    return len(X) / len(twin.fit(X[:1]).predict(X))


@pytest.mark.parametrize(
    ("n_streams", "shift", "arl", "expected"),
    [
        (1, 1, 100, 2.849406),
        (1, 1, 1000, 5.070704),
        (1, 1, 5000, 6.669267),
        (1, -1, 1000, 5.070704),
        (1, 0.1, 1000, 1.974209),
        (100, 1, 5000, 11.267238),
    ],
)
def test_thresholds_match_spc(n_streams, shift, arl, expected):
    detector = calibrated(n_streams, bounds=KnownBounds(0, shift), arl=arl)
    assert detector.threshold_ == pytest.approx(expected, abs=0.005)
    assert detector.calibration_.method == "numerical"


@pytest.mark.parametrize(
    ("family", "bounds", "threshold", "expected"),
    [
        ("gaussian", UNIT, 4, 335.367578),
        ("gaussian", KnownBounds(7, 10, scale=3), 5, 930.887012),
        ("gaussian", KnownBounds(0, 0.1), math.log(1000), 223_109),
        ("gaussian", KnownBounds(0, 0.5), math.log(1000), 14_245),
        ("poisson", KnownBounds(LN2, 2 * LN2), 4.5 * LN2, 239.040772),
        ("poisson", KnownBounds(LN2, 2 * LN2), 7.5 * LN2, 2067.22977),
    ],
)
def test_run_lengths_match_spc(family, bounds, threshold, expected):
    detector = RobustCUSUM(family, bounds=bounds).fit([0])
    assert run_length(detector, threshold).value == pytest.approx(expected, rel=1e-3)


def test_counts_get_the_smallest_threshold_that_keeps_the_promise():
    # The statistic moves in steps of ln 2, and 5 of them give a run length of 239.
    detector = calibrated(family="poisson", bounds=KnownBounds(LN2, 2 * LN2), arl=200)
    assert 4 * LN2 < detector.threshold_ < 4 * LN2 + 1e-3
    assert detector.calibration_.run_length == pytest.approx(239.040772)


@pytest.mark.parametrize(
    ("family", "bounds", "draw"),
    [
        ("poisson", KnownBounds(5, 3), lambda r, n: r.poisson(5, n)),
        ("poisson", KnownBounds(9000, 9050), lambda r, n: r.poisson(9000, n)),
        ("bernoulli", KnownBounds(0.05, 0.1), lambda r, n: r.random(n) < 0.05),
        (
            "negative_binomial",
            KnownBounds(4, 7, 0.5),
            lambda r, n: r.negative_binomial(2, 1 / 3, n),
        ),
        ("gamma", KnownBounds(2, 3, 0.5), lambda r, n: r.gamma(4, 0.5, n)),
        ("gaussian_variance", KnownBounds(1, 0.3), lambda r, n: r.normal(size=n)),
    ],
)
def test_every_family_meets_its_run_length(family, bounds, draw, rng):
    detector = calibrated(family=family, bounds=bounds, arl=300)
    found = detector.calibration_.run_length
    assert 300 <= found < 340
    assert mean_gap(detector, draw(rng, 1_500_000)) == pytest.approx(found, rel=0.06)


def test_pooled_streams_by_an_independent_simulation(rng):
    detector = calibrated(8, MultiStreamCUSUM, bounds=UNIT, arl=100)
    assert detector.calibration_.method == "simulation"
    assert 1 < detector.calibration_.standard_error < 5
    lengths = []
    for _ in range(1000):
        sums, statistic = np.empty((0, 8)), 0
        while statistic < detector.threshold_:
            sums = np.vstack([sums, np.zeros(8)]) + rng.normal(size=8) - 0.5
            statistic = np.sort(sums.clip(0))[:, -3:].sum(axis=1).max()
        lengths.append(len(sums))
    assert np.mean(lengths) == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize(
    ("options", "draw"),
    [
        ({"bounds": KnownBounds(0, ByAge([0.5, 1, 2]))}, lambda r, n: r.normal(size=n)),
        ({"bounds": UNIT, "clip": 1}, lambda r, n: r.normal(size=n)),
        (
            {"family": "poisson", "bounds": KnownBounds([[1], [9]], [[2.1], [12]])},
            lambda r, n: r.poisson(np.resize([1, 9], n)),
        ),
    ],
)
def test_other_laws_are_simulated(options, draw, rng):
    detector = calibrated(arl=200, **options)
    assert detector.calibration_.method == "simulation"
    assert 190 < mean_gap(detector, draw(rng, 1_000_000)) < 235


def test_simulation_is_seeded_whatever_the_cores(monkeypatch):
    def threshold(seed):
        return calibrated(
            4, MultiStreamCUSUM, bounds=UNIT, arl=50, random_state=seed
        ).threshold_

    first = threshold(1)
    monkeypatch.setattr(joblib._parallel_backends, "cpu_count", lambda: 1)
    assert threshold(1) == first != threshold(2)


def test_calibration_does_not_undo_the_weight_of_correlated_rows(rng):
    x = np.convolve(rng.normal(size=200_400), np.ones(4), "valid")
    detector = RobustCUSUM(threshold="calibrated", after_alarm="restart").fit(x[:400])
    assert detector.laws_.weight.max() < 0.6
    assert len(detector.predict(x[400:])) <= 200


@pytest.mark.parametrize(
    ("n_streams", "n_affected", "shift", "threshold", "expected"),
    [
        (1, 1, 1, 4, 8.383202),
        (1, 1, 0.25, 5, 141.687745),
        (100, 5, 1, 11.267238, 14.229),
    ],
)
def test_delays_match_spc(n_streams, n_affected, shift, threshold, expected):
    detector = RobustCUSUM(bounds=UNIT).fit(np.zeros((1, n_streams)))
    delay = expected_delay(detector, shift, n_affected, threshold)
    assert delay.standard_error < 0.03 * expected
    assert delay.value == pytest.approx(expected, abs=4 * delay.standard_error)


def test_delay_counts_from_the_baselines_level(rng):
    baseline = rng.normal(50, 5, 400)
    detector = RobustCUSUM().fit(baseline)
    X = rng.normal(baseline.mean() - 2 * baseline.std(), baseline.std(), (600, 40))
    measured = np.mean([detector.predict(x).ilocs[0] + 1 for x in X])
    assert expected_delay(detector, -2).value == pytest.approx(measured, rel=0.05)


def test_a_run_length_beyond_simulation_is_called_a_lower_bound():
    detector = MultiStreamCUSUM(bounds=UNIT, arl=1e7).fit(np.zeros((1, 100)))
    estimate = run_length(detector)
    assert (estimate.method, estimate.value) == ("lower bound", pytest.approx(1e7))


def test_information_is_the_kullback_leibler_divergence():
    detector = MultiStreamCUSUM("poisson", bounds=KnownBounds(1, [2, 3])).fit([[0, 0]])
    first, second = 2 * LN2 - 1, 3 * math.log(3) - 2
    assert information_number(detector) == pytest.approx(first)
    assert information_number(detector, [0, 1]) == pytest.approx(first + second)


def test_plans_that_cannot_be_made_say_why():
    with pytest.raises(ValueError, match="functions of the row"):
        calibrated(bounds=KnownBounds(lambda n: 0, 1))
    with pytest.raises(ValueError, match="watched in that direction"):
        expected_delay(RobustCUSUM(bounds=UNIT).fit([0]), shift=-1)


def test_a_long_simulation_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(simulation, "_PATIENCE", 0)
    calibrated(2, MultiStreamCUSUM, bounds=UNIT, arl=5)
    assert "Calibrating" in capsys.readouterr().err
