"""One detector per group, in one process and on a Dask cluster."""

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skqcd import MultiStreamCUSUM, predict_groups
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


def test_a_dask_cluster_gives_the_same_fleet_and_search(wide, long):
    from distributed import Client, LocalCluster, get_task_stream

    def work():
        search = GridSearchCV(DETECTOR, {"arl": [2, 1e3, 1e30]}, n_jobs=-1)
        search.set_params(cv=TimeSeriesSplit(2)).fit(
            wide["east"], np.arange(200) >= 150
        )
        scores = search.cv_results_["mean_test_score"].tolist()
        return predict_groups(DETECTOR, long, **COLUMNS, n_jobs=-1), scores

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
    assert any("_run" in str(task["key"]) for task in tasks.data)
    assert_frame_equal(alarms, expected)
    assert scores == expected_scores


def test_times_as_text_are_read_as_dates_or_refused(long):
    expected = predict_groups(DETECTOR, long, **COLUMNS).time.tolist()
    iso = long.assign(day=long.day.dt.strftime("%Y-%m-%d"))
    assert predict_groups(DETECTOR, iso, **COLUMNS).time.tolist() == expected
    with pytest.raises(ValueError, match="to_datetime"):
        predict_groups(
            DETECTOR, long.assign(day=long.day.dt.strftime("%d/%m/%Y")), **COLUMNS
        )
