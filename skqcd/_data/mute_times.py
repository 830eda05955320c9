"""Read the times that a user gives for a mute: dates, times of day and spans."""

import datetime
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.times import DAY

_TIME_OF_DAY = re.compile(
    r"\s*T?\d\d?((:\d\d){1,2}(\.\d+)?\s*([ap]m)?|\s*[ap]m)\s*(Z|UTC|[+-][\d:]+)?\s*",
    re.I,
)
_SPAN = re.compile(r"\s*([\d.]+\s*[a-zA-Z]|PT?\d)")


def read_number(name: str, value: Any) -> float:
    """Return the parameter ``name`` as a place among rows that have no timestamps."""
    if not _is_number(value) or np.isnan(value):
        raise ValueError(
            f"The rows have no timestamps, so {name} must be a number, as in the "
            f"alarms' column 'time'; got {value!r}."
        )
    return float(value)


def read_time(name: str, value: Any, is_elapsed: bool, zone: Any, now: Any) -> Any:
    """Return the parameter ``name`` as a time on the rows' own clock.

    A span, or a time of day, counts from the time ``now``, which may be None.
    """
    try:
        if _is_number(value):
            raise TypeError("A number is no time.")
        time = pd.Timedelta(value) if is_elapsed else _as_time(value, zone, now)
    except (TypeError, ValueError):
        time = pd.NaT
    if time is pd.NaT:
        raise ValueError(
            f"{name} must be a time such as '2025-03-01 06:00', with a time zone only "
            "if the rows have one; or, once there has been a dated row, a time of day "
            f"such as '06:00' or a span such as '2h'. Got {value!r}."
        )
    return time


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def _as_time(value: Any, zone: Any, now: Any) -> Any:
    now = now.to_timestamp() if isinstance(now, pd.Period) else now
    text = value.isoformat() if isinstance(value, datetime.time) else value
    if isinstance(text, str) and _TIME_OF_DAY.fullmatch(text):
        return _next_time_of_day(
            pd.Timestamp(f"2000-01-01 {text.strip('T ')}"), zone, now
        )
    if (span := _as_span(value)) is not None:
        return now + span
    time = value.to_timestamp() if isinstance(value, pd.Period) else pd.Timestamp(value)
    return _in_zone(time, zone)


def _as_span(value: Any) -> pd.Timedelta | None:
    is_text = isinstance(value, str) and _SPAN.match(value)
    if is_text or isinstance(value, datetime.timedelta | np.timedelta64):
        try:
            return pd.Timedelta(value)
        except ValueError:  # "3 March 2025" begins as a span does.
            pass
    return None


def _next_time_of_day(clock: pd.Timestamp, zone: Any, now: Any) -> pd.Timestamp:
    """Return the first time after ``now`` at which the clocks read as in ``clock``."""
    if now is None or (zone is None and clock.tz is not None):
        raise ValueError("There is no clock to read it on.")
    zone = clock.tz or zone
    local = now if zone is None else now.tz_convert(zone).tz_localize(None)
    time = pd.Timestamp.combine(local.date(), clock.time())
    return _in_zone(time + pd.Timedelta(DAY * (time <= local), "us"), zone)


def _in_zone(time: pd.Timestamp, zone: Any) -> pd.Timestamp:
    if zone is None and time.tz is not None:
        raise ValueError("The rows have no time zone.")
    if zone is None or time.tz is not None:
        return time
    return time.tz_localize(zone, ambiguous=False, nonexistent="shift_forward")
