"""The scorers against ``score``, and against metrics worked out row by row."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skqcd import RobustCUSUM, metrics
from skqcd.adapters import SktimeDetector
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

ESTIMATORS = {
    "bare": lambda one: one,
    "scikit-learn": lambda one: make_pipeline(
        StandardScaler().set_output(transform="pandas"), one
    ),
    "adapter": SktimeDetector,
    "sktime": lambda one: StandardScaler() * one,
}
LABELLED = {name: one for name, one in metrics.SCORERS.items() if name != "backtest"}


@pytest.fixture
def y():
    y = pd.DataFrame(0, pd.date_range("2024", periods=400), ["a", "b"])
    y.iloc[220:250, 0] = y.iloc[330:370, 1] = 1
    return y


@pytest.fixture
def X(rng, y):
    return 3 * y + rng.normal(size=y.shape)


def fitted(kind, X):
    return ESTIMATORS[kind](RobustCUSUM(arl=1e4)).fit(X[:200])


def all_scores(estimator, X, y):
    return {name: one(estimator, X, y) for name, one in LABELLED.items()}


@pytest.mark.parametrize("kind", ["bare", "scikit-learn"])
def test_the_order_of_dated_rows_does_not_matter(kind, X, y, rng):
    estimator, alarms = fitted(kind, X), fitted("bare", X).predict(X)
    expected = {
        name: getattr(metrics, name.removeprefix("neg_"))(y, alarms)
        * (-1 if name.startswith("neg_") else 1)
        for name in LABELLED
    }
    for rows in (np.arange(400)[::-1], rng.permutation(400)):
        assert all_scores(estimator, X.iloc[rows], y.iloc[rows]) == expected
        assert (
            estimator.score(X.iloc[rows], y.iloc[rows]) == expected["detection_score"]
        )


@pytest.mark.parametrize("kind", ["adapter", "sktime"])
def test_sktime_asks_for_sorted_rows(kind, X, y):
    with pytest.raises(TypeError, match="sort_index"):
        all_scores(fitted(kind, X), X[::-1], y[::-1])


def test_a_repeated_row_counts_once(X, y):
    detector, rows = fitted("bare", X), np.r_[:225, 200:400]
    with pytest.warns(DataWarning):
        scores = all_scores(detector, X.iloc[rows], y.iloc[rows])
    assert scores == all_scores(detector, X, y)


def segments(breaks, labels, closed="left"):
    ilocs = pd.IntervalIndex.from_breaks(breaks, closed=closed)
    return pd.DataFrame({"ilocs": ilocs, "labels": labels})


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_table_of_events_says_what_its_rows_would(kind, X, y):
    X, estimator = X[["a"]], fitted(kind, X[["a"]])
    labelled = segments([0, 220, 250, 400], [0, 1, 0])
    for table in (
        labelled,
        segments([-1, 219, 249, 399], [0, 1, 0], closed="right"),
        labelled[1:2][["ilocs"]],
        pd.DataFrame({"ilocs": [220, 250]}),
    ):
        assert all_scores(estimator, X, table) == all_scores(estimator, X, y.a)
        assert estimator.score(X, table) == estimator.score(X, y.a)
    assert estimator.fit(X, labelled).score(X, y.a) == estimator.fit(X, y.a).score(
        X, y.a
    )


def test_a_metric_asks_for_rows_in_place_of_a_table_of_events():
    with pytest.raises(ValueError, match="one label per row"):
        metrics.event_recall(segments([0, 5], [1]), pd.DataFrame({"ilocs": [1]}))


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("scoring", [None, LABELLED])
def test_metadata_routing_changes_no_score(kind, scoring, X, y):
    estimator = ESTIMATORS[kind](RobustCUSUM())
    [name] = [name for name in estimator.get_params() if name.endswith("threshold")]
    search = GridSearchCV(estimator, {name: [8]}, scoring=scoring, refit=False)
    search.set_params(cv=TimeSeriesSplit(2), error_score="raise")

    def scores():
        results = search.fit(X, y).cv_results_
        return [results[key].tolist() for key in results if "mean_test" in key]

    with sklearn.config_context(enable_metadata_routing=True):
        routed = scores()
    assert routed == scores()


def accuracy_row_by_row(y, named):
    begun = y & ~np.vstack([np.zeros_like(y[0]), y[:-1]])
    verdicts = []
    for begin in np.flatnonzero(begun.any(axis=1)):
        is_right = True
        for stream in np.flatnonzero(begun[begin]):
            end = begin
            while end < len(y) and y[end, stream]:
                end += 1
            is_right &= named[begin:end, stream].any()
        for row in range(begin, len(y)):
            if not y[row].any() or (row > begin and begun[row].any()):
                break
            is_right &= not (named[row] & ~y[row]).any()
        verdicts.append(is_right)
    return np.mean(verdicts) if verdicts else 1


def test_stream_accuracy_on_random_tables(rng):
    for _ in range(200):
        y = (rng.random((30, 3)) < 0.15).cumsum(axis=0) % 2 == 1
        named = rng.random(y.shape) < np.where(y, 0.3, 0.03)
        rows = np.flatnonzero(named.any(axis=1))
        streams = [tuple(np.flatnonzero(named[row]).tolist()) for row in rows]
        alarms = pd.DataFrame({"ilocs": rows, "streams": streams})
        assert metrics.stream_accuracy(y, alarms) == accuracy_row_by_row(y, named)


def test_a_change_in_a_dropped_column_still_counts(X, y):
    front = FunctionTransformer(lambda X: X[["b"]])
    pipeline = make_pipeline(front, RobustCUSUM(arl=1e4)).fit(X, y)
    assert pipeline.score(X, y) == metrics.SCORERS["detection_score"](pipeline, X, y)
