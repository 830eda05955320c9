"""Phases over schedules, zones, years, gaps and chunks, against the stamps' fields."""

import datetime
import io
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from timetables import grid, timetables

from skqcd import KnownBounds, RobustCUSUM, SigmaBounds, load, save
from skqcd._data.times import read_period
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
seeds = st.integers(0, 2**32 - 1)


def seasonal(times, labels, rng):
    """Each label has a level of its own, so far from the others that a slip shows."""
    codes, distinct = pd.factorize(np.asarray(labels))
    levels = 1000.0 * rng.permutation(len(distinct))
    return pd.Series(levels[codes] + rng.uniform(-1, 1, len(times)), times)


def wide(period):
    return RobustCUSUM(bounds=SigmaBounds(30, 40), period=period, after_alarm="restart")


def stated(x, n_phases, period):
    table = x.to_numpy()[:n_phases, None]
    bounds = KnownBounds(table + 20, table + 40)
    return RobustCUSUM(bounds=bounds, period=period, after_alarm="restart")


def feed(detector, x, size):
    for begin in range(0, len(x), size):
        detector.partial_fit(x.iloc[begin : begin + size])
    return detector


@pytest.mark.filterwarnings("ignore:All streams have been missing")
@given(timetables, st.sampled_from([0, 0.05]), st.sampled_from([0, 90]), seeds)
def test_a_learned_season_keeps_its_phase(timetable, lost, jitter, seed):
    times, period, label, _ = timetable
    rng = np.random.default_rng(seed)
    x = seasonal(times, label(times), rng)
    if period not in (52, "1Y"):  # An ISO week begins at midnight sharp.
        moved = times + pd.to_timedelta(rng.uniform(-jitter, jitter, len(x)), "s")
        shown = moved.tz_localize(None) - times.tz_localize(None)
        x.index = moved.where(shown == moved - times, times)  # Not over summer time.
    half = len(x) // 2
    labels, is_kept = np.asarray(label(times))[:half], rng.random(half) >= lost
    baseline = x.iloc[:half][is_kept | ~np.isin(labels, labels[is_kept])]
    new = x.iloc[half:][rng.random(len(x) - half) > 0.2]
    new = new.drop(new.index[5 : 5 + rng.integers(len(new) // 2)])
    new.iloc[-1] += 500
    detector = wide(period).fit(baseline)
    assert detector.laws_.scale.max() < 1
    assert detector.predict(new).time.tolist() == [new.index[-1]]
    feed(detector, new, int(rng.integers(len(new) // 10, len(new))) + 1)
    assert detector.alarms_.time.tolist() == [new.index[-1]]


@pytest.mark.filterwarnings("ignore:All streams have been missing")
@settings(max_examples=settings.default.max_examples // 2 + 1)
@given(timetables, st.sampled_from([1, 2, 3, 7, 1000]), seeds)
def test_a_stated_table_keeps_its_phase_from_the_first_row(timetable, size, seed):
    times, period, label, n_phases = timetable
    times = times[: min(3 * n_phases + 5, n_phases + 80)]
    rng = np.random.default_rng(seed)
    x = seasonal(times, label(times), rng)
    if len(set(label(times[:n_phases]))) < n_phases:  # No table can be read off it.
        return
    x.iloc[-1] += 500
    detector = stated(x, n_phases, period)
    whole = detector.fit_predict(x)
    assert whole.time.tolist() == [times[-1]]
    pieces = feed(stated(x, n_phases, period), x, size * (1 + n_phases // 100))
    assert_frame_equal(pieces.alarms_, whole)


@pytest.mark.parametrize("size", [1, 4, 100])
@pytest.mark.parametrize(("freq", "period"), [("D", 7), ("B", 5), ("h", 24), ("s", 10)])
@pytest.mark.parametrize("lost", [2, 3, 30])
def test_a_stated_table_survives_a_row_lost_at_the_start(freq, period, lost, size, rng):
    x = seasonal(grid("2024-01-01", freq, 60), np.arange(60) % period, rng)
    x.iloc[-1] += 500
    detector = feed(stated(x, period, period), x.drop(x.index[lost]), size)
    assert detector.alarms_.time.tolist() == [x.index[-1]]


def test_a_first_cycle_with_a_doubtful_gap_adds_no_evidence(rng):
    x = seasonal(grid("2024", "D", 14), np.arange(14) % 7, rng)
    detector = stated(x, 7, 7)
    x.iloc[[1, 4, 10]] += 500
    assert detector.fit_predict(x.drop(x.index[3])).time.tolist() == [*x.index[[1, 10]]]


def test_fit_can_show_a_stated_table_its_schedule(rng):
    x = seasonal(grid("2024-01-01", "B", 40), np.arange(40) % 5, rng)
    x.iloc[23] += 500
    detector = stated(x, 5, 5).fit(x[:20])
    assert detector.predict(x[20:].drop(x.index[21])).time.tolist() == [x.index[23]]


def test_a_table_that_does_not_suit_the_span_is_reported(rng):
    x = seasonal(grid("2024", "h", 300), np.arange(300) % 20, rng)
    with pytest.raises(ValueError, match=r"24 rows.*20 phases"):
        stated(x, 20, "1D").fit(x)
    with pytest.warns(DataWarning, match=r"24 rows.*20 phases"):
        feed(stated(x, 20, "1D"), x, 10)


def odd_schedules():
    rng, n = np.random.default_rng(0), 600
    start, days = pd.Timestamp("2024-03-20"), grid("2024", "D", 2 * n)

    def seconds(values):
        return start + pd.to_timedelta(values, "s")

    def daily(*clock):
        t = [day + pd.Timedelta(f"{one}:00") for day in days for one in clock]
        return pd.DatetimeIndex(t[:n])

    rows = np.arange(n)
    return {
        "2.5 s, rounded": (seconds(np.round(2.5 * rows)), 8),
        "1.4 s, cut": (seconds(np.floor(1.4 * rows)), 10),
        "30 Hz in ms": (seconds(np.round(rows / 30, 3)), 30),
        "sleep(60)": (seconds(np.cumsum(60 + rng.uniform(0.1, 0.6, n))), 10),
        "wide jitter": (seconds(60 * rows + rng.uniform(-20, 20, n)), 10),
        "bursts": (seconds(60 * (rows // 10) + rows % 10), 10),
        "four on, four off": (days[np.arange(2 * n) % 8 < 4], 4),
        "meals": (daily("07:10", "12:30", "19:45"), 3),
        "lessons": (daily("08:00", "08:50", "09:40", "10:30", "11:20"), 5),
        "five hours, zoned": (grid("2024-03-15", "h", n, "Europe/Berlin"), 5),
        "fortnights": (grid("2001", "14D", n), 26),
        "four weeks": (grid("1980", "28D", n), 13),
    }


@pytest.mark.parametrize("name", odd_schedules())
def test_a_period_in_rows_counts_the_rows_that_were_due(name, rng):
    times, period = odd_schedules()[name]
    x = seasonal(times, np.arange(len(times)) % period, rng)
    detector = wide(period).fit(x.iloc[:300])
    assert_frame_equal(detector.laws_, wide(period).fit(x.to_numpy()[:300]).laws_)
    assert feed(detector, x.iloc[300:].drop(times[[300, 400, 401]]), 70).alarms_.empty


def in_utc():
    t = grid("2024-02-01", "h", 24 * 120, "Europe/Berlin")
    return t[t.hour.isin(range(9, 17))].tz_convert("UTC")


@pytest.mark.parametrize(
    "times",
    [
        pd.Timestamp("2024")
        + pd.to_timedelta(np.random.default_rng(0).exponential(60, 960).cumsum(), "s"),
        in_utc(),
    ],
)
def test_rows_that_keep_to_no_schedule_are_counted(times, rng):
    x = seasonal(times, np.arange(len(times)) % 8, rng)
    detector = wide(8).fit(x.iloc[:720])
    assert detector.laws_.scale.max() < 1
    assert detector.predict(x.iloc[720:]).empty


def test_summer_time_shifts_no_slot_of_two_hours_onto_another(rng):
    t = grid("2024-03-01", "2h", 600, "Europe/Berlin")
    x = seasonal(t, (t.hour + 1) // 2 % 12, rng)
    for cut in (200, 500):
        assert wide(12).fit(x[:cut]).predict(x[cut:]).empty


def test_a_season_that_is_refitted_keeps_its_phase(rng):
    t = grid("2024", "B", 300)
    x = seasonal(t, t.day_of_week, rng) + 500 * (np.arange(300) >= 103)
    detector = wide(5).set_params(after_alarm="refit", warmup=42).fit(x[:100])
    assert detector.predict(x[100:].drop(t[[110, 200]])).time.tolist() == [t[103]]


@pytest.mark.parametrize("zone", ["Europe/London", "America/St_Johns", "Asia/Tokyo"])
@pytest.mark.parametrize("cut", [240, 1400])
@pytest.mark.parametrize("as_objects", [False, True])
def test_offsets_in_text_give_what_the_zone_gives(zone, cut, as_objects, rng, tmp_path):
    t = grid("2024-02-20", "h", 1600, zone)
    zoned = seasonal(t, t.hour, rng).rename_axis("t").to_frame("v").reset_index()
    zoned.loc[1599, "v"] += 500
    text = pd.read_csv(io.StringIO(zoned.to_csv(index=False)))
    if as_objects:
        text["t"] = pd.Series(
            map(datetime.datetime.fromisoformat, text.t), dtype=object
        )
    save(wide(24).fit(text[:cut]), tmp_path / "monitor")
    detector = load(tmp_path / "monitor")
    assert detector.laws_.scale.max() < 1
    for new in (text[cut:][::-1], zoned[cut:]):
        assert detector.predict(new).time.tolist() == [t[-1]]
    assert feed(detector, text[cut:], 150).alarms_.time.tolist() == [t[-1]]


HOUR = datetime.timedelta(hours=1)


@pytest.mark.parametrize(
    "zone",
    [
        datetime.UTC,
        datetime.timezone(HOUR, "CET"),
        datetime.timezone(-4 * HOUR, "EDT"),
        datetime.timezone(5.75 * HOUR),
        zoneinfo.ZoneInfo("CET"),
        zoneinfo.ZoneInfo("Etc/GMT+3"),
        tz.tzutc(),
        tz.tzlocal(),
        tz.tzoffset("BRT", -3 * HOUR),
        tz.gettz("America/Chicago"),
    ],
    ids=repr,
)
def test_a_zone_means_the_same_after_load(zone, rng, tmp_path):
    t = grid("2024-03-01", "h", 900, zone)
    x = seasonal(t, t.hour, rng)
    x.iloc[[120, -1]] += 500
    save(wide(24).fit(x[:100]).partial_fit(x[100:150]), tmp_path / "monitor")
    alarms = load(tmp_path / "monitor").partial_fit(x[150:]).alarms_
    assert list(map(str, alarms.time)) == [str(t[120]), str(t[-1])]


@pytest.mark.parametrize(
    ("times", "span", "rows"),
    [
        (grid("2024", "h", 50), "7D", 168),
        (grid("2024", "B", 50), "28D", 20),
        (grid("2024", "bh", 200), pd.Timedelta(weeks=1), 40),
        (grid("2024", "MS", 50), "2Y", 24),
        (grid("2024", "D", 50).delete([3, 17, 18]), "1Y", 365),
        (pd.RangeIndex(50), 30, 30),
    ],
)
def test_a_span_is_so_many_rows_of_the_schedule(times, span, rows, rng):
    clock = (
        RobustCUSUM().fit(pd.Series(rng.random(len(times)), times))._run.cursor.clock
    )
    assert clock.rows_in(read_period("memory", span), "memory") == rows


@pytest.mark.parametrize(
    ("index", "message"),
    [(None, "memory.*no dates.*number of rows"), (grid("2024", "D", 50), "shorter")],
)
def test_a_span_that_cannot_be_counted_is_refused(index, message, rng):
    clock = RobustCUSUM().fit(pd.Series(rng.random(50), index))._run.cursor.clock
    with pytest.raises(ValueError, match=message):
        clock.rows_in(read_period("memory", "1h"), "memory")


@pytest.mark.parametrize("period", [10**30, 10**400, "9000Y", "99999999999999999999Y"])
def test_an_absurd_period_is_refused(period, rng):
    x = pd.Series(rng.normal(size=50), grid("2024", "s", 50))
    with pytest.raises(ValueError, match="period"):
        RobustCUSUM(period=period).fit(x)
