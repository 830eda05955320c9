"""scikit-learn's checks, pipelines and searches."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    RandomizedSearchCV,
    TimeSeriesSplit,
    cross_validate,
    validation_curve,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sktime.transformations.exponent import ExponentTransformer

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM, RollingBounds, metrics
from skqcd.adapters import SktimeDetector

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

_TABLE = "predict gives a table of alarms, not a number per row; see {}"
EXPECTED_FAILURES = {
    "check_methods_sample_order_invariance": "Rows are times, so their order matters.",
    "check_methods_subset_invariance": "Evidence adds up from row to row.",
    "check_fit1d": "A 1-D array is one stream.",
    "check_estimators_pickle": _TABLE.format("test_streaming"),
    "check_fit_idempotent": _TABLE.format("test_fitting_twice_changes_nothing"),
}


@parametrize_with_checks(
    [RobustCUSUM(), MultiStreamCUSUM(), RobustCUSUM(bounds=RollingBounds())],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def labelled():
    """Three streams, and a change of 60 rows in every 400."""
    rows = np.arange(2400)
    y = np.column_stack([rows % 400 >= 340, rows % 800 >= 740, rows < 0]).astype(int)
    X = np.random.default_rng(0).normal(10 + 2 * y)
    index = pd.date_range("2024", periods=len(X), freq="h")
    return pd.DataFrame(X, index, ["a", "b", "c"]), y


def test_fitting_twice_changes_nothing(labelled):
    X, y = labelled
    detector = MultiStreamCUSUM()
    first = detector.fit(X, y).predict(X)
    pd.testing.assert_frame_equal(detector.fit(X, y).predict(X), first)


def scaled(detector):
    return make_pipeline(StandardScaler().set_output(transform="pandas"), detector)


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        (RobustCUSUM(), "threshold"),
        (scaled(RobustCUSUM()), "robustcusum__threshold"),
        (SktimeDetector(RobustCUSUM()), "detector__threshold"),
        (
            ExponentTransformer(1, offset=0) * RobustCUSUM(),
            "SktimeDetector__detector__threshold",
        ),
    ],
)
def test_a_search_picks_the_threshold_in_the_middle(estimator, name, labelled):
    X, y = labelled
    search = GridSearchCV(estimator, {name: [1, 9, 500]}, cv=TimeSeriesSplit(5))
    search.set_params(error_score="raise").fit(X, y.any(axis=1))
    assert len(set(search.cv_results_["mean_test_score"])) == 3
    assert search.best_params_ == {name: 9}
    assert len(search.predict(X)) >= 6


@pytest.mark.parametrize("policy", ["hold", "restart", "stop"])
def test_without_y_a_search_picks_the_threshold_that_meets_arl(policy, rng):
    # 2.849 gives a run length of 100.
    detector = RobustCUSUM(bounds=KnownBounds(0, 1), arl=100, after_alarm=policy)
    search = GridSearchCV(detector, {"threshold": [0.5, 2.849, 8, 50, 500, np.inf]})
    scores = search.set_params(cv=TimeSeriesSplit(20)).fit(rng.normal(size=40_000))
    assert search.best_params_ == {"threshold": 2.849}
    assert (np.diff(scores.cv_results_["mean_test_score"][1:]) < 0).all()


def test_a_random_search_reaches_into_the_default_bounds(labelled):
    space = {"arl": [10, 1e4], "max_affected": [1, 3], "bounds__min_shift": [0.5, 1, 6]}
    search = RandomizedSearchCV(MultiStreamCUSUM(), space, n_iter=12, random_state=0)
    search.set_params(cv=TimeSeriesSplit(3), n_jobs=2, error_score="raise").fit(
        *labelled
    )
    assert search.best_estimator_.bounds.min_shift < 6
    assert search.best_params_["arl"] == 1e4


def test_cross_validation_with_every_scorer(labelled):
    scoring = {**metrics.SCORERS, "own": make_scorer(metrics.event_recall)}
    scores = cross_validate(
        scaled(MultiStreamCUSUM(arl=1e5)),
        *labelled,
        cv=TimeSeriesSplit(5),
        scoring=scoring,
    )
    for name in ("event_recall", "event_precision", "stream_accuracy", "own"):
        assert scores[f"test_{name}"].tolist() == [1] * 5
    assert (scores["test_neg_detection_delay"] < 0).all()


def test_validation_curve(labelled):
    _, scores = validation_curve(
        RobustCUSUM(),
        *labelled,
        param_name="arl",
        param_range=[1e2, 1e5, 1e12],
        cv=TimeSeriesSplit(2),
        scoring=metrics.SCORERS["neg_detection_delay"],
    )
    assert (np.diff(scores.mean(axis=1)) < 0).all()


def test_chunks_stream_through_a_fitted_pipeline(labelled):
    X, _ = labelled
    pipeline = scaled(MultiStreamCUSUM()).fit(X[:300])
    expected = pipeline.predict(X[300:])
    for begin in range(300, len(X), 77):
        pipeline[-1].partial_fit(pipeline[:-1].transform(X[begin : begin + 77]))
    pd.testing.assert_frame_equal(pipeline[-1].alarms_, expected)
    assert (expected.streams[0], expected.time[0]) == (
        ("a",),
        X.index[300 + expected.ilocs[0]],
    )
    assert pipeline[-1].feature_names_in_.tolist() == ["a", "b", "c"]
