"""Represent timestamps and lengths of time as numbers, and parse time spans."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._typing import Floats, Ints
from skqcd._validation import check_integer

# All times are in microseconds.
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
MONTH = 365.2425 * DAY / 12

_MONTHS = {"M": 1, "Q": 3, "Y": 12}
_UNITS = {DAY: "D", HOUR: "h", MINUTE: "min", SECOND: "s", 1: "us"}
_MOST_MONTHS = 12 * 10_000


@dataclass(frozen=True, eq=False, slots=True)
class Times:
    """Rows' local and elapsed times since 1970. They differ only with a time zone."""

    local: Ints
    elapsed: Ints

    @classmethod
    def joined(cls, parts: Sequence["Times"]) -> "Times":
        return cls(
            np.concatenate([part.local for part in parts]),
            np.concatenate([part.elapsed for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.local)

    def __getitem__(self, rows: Any) -> "Times":
        return Times(self.local[rows].copy(), self.elapsed[rows].copy())

    @property
    def months(self) -> Floats:
        """Calendar months since 1970, with the share of the month that has passed."""
        month = self.local.astype("M8[us]").astype("M8[M]").astype(np.int64)
        begin, end = month_start(month), month_start(month + 1)
        return month + np.divide(self.local - begin, end - begin, dtype=float)


NO_TIMES = Times(np.empty(0, np.int64), np.empty(0, np.int64))


class Period(NamedTuple):
    """A length of time. One of the three fields is above 0, except in `AUTO`."""

    rows: int = 0
    months: int = 0
    microseconds: int = 0

    @property
    def duration(self) -> float:
        """A span's mean length in microseconds; 0 for a number of rows."""
        return self.months * MONTH + self.microseconds

    @property
    def parameter(self) -> int | str:
        """The value that `read_period` reads as this."""
        if self.months and self.months % 12 == 0:
            return f"{self.months // 12}Y"
        if not self.microseconds:
            return self.rows or f"{self.months}M"
        unit = next(unit for unit in _UNITS if self.microseconds % unit == 0)
        return f"{self.microseconds // unit}{_UNITS[unit]}"


#: The season is to be found in the baseline.
AUTO = Period()


def read_period(name: str, value: Any) -> Period:
    """Parse the parameter ``name``, which is a number of rows or a time span."""
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        return Period(rows=check_integer(name, value, least=1))
    try:
        return _read_span(value)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f'{name} must be a whole number of rows, or a time span such as "1D", '
            f'"7D" or "1Y"; got {value!r}.'
        ) from error


def month_start(month: Ints) -> Ints:
    return month.astype("M8[M]").astype("M8[us]").astype(np.int64)


def microseconds(index: pd.Index) -> Ints:
    """Return the elapsed time of each entry of a time axis."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.unit == "us":
        return index.asi8.copy()
    return index.asi8.view(f"m8[{index.unit}]").astype("m8[us]").view(np.int64)


def place_of(label: Any) -> float:
    """Return one label's elapsed time."""
    return float(microseconds(pd.Index([label])).item())


def labels_at(times: Ints, dtype: Any) -> pd.Index:
    """Return the labels of this dtype that have these elapsed times."""
    index = pd.Index(times.view("m8[us]" if dtype.kind == "m" else "M8[us]"))
    if isinstance(dtype, pd.PeriodDtype):
        return index.to_period(dtype.freq)
    if zone := getattr(dtype, "tz", None):
        index = index.tz_localize("UTC").tz_convert(zone)
    return index


def label_at(time: int, like: Any) -> Any:
    """Return the label at the elapsed time ``time``, of the same type as ``like``."""
    return labels_at(np.array([time]), pd.Index([like]).dtype)[0]


def _read_span(span: Any) -> Period:
    if isinstance(span, str):
        if match := re.fullmatch(r"([1-9]\d*)?([MQY])[SE]?", span):
            months = int(match[1] or 1) * _MONTHS[match[2]]
            if months > _MOST_MONTHS:
                raise OverflowError("longer than the calendar")
            return Period(months=months)
        span = span if span[:1].isdigit() else f"1{span}"
        if not span[-1].isalpha():
            raise ValueError("a span needs a unit")
    elif isinstance(span, pd.offsets.BaseOffset):
        return _read_span(span.freqstr.split("-")[0])
    elif not isinstance(span, datetime.timedelta | np.timedelta64):
        raise ValueError("not a span")
    microseconds = pd.Timedelta(span) // pd.Timedelta(1, "us")
    if not microseconds > 0:
        raise ValueError("not a positive span")
    return Period(microseconds=int(microseconds))
