"""Say what is amiss with a baseline's seasons, and which ``period`` would cure it.

The seasons that are advised come from the baseline's values, whatever ``period`` is
set. So the advice cannot go round: once they are set, it names another cure.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

from skqcd._baseline.calendar import YEAR, Calendar, is_about_a_year
from skqcd._baseline.season_search import seasons_left_out
from skqcd._baseline.year_search import find_periods, week_of
from skqcd._data.clock import Clock
from skqcd._data.schedule import Schedule
from skqcd._data.season import Season, learn_season
from skqcd._data.times import AUTO, DAY, WEEK, Period, Times
from skqcd._typing import Floats, Ints

_MOST_SEASONS = 3
_NAMES: dict[int | str, str] = {"1D": "day", "7D": "week", "1M": "month", "1Y": "year"}


class SeasonAdvice(NamedTuple):
    problem: str
    message: str
    sets_period: bool  # whether the cure is another value of ``period``


def advise_seasons(
    x: Floats,
    residuals: Floats,
    phases: Ints,
    times: Times | None,
    clock: Clock,
    calendar: Calendar,
) -> list[SeasonAdvice | None]:
    """Return, by stream, advice on a season that drifts or that the residuals hold."""
    search = _Search(x, clock.schedule, times, calendar.has_dates)
    missed = search.left_out(residuals, phases)
    drift = _drift(clock) if calendar.has_dates else 0
    if not drift and not any(missed):
        return [None] * len(missed)

    found = search.periods(takes_year=True)
    advised = search.with_others(found)
    if not advised and (drift or clock.n_phases == 1):  # Only the residuals show one.
        advised = search.first(YEAR if drift else next(filter(None, missed)))
    for curve in clock.curves:  # The user may know of more than the search can find.
        advised = search.with_period(advised, curve.period) if advised else []
    in_use = [clock.season or Season(), *(curve.season for curve in clock.curves)]
    is_new = not all(search.is_inside(one, in_use) for one in advised)

    if not calendar.takes_curves:
        found = search.periods(takes_year=False)
    is_auto = found == advised and AUTO not in calendar.periods
    cure = _set_period(advised, is_auto, calendar.takes_curves) if advised else ""
    if drift:
        message = (
            f"A season of {clock.n_phases} rows slips against the calendar by "
            f"{drift:.1f} days a year, and so will its dated peaks. {cure}"
        )
        return [SeasonAdvice("season drifts", message, True)] * len(missed)

    def advice(period: Period) -> SeasonAdvice | None:
        repeats = f"It repeats every {_name(period)}"
        seasons = [search.season(one) for one in advised]
        if is_new and search.is_inside(period, seasons):
            return SeasonAdvice("season left out", f"{repeats}. {cure}", True)
        if period == YEAR:
            return None  # Days too sharp for a curve are for the check on holidays.
        message = f"{repeats}, {_other_cure(calendar.takes_curves)}"
        return SeasonAdvice("season left out", message, False)

    by_period = {one: advice(one) for one in set(missed) if one is not None}
    return [None if one is None else by_period[one] for one in missed]


class _Search(NamedTuple):
    """A baseline's values and times, on which periods are found and compared."""

    x: Floats
    schedule: Schedule | None
    times: Times | None
    has_dates: bool

    def periods(self, takes_year: bool) -> list[Period]:
        takes_year &= self.has_dates
        return find_periods(self.x, self.schedule, self.times, takes_year)

    def season(self, period: Period) -> Season:
        return learn_season(period, self.schedule, self.times)

    def left_out(self, x: Floats, phases: Ints) -> list[Period | None]:
        """Return each stream's strong season beyond the phases; a year as `YEAR`."""
        return [
            YEAR
            if one and self.has_dates and is_about_a_year(one, self.schedule)
            else one
            for one in seasons_left_out(x, phases, self.schedule, self.times)
        ]

    def first(self, period: Period) -> list[Period]:
        """Return the periods that follow one season, of which a year is a curve."""
        if period == YEAR and self.schedule is not None:
            return [week_of(self.schedule), YEAR]
        return [period]

    def with_others(self, periods: list[Period]) -> list[Period]:
        """Add the seasons that some streams have beyond these, the commonest first."""
        if not periods:
            return []
        _, phases = Clock().for_baseline(
            periods[:1], len(self.x), self.times, lambda *_: []
        )
        # A year that is left is too sharp for a curve, or the search would have it.
        others = [one for one in self.left_out(self.x, phases) if one and one != YEAR]
        for other in sorted(set(others), key=lambda one: (-others.count(one), one)):
            if len(periods) < _MOST_SEASONS:
                periods = self.with_period(periods, other)
        return periods

    def with_period(self, periods: list[Period], period: Period) -> list[Period]:
        """Add a period, unless it is there. It replaces a first season inside it."""
        if self.is_inside(period, [self.season(one) for one in periods]):
            return periods
        if self.is_inside(periods[0], [self.season(period)]):
            return [period, *periods[1:]]
        return [*periods, period]

    def is_inside(self, period: Period, seasons: Sequence[Season]) -> bool:
        """Return whether a period is one of these seasons, or divides the first."""
        own, first = self.season(period), seasons[0]
        if own.months or first.months:
            return any(_size(own) == _size(one) for one in seasons)
        lengths = [one.length for one in seasons if not one.months]
        return first.length % own.length == 0 or own.length in lengths


def _size(season: Season) -> tuple[int, int]:
    return season.months, 0 if season.months else season.length


def _drift(clock: Clock) -> float:
    """Return the days by which a season of nearly a year slips in each; else 0."""
    season, schedule = clock.season, clock.schedule
    if season is None or schedule is None or season.months:
        return 0
    span = season.length * (season.schedule or schedule).pace
    slip = abs(span - YEAR.duration)
    return slip / DAY * (DAY / 2 < slip < 2 * WEEK and schedule.pace < WEEK / 2)


def _set_period(periods: Sequence[Period], is_auto: bool, takes_curves: bool) -> str:
    values = [one.parameter for one in periods]
    setting = f"period={json.dumps(values if len(values) > 1 else values[0])}"
    if len(values) > 1 and not takes_curves:
        return f"These bounds follow one season. Use WindowBounds() with {setting}."
    return f'Set {setting}, or "auto".' if is_auto else f"Set {setting}."


def _other_cure(takes_curves: bool) -> str:
    if not takes_curves:
        return "which its one season does not follow. Watch it with its own detector."
    return (
        "in a way that the seasons in use do not follow. Give that cycle as "
        "covariates, or watch the stream with its own detector."
    )


def _name(period: Period) -> str:
    value = period.parameter
    return _NAMES.get(value, f"{value} rows" if period.rows else str(value))
