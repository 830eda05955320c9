"""Schedules, each with its phases read plainly off the timestamps' own fields."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import strategies as st

ZONES = [None, "UTC", "Europe/Berlin", "America/New_York", "Australia/Sydney"]
ZONES += ["Asia/Kolkata"]


class Timetable(NamedTuple):
    times: pd.DatetimeIndex
    period: object
    label: Callable  # The same for two times if and only if they share a phase.
    n_phases: int


def grid(start, freq, n, zone=None):
    return pd.date_range(start, periods=n, freq=freq, tz=zone)


def week_of(t):
    return np.minimum(t.isocalendar().week.to_numpy(int), 52)


def date_of(t):
    return 32 * t.month + t.day - ((t.month == 2) & (t.day == 29))


def day_of_month(t):
    return np.where(t.is_month_end, 31, t.day)


starts = st.dates(pd.Timestamp("1965").date(), pd.Timestamp("2035").date())
zones = st.sampled_from(ZONES)
working_days = st.sets(st.integers(0, 6), min_size=2)


@st.composite
def working_weeks(draw):
    days = draw(working_days)
    t = grid(draw(starts), "D", 7 * 30, draw(zones))
    t = t[t.day_of_week.isin(days)]
    return Timetable(t, len(days), lambda t: t.day_of_week, len(days))


@st.composite
def opening_hours(draw):
    days, opens = draw(working_days), draw(st.integers(5, 11))
    hours = set(range(opens, opens + draw(st.integers(4, 10))))
    hours -= {opens + 2} if draw(st.booleans()) else set()  # for lunch
    t = grid(draw(starts), "h", 168 * 12, draw(zones))
    t = t[t.day_of_week.isin(days) & t.hour.isin(hours)][draw(st.integers(0, 9)) :]
    if draw(st.booleans()):
        return Timetable(t, len(hours), lambda t: t.hour, len(hours))
    rows = len(days) * len(hours)
    return Timetable(t, rows, lambda t: 24 * t.day_of_week + t.hour, rows)


@st.composite
def round_the_clock(draw):
    freq, rows = draw(st.sampled_from([("h", 24), ("30min", 48)]))
    month = draw(st.sampled_from(["03-01", "03-20", "09-25", "10-15"]))
    t = grid(f"{draw(st.integers(2008, 2030))}-{month}", freq, 24 * rows, draw(zones))
    period = draw(st.sampled_from([rows, "1D"]))
    return Timetable(t, period, lambda t: 60 * t.hour + t.minute, rows)


@st.composite
def months(draw):
    freq, rows, label = draw(
        st.sampled_from(
            [
                *[(f, 12, lambda t: t.month) for f in ("MS", "ME", "BMS", "BME")],
                ("WOM-2TUE", 12, lambda t: t.month),
                ("QS", 4, lambda t: t.quarter),
                ("SMS", 24, lambda t: 2 * t.month + (t.day > 1)),
                ("SME", 24, lambda t: 2 * t.month + (t.day > 15)),
            ]
        )
    )
    t = grid(draw(starts), freq, 200)
    return Timetable(t, draw(st.sampled_from([rows, "1Y"])), label, rows)


@st.composite
def dates(draw):
    freq, n, periods, label, rows = draw(
        st.sampled_from(
            [
                ("D", 365 * 8, [365, "1Y"], date_of, 365),
                ("12h", 730 * 8, [730, "1Y"], lambda t: 24 * date_of(t) + t.hour, 730),
                ("D", 800, ["1M"], day_of_month, 31),
                ("7D", 52 * 12, [52, "1Y"], week_of, 52),
            ]
        )
    )
    t = grid(draw(starts), freq, n, None if freq == "12h" else draw(zones))
    return Timetable(t, draw(st.sampled_from(periods)), label, rows)


timetables = st.one_of(
    working_weeks(), opening_hours(), round_the_clock(), months(), dates()
)
