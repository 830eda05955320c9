"""Categorical columns, blanks, and the families that "auto" chooses."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import skqcd
from skqcd import (
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
)
from skqcd.exceptions import BaselineWarning, DataWarning

STREAMS = [
    "income",
    "visits",
    "job=cook",
    "job=none",
    "job=nurse",
    "job=other",
    "error",
]
FAMILIES = {
    "income": "gaussian",
    "visits": "negative_binomial",
    "job": "categorical",
    "error": "bernoulli",
}


@pytest.fixture(
    params=[SigmaBounds(0.2, 1), WindowBounds(), RollingBounds()],
    ids=lambda one: type(one).__name__,
)
def bounds(request):
    return request.param


def by_hand(X):
    """The streams of `STREAMS`, made with pandas."""
    jobs = {f"job={job}": X.job == job for job in ("cook", "none", "nurse")}
    jobs["job=other"] = ~X.job.isin(["cook", "none", "nurse"])
    return X.assign(**jobs)[STREAMS].astype(float)


@pytest.mark.parametrize(
    "container",
    [
        lambda X: X,
        lambda X: X.astype({"job": "category"}),
        lambda X: X.astype({"job": object, "error": "boolean"}),
        lambda X: pl.from_pandas(X).cast({"job": pl.Categorical}),
        lambda X: pa.Table.from_pandas(X.astype({"job": "category"})),
        lambda X: X.to_dict("records"),
    ],
)
def test_auto_reads_each_column_in_any_container(container, table, bounds):
    detector = MultiStreamCUSUM("auto", bounds=bounds).fit(container(table))
    assert detector.families_.to_dict() == FAMILIES
    assert detector.streams_.tolist() == STREAMS
    assert detector.feature_names_in_.tolist() == list(table)


def test_categories_are_their_indicator_columns(drifted, bounds):
    detector = MultiStreamCUSUM("auto", bounds=bounds).fit(drifted[:1000])
    family = dict.fromkeys(STREAMS[2:], "bernoulli") | {"visits": "negative_binomial"}
    plain = MultiStreamCUSUM(family, bounds=bounds).fit(by_hand(drifted)[:1000])
    expected = plain.predict(by_hand(drifted)[1000:1400])
    assert any("job=other" in streams for streams in expected.streams)
    pd.testing.assert_frame_equal(detector.predict(drifted[1000:1400]), expected)


def test_families_can_be_given_back(table, bounds):
    first = RobustCUSUM("auto", bounds=bounds).fit(table)
    second = RobustCUSUM(first.families_, bounds=bounds).fit(table)
    pd.testing.assert_frame_equal(second.laws_, first.laws_)


def test_numbers_and_booleans_are_categories_when_said_to_be(rng, bounds):
    X = pd.DataFrame({"zone": rng.choice([2, 10], 300), "ok": rng.random(300) < 0.5})
    detector = RobustCUSUM("categorical", bounds=bounds).fit(X)
    streams = ["zone=2", "zone=10", "zone=other", "ok=False", "ok=True", "ok=other"]
    assert detector.streams_.tolist() == streams
    respelled = X.astype({"zone": float}).astype(str)
    assert detector.decision_function(respelled) == pytest.approx(
        detector.decision_function(X)
    )


def test_a_category_named_other_is_not_taken_for_the_rare_ones(rng, bounds):
    X = pd.DataFrame({"why": rng.choice(["other", "missing", "price"], 300)})
    detector = RobustCUSUM("auto", bounds=bounds, watch_missing=True).fit(X)
    assert len(set(detector.streams_)) == 5


@pytest.mark.parametrize("size", [1, 37, 400])
def test_a_warm_up_in_chunks_through_files_is_one_call(size, drifted, bounds, tmp_path):
    X = drifted[1080:1480].set_axis(pd.date_range("2025", periods=400))
    X.iloc[0, 2] = None
    options = {"bounds": bounds, "watch_missing": True}
    expected = MultiStreamCUSUM("auto", **options).fit_predict(X)
    assert len(expected)
    detector = MultiStreamCUSUM("auto", **options)
    for k, begin in enumerate(range(0, len(X), size)):
        detector.partial_fit(X[begin : begin + size])
        if size > 1 or k % 45 == 0:
            skqcd.save(detector, tmp_path / "monitor")
            detector = pickle.loads(pickle.dumps(skqcd.load(tmp_path / "monitor")))
    pd.testing.assert_frame_equal(detector.alarms_, expected)


def test_a_late_category_takes_the_place_of_a_blank(drifted, bounds):
    X = drifted[1080:1300].set_axis(pd.date_range("2025", periods=220))
    options = {"bounds": bounds, "watch_missing": True}
    expected = MultiStreamCUSUM("auto", **options).fit_predict(X[:-10])
    detector = MultiStreamCUSUM("auto", settle=10, **options)
    for begin in range(0, len(X), 10):
        rows = X[max(begin - 10, 0) : begin + 10].copy()
        rows.iloc[-10:, 2] = None
        detector.partial_fit(rows)
    columns = ["time", "streams", "statistic"]
    assert len(expected)
    pd.testing.assert_frame_equal(detector.alarms_[columns], expected[columns])


def test_marked_rows_give_neither_categories_nor_blanks(drifted, bounds):
    options = {"bounds": bounds, "watch_missing": True}
    clean = RobustCUSUM("auto", **options).fit(drifted[:1200])
    y = np.arange(len(drifted)) >= 1200
    marked = RobustCUSUM("auto", **options).fit(drifted, y)
    pd.testing.assert_frame_equal(marked.laws_, clean.laws_)
    by_column = pd.DataFrame({name: y * (name == "job") for name in drifted})
    assert "job=coder" not in marked.fit(drifted[:1400], by_column[:1400]).streams_


@pytest.mark.parametrize("n_rows", [40, 1600])
def test_identifiers_are_refused_by_name(n_rows, table):
    X = table.assign(user=[f"u{k}" for k in range(len(table))])[:n_rows]
    for method in ("fit", "partial_fit"):
        with pytest.raises(ValueError, match=r"'user'.*identifiers.*1,000.*Drop"):
            getattr(RobustCUSUM("auto"), method)(X)


def test_identifiers_that_come_row_by_row_leave_the_rest_watched(table, bounds):
    rows = table.assign(user=[f"u{k}" for k in range(len(table))]).to_dict("records")
    detector = RobustCUSUM("auto", bounds=bounds)
    for row in rows[:99]:
        detector.partial_fit(row)
    with pytest.warns(BaselineWarning, match="'user'.*identifiers"):
        detector.partial_fit(rows[99])
    assert detector.status_["income"] == "watching"


def test_stray_text_among_measurements_is_pointed_out(table):
    X = table.astype({"income": str})
    X.loc[7, "income"] = "?"
    with pytest.raises(ValueError, match=r"'income' holds '\?' in row 7"):
        RobustCUSUM("auto").fit(X)


def test_a_column_of_dates_is_still_the_time_axis(table, bounds):
    days = pd.date_range("2020", periods=len(table))
    X = table.assign(day=days.strftime("%Y-%m-%d"))
    detector = RobustCUSUM("auto", bounds=bounds).fit(X[:1000]).partial_fit(X[1000:])
    assert (detector.streams_.tolist(), detector.last_time_) == (STREAMS, days[-1])


@pytest.mark.parametrize(
    ("column", "value", "direction"),
    [("visits", -30.5, "down"), ("error", 7, "up"), ("visits", "many", None)],
)
def test_a_wrong_guess_does_not_end_the_monitor(
    column, value, direction, table, bounds
):
    detector = RobustCUSUM("auto", bounds=bounds, arl=1e5).fit(table[:1000])
    with pytest.warns(DataWarning, match=repr(column)):
        alarms = detector.update_predict(table[1000:1020].assign(**{column: value}))
    assert alarms.direction[:1].tolist() == ([direction] if direction else [])
    assert all(streams == (column,) for streams in alarms.streams)


def test_a_stated_family_still_refuses_what_it_cannot_give(table, bounds):
    detector = RobustCUSUM(FAMILIES, bounds=bounds).fit(table)
    with pytest.raises(ValueError, match="-1 in column 'visits'"):
        detector.predict(table.assign(visits=-1))


@pytest.mark.parametrize(
    "options",
    [
        {"family": FAMILIES | {"incom": "gamma"}},
        {"family": "auto", "direction": {"incom": "up"}},
        {"family": "auto", "direction": {"job=incom": "up"}},
    ],
)
def test_a_name_that_is_no_stream_is_an_error(options, table):
    with pytest.raises(ValueError, match=r"names '.*incom', which is no"):
        RobustCUSUM(**options).fit(table)


def test_a_column_sets_the_direction_of_its_categories(table, bounds):
    direction = {"job": "up", "job=cook": "down"}
    laws = RobustCUSUM("auto", bounds=bounds, direction=direction).fit(table).laws_
    found = laws.groupby("stream").direction.agg("+".join)
    assert found[STREAMS[1:6]].tolist() == ["up+down", "down", "up", "up", "up"]


def test_categories_cannot_be_covariates(table):
    with pytest.raises(ValueError, match=r"'job' holds categories.*get_dummies"):
        RobustCUSUM("auto", covariates=["job"]).fit(table)


@pytest.mark.filterwarnings("ignore:The streams .* are in no subset")
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_subsets_name_the_streams_of_categories(method, drifted):
    detector = MultiStreamCUSUM("auto", subsets=[["job=other", "error"]], warmup=1000)
    alarms = getattr(detector, method)(drifted[:1000]).predict(drifted[1000:1300])
    assert "job=other" in alarms.streams[0]
