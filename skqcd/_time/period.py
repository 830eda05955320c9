"""Lengths of time as users give them: in rows, or as a span."""

import datetime
import re
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._basics.parameters import check_integer
from skqcd._time.times import DAY, HOUR, MINUTE, MONTH, SECOND

_MONTHS = {"M": 1, "Q": 3, "Y": 12}
_UNITS = {DAY: "D", HOUR: "h", MINUTE: "min", SECOND: "s", 1: "us"}
_MOST_MONTHS = 12 * 10_000


class Period(NamedTuple):
    """A length of time. One of the three is above 0, except in `AUTO`."""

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
        if not self.microseconds:
            return self.rows or f"{self.months}M"
        unit = next(unit for unit in _UNITS if self.microseconds % unit == 0)
        return f"{self.microseconds // unit}{_UNITS[unit]}"


#: The season is to be found in the baseline.
AUTO = Period()


def read_period(name: str, value: Any) -> Period:
    """The parameter ``name``, which is a number of rows or a time span."""
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        return Period(rows=check_integer(name, value, least=1))
    try:
        return _read_span(value)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f'{name} must be a whole number of rows, or a time span such as "1D", '
            f'"7D" or "1Y"; got {value!r}.'
        ) from error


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
