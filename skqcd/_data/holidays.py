"""Find the rows that fall on a holiday, from dates or from a country's code."""

import datetime
import functools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.schedule import Schedule
from skqcd._data.times import DAY, Times
from skqcd._typing import Bools
from skqcd.exceptions import BaselineWarning, warn

_CODE = re.compile(r"([A-Za-z]{2,})(?:-(\w+))?")
_ISO_DATE = re.compile(r"\s*\d{4}-?\d\d-?\d\d([T ].*)?")
_EPOCH = datetime.date(1970, 1, 1)


class Holidays(NamedTuple):
    """The checked parameter ``holidays``. Days are counted from 1 January 1970."""

    days: frozenset[int]
    codes: tuple[str, ...]

    def mask(self, times: Times) -> Bools:
        """Flag the rows that fall on a holiday, by the local clock."""
        days, row = np.unique(times.local // DAY, return_inverse=True)
        years = days.astype("M8[D]").astype("M8[Y]").astype(np.int64) + 1970
        is_holiday = [
            day in self.days or any(day in _days_of(code, year) for code in self.codes)
            for day, year in zip(days.tolist(), years.tolist(), strict=True)
        ]
        return np.array(is_holiday, bool)[row]

    def check_pace(self, schedule: Schedule | None) -> None:
        """Warn if a row stands for so many days that its date says little of them."""
        if self.codes and schedule is not None and schedule.pace > 3 * DAY:
            warn(
                f"The rows are {schedule.pace / DAY:.0f} days apart, and holidays "
                "leaves out only those whose own date is a holiday. Give it the dates "
                "of the rows to leave out, in place of a code.",
                BaselineWarning,
            )


def read_holidays(value: Any) -> Holidays | None:
    """Check the parameter ``holidays``: a code, a date, or a collection of either."""
    if value is None:
        return None
    if hasattr(value, "expand"):  # It holds only the years that it was asked about.
        raise ValueError(
            "holidays is a calendar of the holidays package, which fills itself in as "
            'it is used. Give its code, such as "US-IL", or a list of its dates.'
        )
    items = list(value) if pd.api.types.is_list_like(value) else [value]
    codes = [one for one in items if isinstance(one, str) and _CODE.fullmatch(one)]
    for code in codes:
        _days_of(code, 2020)
    days = [_day(one) for one in items if not (isinstance(one, str) and one in codes)]
    return Holidays(frozenset(days), tuple(codes))


def undated_holidays_error() -> ValueError:
    return ValueError(
        "holidays needs each row's date, but these rows have none. Give X a "
        "DatetimeIndex or a date column, or leave holidays out and mark those rows "
        "with y or NaN."
    )


def _day(value: Any) -> int:
    time = value.start_time if isinstance(value, pd.Period) else value
    is_text = isinstance(value, str) and _ISO_DATE.fullmatch(value)
    try:
        if is_text or isinstance(time, datetime.date | np.datetime64):
            return int((pd.Timestamp(time).date() - _EPOCH).days)
    except (TypeError, ValueError):
        pass
    raise ValueError(
        'holidays must be a code such as "US" or "US-IL", or a list of codes and of '
        f'dates such as "2025-12-24"; got {value!r:.200} in it.'
    )


@functools.lru_cache(maxsize=4096)
def _days_of(code: str, year: int) -> frozenset[int]:
    """Return a year's public holidays, with the days on which they are observed."""
    try:
        import holidays
    except ImportError as error:
        raise ImportError(
            f"holidays={code!r} needs the holidays package. Install it with "
            "pip install 'skqcd[holidays]', or give the dates themselves."
        ) from error
    country, _, region = code.upper().partition("-")
    years = [year] if datetime.MINYEAR < year < datetime.MAXYEAR else []
    try:
        calendar = holidays.country_holidays(country, region or None, years)
    except NotImplementedError as error:
        raise ValueError(
            f"holidays has the code {code!r}, which the holidays package does not know "
            f'({error}). Give a country\'s ISO 3166 code, such as "US", or one with a '
            'region, such as "US-IL".'
        ) from error
    return frozenset((day - _EPOCH).days for day in calendar)
