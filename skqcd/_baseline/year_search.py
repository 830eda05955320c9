"""Choose the seasons for ``period="auto"``: one by phase, and the year as a curve.

As one season, a week with a year is 364 days, which slip against the calendar. So
where the rows can show a year, it is tested apart from the shorter season.
"""

import numpy as np

from skqcd._baseline import harmonics
from skqcd._baseline.calendar import YEAR, is_about_a_year, is_daily
from skqcd._baseline.curve_search import has_curve
from skqcd._baseline.season_search import TO_USE, find_period
from skqcd._data.curves import Curve
from skqcd._data.schedule import Schedule
from skqcd._data.season import ONE_PHASE, learn_season
from skqcd._data.times import WEEK, Period, Times
from skqcd._typing import Floats

# Two years of dates may lack a weekend or a holiday at either end.
_LEAST_SPAN = 2 * YEAR.duration - WEEK
# Slow noise passes for a year more often than the test says, so its level is low.
_RISK = 3e-4


def find_periods(
    x: Floats, schedule: Schedule | None, times: Times | None, takes_year: bool
) -> list[Period]:
    """Return the streams' seasons. Unless it ``takes_year``, there is at most one."""
    found = find_period(x, schedule, times)
    alone = [] if found is None else [found]
    if not takes_year or schedule is None or times is None or not is_daily(schedule):
        return alone
    if np.ptp(times.elapsed) < _LEAST_SPAN:
        return [one for one in alone if not is_about_a_year(one, schedule)]

    year = Curve.of(YEAR, schedule, times)
    dates, short = year.phases(len(x), times, None), found
    is_yearly = found is not None and is_about_a_year(found, schedule)
    if is_yearly or found is None:
        # Beside a large year, a week explains too little of the variance to count.
        rest = _less_curve(x, year.terms(dates))
        short = find_period(rest, schedule, times, YEAR.duration / 2 / schedule.pace)
    phases = learn_season(short, schedule, times).phases(times) if short else ONE_PHASE
    z = harmonics.with_sum(harmonics.deseasonalised(x, phases))
    votes = has_curve(z, dates, year.season.length, _RISK, TO_USE.share)
    # One stream in a hundred with a year of its own does not give one to all.
    has_year = 100 * votes.sum() >= len(votes)
    if not has_year and not is_yearly:
        return alone
    if short is None:
        return _year_alone(x, schedule, times)
    return [short, YEAR] if has_year else [short]


def week_of(schedule: Schedule) -> Period:
    """Return the week, as a number of rows if they keep to fixed slots."""
    if schedule.is_anchored and WEEK % schedule.cycle == 0:
        return Period(rows=round(WEEK / schedule.pace))
    return Period(microseconds=WEEK)


def _year_alone(x: Floats, schedule: Schedule, times: Times) -> list[Period]:
    """Return the year by phase, or as a curve if its dates do not each come twice."""
    period = Period(rows=int(YEAR.duration / schedule.pace) // 365 * 365 or 365)
    season = learn_season(period, schedule, times)
    phases = season.phases(times)[np.isfinite(x).any(axis=1)]
    if season.months == 12 and len(phases) >= season.rows_needed(phases):
        return [period]
    return [week_of(schedule), YEAR]  # A curve needs a season by phase before it.


def _less_curve(x: Floats, terms: Floats) -> Floats:
    """Return the standardised streams, less their fit to the terms and a trend."""
    z = harmonics.standardised(x).T
    design = np.column_stack([terms, np.vander(np.linspace(-1, 1, len(z)), 2)])
    rows = np.isfinite(z).any(axis=1)
    slopes = np.linalg.lstsq(design[rows], np.nan_to_num(z[rows]), rcond=None)[0]
    return z - design @ slopes
