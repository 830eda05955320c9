"""A season of version 1 gives every time the phase that version 1 gave it."""

import numpy as np
import pandas as pd
import pytest

from skqcd._data.season import Season
from skqcd._data.time_axis import TimeAxis
from skqcd._io import migration
from skqcd._io.records import from_data

FIRST = pd.Timestamp("2021-03-03 09:00")  # a Wednesday
TIMES = pd.date_range(FIRST, "2025", freq="31h")


def share_of_year(t):
    passed = t.day_of_year - 1 + t.hour / 24
    return np.floor(passed / (365 + t.is_leap_year) * 365 + 1e-6)


def weekdays_since_first(t):
    return np.busday_count(FIRST.date(), t.to_numpy().astype("M8[D]"))


@pytest.mark.parametrize(
    ("kind", "length", "step", "phase"),
    [
        ("rows", 9, 1, lambda t: np.arange(len(t))),
        ("fixed", 24, 3.6e9, lambda t: t.hour - 9),
        ("business", 5, 1, weekdays_since_first),
        ("months", 12, 1, lambda t: t.month - 1),
        ("months", 4, 3, lambda t: t.quarter - 1),
        ("weeks", 52, 1, lambda t: np.minimum(t.isocalendar().week, 52) - 1),
        ("calendar", 365, 12, share_of_year),
    ],
)
def test_each_clock_of_version_1(kind, length, step, phase):
    data = migration._season(length, kind, step, origin=FIRST.value // 1000)
    phases = from_data(data, Season).phases(TimeAxis(TIMES).times(slice(None), None))
    assert phases.tolist() == (np.asarray(phase(TIMES), int) % length).tolist()
