"""What was expected, and the limits, held against what `predict` does."""

import copy
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skqcd import (
    AnyOf,
    ByAge,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
)

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")

COLUMNS = [
    "time",
    "stream",
    "observed",
    "expected",
    "lower",
    "upper",
    "evidence",
    "status",
]
# Values whose mean is about m times the usual, out of n items.
DRAW = {
    "gaussian": lambda rng, m, n: rng.normal(2 * m - 2),
    "poisson": lambda rng, m, n: rng.poisson(m * n / 5),
    "negative_binomial": lambda rng, m, n: rng.poisson(rng.gamma(9, m * n / 45)),
    "binomial": lambda rng, m, n: rng.binomial(n, m / 5),
    "bernoulli": lambda rng, m, n: rng.binomial(1, m / 5),
    "gamma": lambda rng, m, n: rng.gamma(9, m / 9),
    "gaussian_variance": lambda rng, m, n: rng.normal(0, m),
}
SEVERAL = KnownBounds(0, AnyOf([-1, 1, 3]))
CASES = [
    *({"family": family} for family in DRAW),
    *({"family": family, "bounds": RollingBounds()} for family in DRAW),
    {"family": "poisson", "exposure": "n", "covariates": ["t"], "period": 5},
    {"family": "gamma", "exposure": "n", "bounds": RollingBounds()},
    {"family": "poisson", "exposure": "n", "bounds": KnownBounds(0.2, 0.3)},
    {"family": "binomial", "bounds": KnownBounds(0.2, AnyOf([0.1, 0.3]))},
    {"family": "gaussian_variance", "bounds": KnownBounds(1, 4)},
    {"bounds": SigmaBounds(0.5, 1.5), "max_affected": 2},
    {"bounds": SigmaBounds(0.5, 1.5), "after_alarm": "refit", "warmup": 10},
    {"bounds": KnownBounds(0, [1, -1, 2]), "clip": 2},
    {"bounds": KnownBounds(0, 1), "threshold": lambda n: 3 + n % 3},
    {"bounds": KnownBounds(0, ByAge([0.5, 1, 2]))},
    {"bounds": KnownBounds(0, ByAge([0.5, 1, 2])), "max_affected": 2},
    {
        "bounds": KnownBounds(lambda n: 0.0, lambda n, nu: 1 + (n - nu) / 9),
        "max_starts": 9,
    },
    {"bounds": KnownBounds(0, 1), "subsets": [["a", "b"], ["b", "c"]]},
    {"bounds": KnownBounds(0, 1), "max_affected": "any"},
    {"bounds": SEVERAL},
    {"bounds": SEVERAL, "max_affected": 2, "clip": 3},
    {"bounds": SEVERAL, "max_affected": "any"},
    {"bounds": SEVERAL, "subsets": [["a", "b"]]},
    {"max_affected": 2},
    {"max_affected": 2, "after_alarm": "restart", "clip": 4},
    {"max_affected": "any"},
    {"subsets": [["a", "b"], ["c"]]},
    {"after_alarm": "stop"},
    {"after_alarm": "refit", "warmup": 15},
]


def case_name(case):
    name = "-".join(str(value) for value in case.values() if not callable(value))
    return name.partition(" at 0x")[0][:70]  # An address differs between processes.


@pytest.fixture(scope="module", params=CASES, ids=case_name)
def explained(request):
    """A fitted detector, 60 rows with changes and holes, and what it says of them."""
    rng, parameters = np.random.default_rng(0), dict(request.param)
    family = parameters.setdefault("family", "gaussian")
    if family == "binomial":
        parameters["exposure"] = "n"
    n = rng.integers(50, 150, 260) if "exposure" in parameters else np.full(260, 100)
    means = np.ones((260, 3))
    means[215:235, :2], means[245:, 2] = [2.2, 1.6], 0.3
    X = pd.DataFrame(DRAW[family](rng, means, n[:, None]) * 1.0, columns=list("abc"))
    X.loc[[205, 220], "a"] = np.nan
    if "exposure" in parameters:
        X["n"] = n
    if "covariates" in parameters:
        X["t"] = rng.normal(size=260)
    detector = MultiStreamCUSUM(**{"max_affected": 1, "arl": 100} | parameters)
    detector, X = detector.fit(X[:200]), X[200:]
    return detector, X, detector.explain(X), detector.predict(X)


@settings(max_examples=12)
@given(pick=st.integers(0, 179), side=st.sampled_from([-1, 1]))
def test_a_value_alarms_just_beyond_its_limit_and_not_inside(explained, pick, side):
    detector, X, table, alarms = explained
    # Rows that alarm anyway say nothing of one stream's limits.
    quiet = np.flatnonzero(~table.time.isin(alarms.time))
    row = table.iloc[quiet[pick % len(quiet)]]
    limit = row.upper if side > 0 else row.lower

    def alarms_at(value):
        changed = X.loc[: row.time].copy()
        changed.loc[row.time, row.stream] = value
        return row.time in detector.predict(changed).time.tolist()

    if np.isfinite(limit):
        step = side * 1e-6 * (abs(limit) + 1e-3)
        assert alarms_at(limit + step)
        assert not alarms_at(limit - step)
    else:
        high = {"bernoulli": 1, "binomial": X.get("n", X.a)[row.time]}
        low = -1e4 if detector.family.startswith("gaussian") else 0
        assert not alarms_at(high.get(detector.family, 1e4) if side > 0 else low)


def test_it_agrees_with_predict(explained):
    detector, X, table, alarms = explained
    assert table.columns.tolist() == COLUMNS
    assert table.time.tolist() == X.index.repeat(3).tolist()
    np.testing.assert_array_equal(table.observed, X[list("abc")].to_numpy().ravel())
    is_outside = (table.observed > table.upper) | (table.observed < table.lower)
    assert set(table.time[is_outside]) <= set(alarms.time)
    if detector.max_affected == 1 and detector.subsets is None:
        highest = table.groupby("time").evidence.max()
        np.testing.assert_allclose(highest, detector.decision_function(X))
    named = alarms.explode("streams")
    status = table.set_index(["time", "stream"]).status
    assert (
        status[list(zip(named.time, named.streams, strict=True))] == "in alarm"
    ).all()
    changes = detector.episodes(X)
    assert set(changes.time) <= set(alarms.time)
    assert set(changes.stream) == set(named.streams)


def test_its_last_status_is_the_detectors_own(explained):
    detector, X, table, _ = explained
    assert detector.explain(X).equals(table)
    for end in (25, 40, 60):
        last = table.status[3 * end - 3 : 3 * end]
        twin = copy.copy(detector).partial_fit(X[:end])
        if X.index[end - 1] not in twin.alarms_.time.tolist():
            assert last.tolist() == twin.status_.tolist()


def test_expected_follows_the_exposure():
    X = pd.DataFrame({"x": [1, 0, 7], "n": [100, 0, 400]})
    detector = RobustCUSUM("poisson", bounds=KnownBounds(0.02, 0.04), exposure="n")
    table = detector.fit(X).explain(X)
    np.testing.assert_allclose(table.expected, [2, np.nan, 8])
    assert table.status.tolist() == ["watching", "missing", "watching"]
    assert table.upper[0] == pytest.approx((np.log(1000) + 2) / np.log(2))


def test_rows_come_in_time_order_and_names_may_be_tuples(rng):
    names = pd.MultiIndex.from_tuples([("p", 1), ("q", 2)])
    days = pd.date_range("2024", periods=150, tz="Europe/Oslo")
    X = pd.DataFrame(rng.normal(size=(150, 2)), days, names)
    X.iloc[120:130, 1] += 9
    detector = RobustCUSUM().fit(X[:100])
    shuffled = pd.concat([X[100:], X[105:107]]).sample(frac=1, random_state=0)
    for method in (detector.explain, detector.episodes):
        pd.testing.assert_frame_equal(method(shuffled), method(X[100:]))
    assert detector.explain(shuffled).stream.tolist() == names.tolist() * 50
    change = detector.episodes(shuffled).iloc[0]
    assert (change.stream, change.end_time) == (("q", 2), days[129])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(120),
        pd.date_range("2024", periods=120),
        pd.period_range("2024", periods=120, freq="M"),
        pd.timedelta_range(0, periods=120, freq="s"),
        pd.Index(np.arange(120) / 2),
        pd.Index([f"batch {k}" for k in range(120)]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_any_index_and_no_rows(rng, index):
    x = pd.Series(rng.normal(size=120) + 9 * (np.arange(120) >= 110), index)
    detector = RobustCUSUM().fit(x.iloc[:100])
    for method in (detector.explain, detector.episodes):
        full, empty = method(x.iloc[100:]), method(x.iloc[:0])
        assert empty.empty
        assert full.dtypes.to_dict() == empty.dtypes.to_dict()
        assert full.time.dtype == index.dtype
    assert full.end_time.isna().tolist() == [True]


def test_a_frozen_stream_says_so(rng):
    x = rng.normal(size=300)
    x[220:] = 0.1
    status = RobustCUSUM().fit(x[:200]).explain(x[200:]).status
    assert (status[20], status[99]) == ("watching", "frozen")


def peak_memory(function, X):
    tracemalloc.start()
    function(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_does_not_multiply_by_the_ages(rng):
    X = rng.normal(size=(200, 50))
    bounds = KnownBounds(0, ByAge(np.linspace(1, 2, 400)))
    assert peak_memory(RobustCUSUM(bounds=bounds).fit(X).explain, X) < 4e7


def test_episodes_of_a_wide_table_need_little_memory(rng):
    X = rng.normal(size=(3000, 1000))
    X[100:140, 7] += 5
    detector = RobustCUSUM(bounds=KnownBounds(0, 2), arl=1e5).fit(X[:1])
    assert peak_memory(detector.episodes, X) < X.nbytes
