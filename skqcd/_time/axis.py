"""Recognise a time axis, and put its rows in order."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from skqcd._basics.typing import Array, Ints

TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_ISO_DATE = re.compile(r"\s*\d{4}-\d{2}(-\d{2}([T ].*)?)?\s*$")
_UTC_OFFSET = r"[T ]\d.*(?:Z|[+-]\d{2}(?::?\d{2})?)$"


def as_times(values: pd.Index, what: str) -> pd.Index | None:
    """The values as a time index, or None if they are not times."""
    if isinstance(values, TIME_INDEXES):
        return values
    if values.dtype.kind == "M":  # Arrow timestamps and dates
        return pd.DatetimeIndex(values)
    if values.dtype.kind not in "OU":
        return None
    first = next((value for value in values if pd.notna(value) is True), None)
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(values)
    if isinstance(first, datetime.date | np.datetime64) or (
        isinstance(first, str) and _ISO_DATE.match(first)
    ):
        return _parse(values, what)
    return None


def _parse(values: pd.Index, what: str) -> pd.Index:
    text = pd.Index([str(value).strip() for value in values], dtype=object)
    has_offset = np.asarray(text.str.contains(_UTC_OFFSET), bool)
    # Offsets that vary, as they do across summer time, meet only in UTC.
    parsed = pd.to_datetime(
        text, format="ISO8601", errors="coerce", utc=bool(has_offset.any())
    )
    for wrong, problem in [
        (parsed.isna(), "is not a date in the form 2024-01-31"),
        (has_offset != has_offset[0], "differs from row 0 in having a UTC offset"),
    ]:
        if wrong.any():
            row = int(np.argmax(wrong))
            raise ValueError(
                f"{what} holds dates, but {values[row]!r} in row {row} {problem}. "
                "Correct it or drop the row."
            )
    zone = getattr(values[0], "tzinfo", None)
    return parsed if zone is None else parsed.tz_convert(zone)


def check_complete(index: pd.Index, what: str) -> None:
    if index.hasnans:
        raise ValueError(
            f"{what} has no time in row {int(np.argmax(index.isna()))}. Fill it in or "
            "drop the row."
        )


def kind(index: pd.Index | None) -> str | None:
    """Time axes of the same kind can follow each other."""
    if isinstance(index, pd.DatetimeIndex):
        return f"timestamps {'without' if index.tz is None else 'with'} a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "elapsed times" if isinstance(index, pd.TimedeltaIndex) else None


def order(index: pd.Index, after: Any) -> tuple[Ints | None, str]:
    """The positions to read (None for all, as they are), and what was skipped."""
    stamps = index.asi8
    if len(stamps) == 0:
        return None, ""
    rising = len(stamps) == 1 or (stamps[1:] > stamps[:-1]).all()
    if rising and (after is None or index[0] > after):
        return None, ""
    positions = np.unique(stamps, return_index=True)[1]
    reasons = []
    if len(positions) < len(stamps):
        first = np.setdiff1d(np.arange(len(stamps)), positions)[0]
        reasons.append(
            f"{len(stamps) - len(positions)} that repeat a timestamp, the first in row "
            f"{first} ({index[first]}); if such rows are different streams, pivot the "
            "table to one column per stream"
        )
    if after is not None and (seen := index[positions] <= after).any():
        reasons.append(f"{seen.sum()} no later than the last row seen ({after})")
        positions = positions[~seen]
    if not reasons:
        return positions, ""
    return positions, f"A timestamp counts once. Skipped rows: {'; '.join(reasons)}."


def wall_clock(index: pd.Index, zone: Any) -> Array:
    """The times that a clock on the wall showed, which is what seasons follow."""
    if isinstance(index, pd.TimedeltaIndex):
        return np.datetime64(0, "us") + index.to_numpy().astype("m8[us]")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.tz is not None:
        index = index.tz_convert(zone or index.tz).tz_localize(None)
    return index.to_numpy().astype("M8[us]")


def read_span(period: Any) -> tuple[int, int]:
    """A time span as (calendar months, microseconds), one of which is 0."""
    months = {"M": 1, "Q": 3, "Y": 12}
    if isinstance(period, str):
        if match := re.fullmatch(r"([1-9]\d*)?([MQY])[SE]?", period):
            return int(match[1] or 1) * months[match[2]], 0
        period = period if period[:1].isdigit() else f"1{period}"
        if not period[-1].isalpha():
            raise ValueError("a span needs a unit")
    elif isinstance(period, pd.offsets.BaseOffset):
        return read_span(period.freqstr.split("-")[0])
    elif not isinstance(period, datetime.timedelta | np.timedelta64):
        raise ValueError("not a span")
    microseconds = pd.Timedelta(period) // pd.Timedelta(1, "us")
    if not microseconds > 0:
        raise ValueError("not a positive span")
    return 0, int(microseconds)
