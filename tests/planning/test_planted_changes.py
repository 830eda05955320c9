"""The planted values suit each kind of stream, and do not depend on the settings."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

from skqcd import KnownBounds, RobustCUSUM, RollingBounds
from skqcd.planning import backtest

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

N = 2000


def planted(detector, X, **options):
    """The one table that a pipeline is given with a change in all its rows."""
    seen = []
    spy = FunctionTransformer(lambda X: seen.append(X.copy()) or X)
    pipeline = make_pipeline(spy, detector).fit(X)
    trials = backtest(pipeline, X, lengths=[len(X)], starts=1, **options)
    assert trials.change.equals(
        backtest(detector, X, lengths=[len(X)], starts=1, **options).change
    )
    return seen[-1]


@pytest.mark.parametrize(
    ("family", "draw", "is_allowed"),
    [
        ("gaussian", lambda rng: rng.normal(-3, 2, N), np.isfinite),
        ("gaussian", lambda rng: rng.normal(1e6, 1e-3, N), np.isfinite),
        ("poisson", lambda rng: rng.poisson(40, N), lambda x: (x >= 0) & (x % 1 == 0)),
        ("poisson", lambda rng: rng.poisson(0.6, N), lambda x: (x >= 0) & (x % 1 == 0)),
        ("bernoulli", lambda rng: rng.binomial(1, 0.4, N), lambda x: x.isin([0, 1])),
        ("gamma", lambda rng: rng.gamma(4, 10, N), lambda x: x > 0),
    ],
)
def test_a_size_is_in_standard_deviations(family, draw, is_allowed, rng):
    X = pd.DataFrame({"x": draw(rng)})
    for size in (-50, -0.5, 0.5, 50):
        x = planted(RobustCUSUM(family), X, sizes=[size]).x
        shift = (x.mean() - X.x.mean()) / X.x.std()
        assert is_allowed(x).all()
        assert shift / size > 0
        if abs(size) < 1:
            assert shift == pytest.approx(size, rel=0.2)


def test_the_noise_leaves_out_a_season_and_an_incident(rng):
    x = rng.normal(np.resize(rng.normal(0, 30, 168), N), 2)
    x[700:705] += 1000
    x[rng.random(N) < 0.1] = np.nan
    trials = backtest(RobustCUSUM().fit(x), x, sizes=[1], lengths=[1], starts=1)
    assert trials.change[0] == pytest.approx(2, rel=0.15)


def test_a_rise_in_seasonal_counts_follows_the_level(rng):
    X = pd.DataFrame({"x": rng.poisson(np.resize([10, 1000], N))})
    ratio = planted(RobustCUSUM("poisson"), X, sizes=[8]).x / np.resize([10, 1000], N)
    assert ratio[::2].mean() == pytest.approx(ratio[1::2].mean(), rel=0.05)


def test_successes_stay_within_their_trials_and_context_is_untouched(rng):
    n = rng.integers(50, 500, N)
    X = pd.DataFrame({"k": rng.binomial(n, 0.8), "n": n, "heat": rng.normal(size=N)})
    X["day"] = pd.date_range("2020", periods=N)
    detector = RobustCUSUM("binomial", exposure="n", covariates=["heat"])
    for size in (2, 50):
        changed = planted(detector, X, sizes=[size])
        assert changed.drop(columns="k").equals(X.drop(columns="k"))
        assert (changed.k <= n).all()
        rise = (changed.k - X.k) / n
        expected = min(size * (X.k / n).std(), 0.2)
        for half in (n < 275, n >= 275):
            assert rise[half].mean() == pytest.approx(expected, rel=0.15)


def test_a_variance_changes_about_its_seasonal_level(rng):
    level = np.resize([100, 0, 50], N)
    X, detector = pd.DataFrame({"x": rng.normal(level, 2)}), RobustCUSUM(period=3)
    detector.set_params(family="gaussian_variance")
    for options, factor in [({"factors": [0.25]}, 0.25), ({"sizes": [2]}, 1 + 8**0.5)]:
        residual = planted(detector, X, **options).x - level
        assert (residual**2).mean() == pytest.approx(4 * factor, rel=0.15)


def test_a_category_takes_rows_from_the_others(rng):
    X = pd.DataFrame({"job": rng.choice(["cook", "nurse", "pilot"], N)})
    X.loc[5::10, "job"] = None
    detector = RobustCUSUM("categorical")
    for factor in (0.5, 2):
        job = planted(detector, X, factors=[factor]).job
        trial = backtest(detector, X, factors=[factor], lengths=[N], starts=1).iloc[0]
        name = trial.stream.removeprefix("job=")
        assert (job == name).sum() / (X.job == name).sum() == pytest.approx(factor, 0.1)
        assert job.isna().equals(X.job.isna())
        assert set(job.dropna()) == set(X.job.dropna())
        assert trial.found


def test_each_column_of_a_mixed_table_gets_its_turn(rng):
    X = pd.DataFrame({"real": rng.normal(size=600), "count": rng.poisson(3, 600)})
    X = X.assign(flag=rng.random(600) < 0.2, code=rng.choice([3, 7, 8], 600))
    encoder = OneHotEncoder(sparse_output=False)
    encode = make_column_transformer((encoder, ["code"]), remainder="passthrough")
    for estimator in (
        RobustCUSUM({"code": "categorical"}, watch_missing=True),
        make_pipeline(encode.set_output(transform="pandas"), RobustCUSUM("auto")),
    ):
        estimator.fit(X[:300])
        trials = backtest(estimator, X[300:], sizes=[4], lengths=[50], starts=4)
        assert sorted(one.split("=")[0] for one in trials.stream) == sorted(X)
        assert trials.found.all()


@pytest.mark.parametrize("value", [0, 1, 7.5])
def test_a_constant_stream_can_change(value):
    x = np.full(100, value)
    detector = RobustCUSUM(bounds=KnownBounds(0, 1)).fit(x)
    assert backtest(detector, x, sizes=[-4, 4], lengths=[100]).change.abs().max() > 0


def test_candidates_of_a_search_face_the_same_changes(rng):
    x = rng.poisson(np.resize([20, 30, 90], 900))
    candidates = [
        RobustCUSUM(),
        RobustCUSUM("poisson", period=3, threshold=2),
        RobustCUSUM("negative_binomial", period=7, bounds=RollingBounds()),
        RobustCUSUM("gamma", threshold=1, after_alarm="refit"),
        RobustCUSUM("auto", period="auto", after_alarm="stop"),
        RobustCUSUM(bounds=KnownBounds(50, 100)),
    ]
    first, *others = (
        backtest(one.fit(x[:300]), x[300:], starts=3) for one in candidates
    )
    for other in others:
        pd.testing.assert_frame_equal(other.loc[:, :"change"], first.loc[:, :"change"])
        assert not other.delay.equals(first.delay)
