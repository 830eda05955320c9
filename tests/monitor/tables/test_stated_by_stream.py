"""Families and directions by stream, under stated bounds and the paper's estimate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skqcd import AnyOf, KnownBounds, MultiStreamCUSUM, RobustCUSUM, SigmaBounds
from skqcd.exceptions import SkqcdWarning
from skqcd.planning import information_number, run_length

FAMILY = {"faults": "poisson", "flag": "bernoulli", "noise": "gaussian_variance"}
PRE = {"heat": 0, "faults": 2, "flag": 0.1, "noise": 1}
POST = {"heat": -1, "faults": 4, "flag": 0.3, "noise": 3}


def draw(means, n, rng):
    return pd.DataFrame(
        {
            "heat": rng.normal(means["heat"], 1, n),
            "faults": rng.poisson(means["faults"], n),
            "flag": rng.binomial(1, means["flag"], n),
            "noise": rng.normal(0, np.sqrt(means["noise"]), n),
        }
    )


def log_likelihood(X, means):
    return np.column_stack(
        [
            stats.norm.logpdf(X.heat, means["heat"]),
            stats.poisson.logpmf(X.faults, means["faults"]),
            stats.bernoulli.logpmf(X.flag, means["flag"]),
            stats.norm.logpdf(X.noise, 0, np.sqrt(means["noise"])),
        ]
    )


@pytest.mark.parametrize("most", [1, 2, 4])
def test_the_statistic_pools_each_streams_own_likelihood_ratio(most, rng):
    X = pd.concat([draw(PRE, 30, rng), draw(POST, 20, rng)], ignore_index=True)
    z = log_likelihood(X, POST) - log_likelihood(X, PRE)
    expected = [
        max(
            np.sort(z[k : n + 1].sum(axis=0).clip(0))[-most:].sum()
            for k in range(n + 1)
        )
        for n in range(len(X))
    ]
    detector = MultiStreamCUSUM(
        FAMILY, bounds=KnownBounds(PRE, POST), max_affected=most, threshold=1e6
    )
    assert detector.fit(X).decision_function(X) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("cls", "method"), [(RobustCUSUM, "numerical"), (MultiStreamCUSUM, "simulation")]
)
def test_calibration_meets_one_arl_over_all_families(cls, method, rng):
    X, options = draw(PRE, 100_000, rng), {"arl": 100, "after_alarm": "restart"}
    detector = cls(FAMILY, bounds=KnownBounds(PRE, POST), **options).fit(X[:1])
    assert len(X) / len(detector.predict(X)) > 100
    detector.set_params(threshold="calibrated").fit(X[:1])
    assert detector.calibration_.method == method
    measured = len(X) / len(detector.predict(X))
    assert measured == pytest.approx(105, rel=0.15)
    assert run_length(detector).value == pytest.approx(measured, rel=0.15)


def test_information_is_each_familys_divergence(rng):
    detector = RobustCUSUM(FAMILY, bounds=KnownBounds(PRE, POST)).fit(draw(PRE, 1, rng))
    assert information_number(detector, ["faults"]) == pytest.approx(4 * np.log(2) - 2)
    assert information_number(detector, ["heat"]) == pytest.approx(0.5)


def test_several_sizes_of_change(rng):
    far = {"heat": 5, "faults": 20, "flag": 0.9, "noise": 30}
    detector = RobustCUSUM(FAMILY, bounds=KnownBounds(PRE, AnyOf([POST, far])))
    X = draw(PRE, 20, rng)
    X.loc[10, "faults"] = 25
    assert detector.fit_predict(X)[["ilocs", "streams"]].values.tolist() == [
        [10, ("faults",)]
    ]


def test_only_the_families_that_take_an_exposure_get_it(rng):
    n = rng.integers(5, 50, 40)
    X = pd.DataFrame({"hits": rng.binomial(n, 0.4), "flag": rng.binomial(1, 0.4, 40)})
    z = stats.binom.logpmf(X, np.c_[n, n**0], 0.3) - stats.binom.logpmf(
        X, np.c_[n, n**0], 0.2
    )
    family = {"hits": "binomial", "flag": "bernoulli"}
    for exposure in ("n", {"hits": "n"}):
        detector = MultiStreamCUSUM(
            family, bounds=KnownBounds(0.2, 0.3), exposure=exposure, threshold=1e6
        )
        statistic = detector.fit(X.assign(n=n)).decision_function(X.assign(n=n))
        best = max(z[k:].sum(axis=0).clip(0).sum() for k in range(len(z)))
        assert statistic[-1] == pytest.approx(best)


def test_sigma_bounds_give_each_stream_the_laws_that_it_would_have_alone(rng):
    X, direction = draw(PRE, 500, rng), {"faults": "up", "heat": "down"}
    laws = RobustCUSUM(FAMILY, direction=direction, bounds=SigmaBounds()).fit(X).laws_
    alone = [
        RobustCUSUM(
            FAMILY.get(name, "gaussian"),
            direction=direction.get(name, "both"),
            bounds=SigmaBounds(),
        )
        .fit(X[[name]])
        .laws_
        for name in X
    ]
    pd.testing.assert_frame_equal(laws, pd.concat(alone, ignore_index=True))


def test_a_direction_that_contradicts_the_stated_means_is_reported(rng):
    bounds, X = KnownBounds(PRE, POST), draw(PRE, 1, rng)
    RobustCUSUM(FAMILY, bounds=bounds, direction={"heat": "down"}).fit(X)
    with pytest.warns(SkqcdWarning, match="contradicts"):
        RobustCUSUM(FAMILY, bounds=bounds, direction={"heat": "up"}).fit(X)


@pytest.mark.parametrize(
    ("family", "pre", "message"),
    [
        (FAMILY, PRE | {"flag": 2}, "pre for 'flag' must lie strictly between 0 and 1"),
        ("auto", PRE, "read from a baseline"),
        ({"faults": "binomial"}, PRE, "'faults' needs exposure"),
        ({"faults": "counts"}, PRE, r"family\['faults'\] must be one of"),
        ({"heat": "poisson"}, PRE | {"heat": 1}, "post for 'heat'"),
    ],
)
def test_errors_name_the_stream(family, pre, message, rng):
    with pytest.raises(ValueError, match=message):
        RobustCUSUM(family, bounds=KnownBounds(pre, POST)).fit(draw(PRE, 5, rng))


def test_counts_too_large_to_draw_get_an_error_of_our_own():
    bounds = KnownBounds(1e20, 1.0000001e20)
    detector = MultiStreamCUSUM("poisson", bounds=bounds, threshold="calibrated")
    with pytest.raises(ValueError, match=r'1e\+20 cannot be drawn.*threshold="bound"'):
        detector.fit([[1e20, 1e20]])
