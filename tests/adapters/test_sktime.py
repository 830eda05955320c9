"""The sktime adapter and its pipelines."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.preprocessing import StandardScaler
from sktime.detection.compose import DetectorPipeline
from sktime.performance_metrics.detection import (
    DetectionCount,
    DirectedChamfer,
    WindowedF1Score,
)
from sktime.transformations.difference import Differencer
from sktime.transformations.exponent import ExponentTransformer
from sktime.utils.estimator_checks import check_estimator

from skqcd import MultiStreamCUSUM, RobustCUSUM
from skqcd.adapters import SktimeDetector, SktimePipeline
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")


@pytest.fixture
def X(rng):
    X = pd.DataFrame(rng.normal(size=(600, 3)), columns=["a", "b", "c"])
    X.loc[300:349, "c"] += 4
    X.loc[500:, ["a", "b"]] += 4
    return X.set_axis(pd.date_range("2020", periods=600))


def detector():
    return MultiStreamCUSUM(arl=1e5, identify_after=0)


WRAPPED = {
    "adapter": lambda: SktimeDetector(detector()),
    "sktime transformer": lambda: ExponentTransformer(1, offset=0) * detector(),
    "scikit-learn transformer": lambda: StandardScaler() * detector(),
    "two transformers": lambda: (
        ExponentTransformer(1, offset=0) * (StandardScaler() * detector())
    ),
    "chained first": lambda: (
        ExponentTransformer(1, offset=0) * ExponentTransformer(1, offset=0) * detector()
    ),
}


@pytest.mark.parametrize("kind", [SktimeDetector, SktimePipeline])
def test_sktimes_checks_pass(kind):
    results = check_estimator(kind, verbose=False)
    assert len(results) > 50
    assert {name: one for name, one in results.items() if one != "PASSED"} == {}


@pytest.mark.parametrize("form", WRAPPED)
def test_every_method_agrees_with_the_bare_detector(form, X):
    bare, new = detector().fit(X[:200]), X[200:]
    expected, wrapped = bare.predict(new), WRAPPED[form]().fit(X[:200])
    rows = expected.ilocs.tolist()
    alarms = wrapped.predict(new)
    assert alarms.ilocs.tolist() == wrapped.predict_points(new).ilocs.tolist() == rows
    assert [tuple(X.columns[one]) for one in alarms.icolumns] == list(expected.streams)
    assert np.flatnonzero(wrapped.transform(new).any(axis=1)).tolist() == rows
    assert wrapped.transform(new).labels_c.sum() == 1
    assert wrapped.predict_segments(new).ilocs.array.left.tolist() == [0, *rows]
    np.testing.assert_allclose(wrapped.predict_scores(new).score, expected.statistic)
    np.testing.assert_allclose(
        wrapped.transform_scores(new).score, bare.decision_function(new), atol=1e-9
    )
    y = np.repeat([0, 1, 0, 1], [100, 50, 150, 100])
    assert wrapped.score(new, y) == bare.score(new, y)
    assert wrapped.score(new, pd.DataFrame({"ilocs": [100, 150, 300]})) == bare.score(
        new, y
    )


@pytest.mark.parametrize("form", WRAPPED)
def test_no_alarms_and_one_unnamed_stream(form, X):
    x = X.a.rename(None)
    wrapped = WRAPPED[form]().fit(x[:200])
    for method in (wrapped.predict, wrapped.predict_points, wrapped.update_predict):
        assert method(x[200:300]).empty
    assert wrapped.predict_segments(x[200:300]).empty
    assert not wrapped.transform(x[200:300]).any(axis=None)
    assert len(wrapped.predict_points(x[200:])) == 1


@pytest.mark.parametrize(
    "make",
    [
        WRAPPED["adapter"],
        WRAPPED["scikit-learn transformer"],
        lambda: Differencer() * detector(),
        lambda: Differencer(3, na_handling="drop_na", memory="none") * detector(),
    ],
)
@pytest.mark.parametrize("index", ["dates", "continued", "from zero"])
def test_streaming_gives_the_batch_alarms_and_keeps_no_history(make, index, X):
    X = X if index == "dates" else X.reset_index(drop=True)
    X = X.cumsum() if "Differencer" in repr(make()) else X
    wrapped = make().fit(X[:200])
    expected = wrapped.predict(X[200:])
    found, sizes = [], []
    for begin in range(200, 600, 10):
        chunk = X[begin : begin + 10]
        if index == "from zero" and begin > 200:
            chunk = chunk.reset_index(drop=True)
        alarms = wrapped.update_predict(chunk)
        found.append(alarms.assign(ilocs=alarms.ilocs + begin - 200))
        sizes.append(len(pickle.dumps(wrapped)))
    assert len(expected) >= 2
    assert_frame_equal(pd.concat(found, ignore_index=True), expected)
    assert max(sizes[20:]) < 1.2 * max(sizes[:20])


def test_a_retried_chunk_is_skipped_by_a_pipeline(X):
    X = X.cumsum()
    pipeline = (Differencer() * detector()).fit(X[:200])
    expected = pipeline.predict(X[200:])
    pipeline.update(X[200:290])
    with pytest.warns(DataWarning):
        pipeline.update(X[220:240])
    with pytest.warns(DataWarning):
        alarms = pipeline.update_predict(X[280:])
    assert (alarms.ilocs + 80).tolist() == expected.ilocs.tolist()


@pytest.mark.parametrize("form", ["adapter", "sktime transformer"])
def test_fit_predict_fits_on_all_rows(form, X):
    X = X.copy()
    X.iloc[50:53, 0] += 30  # Only a detector that monitors its own baseline sees this.
    expected = detector().fit(X).predict(X).ilocs.tolist()
    assert expected != detector().fit_predict(X).ilocs.tolist()
    assert WRAPPED[form]().fit_predict(X).ilocs.tolist() == expected


def test_set_params_reaches_the_detector_that_is_fitted(X):
    pipeline = ExponentTransformer(1, offset=0) * RobustCUSUM()
    pipeline.set_params(SktimeDetector__detector__bounds__min_shift=40).fit(X[:200])
    assert pipeline.predict(X[200:]).empty


def test_the_adapter_goes_in_a_stock_pipeline(X):
    stock = DetectorPipeline(
        [ExponentTransformer(1, offset=0), SktimeDetector(detector())]
    )
    expected = detector().fit(X[:200]).predict(X[200:]).ilocs.tolist()
    assert stock.fit(X[:200]).predict(X[200:]).ilocs.tolist() == expected
    assert len(stock.predict_segments(X[200:])) == len(expected) + 1


def test_sktimes_metrics_take_the_alarm_table(X):
    alarms = detector().fit(X[:200]).predict(X[200:])
    truth = pd.DataFrame({"ilocs": [100, 300]})
    delays = np.abs(alarms.ilocs.to_numpy()[:, None] - [100, 300]).min(axis=1)
    assert DirectedChamfer()(truth, alarms) == delays.sum()
    assert DetectionCount()(truth, alarms) == len(alarms)
    assert WindowedF1Score(margin=10)(truth, alarms) >= 0.8
    assert WindowedF1Score(margin=10)(truth, alarms[:0]) == 0
