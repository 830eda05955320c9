"""Hold what the user has said of the calendar, and tell which rows can follow it."""

from collections.abc import Sequence
from typing import NamedTuple

from skqcd._data.holidays import Holidays
from skqcd._data.schedule import Schedule
from skqcd._data.times import WEEK, Period

YEAR = Period(months=12)
# In a few cycles of a smooth year, a period that is off by this share can fit as well.
_NEARLY = 0.1


class Calendar(NamedTuple):
    """What the user has said of the calendar."""

    periods: Sequence[Period] = ()
    holidays: Holidays | None = None
    takes_curves: bool = False  # whether the bounds can fit further seasons
    has_dates: bool = True  # False if the rows' times are durations

    @property
    def takes_year(self) -> bool:
        """Whether ``period="auto"`` may add the year as a curve."""
        return self.takes_curves and self.has_dates


def is_daily(schedule: Schedule | None) -> bool:
    """Return whether rows come often enough to show a week, as on working days."""
    return schedule is not None and schedule.pace < WEEK / 2


def is_about_a_year(period: Period, schedule: Schedule | None) -> bool:
    """Return whether daily rows take about a year for a period, or several."""
    if schedule is None or not is_daily(schedule):
        return False
    years = (period.duration or period.rows * schedule.pace) / YEAR.duration
    return round(years) > 0 and abs(years - round(years)) < _NEARLY
