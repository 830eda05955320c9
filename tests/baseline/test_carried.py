"""Exposure and covariates travel inside X, through other libraries and fleets."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skqcd import MultiStreamCUSUM, RollingBounds, WindowBounds, predict_groups
from skqcd.adapters import SktimeDetector
from skqcd.metrics import SCORERS

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")


@pytest.fixture
def X(rng):
    """The rate of b doubles on rows 300 to 339."""
    n, heat = rng.integers(500, 3000, 400), rng.normal(size=400)
    rate = 0.05 * np.exp(0.5 * heat)
    a, b = rng.poisson(n * rate), rng.poisson(n * rate * (1 + CHANGED))
    return pd.DataFrame({"n": n, "a": a, "heat": heat, "b": b})


CHANGED = np.isin(np.arange(400), range(300, 340)).astype(int)
HALVES = [(np.arange(200), np.arange(200, 400))]


@pytest.fixture(params=[WindowBounds(), RollingBounds()], ids=repr)
def detector(request):
    return MultiStreamCUSUM(
        "poisson", bounds=request.param, exposure="n", covariates="heat", arl=1e4
    )


def test_pipeline(X, detector):
    expected = detector.fit(X[:200]).predict(X[200:])
    assert set(expected.streams) == {("b",)}
    pipeline = make_pipeline(SimpleImputer(), detector)
    with pytest.raises(ValueError, match="set_output"):
        pipeline.fit(X[:200])
    pipeline.set_output(transform="pandas")
    assert pipeline.fit(X[:200]).predict(X[200:]).equals(expected)


@pytest.mark.parametrize("scoring", [None, "detection_score", "stream_accuracy"])
@pytest.mark.parametrize("columns", [["a", "b"], ["n", "a", "heat", "b"]], ids=str)
def test_grid_search(X, scoring, columns):
    detector = MultiStreamCUSUM("poisson", exposure="n", covariates=["heat"])
    y = pd.DataFrame({name: CHANGED * (name == "b") for name in columns})
    search = GridSearchCV(
        detector,
        {"threshold": [1e-3, 12]},
        scoring=SCORERS.get(scoring),
        cv=HALVES,
        error_score="raise",
    ).fit(X, y)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    if scoring is None:
        assert search.best_params_ == {"threshold": 12}


def test_sktime(X, detector):
    expected = clone(detector).fit(X[:200]).predict(X[200:]).ilocs.tolist()
    adapter = SktimeDetector(detector).fit(X[:200])
    for found in (adapter.predict(X[200:]), adapter.update_predict(X[200:])):
        assert found.ilocs.tolist() == expected != []
        assert found.icolumns.tolist() == [[3]] * len(expected)


def test_groups_wide_and_long(X, detector):
    expected = clone(detector).fit_predict(X)
    wide = pd.concat([X.assign(site=site, day=X.index) for site in "pq"])
    long = wide.melt(["site", "day", "n", "heat"], var_name="kind")
    where = {"by": "site", "time": "day"}
    for found in (
        predict_groups(detector, wide, **where, value=["a", "b"]),
        predict_groups(detector, long, **where, value="value", stream="kind"),
    ):
        assert found.streams.tolist() == 2 * expected.streams.tolist() != []
        np.testing.assert_allclose(found.statistic, np.tile(expected.statistic, 2))


def test_in_a_long_table_each_stream_has_its_own_exposure(X):
    X = X.assign(m=10 * X.n, b=10 * X.b, site="p", day=X.index)
    long = X.melt(["site", "day", "heat"], ["a", "b"], var_name="kind")
    long["n"] = np.append(X.n, X.m)
    detector = MultiStreamCUSUM("poisson", exposure="n", covariates=["heat"])
    found = predict_groups(
        detector, long, by="site", time="day", value="value", stream="kind"
    )
    detector.set_params(exposure={"a": "n", "b": "m"})
    expected = detector.fit_predict(X[["a", "b", "n", "m", "heat"]])
    assert len(expected)
    np.testing.assert_allclose(found.statistic, expected.statistic)
