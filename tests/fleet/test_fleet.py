"""A fleet is its groups' detectors, each fed on its own."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from long_tables import (
    DAYS,
    DETECTORS,
    STATED,
    fleet_of,
    in_chunks,
    joined,
    stacked,
    status_of,
    wide_tables,
)
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqcd import RobustCUSUM, predict_groups
from skqcd.exceptions import GroupWarning, SkqcdWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

WIDE = wide_tables()
LONG = stacked(WIDE).sample(frac=1, random_state=0)
EARLY, LATE = LONG[LONG.day < DAYS[100]], LONG[LONG.day >= DAYS[100]]


def alone(detector):
    return joined({site: clone(detector).fit_predict(X) for site, X in WIDE.items()})


@pytest.mark.parametrize("size", [7, 160])
@pytest.mark.parametrize("bounds", DETECTORS)
def test_any_chunks_give_the_alarms_of_each_group_alone(bounds, size):
    fleet, expected = fleet_of(DETECTORS[bounds]), alone(DETECTORS[bounds])
    new = pd.concat([fleet.update_predict(rows) for rows in in_chunks(LONG, size)])
    assert set(expected.site) == set("abc")
    assert_frame_equal(fleet.alarms_, expected)
    assert_frame_equal(new.sort_values(["site", "time"], ignore_index=True), expected)
    assert fleet.last_time_ == DAYS[-1]


@pytest.mark.parametrize("method", ["predict", "explain", "episodes"])
def test_a_question_is_put_to_each_groups_detector(method):
    detector = DETECTORS["window"]
    fleet = fleet_of(detector).fit(EARLY)
    expected = {
        site: getattr(clone(detector).fit(X[:100]), method)(X[100:])
        for site, X in WIDE.items()
    }
    assert_frame_equal(getattr(fleet, method)(LATE), joined(expected))
    assert fleet.alarms_.empty
    assert fleet.last_time_ == DAYS[99]


def test_fit_predict_is_predict_groups_and_can_go_on():
    fleet, columns = fleet_of(), {"time": "day", "value": "n", "stream": "code"}
    first = LONG[LONG.day < DAYS[131]]
    batch = predict_groups(STATED, first, by="site", **columns)
    assert_frame_equal(fleet.fit_predict(first), batch)
    assert_frame_equal(fleet.partial_fit(LATE).alarms_, alone(STATED))


def test_y_keeps_rows_out_of_the_baseline():
    detector, is_changed = DETECTORS["sigma"], LONG.day >= DAYS[130]
    fleet = fleet_of(detector).fit(LONG, is_changed & (LONG.code == "y"))
    y = np.column_stack([np.zeros(160), np.arange(160) >= 130])
    assert_frame_equal(
        fleet.detectors_["b"].laws_, clone(detector).fit(WIDE["b"], y).laws_
    )


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda X: pl.from_pandas(X).lazy().with_columns(pl.col("day").dt.date()),
        lambda X: pa.Table.from_pandas(X, preserve_index=False),
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda X: X.convert_dtypes(),
        lambda X: X.astype({"site": "category", "code": "category", "day": "category"}),
        lambda X: X.astype({"day": str, "n": str}),
        lambda X: X.set_index(["site", "day"]),
        lambda X: X.set_index("site", drop=False),
        lambda X: X[X.columns[::-1]].assign(note="unused"),
        lambda X: X.to_dict("records"),
    ],
)
def test_any_container_may_follow_any_other(convert):
    fleet = (
        fleet_of().partial_fit(convert(EARLY)).partial_fit(LATE[LATE.day < DAYS[120]])
    )
    alarms = fleet.update_predict(convert(LATE[LATE.day >= DAYS[120]]))
    columns = ["site", "ilocs", "time", "streams"]
    assert alarms[columns].values.tolist() == alone(STATED)[columns].values.tolist()


def test_several_columns_of_values_and_of_keys():
    X = pd.concat(WIDE, names=["site"]).reset_index().assign(zone=np.nan)
    fleet = fleet_of(by=["site", "zone"], value=["x", "y"], stream=None)
    for rows in in_chunks(X, 50):
        fleet.partial_fit(rows)
    assert list(fleet.detectors_) == [(site, None) for site in "abc"]
    assert_frame_equal(fleet.alarms_.drop(columns="zone"), alone(STATED))


def test_each_stream_has_its_exposure_and_all_share_a_covariate(rng):
    heat = pd.Series(rng.normal(size=160), DAYS)
    X = LONG.assign(runs=rng.integers(90, 110, len(LONG)), heat=LONG.day.map(heat))
    detector = RobustCUSUM("poisson", exposure="runs", covariates=["heat"], warmup=60)
    fleet = fleet_of(detector)
    for rows in in_chunks(X, 25):
        fleet.partial_fit(rows)
    own = X[X.site == "b"].pivot(index="day", columns="code")
    wide = own.n.join(own.runs.add_prefix("of ")).assign(heat=heat)
    detector.set_params(exposure={"x": "of x", "y": "of y"})
    assert len(fleet.detectors_["b"].alarms_)
    assert_frame_equal(fleet.detectors_["b"].alarms_, detector.fit_predict(wide))


def test_a_group_that_fails_stays_as_it_was_and_catches_up():
    fleet = fleet_of().partial_fit(EARLY)
    before = pickle.dumps(fleet.detectors_["b"])
    bad = LATE.assign(n=LATE.n.mask((LATE.site == "b") & (LATE.day == DAYS[-1]), -1))
    with pytest.warns(GroupWarning, match="(?s)1 of 3 groups failed.*negative"):
        assert set(fleet.update_predict(bad).site) == {"a", "c"}
    assert pickle.dumps(fleet.detectors_["b"]) == before
    assert list(fleet.errors_) == ["b"]
    assert status_of(fleet)["b", "x"] == "failed"
    assert fleet.last_time_ == DAYS[99]

    fleet.partial_fit(LONG[LONG.day > fleet.last_time_])
    assert not fleet.errors_
    assert_frame_equal(fleet.alarms_, alone(STATED))


def test_a_new_group_that_fails_is_asked_for_all_its_rows_again():
    with pytest.warns(GroupWarning):
        fleet = fleet_of().partial_fit(LONG.assign(n=LONG.n.mask(LONG.site == "b", -1)))
    assert list(fleet.detectors_) == ["a", "c"]
    assert "failed" in fleet.status_.status.tolist()
    fleet.partial_fit(LONG[LONG.day > fleet.last_time_])
    assert_frame_equal(fleet.alarms_, alone(STATED))


def test_an_interrupted_call_changes_no_group(monkeypatch):
    fleet, calls = fleet_of().partial_fit(EARLY), []
    real = RobustCUSUM.partial_fit

    def third_is_interrupted(self, X, y=None):
        calls.append(X)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(self, X)

    monkeypatch.setattr(RobustCUSUM, "partial_fit", third_is_interrupted)
    with pytest.raises(KeyboardInterrupt):
        fleet.partial_fit(LATE)
    assert fleet.alarms_.empty
    assert_frame_equal(fleet.update_predict(LATE), alone(STATED))


@pytest.mark.parametrize(
    ("parameters", "X", "message"),
    [
        ({"absent": "zero"}, LONG, "absent must be"),
        ({"by": []}, LONG, "at least one column"),
        ({"value": "day"}, LONG, "different columns"),
        ({}, LONG.drop(columns="code"), "no column 'code'"),
        ({}, pd.concat([LONG, LONG.n], axis=1), "repeated columns: 'n'"),
        ({}, LONG.to_numpy(), "must be a DataFrame"),
        ({}, LONG[:0], "rows in it"),
        ({"stream": None}, LONG, "lose 160 of 320 rows.*stream=.*exposure"),
        ({"detector": RobustCUSUM("posson")}, LONG, "(?s)Every group failed.*family"),
    ],
)
def test_mistakes_are_named(parameters, X, message):
    with pytest.raises(ValueError, match=message):
        fleet_of(**parameters).fit(X)


def test_a_table_too_sparse_to_pivot_is_refused_before_it_is():
    X = pd.DataFrame({"site": "a", "day": range(20_000), "code": range(20_000), "n": 1})
    with pytest.raises(ValueError, match="399,980,000, above the limit"):
        fleet_of().fit(X)


def test_a_query_that_found_nothing_changes_nothing():
    fleet = fleet_of().partial_fit([])
    with pytest.raises(NotFittedError):
        fleet.predict(LONG)
    fleet.partial_fit(EARLY)
    for nothing in (LONG[:0], [], EARLY[-5:][:0].to_dict("list"), EARLY):
        assert_frame_equal(
            fleet.update_predict(nothing), fleet.alarms_, check_dtype=False
        )
    assert fleet.last_time_ == DAYS[99]


def test_parameters_take_effect_at_the_next_fit():
    fleet = fleet_of(clone(STATED)).partial_fit(EARLY[EARLY.site != "c"])
    assert not hasattr(fleet.detector, "alarms_")
    assert not hasattr(clone(fleet), "alarms_")
    fleet.set_params(detector__arl=50, n_jobs=1)
    assert clone(fleet).get_params()["detector__arl"] == 50
    with pytest.warns(SkqcdWarning, match="'detector__arl' changed after fit"):
        fleet.partial_fit(LATE)
    assert fleet.detectors_["c"].arl == STATED.arl
    assert fleet.fit(EARLY).partial_fit(LATE).detectors_["c"].arl == 50


def test_a_pipeline_serves_in_batch_only():
    pipeline = make_pipeline(StandardScaler(), RobustCUSUM(arl=1e6))
    fleet = fleet_of(pipeline).fit(EARLY)
    expected = clone(pipeline).fit(WIDE["a"][:100]).predict(WIDE["a"][100:])
    assert fleet.predict(LATE).query("site == 'a'").ilocs.tolist() == [*expected.ilocs]
    with pytest.raises(TypeError, match="Transform the table first"):
        fleet.partial_fit(LATE)


def run_in_parallel():
    fleet = fleet_of(DETECTORS["rolling"], n_jobs=2)
    for rows in in_chunks(LONG, 50):
        fleet.partial_fit(rows)
    return fleet.alarms_


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_the_state_comes_back_from_every_backend(backend):
    expected = alone(DETECTORS["rolling"])
    with joblib.parallel_config(backend=backend):
        assert_frame_equal(run_in_parallel(), expected)
