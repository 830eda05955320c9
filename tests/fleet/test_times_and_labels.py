"""A fleet reads times and labels as a detector does, and says what holds it back."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from in_pieces import reopened
from long_tables import (
    DAYS,
    DETECTORS,
    fleet_of,
    heard,
    stacked,
    status_of,
    wide_tables,
)

from skqcd import Fleet, RobustCUSUM, RollingBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")


@pytest.mark.parametrize(
    "numbers",
    [
        [100 * year + week for year in range(2022, 2026) for week in range(1, 53)],
        [10 * year + quarter for year in range(1980, 2025) for quarter in range(1, 5)],
        [year + week / 100 for year in range(2022, 2026) for week in range(1, 53)],
        [100 * hour + minute for hour in range(15) for minute in range(0, 60, 5)],
    ],
)
def test_numbers_that_begin_their_count_again_are_filled_only_within_it(numbers):
    long = stacked(wide_tables(numbers[:160]))
    long = long[long.day != numbers[6]]
    table = (
        fleet_of(absent=0)
        .fit(long)
        .explain(long)
        .query("site == 'a' and stream == 'x'")
    )
    np.testing.assert_allclose(table.time, numbers[:160])
    assert table.observed.iloc[6] == 0


@pytest.mark.parametrize("first", ["2025-01-01", "2025-08-01"])
@pytest.mark.parametrize("as_text", [False, True])
def test_days_with_no_row_are_filled_across_summer_time(first, as_text):
    days = pd.date_range(first, periods=160, tz="Europe/Berlin")
    long = stacked(wide_tables(days))
    long = long[~long.day.isin(days[[20, 21, 120, 121]])]
    long = long.assign(day=long.day.astype(str)) if as_text else long
    table = (
        fleet_of(absent=0)
        .fit(long)
        .explain(long)
        .query("site == 'a' and stream == 'x'")
    )
    assert table.time.tolist() == days.tolist()


def test_the_order_of_day_and_month_is_kept_from_the_first_table():
    long = stacked(wide_tables())
    text = long.assign(day=long.day.dt.strftime("%d/%m/%Y"))
    fleet = reopened(fleet_of().fit(text[long.day < "2024-04-01"]))
    fleet.partial_fit(text[long.day == "2024-04-01"])
    assert fleet.last_time_ == pd.Timestamp("2024-04-01")


@pytest.mark.parametrize("convert", [int, float, np.uint8, str])
def test_a_group_is_the_same_in_any_dtype_and_keeps_its_first_spelling(convert):
    long = stacked(wide_tables()).replace({"site": {"a": "101", "b": "007", "c": "A7"}})
    fleet = reopened(fleet_of().fit(long[long.day < DAYS[100]]))
    later = long[(long.day >= DAYS[100]) & (long.site != "A7")][
        lambda t: t.day < DAYS[140]
    ]
    alarms = fleet.update_predict(later.assign(site=later.site.map(convert)))
    assert sorted(alarms.site) == ["007", "101"]
    assert list(fleet.drop(convert("101")).detectors_) == ["007", "A7"]


def test_labels_that_were_distinct_stay_so():
    long = stacked(wide_tables()).replace({"site": {"a": "7", "b": "007", "c": "7.00"}})
    assert sorted(fleet_of().fit_predict(long).site) == ["007", "7", "7.00"]


@pytest.mark.parametrize(
    "collect", [list, tuple, set, iter, np.array, pd.Index, pd.Series, pl.Series]
)
def test_groups_may_be_any_collection(collect):
    fleet = fleet_of().partial_fit(stacked(wide_tables())[:5000])
    status = status_of(fleet.mute("x", groups=collect(["a", "c"])))
    assert [status[site, "x"] for site in "abc"] == ["muted", "watching", "muted"]


def test_groups_of_several_columns_may_be_a_tuple_or_a_table():
    long = stacked(wide_tables())
    fleet = fleet_of(by=["site", "code"], stream=None).partial_fit(long)
    fleet.mute(groups=("a", "x")).mute(groups=fleet.alarms_.query("site == 'b'"))
    muted = fleet.status_.query("status == 'muted'")
    assert muted[["site", "code"]].values.tolist() == [["a", "x"], ["b", "y"]]


def test_accepting_a_stream_passes_over_the_groups_where_it_is_muted():
    fleet = fleet_of(DETECTORS["window"]).partial_fit(stacked(wide_tables()))
    fleet.mute(groups="a").accept("y")
    outcomes = fleet.episodes_.query("stream == 'y'").groupby("site").outcome.last()
    assert outcomes.tolist() == ["muted", "accepted", "accepted"]
    with pytest.raises(ValueError, match="are muted"):
        fleet.accept("y", groups="a")


def test_a_mute_holds_through_a_warm_up_in_which_a_stream_joins():
    long = stacked(wide_tables())
    fleet = fleet_of(DETECTORS["window"]).partial_fit(
        long[(long.day < DAYS[10]) & (long.code == "y")]
    )
    fleet.mute("y", since=DAYS[120], groups="a")
    alarms = fleet.update_predict(long[long.day >= DAYS[10]])
    assert {
        site
        for site, named in zip(alarms.site, alarms.streams, strict=True)
        if "y" in named
    } == {"b", "c"}


def test_a_row_with_no_time_leaves_last_time_before_its_groups_rows():
    long = stacked(wide_tables())
    baseline = long[long.day < DAYS[100]].copy()
    baseline.loc[baseline.index[3], "day"] = pd.NaT
    with heard() as messages:
        fleet = fleet_of().fit(baseline)
    assert ["holds last_time_ back" in one and "'a'" in one for one in messages] == [
        True
    ]
    assert fleet.last_time_ < DAYS[0]
    assert fleet.update_predict(long[long.day > fleet.last_time_]).site.tolist() == [
        *"abc"
    ]


def test_a_silent_group_is_said_to_hold_last_time_back():
    long = stacked(wide_tables())
    fleet = fleet_of().partial_fit(long[long.day < DAYS[100]])
    with heard() as messages:
        fleet.partial_fit(long[(long.day >= DAYS[100]) & (long.site != "b")])
    assert [one[:9] for one in messages if "holds last_time_ back" in one] == [
        "Group 'b'"
    ]
    assert fleet.last_time_ == DAYS[99]


def test_marks_that_come_late_reach_the_rows_that_wait():
    long = pd.DataFrame(
        {"host": "a", "t": DAYS, "x": np.random.default_rng(0).normal(size=160)}
    )
    long.loc[100:, "x"] += 30
    detector = RobustCUSUM(bounds=RollingBounds(40), settle=5)
    fleet = Fleet(detector, "host", "t", "x").fit(long[:100])
    for row in range(100, 160, 5):
        fleet.partial_fit(long[row : row + 5]).partial_fit(long[row : row + 5], [1] * 5)
    assert abs(fleet.latest_.expected.item()) < 1


def test_messages_name_the_users_own_exposure_and_a_cure_that_applies():
    long = stacked(wide_tables()).assign(volume=100)
    detector = RobustCUSUM("binomial", exposure="volume", bounds=RollingBounds())
    fleet = fleet_of(detector).fit(long[long.day < DAYS[100]])
    row = long[long.day == DAYS[100]]
    with heard() as messages:
        fleet.partial_fit(pd.concat([row, row[:1].assign(code="z")]))
        fleet.partial_fit(row.assign(day=DAYS[101], volume=-1))
    joined, refused = messages
    assert "have an exposure cannot join" in joined
    assert "RollingBounds" not in joined
    assert "column 'volume' of the stream 'x'" in refused
    assert "volume of" not in joined + refused


@pytest.mark.parametrize("way", ["array", "records", "fleet", "fleet of records"])
def test_large_integers_stay_distinct_categories_by_every_way_in(way):
    ids = (2**60 + np.random.default_rng(0).integers(1, 4, 160)).tolist()
    rows = [{"id": one} for one in ids]
    monitor, given = RobustCUSUM("categorical", arl=1e5), np.array(ids)[:, None]
    if "fleet" in way:
        monitor = Fleet(monitor, "host", "t", "id")
        rows = [row | {"host": "a", "t": t} for t, row in enumerate(rows)]
        given = pd.DataFrame(rows)
    if "records" in way:
        given = [*rows[:-1], rows[-1] | {"id": None}]
    assert monitor.fit(given[:100]).update_predict(given[100:]).empty
    assert len(monitor.latest_) == 4


def test_a_parameter_names_a_stream_in_any_spelling():
    long = stacked(wide_tables()).replace({"code": {"x": "1", "y": "2"}})
    detector = RobustCUSUM("poisson", warmup=60, arl=1e5, direction={2: "down"})
    assert fleet_of(detector).update_predict(long).empty
