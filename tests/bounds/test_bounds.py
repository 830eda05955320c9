"""The laws that the bounds state or learn."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from skqcd import KnownBounds, RobustCUSUM, SigmaBounds, WindowBounds
from skqcd.families import Family


def ar(rng, n, rho):
    return signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=n + 99))[
        99:
    ]


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
@pytest.mark.parametrize(
    ("draw", "sd", "longest_delay"),
    [
        (lambda r, n: r.normal(size=n), 1, 8),
        (lambda r, n: ar(r, n, 0.5), 1, 16),
        (lambda r, n: ar(r, n, 0.8), 1, 90),
        (lambda r, n: r.standard_t(4, n), 2**0.5, 9),
        (lambda r, n: r.lognormal(0, 0.5, n), stats.lognorm(0.5).std(), 9),
        (lambda r, n: r.normal(size=n) + 0.5 * np.sin(np.arange(n) / 15), 1.06, 12),
    ],
    ids=["normal", "AR 0.5", "AR 0.8", "t4", "lognormal", "wandering"],
)
def test_the_promise_holds_and_the_delay_is_short(draw, sd, longest_delay, rng):
    kept, delays = [], []
    for _ in range(200):
        x = draw(rng, 20_200)
        detector = RobustCUSUM(after_alarm="restart").fit(x[:200])
        kept.append(len(detector.predict(x[200:])) <= 20)
        reached = detector.decision_function(x[200:500] + 2 * sd) >= detector.threshold_
        delays.append(np.append(reached, True).argmax() + 1)
    assert np.mean(kept) >= 0.9
    assert np.median(delays) <= longest_delay


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("poisson", lambda r, mean: r.poisson(mean)),
        ("negative_binomial", lambda r, mean: r.negative_binomial(8, 8 / (8 + mean))),
        ("bernoulli", lambda r, mean: r.random(len(mean)) < mean / 100),
        ("gamma", lambda r, mean: r.gamma(3, mean / 3)),
        ("gaussian_variance", lambda r, mean: r.normal(100, np.sqrt(mean))),
    ],
)
@pytest.mark.parametrize(("after", "direction"), [(60, "up"), (2, "down")])
def test_each_family_learns_its_bounds(family, draw, after, direction, rng):
    x = draw(rng, np.repeat([20.0, after], [1500, 300]))
    detector = RobustCUSUM(family, arl=100_000).fit(x[:1000])
    assert detector.laws_.pre.mean() == pytest.approx(
        x[:1000].mean() if family != "gaussian_variance" else 20, rel=0.2
    )
    [alarm] = detector.predict(x[1000:]).itertuples()
    assert alarm.direction == direction
    assert alarm.ilocs >= 500


def test_the_dispersion_comes_from_the_baseline(rng):
    x = rng.negative_binomial(4, 4 / 14, 20_000)
    assert RobustCUSUM("negative_binomial").fit(x).laws_.scale[0] == pytest.approx(
        0.25, rel=0.1
    )


def test_sigma_bounds_are_the_papers_estimate(rng):
    x = rng.poisson(30, 44)
    laws = RobustCUSUM("poisson", bounds=SigmaBounds(), direction="up").fit(x).laws_
    expected = x.mean() + np.array([2, 3]) * x.std(ddof=1)
    np.testing.assert_allclose(laws.loc[0, ["pre", "post"]].astype(float), expected)


def test_the_margin_follows_the_baseline_and_the_parameters(rng):
    def margin(x, **parameters):
        laws = RobustCUSUM(bounds=WindowBounds(**parameters)).fit(x).laws_
        return (laws.pre[0] - laws.pre[1]) / 2

    x = rng.normal(size=5000)
    assert margin(x) < margin(x[:50])
    assert margin(x) < margin(x, confidence=0.9999)
    assert margin(x) + 0.2 < margin(x + 0.5 * np.sin(np.arange(5000) / 90))
    laws = RobustCUSUM(bounds=WindowBounds(min_shift=2)).fit(x).laws_
    np.testing.assert_allclose(abs(laws.post - laws.pre), 2 * x.std(ddof=1))


def test_a_long_season_with_few_cycles_borrows_strength(rng):
    truth = 50 + 10 * np.cos(2 * np.pi * np.arange(52) / 52)
    x = rng.normal(np.tile(truth, 3), 4)
    level = RobustCUSUM(period=52).fit(x).laws_.groupby("phase").pre.mean()
    raw = x.reshape(3, 52).mean(axis=0)
    assert np.std(level - truth) < 0.5 * np.std(raw - truth)


def test_a_single_busy_phase_is_not_smoothed_away(rng):
    truth = np.where(np.arange(52) == 50, 30, 10)
    x = rng.normal(np.tile(truth, 13))
    assert RobustCUSUM(period=52, arl=1e5).fit(x[:156]).predict(x[156:]).empty


def test_y_picks_the_quiet_rows(rng):
    x, y = rng.normal(size=600), np.repeat([0, 1, 0], 200)
    expected = RobustCUSUM().fit(x[y == 0]).laws_
    detector = RobustCUSUM()
    alarms = detector.fit_predict(x + 5 * y, y)
    pd.testing.assert_frame_equal(detector.laws_, expected)
    assert alarms.onset_iloc.tolist() == pytest.approx([200], abs=1)


def test_y_may_differ_by_stream_and_keeps_the_phase(rng):
    y = np.zeros((700, 2))
    y[100:203, 0] = y[300:, 1] = 1
    X = rng.normal(10 * (np.arange(700) % 7)[:, None] + 50 * y)
    level = (
        RobustCUSUM(period=7).fit(X, y).laws_.groupby(["stream", "phase"]).pre.mean()
    )
    np.testing.assert_allclose(level, np.tile(10 * np.arange(7), 2), atol=0.6)


@pytest.mark.parametrize("pre", [{"b": 5, "a": 1}, pd.Series({"b": 5, "a": 1}), [1, 5]])
def test_stated_values_are_matched_by_name(pre):
    X = pd.DataFrame({"a": [0], "b": [0]})
    assert RobustCUSUM(bounds=KnownBounds(pre, 9)).fit(X).laws_.pre.tolist() == [1, 5]


class Exponential(Family):
    support = (0, np.inf)

    def distribution(self, mean, scale):
        return stats.expon(scale=mean)


class Cauchy(Family):
    def distribution(self, mean, scale):
        return stats.cauchy(mean)


def test_a_users_family_equals_the_built_in_one(rng):
    x = rng.exponential(np.repeat([1, 4], 200))
    options = {"bounds": KnownBounds(1, 2), "threshold": "calibrated"}
    pd.testing.assert_frame_equal(
        RobustCUSUM(Exponential(), **options).fit_predict(x),
        RobustCUSUM("gamma", **options).fit_predict(x),
        atol=1e-3,
    )
    assert RobustCUSUM(Exponential()).fit_predict(
        x
    ).onset_iloc.tolist() == pytest.approx([200], abs=10)


def test_a_family_that_is_not_exponential_is_refused():
    with pytest.raises(ValueError, match="not a straight line"):
        RobustCUSUM(Cauchy(), bounds=KnownBounds(0, 1)).fit([0])


@pytest.mark.parametrize("weekend", [0, 3])
def test_a_nearly_idle_phase_keeps_its_own_level(weekend, rng):
    x = rng.poisson(np.resize([900] * 5 + [weekend] * 2, 7140))
    detector = RobustCUSUM("poisson", period=7, arl=1e5).fit(x[:140])
    assert detector.predict(x[140:]).empty
    assert detector.predict([900] * 5 + [40, 40]).direction.tolist() == ["up"]
