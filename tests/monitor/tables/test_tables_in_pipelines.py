"""Mixed tables in pipelines, searches, sktime and fleets."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.transformations.compose import Id

import skqcd
from skqcd import Fleet, MultiStreamCUSUM, SigmaBounds, metrics
from skqcd.adapters import SktimeDetector


def detector():
    return MultiStreamCUSUM("auto", bounds=SigmaBounds(0.2, 1), watch_missing=True)


def scaler():
    return make_column_transformer(
        (StandardScaler(), ["income"]), remainder="passthrough"
    )


def changes(X):
    row = np.arange(len(X))
    y = pd.DataFrame(0, X.index, X.columns)
    return y.assign(job=1 * (row >= 1200), income=1 * (row >= 1400))


@pytest.mark.parametrize("output", ["pandas", "default"])
def test_behind_a_column_transformer(output, drifted):
    pipeline = make_pipeline(scaler().set_output(transform=output), detector())
    expected = detector().fit(drifted[:1000]).predict(drifted[1000:])
    alarms = pipeline.fit(drifted[:1000]).predict(drifted[1000:])
    assert alarms.ilocs.tolist() == expected.ilocs.tolist()
    y = changes(drifted)[1000:]
    assert metrics.SCORERS["stream_accuracy"](pipeline, drifted[1000:], y) > 0.5


def test_a_search_finds_the_threshold(drifted):
    search = GridSearchCV(
        detector(),
        {"threshold": [1, 16, 1e5]},
        cv=[(np.arange(800), np.arange(800, 1600))],
        error_score="raise",
    )
    search.fit(drifted, changes(drifted).any(axis=1))
    assert search.best_params_ == {"threshold": 16}


@pytest.mark.parametrize("has_step", [False, True])
def test_sktime_points_to_the_columns(has_step, drifted):
    expected = detector().fit(drifted[:1000]).predict(drifted[1000:])
    adapter = Id() * detector() if has_step else SktimeDetector(detector())
    alarms = adapter.fit(drifted[:1000]).predict(drifted[1000:])
    assert alarms.ilocs.tolist() == expected.ilocs.tolist()
    for columns, streams in zip(alarms.icolumns, expected.streams, strict=True):
        named = {name.partition("=")[0] for name in streams}
        assert sorted(drifted.columns[columns]) == sorted(named)
    assert adapter.transform(drifted[1000:]).columns.tolist() == [
        f"labels_{name}" for name in drifted
    ]
    rows = [
        k for k in range(1000, 1240) if len(adapter.update_predict(drifted[k : k + 1]))
    ]
    assert rows == [1000 + k for k in expected.ilocs if k < 240]


def test_a_fleet_has_categories_by_group(table, drifted, tmp_path):
    groups = {"a": table.replace("cook", "chef"), "b": drifted}
    X = pd.concat(groups, names=["site", "step"]).reset_index()
    fleet = Fleet(detector(), by="site", time="step", value=list(table))
    fleet.fit(X[X.step < 1000]).partial_fit(X[X.step.between(1000, 1210)])
    skqcd.save(fleet, tmp_path / "fleet")
    alarms = skqcd.load(tmp_path / "fleet").partial_fit(X[X.step > 1210]).alarms_
    for site, rows in groups.items():
        expected = detector().fit(rows[:1000]).predict(rows[1000:])
        assert alarms.streams[alarms.site == site].tolist() == expected.streams.tolist()


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_group_need_not_have_every_stream_of_a_dict(method, rng):
    wide = pd.DataFrame(rng.poisson(5, (200, 3)), columns=["hits", "misses", "load"])
    groups = {"a": wide[["hits", "load"]].stack(), "b": wide[["misses"]].stack()}
    X = pd.concat(groups, names=["site", "step", "metric"]).reset_index(name="n")
    family = {"hits": "poisson", "misses": "poisson"}
    fleet = Fleet(MultiStreamCUSUM(family), "site", "step", "n", "metric")
    detectors = getattr(fleet, method)(X).detectors_
    assert detectors["a"].families_.to_dict() == {"hits": "poisson", "load": "gaussian"}
    assert detectors["b"].families_.to_dict() == {"misses": "poisson"}
    with pytest.raises(ValueError, match="family names 'hit'"):
        fleet.set_params(detector__family={"hit": "poisson"}).fit(X)
