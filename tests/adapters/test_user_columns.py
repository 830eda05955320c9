"""Alarms and labels speak of the user's columns, whatever the transformers do."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.compose import ColumnTransformer, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sktime.transformations import func_transform as sktime_function
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.compose import ColumnEnsembleTransformer, FeatureUnion
from sktime.transformations.exponent import ExponentTransformer
from sktime.transformations.subset import ColumnSelect

from skqcd import RobustCUSUM
from skqcd.adapters import SktimeDetector
from skqcd.exceptions import SkqcdWarning
from skqcd.metrics import SCORERS

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

NAMES = ["east", "north", "south", "west"]
accuracy = SCORERS["stream_accuracy"]


def detector():
    return RobustCUSUM(arl=1e7)


def same():
    return ExponentTransformer(1, offset=0)


@pytest.fixture
def y():
    y = pd.DataFrame(0, range(260), NAMES)
    y.loc[220:, "west"] = 1
    return y


@pytest.fixture
def X(rng, y):
    return 30 + 9 * y + rng.normal(size=y.shape)


# Each transformer, and the columns that it leaves to be watched.
TRANSFORMERS = {
    "moved to the front": (
        ColumnEnsembleTransformer(
            [("log", LogTransformer(), ["west"])], remainder="passthrough"
        ),
        NAMES,
    ),
    "selected": (ColumnSelect(["west", "north"]), ["north", "west"]),
    "reversed under the old names": (
        FunctionTransformer(lambda x: np.asarray(x)[:, ::-1]),
        NAMES,
    ),
    "reversed, with the names and index lost": (
        sktime_function.FunctionTransformer(
            lambda x: np.asarray(x)[:, ::-1], check_inverse=False
        ),
        NAMES,
    ),
    "dropped and unnamed": (
        make_column_transformer((StandardScaler(), [3, 0])),
        ["east", "west"],
    ),
    "doubled and renamed": (FeatureUnion([same(), LogTransformer()]), NAMES),
}


@pytest.mark.parametrize("kind", TRANSFORMERS)
def test_alarms_name_the_column_that_changed(kind, X, y):
    transformer, watched = TRANSFORMERS[kind]
    pipeline = (transformer * detector()).fit(X[:200])
    assert 20 <= pipeline.predict(X[200:]).ilocs[0] <= 22
    assert pipeline.predict(X[200:]).icolumns[0] == [3]
    assert pipeline.predict(X[200:].to_numpy()).icolumns[0] == [3]
    assert pipeline.predict(X[200:][NAMES[::-1]]).icolumns[0] == [0]
    totals = pipeline.transform(X[200:]).sum()
    assert totals.index.tolist() == [f"labels_{name}" for name in watched]
    assert totals[totals > 0].index.tolist() == ["labels_west"]
    assert accuracy(pipeline, X[200:], y[200:]) == 1
    assert accuracy(pipeline, X[200:], y[200:].to_numpy()) == 1
    assert accuracy(pipeline, X[200:], y[200:].to_numpy()[:, ::-1]) == 0
    assert pipeline.update_predict(X[200:]).icolumns[0] == [3]


@pytest.mark.parametrize("kind", TRANSFORMERS)
def test_y_follows_its_column_through_the_transformers(kind, X, y):
    def is_noticed(labels):
        """Left in the baseline, the change is one that the fit has to report."""
        report = pipeline.fit(X, labels).estimator_.detector_.baseline_report_
        return "change inside" in report.problem.tolist()

    pipeline = TRANSFORMERS[kind][0] * detector()
    assert is_noticed(None)
    for labels in (y, y[NAMES[::-1]], y.to_numpy()):
        assert not is_noticed(labels)
        alarms = pipeline.predict(X)
        assert alarms.icolumns[0] == [3]
        assert 220 <= alarms.ilocs[0] <= 223


def test_components_are_not_passed_off_as_columns(X, y):
    pipeline = (PCA() * detector()).fit(X, y)
    with pytest.warns(SkqcdWarning, match="no single column of X"):
        alarms = pipeline.predict(X)
    with pytest.warns(SkqcdWarning, match="no single column of X"):
        labels = pipeline.transform(X)
    assert len(alarms) > 0
    assert not any(alarms.icolumns)
    assert labels.columns.tolist() == ["labels"]
    assert np.flatnonzero(labels.labels).tolist() == alarms.ilocs.tolist()
    assert pipeline.predict_points(X).ilocs.tolist() == alarms.ilocs.tolist()
    assert SCORERS["event_recall"](pipeline, X, y) == 1
    with pytest.raises(ValueError, match="another metric"):
        accuracy(pipeline, X, y)


def west_first(output):
    front = ColumnTransformer(
        [("z", StandardScaler(), ["west"])], remainder="passthrough"
    )
    return make_pipeline(front.set_output(transform=output), detector())


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_named_y_in_a_scikit_learn_pipeline(output, X, y):
    pipeline = west_first(output).fit(X, y)
    assert pipeline.predict(X).streams.tolist() == [("z__west",)]
    assert accuracy(pipeline, X, y) == accuracy(pipeline, X, y.to_numpy()) == 1


def test_y_whose_names_match_nothing_is_warned_of_and_marks_whole_rows(X, y):
    with pytest.warns(SkqcdWarning, match="do not name the streams"):
        pipeline = west_first("default").fit(X, y)
    whole_rows = west_first("default").fit(X, y.any(axis=1))
    assert_frame_equal(pipeline[-1].laws_, whole_rows[-1].laws_)
    assert accuracy(pipeline, X, y) == 1
    for estimator in (detector(), same() * detector()):
        with pytest.warns(SkqcdWarning, match="do not name the streams"):
            estimator.fit(X, y.add_suffix(" ill"))
        with pytest.raises(ValueError, match="Name the columns of y"):
            accuracy(estimator, X, y.add_suffix(" ill"))


def test_a_column_of_dates_is_counted_but_is_no_stream(X, y):
    X.insert(0, "day", pd.date_range("2024", periods=len(X)))
    adapter = SktimeDetector(detector()).fit(X[:200])
    assert adapter.predict(X[200:]).icolumns.tolist() == [[4]]
    assert adapter.transform(X[200:]).columns.tolist() == [f"labels_{n}" for n in NAMES]
    assert accuracy(adapter.detector_, X, y.to_numpy()) == 1
    assert accuracy(adapter.detector_, X[NAMES].to_numpy(), y.to_numpy()) == 1


def test_update_hands_y_to_the_detector(X, y, monkeypatch):
    given, partial_fit = [], RobustCUSUM.partial_fit

    def spy(self, X, y=None):
        given.append(np.asarray(y, int).reshape(len(X), -1).tolist())
        return partial_fit(self, X, y)

    adapter = SktimeDetector(detector()).fit(X[:200])
    pipeline = (ColumnSelect(["west", "north"]) * detector()).fit(X[:200])
    monkeypatch.setattr(RobustCUSUM, "partial_fit", spy)
    adapter.update(X[200:203], [0, 1, 0])
    adapter.update_predict(X[203:206], pd.DataFrame({"ilocs": [2]}))
    pipeline.update(X[219:221], y[219:221])
    order = pipeline.estimator_.detector_.feature_names_in_
    assert given == [
        [[0], [1], [0]],
        [[0], [0], [1]],
        y[219:221][order].values.tolist(),
    ]
