"""Counts whose zeros have no row."""

import numpy as np
import pandas as pd
import pytest
from long_tables import (
    DAYS,
    DETECTORS,
    fleet_of,
    heard,
    in_chunks,
    stacked,
    wide_tables,
)
from pandas.testing import assert_frame_equal

from skqcd import KnownBounds, RobustCUSUM, predict_groups
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

RARE = RobustCUSUM("poisson", bounds=KnownBounds(0.5, 3))


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        pd.Index(np.arange(160) * 5),
        pd.period_range("2020", periods=160, freq="M"),
        pd.date_range("2024-03-20", periods=160, tz="Europe/Oslo"),
        pd.date_range("2024-03-30", periods=160, freq="15min", tz="Europe/Oslo"),
    ],
)
def test_every_zero_is_put_back_even_where_no_group_has_a_row(times):
    long = stacked(wide_tables(times, mean=0.2))
    sparse = long[(long.n > 0) | (long.day == times[0])]
    assert sparse.day.nunique() < 150
    fleet = fleet_of(RARE, absent=0).fit(sparse)
    assert_frame_equal(fleet.explain(sparse), fleet_of(RARE).fit(long).explain(long))


@pytest.mark.parametrize("size", [3, 160])
@pytest.mark.parametrize("bounds", ["sigma", "window", "rolling"])
def test_a_fall_to_nothing_is_found_as_if_the_zeros_were_written(bounds, size):
    wide = wide_tables(mean=20)
    wide["a"].iloc[100:] = 0  # a whole group
    wide["b"].iloc[:20, 0] = 0  # a stream that has no row at first
    long, fleet = stacked(wide), fleet_of(DETECTORS[bounds], absent=0)
    with heard():
        for rows in in_chunks(long[long.n > 0], size):
            fleet.partial_fit(rows)
        expected = fleet_of(DETECTORS[bounds]).fit_predict(long)
    assert "down" in expected.query("site == 'a'").direction.tolist()
    assert_frame_equal(fleet.alarms_, expected)


def test_a_busy_group_that_joins_had_no_zeros_before():
    wide = wide_tables()
    wide["a"] = wide["a"][30:]
    long = stacked(wide)
    assert_frame_equal(
        fleet_of(absent=0).fit_predict(long), fleet_of().fit_predict(long)
    )


def test_the_time_between_fit_and_monitoring_is_not_zeros():
    long = stacked(wide_tables())
    fleet = fleet_of(absent=0).fit(long[long.day < DAYS[100]])
    alarms = fleet.update_predict(long[long.day >= DAYS[120]])
    assert alarms.ilocs.tolist() == [10, 11, 12]


def test_times_that_share_no_schedule_are_refused(rng):
    long = stacked(wide_tables())
    long["day"] += pd.to_timedelta(rng.uniform(0, 3600, len(long)), "s")
    with pytest.raises(ValueError, match="Round the times"):
        fleet_of(absent=0).fit(long)


def test_a_zero_with_no_exposure_is_said_to_be_missing():
    long = stacked(wide_tables()).assign(runs=100).drop(index=50)
    fleet = fleet_of(RobustCUSUM("poisson", exposure="runs"), absent=0)
    with pytest.warns(DataWarning, match="1 absent row.* no 'runs'"):
        fleet.fit(long)


def hints(long, size=None, **columns):
    fleet = fleet_of(RARE, **columns)
    with heard() as messages:
        if size is None:
            parameters = fleet.get_params(deep=False)
            predict_groups(parameters.pop("detector"), long, **parameters)
        else:
            for rows in in_chunks(long, size):
                fleet.partial_fit(rows)
    return sum("zeros left out" in one for one in messages)


@pytest.mark.parametrize("size", [None, 1])
@pytest.mark.parametrize("columns", [{}, {"by": ["site", "code"], "stream": None}])
@pytest.mark.parametrize("kind", ["rare", "busy"])
def test_zeros_that_seem_left_out_are_reported_once(kind, columns, size):
    wide = wide_tables(DAYS[:70], mean=0.7 if kind == "rare" else 60)
    wide["a"].iloc[40:50, 0] = 0
    long = stacked(wide)
    assert hints(long[long.n > 0], size, **columns) == 1


def test_zeros_left_out_of_low_counts_are_reported_under_settle_too():
    long = stacked(wide_tables(DAYS[:70], mean=0.7))
    fleet = fleet_of(RobustCUSUM("poisson", settle=2))
    with pytest.warns(DataWarning, match="zeros left out"):
        fleet.partial_fit(long[long.n > 0])


def test_other_absent_rows_are_not_taken_for_zeros():
    small = stacked(wide_tables(mean=1))
    assert hints(small.sample(frac=0.8, random_state=0)) == 0  # Zeros are written.
    assert hints(small[small.n > 0], absent=0) == 0
    assert hints(small[small.n > 0].eval("n = n + 0.5")) == 0
    open_days = pd.bdate_range("2024", periods=161).delete(77)
    assert hints(stacked(wide_tables(open_days, mean=60))) == 0
