"""Streams that come and go under rolling bounds, and values not to be learned from."""

import warnings

import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch, fed, reopened
from pandas.testing import assert_frame_equal
from sktime.transformations.compose import Id

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds
from skqcd.adapters import SktimeDetector
from skqcd.exceptions import DataWarning

pytestmark = [
    pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning"),
    pytest.mark.filterwarnings("ignore:.*missing for"),
]
quietly = pytest.mark.filterwarnings("ignore:X has the new columns")


def rolling(**parameters):
    defaults = {"bounds": RollingBounds(), "max_affected": 1, "arl": 1e5}
    return MultiStreamCUSUM(**defaults | parameters)


@pytest.fixture
def X(rng):
    """c begins at row 250. While it warms up a changes, and later c does."""
    X = pd.DataFrame(rng.normal([0, 5, 50], size=(500, 3)), columns=list("abc"))
    X.loc[:249, "c"] = np.nan
    X.loc[246:275, "a"] += 7
    X.loc[450:, "c"] -= 9
    return X.set_axis(pd.date_range("2024", periods=500))


def assert_both_found(alarms, X):
    assert alarms.streams.tolist() == [("a",), ("c",)]
    delays = X.index.get_indexer(alarms.time) - [246, 450]
    assert ((delays >= 0) & (delays < 4)).all()


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"period": 7},
        {"max_affected": 3},
        {"max_affected": "any"},
        {"identify_after": 9},
        {"max_affected": 2, "identify_after": 9, "identify": "argmax"},
        {"max_affected": "any", "identify_after": 9, "identify": "argmax"},
        {"threshold": "calibrated", "arl": 1e6},
    ],
    ids=str,
)
def test_a_new_column_warms_up_while_the_others_are_watched(X, parameters):
    old = X[["a", "b"]]
    detector = rolling(**parameters).fit(old[:200]).partial_fit(old[200:250])
    before = detector.threshold_
    with pytest.warns(DataWarning, match="new columns 'c'.*100 values") as caught:
        detector.partial_fit(X[250:252][["c", "b", "a"]])
    assert len(caught) == 1
    assert detector.threshold_ > before or detector.max_affected == "any"
    assert detector.status_.to_dict() == {
        "a": "in alarm",
        "b": "watching",
        "c": "warming up",
    }
    in_chunks = fed(reopened(detector), X[252:])
    assert detector.partial_fit(X[252:349]).status_.c == "warming up"
    assert detector.partial_fit(X[349:350]).status_.c == "watching"
    assert_frame_equal(detector.partial_fit(X[350:]).alarms_, in_chunks.alarms_)
    assert_both_found(detector.alarms_, X)


@quietly
@pytest.mark.parametrize("most", [2, "any"])
def test_a_lone_stream_is_joined_by_others(X, most):
    detector = rolling(max_affected=most, identify_after=9, identify="argmax")
    detector.fit(X[["a"]][:200]).partial_fit(X[["a"]][200:250])
    assert_both_found(fed(detector, X[250:]).alarms_, X)


@quietly
def test_rows_as_dicts(X):
    X = X.reset_index(drop=True)
    detector = rolling(warmup=100)
    for row in X.to_dict("records"):
        detector.partial_fit({name: x for name, x in row.items() if x == x})
    assert_both_found(detector.alarms_, X)


@pytest.mark.parametrize("n_seen", [0, 5])
def test_a_stream_that_the_baseline_hardly_saw(X, n_seen):
    detector = rolling().fit(X[: 250 + n_seen].assign(a=X.a.where(X.a < 3.5)))
    assert detector.status_.c == "warming up"
    rest = X[250 + n_seen :]
    assert assert_chunks_equal_the_batch(detector, rest).streams.iloc[-1] == ("c",)
    status = detector.explain(rest).query("stream == 'c'").status
    assert (status == "warming up").sum() == 100 - n_seen


@quietly
def test_a_column_that_comes_during_the_first_warm_up(X):
    detector = rolling(warmup=150).partial_fit(X[["a", "b"]][:50])
    whole = rolling(warmup=150).fit_predict(X)
    assert_frame_equal(fed(detector, X[50:]).alarms_, whole)
    assert_both_found(whole, X)


@quietly
def test_predict_admits_it_for_the_call_alone(X):
    detector = rolling().fit(X[["a", "b"]][:200])
    assert_both_found(assert_chunks_equal_the_batch(detector, X[200:]), X)
    assert detector.episodes(X[200:]).stream.tolist() == ["a", "c"]
    assert detector.explain(X[200:]).stream.tolist() == ["a", "b", "c"] * 300
    assert np.isfinite(detector.score(X[200:]))
    assert detector.streams_.tolist() == ["a", "b"]


@quietly
def test_explain_where_a_newcomer_brings_a_direction(X):
    detector = rolling(direction={"a": "up", "b": "up"}).fit(X[["a", "b"]][:200])
    assert detector.laws_.direction.tolist() == ["up", "up"]
    with pytest.warns(DataWarning, match="watched both ways"):
        table = detector.explain(X[200:])
    assert table.stream.tolist() == ["a", "b", "c"] * 300
    a, c = (table[table.stream == name].set_index("time") for name in "ac")
    assert np.isneginf(a.lower).all()
    assert np.isfinite(c.lower[X.index[350] :]).all()
    assert c.index[c.observed < c.lower][0] == X.index[450]
    assert c.status.iloc[-1] == "in alarm"


@quietly
@pytest.mark.parametrize("wrap", [SktimeDetector, lambda one: Id() * one])
def test_sktime_points_to_its_column(X, wrap):
    adapter = wrap(rolling()).fit(X[["a", "b"]][:200])
    rest = X[200:][["c", "a", "b"]]
    assert adapter.predict(rest).icolumns.tolist() == [[1], [0]]
    assert adapter.update_predict(rest[:100]).icolumns.tolist() == [[1]]
    assert adapter.update_predict(rest[100:][["b", "c"]]).icolumns.tolist() == [[1]]


@quietly
def test_it_shares_the_exposure_and_the_covariates(X, rng):
    heat = rng.normal(size=500)
    X = X.add(10 * heat, axis=0).assign(n=4, heat=heat)
    detector = rolling(exposure=-2, covariates=[-1]).fit(X[:200].drop(columns="c"))
    detector = fed(detector, X[200:])
    assert_both_found(detector.alarms_, X)
    np.testing.assert_allclose(detector.coefficients_.heat, 10, atol=0.4)
    own = rolling(exposure={"a": "n", "b": "n"}).fit(X[["a", "b", "n"]][:200])
    with pytest.raises(ValueError, match="exposure maps no column"):
        own.partial_fit(X[200:])


def test_a_stream_that_goes_is_missing_and_may_return(X):
    X = X[["a", "b"]]
    detector = rolling().fit(X[:200])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        detector = fed(detector, X[200:400][["a"]])
    assert ["'b'" in str(one.message) for one in caught] == [True]
    assert detector.status_.b == "missing"
    assert detector.update_predict(X[400:].add([0, 9])).streams.tolist() == [("b",)]


def test_a_mistyped_name_is_pointed_out(X):
    detector = rolling().fit(X[["a", "b"]][:200])
    with pytest.warns(DataWarning, match="new columns 'B'.*lacks 'b'.*mistyped"):
        detector.partial_fit({"a": 0, "B": 5})


@pytest.mark.parametrize(
    "detector",
    [RobustCUSUM(), MultiStreamCUSUM(bounds=RollingBounds(), subsets=[["a", "b"]])],
    ids=repr,
)
def test_other_bounds_and_listed_subsets_refuse(X, detector):
    with pytest.raises(ValueError, match="new: 'c'"):
        detector.fit(X[["a", "b"]][:200]).partial_fit(X[200:])


@pytest.fixture
def marked(rng):
    """A level that rises for good in both streams, and is marked in the second."""
    X = pd.DataFrame(rng.normal(size=(900, 2)), columns=["a", "b"])
    X[200:] += 6
    return rolling(bounds=RollingBounds(100)).fit(X[:200]), X[200:]


def levels(detector):
    return detector.laws_.groupby("stream").pre.mean()


def test_marked_values_are_monitored_but_not_learned(marked):
    detector, X = marked
    y = pd.DataFrame({"b": 1, "a": 0}, X.index)
    in_chunks = fed(detector, X, y)
    assert set(detector.partial_fit(X, y).alarms_.streams.sum()) == {"a", "b"}
    np.testing.assert_allclose(levels(detector), [6, 0], atol=0.5)
    assert_frame_equal(in_chunks.laws_, detector.laws_)
    assert_frame_equal(in_chunks.alarms_, detector.alarms_)


@pytest.mark.parametrize(
    ("y", "learned"),
    [
        (1, [0, 0]),
        ([0, 1], [6, 0]),
        ({"b": 1, "a": 0}, [6, 0]),
        ({"b": 1}, [6, 0]),
        (pd.Series({"b": 1, "a": 0}), [6, 0]),
    ],
    ids=["number", "list", "dict", "part", "Series"],
)
def test_one_row_is_marked_as_it_is_given(marked, y, learned):
    detector, X = marked
    for row in X[:300].to_dict("records"):
        detector.partial_fit(row, y)
    np.testing.assert_allclose(levels(detector), learned, atol=0.6)


def test_marks_may_follow_a_chunk_that_lacks_a_stream(X):
    detector = rolling().fit(X[250:400])
    chunk = X[400:][["c", "b"]]
    y = pd.DataFrame({"c": chunk.c < 46, "b": False})
    assert levels(detector.partial_fit(chunk, y)).c == pytest.approx(50, abs=0.5)
    twin = rolling().fit(X[250:400]).partial_fit(chunk, y.to_numpy())
    assert_frame_equal(twin.laws_, detector.laws_)
    for bad, message in [
        ([0, 1, 0], "one row for each row"),
        ({"C": 1}, "y marks 'C'"),
    ]:
        with pytest.raises(ValueError, match=message):
            detector.partial_fit(chunk.shift(100, freq="D"), bad)


@quietly
def test_a_newcomer_does_not_warm_up_on_marked_values(X):
    y = (np.arange(500) < 300).astype(int)
    detector = rolling().fit(X[["a", "b"]][:200])
    assert detector.partial_fit(X[200:399], y[200:399]).status_.c == "warming up"
    assert detector.partial_fit(X[399:400], 0).status_.c == "watching"
