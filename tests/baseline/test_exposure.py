"""Counts out of a volume that varies, and means of a varying number of items."""

import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch, fed
from pandas.testing import assert_frame_equal
from scipy import stats

from skqcd import (
    AnyOf,
    ByAge,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
    planning,
)

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

SCALE = 0.05
# The law of a row of n items, each with the mean m.
LAW = {
    "poisson": lambda m, n: stats.poisson(m * n),
    "negative_binomial": lambda m, n: stats.nbinom(1 / SCALE, 1 / (1 + SCALE * m * n)),
    "binomial": lambda m, n: stats.binom(n, m),
    "gaussian": lambda m, n: stats.norm(m, SCALE / np.sqrt(n)),
    "gamma": lambda m, n: stats.gamma(n / SCALE**2, scale=m * SCALE**2 / n),
}
LEARNED = pytest.mark.parametrize("bounds", [WindowBounds(), RollingBounds()], ids=repr)


def traffic(rng, family, rate, n):
    return pd.DataFrame({"n": n, "x": LAW[family](rate, n).rvs(random_state=rng)})


def cusum(z):
    path = [0.0]
    for gain in z:
        path.append(max(path[-1] + gain, 0))
    return np.array(path[1:])


def log_ratio(family, X, pre, post):
    f, g = (LAW[family](mean, X.n.to_numpy()) for mean in (pre, post))
    name = "logpmf" if hasattr(f, "pmf") else "logpdf"
    return getattr(g, name)(X.x) - getattr(f, name)(X.x)


@pytest.mark.parametrize("family", LAW)
@pytest.mark.parametrize("posts", [[0.12], [0.09], [0.09, 0.11, 0.15]], ids=str)
def test_stated_rates_give_the_likelihood_ratio(rng, family, posts):
    rate = np.repeat([0.1, 0.12, 0.09], 20)
    X = traffic(rng, family, rate, rng.integers(1, 300, 60))
    post = AnyOf(posts) if len(posts) > 1 else posts[0]
    bounds = KnownBounds(0.1, post, SCALE)
    detector = RobustCUSUM(family, bounds=bounds, exposure="n", threshold=np.inf)
    expected = np.max([cusum(log_ratio(family, X, 0.1, one)) for one in posts], axis=0)
    found = detector.fit(X).decision_function(X)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


def test_stated_rates_may_be_functions_tables_or_by_age(rng):
    X = traffic(rng, "poisson", 0.12, rng.integers(1, 300, 40))
    for pre, post in [
        (lambda n: 0.1, lambda n, nu: 0.12),
        ([[0.1]] * 3, [[0.12]] * 3),
        (0.1, ByAge([0.12] * 3)),
    ]:
        bounds = KnownBounds(pre, post)
        detector = RobustCUSUM("poisson", bounds=bounds, exposure="n", threshold=1e9)
        np.testing.assert_allclose(
            detector.fit(X).decision_function(X),
            cusum(log_ratio("poisson", X, 0.1, 0.12)),
            atol=1e-9,
        )


@LEARNED
@pytest.mark.parametrize("family", LAW)
def test_the_promise_holds_while_the_volume_swings(rng, family, bounds):
    n = np.repeat([1000, 50, 20_000], [300, 500, 500])
    n_alarms = 0
    for _ in range(5):
        X = traffic(rng, family, 0.03, n)
        detector = RobustCUSUM(family, bounds=bounds, exposure="n").fit(X[:300])
        n_alarms += len(detector.predict(X[300:]))
    assert n_alarms <= 5


@LEARNED
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_rate_that_doubles_while_the_volume_halves(rng, family, bounds):
    for _ in range(5):
        rate, n = np.repeat([0.03, 0.06], [300, 9]), np.repeat([2000, 1000], [300, 9])
        X = traffic(rng, family, rate, n)
        detector = RobustCUSUM(family, bounds=bounds, exposure="n").fit(X[:300])
        first = detector.predict(X[300:]).iloc[0]
        assert (first.ilocs < 4, first.direction, first.streams) == (True, "up", ("x",))


def test_a_mean_of_ten_times_fewer_items_is_no_alarm(rng):
    n_alarms = 0
    for _ in range(10):
        n = rng.poisson(np.repeat([2000, 200], [200, 1000]))
        X = np.column_stack([rng.binomial(n, 0.05) / n, n])
        n_alarms += len(RobustCUSUM(exposure=1).fit(X[:200]).predict(X[200:]))
    assert n_alarms <= 10


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial"])
def test_overdispersion_is_learned(rng, family):
    n_alarms = 0
    for _ in range(10):
        n = rng.integers(500, 5000, 1300)
        X = traffic(rng, "binomial", rng.beta(30, 970, 1300), n)
        detector = RobustCUSUM(family, exposure="n").fit(X[:300])
        n_alarms += len(detector.predict(X[300:]))
    assert n_alarms <= 10


@pytest.fixture
def sites(rng):
    """Two streams with their own trials. The rate of b doubles at row 300."""
    trials = rng.integers(200, 2000, (400, 2))
    rate = np.full((400, 2), 0.05)
    rate[300:, 1] = 0.1
    a, b = rng.binomial(trials, rate).T
    X = pd.DataFrame({"a": a, "of a": trials[:, 0], "of b": trials[:, 1], "b": b})
    return X.astype(float).set_axis(pd.date_range("2024", periods=400))


OWN = {"b": "of b", "a": "of a"}


def test_columns_go_by_name_or_position(sites):
    by_name = MultiStreamCUSUM("binomial", exposure=OWN).fit(sites[:200])
    alarms = by_name.predict(sites[200:][["b", "of b", "a", "of a"]])
    assert by_name.streams_.tolist() == by_name.status_.index.tolist() == ["a", "b"]
    assert set(by_name.laws_.stream) == {"a", "b"}
    assert (alarms.streams[0], alarms.onset_iloc[0]) == (("b",), 100)
    for X in (sites, sites.to_numpy()):
        by_place = MultiStreamCUSUM("binomial", exposure={0: 1, 3: -2}).fit(X[:200])
        assert by_place.predict(X[200:]).statistic.equals(alarms.statistic)


@pytest.mark.parametrize(
    "bounds", [WindowBounds(), RollingBounds(), KnownBounds(0.055, 0.08)], ids=repr
)
@pytest.mark.parametrize("void", [0, np.nan])
def test_a_row_without_exposure_adds_no_evidence(sites, bounds, void):
    detector = RobustCUSUM("binomial", bounds=bounds, exposure=OWN, threshold=1e9)
    detector.fit(sites[:200])
    rows = sites.index[[210, 211, 305]]
    without, missing = sites[200:].copy(), sites[200:].copy()
    without.loc[rows], missing.loc[rows, ["a", "b"]] = void, np.nan
    statistic = detector.decision_function(without)
    np.testing.assert_array_equal(statistic, detector.decision_function(missing))
    assert 0 < statistic[105] <= statistic[104]  # A jump lasts only for its row.
    assert statistic[10] == statistic[11]


@pytest.mark.parametrize("bounds", [WindowBounds(), KnownBounds(0.055, 0.08)], ids=repr)
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("of b", -1, "negative.*'of b', row 5 .2024-07-24"),
        ("of b", 0, "without exposure.*'of b', row 5 .*'b' is"),
        ("of b", 2, "more successes than trials.*'of b', row 5"),
        ("of b", np.inf, "infinity.*'of b', row 5"),
        ("b", -1, "negative.*'b', row 5"),
    ],
)
def test_a_bad_row_is_named_and_loses_nothing(sites, bounds, column, value, message):
    detector = RobustCUSUM("binomial", bounds=bounds, exposure=OWN).fit(sites[:200])
    bad = sites[200:].copy()
    bad.loc[bad.index[5], column] = value
    for method in (detector.partial_fit, detector.fit, detector.explain):
        with pytest.raises(ValueError, match=message):
            method(bad)
    expected = detector.predict(sites[200:])
    assert_frame_equal(detector.partial_fit(sites[200:]).alarms_, expected)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"exposure": "trials"}, "'trials', which is not a column.*'of a'"),
        ({"exposure": 4}, "4, which is not a column"),
        ({"exposure": {"a": "of a"}}, "each stream.*'of b', 'b'"),
        ({"exposure": {"c": "of a"}}, "'c', which is not a column"),
        ({"exposure": ["of a", "of b"]}, "dict from each stream"),
        ({"exposure": np.ones(400)}, "Put its values inside X"),
        ({"exposure": {}}, "dict from each stream"),
        ({"exposure": "a", "covariates": [1, 2, 3]}, "no stream to watch"),
        ({"family": "binomial"}, "needs exposure"),
        ({"family": "bernoulli", "exposure": 1}, "takes no exposure"),
        ({"bounds": SigmaBounds(), "exposure": 1}, "take no exposure"),
        (
            {"bounds": KnownBounds(1, 2), "exposure": 1, "threshold": "calibrated"},
            'Use threshold="bound"',
        ),
    ],
)
def test_bad_parameters(sites, parameters, message):
    with pytest.raises(ValueError, match=message):
        RobustCUSUM(**parameters).fit(sites)


@LEARNED
def test_a_chunk_without_its_exposure_is_refused(sites, bounds):
    detector = RobustCUSUM("binomial", bounds=bounds, exposure=OWN).fit(sites[:200])
    with pytest.raises(ValueError, match=r"'of b'"):
        detector.partial_fit(sites[200:].drop(columns="of b"))


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"bounds": RollingBounds(), "period": 7},
        {"bounds": KnownBounds(0.05, AnyOf([0.03, 0.07, 0.1])), "max_affected": "any"},
        {"after_alarm": "refit", "warmup": 40, "family": "negative_binomial"},
    ],
    ids=str,
)
def test_chunks_equal_the_batch(sites, parameters):
    detector = MultiStreamCUSUM("binomial", exposure=OWN).set_params(**parameters)
    assert_chunks_equal_the_batch(detector.fit(sites[:200]), sites[200:])


@LEARNED
def test_a_warm_up_is_a_baseline(sites, bounds):
    detector = RobustCUSUM("poisson", bounds=bounds, exposure=OWN, warmup=150)
    streamed = fed(detector, sites).alarms_
    expected = detector.fit(sites[:150]).predict(sites[150:])
    assert len(expected)
    assert_frame_equal(*(one[["time", "statistic"]] for one in (streamed, expected)))


@pytest.mark.parametrize("family", LAW)
def test_planning_is_for_the_usual_exposure(rng, family):
    X = traffic(rng, family, 0.1, np.full(4000, 200))
    stated = KnownBounds(0.1, 0.1 + LAW[family](0.1, 1).std() / 14, SCALE)
    detector = RobustCUSUM(
        family, bounds=stated, exposure="n", threshold=2, after_alarm="restart"
    ).fit(X)
    seen = len(X) / len(detector.predict(X))
    assert planning.run_length(detector).value == pytest.approx(seen, rel=0.3)


@pytest.mark.parametrize("family", LAW)
def test_planned_delays_and_calibration_for_learned_rates(rng, family):
    n = np.full(500, 200)
    detector = RobustCUSUM(family, exposure="n", threshold="calibrated", arl=200)
    detector.fit(traffic(rng, family, 0.1, n))
    assert planning.run_length(detector).value == pytest.approx(200, rel=0.1)
    usual = LAW[family](0.1, 200)
    rate = 0.1 * (1 + 2 * usual.std() / usual.mean())
    runs = [detector.predict(traffic(rng, family, rate, n[:40])) for _ in range(30)]
    seen = np.mean([alarms.ilocs[0] + 1 for alarms in runs])
    assert planning.expected_delay(detector, 2).value == pytest.approx(seen, rel=0.35)


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")
def test_danish_deaths_and_an_abattoir(data):
    folder = data / "surveillance"
    deaths = pd.read_csv(folder / "momo.csv", index_col="date").drop(columns="t")
    people = pd.read_csv(folder / "more" / "momo_population.csv", index_col=0)
    X = deaths.join(people.add_prefix("of "))
    exposure = {age: f"of {age}" for age in deaths}
    detector = MultiStreamCUSUM("poisson", exposure=exposure, period=52).fit(X[:260])
    totals = detector.explain(X[260:312]).groupby("stream")[["observed", "expected"]]
    np.testing.assert_allclose(*totals.sum().to_numpy().T, rtol=0.3)

    X = pd.read_csv(folder / "more" / "abattoir.csv").iloc[:, -2:]
    detector = RobustCUSUM("binomial", exposure=1).fit(X[:104])
    table = detector.explain(X[104:])
    assert ((table.status == "missing") == (X.iloc[104:, 1] == 0).to_numpy()).all()
