"""One detector per group, on every joblib backend."""

import io
import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from skqcd import Fleet, KnownBounds, MultiStreamCUSUM, RobustCUSUM, predict_groups
from skqcd.exceptions import DataWarning, GroupWarning

COLUMNS = {"by": "state", "time": "day", "stream": "county", "value": "cases"}
DETECTOR = MultiStreamCUSUM("poisson")


@pytest.fixture
def wide(rng):
    days = pd.date_range("2024", periods=200, name="day")
    tables = {}
    for k, state in enumerate(["east", "north", "west"]):
        counties = pd.Index([f"{state} {i}" for i in range(k + 2)], name="county")
        tables[state] = pd.DataFrame(rng.poisson(5, (200, k + 2)), days, counties)
        tables[state].iloc[150 + k :, k] += 9
    return tables


@pytest.fixture
def long(wide):
    stacked = pd.concat({k: one.stack() for k, one in wide.items()}, names=["state"])
    return stacked.rename("cases").reset_index().sample(frac=1, random_state=0)


def test_the_table_is_that_of_each_group_alone(wide, long):
    alone = {state: DETECTOR.fit_predict(X) for state, X in wide.items()}
    expected = pd.concat(alone, names=["state"]).reset_index(0).reset_index(drop=True)
    assert_frame_equal(predict_groups(DETECTOR, long, **COLUMNS), expected)


def test_a_bad_group_is_reported_and_the_others_finish(long):
    long.loc[(long.county == "north 1") & (long.day == "2024-02-01"), "cases"] = -1
    with pytest.warns(
        GroupWarning, match="(?s)1 of 3 groups failed.*'north'.*negative"
    ):
        alarms = predict_groups(DETECTOR, long, **COLUMNS)
    assert set(alarms.state) == {"east", "west"}
    assert list(alarms.attrs["errors"]) == ["north"]


def test_warnings_come_back_from_the_workers(long):
    long = long[(long.county != "west 0") | (long.day < "2024-05-01")]
    with pytest.warns(DataWarning, match="Group 'west'.*'west 0' have been missing"):
        predict_groups(DETECTOR, long, **COLUMNS, n_jobs=2)


def test_groups_of_several_keys_with_one_stream_each(long):
    alarms = predict_groups(
        DETECTOR, long, by=["state", "county"], time="day", value="cases"
    )
    assert {"east 0", "north 1", "west 2"} <= set(alarms.county)


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"value": "deaths"}, "no column 'deaths'"), ({"stream": None}, "stream=")],
)
def test_mistaken_columns(columns, message, long):
    with pytest.raises(ValueError, match=message):
        predict_groups(DETECTOR, long, **COLUMNS | columns)


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")  # arl=1e30
def test_a_dask_cluster_gives_the_same_fleet_and_search(wide, long):
    from distributed import Client, LocalCluster, get_task_stream

    def work():
        search = GridSearchCV(DETECTOR, {"arl": [2, 1e3, 1e30]}, n_jobs=-1)
        search.set_params(cv=TimeSeriesSplit(2)).fit(
            wide["east"], np.arange(200) >= 150
        )
        scores = search.cv_results_["mean_test_score"].tolist()
        fleet = Fleet(DETECTOR, **COLUMNS, n_jobs=-1)
        for _, rows in long.groupby(long.day.dt.quarter):
            fleet.partial_fit(rows)
        batch = predict_groups(DETECTOR, long, **COLUMNS, n_jobs=-1)
        assert_frame_equal(fleet.alarms_, batch)
        return batch, scores

    with joblib.parallel_config(backend="sequential"):
        expected, expected_scores = work()
    with (
        LocalCluster(
            n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
        get_task_stream() as tasks,
    ):
        alarms, scores = work()
    # At least one task for each of the fleet's three calls, and one for the batch.
    assert sum("_run" in str(task["key"]) for task in tasks.data) >= 4
    assert_frame_equal(alarms, expected)
    assert scores == expected_scores


def test_times_as_text_are_read_as_dates_or_refused(long):
    expected = predict_groups(DETECTOR, long, **COLUMNS).time.tolist()
    for spelling in ("%Y-%m-%d", "%d/%m/%Y", "%d %b %Y"):
        text = long.assign(day=long.day.dt.strftime(spelling))
        assert predict_groups(DETECTOR, text, **COLUMNS).time.tolist() == expected
    for text in (long.day.dt.strftime("day %j"), "03/04/2025"):
        with pytest.raises(ValueError, match="to_datetime"):
            predict_groups(DETECTOR, long.assign(day=text), **COLUMNS)


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing"])
def test_every_backend_gives_the_same_table(backend, long):
    expected = predict_groups(DETECTOR, long, **COLUMNS)
    with joblib.parallel_config(backend=backend):
        alarms = predict_groups(DETECTOR, long, **COLUMNS, n_jobs=2)
    assert_frame_equal(alarms, expected)


STATED = RobustCUSUM("poisson", bounds=KnownBounds(1, 3))


def with_a_failed_group(by, **keys):
    X = pd.DataFrame({**keys, "t": 0, "n": [30, -1]})
    with pytest.warns(GroupWarning):
        return predict_groups(STATED, X, by=by, time="t", value="n")


@pytest.mark.parametrize(
    "labels",
    [
        ["a", "b"],
        [1, 2],
        ["a", None],
        pd.date_range("2024", periods=2),
        pd.period_range("2024", periods=2, freq="M"),
        pd.date_range("2024", periods=2).date,
    ],
)
@pytest.mark.parametrize("by", ["key", ["key", "kind"]])
def test_the_table_goes_to_parquet_with_its_errors(by, labels):
    alarms, file = with_a_failed_group(by, key=labels, kind="x"), io.BytesIO()
    alarms.to_parquet(file)
    back = pd.read_parquet(file)
    assert back.streams.map(tuple).tolist() == [("n",)]
    [error] = back.attrs["errors"].values()
    assert "negative" in error
    if labels[1] is not None:
        label = labels[1] if by == "key" else (labels[1], "x")
        for table in (alarms, alarms[:0], pickle.loads(pickle.dumps(alarms))):
            assert table.attrs["errors"] == {label: error}
            assert table.attrs["errors"][label] == error


def test_the_key_of_an_error_is_used_as_its_label_is():
    days = pd.date_range("2024", periods=2)
    errors = with_a_failed_group(["a", "b"], a=[1, 2], b="x").attrs["errors"]
    assert [(a, b) for a, b in errors] == [(key[0], key[1]) for key in errors]
    assert [len(key) for key in errors] == [2]
    assert list(errors) == [(2, "x")]
    [day] = with_a_failed_group("a", a=days).attrs["errors"]
    assert day.day == 2


def warnings_of(**times):
    X = pd.concat(
        pd.DataFrame({"site": site, "t": t, "n": 1}) for site, t in times.items()
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        predict_groups(STATED, X, by="site", time="t", value="n")
    return [str(one.message) for one in caught if one.category is DataWarning]


@pytest.mark.parametrize(
    "times",
    [
        pd.RangeIndex(0, 1000, 5),
        pd.date_range("2024", periods=200),
        pd.date_range("2000", periods=200, freq="ME"),
        pd.period_range("2024", periods=200, freq="W"),
        pd.date_range("2024-03-28", periods=200, freq="h", tz="Europe/Oslo"),
    ],
)
def test_a_group_that_falls_silent_for_fifty_rows_is_reported(times):
    [message] = warnings_of(
        on=times, late=times[:151], gone=times[:150], new=times[90:]
    )
    assert message.startswith("Group 'gone'")
    assert f"missing for 50 rows on end after {times[149]}" in message


def test_a_group_that_keeps_working_days_is_reported_too():
    days = pd.bdate_range("2024", periods=200)
    [message] = warnings_of(on=days, late=days[:151], gone=days[:145])
    assert message.startswith("Group 'gone'")


def test_a_silence_between_numbered_times_is_reported():
    [message] = warnings_of(on=np.arange(200), back=np.r_[:70, 130:200])
    assert "missing for 60 rows on end after 69" in message


def test_a_group_on_another_schedule_is_not_silent():
    minutes = pd.date_range("2024", periods=5 * 288, freq="5min")
    shop = minutes[(minutes.hour >= 9) & (minutes.hour < 17)]
    stray = minutes.append(pd.DatetimeIndex(["2099"]))[-1:]
    assert warnings_of(all=minutes, daily=minutes[::288], shop=shop, stray=stray) == []


class Recorder(RobustCUSUM):
    """Gives back what it was handed, in place of alarms."""

    def __init__(self, exposure=None, covariates=None):
        self.exposure, self.covariates, self.bounds = exposure, covariates, None

    def fit_predict(self, X, y=None):
        return pd.DataFrame({"X": [X], "exposure": [self.exposure]})


@pytest.fixture
def rates():
    columns = ["site", "t", "test", "failed", "runs", "heat", "note"]
    rows = [
        ("s", 2, "b", 4, 40, 21.0, ""),
        ("s", 1, "a", 1, 10, 20.0, ""),
        ("s", 2, "a", 2, 20, np.nan, ""),
    ]
    return pd.DataFrame(rows, columns=columns)


def handed(detector, X, **columns):
    columns = {"by": "site", "time": "t", "value": "failed"} | columns
    return predict_groups(detector, X, **columns).loc[0, ["X", "exposure"]]


@pytest.mark.parametrize("wrap", [lambda one: one, make_pipeline])
@pytest.mark.parametrize("given", ["runs", {"a": "runs", "b": "runs", "c": "runs"}])
def test_each_stream_is_pivoted_with_its_exposure(wrap, given, rates):
    X, exposure = handed(wrap(Recorder(given, ["heat", "t"])), rates, stream="test")
    assert set(X) == {"a", "b", "heat", "t", exposure["a"], exposure["b"]}
    assert list(exposure) == ["a", "b"]
    np.testing.assert_array_equal(
        X[["a", exposure["a"], "b", exposure["b"], "heat", "t"]],
        [[1, 10, np.nan, np.nan, 20, 1], [2, 20, 4, 40, 21, 2]],
    )


def test_without_stream_the_exposure_and_covariates_go_as_they_are(rates):
    X, exposure = handed(Recorder("runs", ["t"]), rates, by=["site", "test"])
    assert exposure == "runs"
    assert X.to_dict("list") == {"t": [1, 2], "failed": [1, 2], "runs": [10, 20]}


def test_a_covariate_that_differs_between_streams_is_refused(rates):
    with pytest.raises(ValueError, match="'runs' differs between streams at 2"):
        handed(Recorder(covariates=["runs"]), rates, stream="test")


@pytest.mark.parametrize("stream", [None, "meter"])
def test_text_with_offsets_keeps_its_local_phases(stream, rng):
    times = pd.date_range("2024-02-01", "2024-05-01", freq="h", tz="Europe/Berlin")
    load = rng.normal(20.0 * (times.hour == 8))
    load[-5:] += 9
    zoned = pd.DataFrame({"site": "a", "meter": "m", "time": times, "load": load})
    text = zoned.assign(time=times.astype(str)).sample(frac=1, random_state=0)
    detector = RobustCUSUM(period="1D", warmup=1000, arl=1e5)
    columns = {"by": "site", "time": "time", "value": "load", "stream": stream}
    for X in (zoned, text):
        alarms = predict_groups(detector, X, **columns)
        assert alarms.onset_time.tolist() == [times[-5]]
