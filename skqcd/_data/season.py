"""Find each row's phase in the season, by the calendar if there are timestamps."""

from dataclasses import dataclass, replace

import numpy as np

from skqcd._data.schedule import Schedule, round_step
from skqcd._data.times import DAY, MONTH, WEEK, Period, Times, month_start
from skqcd._typing import Ints
from skqcd._validation import LAW_CELLS

#: The phases of any number of rows that have no season.
ONE_PHASE = np.zeros(1, np.int64)

KINDS = ("slots", "dates", "weeks", "shares")
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


@dataclass(frozen=True, eq=False)
class Season:
    """A cycle of ``length`` phases.

    ======= ====================================================================
    kind    a phase is
    ======= ====================================================================
    slots   a slot of the ``schedule``, or with no schedule one row
    dates   a date in a cycle of ``months``, and a slot of the ``schedule`` in it
    weeks   an ISO week of the year; week 53 shares the last phase
    shares  an equal share of a cycle of ``months``
    ======= ====================================================================
    """

    length: int = 1
    kind: str = "slots"
    schedule: Schedule | None = None
    months: int = 0

    @property
    def is_anchored(self) -> bool:
        """Whether a time alone gives its phase."""
        if self.schedule is None:
            return self.kind != "slots"
        return self.schedule.is_anchored

    def phases(self, times: Times) -> Ints:
        """Return the rows' phases. Unless the season is anchored, the first is 0."""
        if self.kind == "weeks":
            return np.minimum(_iso_week(times), self.length - 1)
        if self.kind == "shares":
            return _share(times, self.months, self.length) % self.length
        if self.schedule is None:
            return np.arange(len(times)) % self.length
        ticks = self.schedule.ticks(times)
        if self.kind == "dates":
            per_day = round(DAY / self.schedule.step)
            day, slot = np.divmod(ticks, per_day)
            ticks = _date(day, self.months) * per_day + slot
        return ticks % self.length

    def rows_needed(self, phases: Ints) -> int:
        """Count the rows in two cycles, less phases always skipped, such as nights."""
        cycles_begun = 1 + np.count_nonzero(np.diff(phases) < 0)
        # Not every month has every date.
        share = 28 / 31 if self.kind == "dates" and self.months % 12 else 1
        if cycles_begun > 1:
            needed = 2 * round(share * len(np.unique(phases)))
            if len(phases) >= needed:
                return needed
        return 2 * round(share * self.length)


def learn_season(
    period: Period, schedule: Schedule | None, times: Times | None
) -> Season:
    """Return the season that ``period`` means for rows that keep to ``schedule``."""
    if schedule is None or times is None:
        if not period.rows:
            raise undated_error()
        return Season(period.rows)
    if period.rows:
        return _of_rows(period.rows, schedule, times)
    season = _of_span(period, schedule, times)
    if season.length < 1:
        raise ValueError(
            f"period is shorter than the {schedule.interval} between rows. Give the "
            "length of one whole season."
        )
    LAW_CELLS.check(season.length)
    return season


def table_season(
    n_phases: int, period: Period, schedule: Schedule | None, times: Times
) -> Season:
    """Return the season of a stated table, from however few rows have come."""
    if not period.rows:
        step = period.duration / n_phases
        if period.months and step < 1.1 * DAY:  # Dates, or as many equal shares.
            step = DAY / round(DAY / step)
        elif (period.months, n_phases) == (12, 52):
            step = WEEK
        gaps = np.diff(times.local) / step
        if np.sum(abs(gaps - np.rint(gaps)) > 0.2) <= 0.1 * len(gaps):
            stated = Schedule.even("local", step, float(times.local[0]))
            if period.months and step > 8 * DAY and schedule is not None:
                stated = schedule
            season = _of_span(period, stated, times)
            if season.length == n_phases:
                return season
            if season.kind == "dates" and round(period.duration / step) == n_phases:
                return Season(n_phases, "shares", months=period.months)
        if schedule is not None:
            season = _of_span(period, schedule, times)
            if season.length == n_phases:
                return season
    return learn_season(Period(rows=n_phases), schedule, times)


def undated_error() -> ValueError:
    return ValueError(
        "To follow the calendar, period needs at least two timestamps. Fit on data "
        "with a DatetimeIndex or a date column, or on an array with period as a "
        "number of rows."
    )


def _of_rows(rows: int, schedule: Schedule, times: Times) -> Season:
    if schedule.axis == "irregular" or _gaps_recur(rows, schedule, times):
        return Season(rows)
    if schedule.axis in ("elapsed", "local") and schedule.is_even:
        step = schedule.step
        if (step, rows) == (WEEK, 52) or (DAY % step == 0 and rows * step == 365 * DAY):
            return _of_span(Period(months=12), schedule, times)
        if schedule.axis == "elapsed":
            schedule = _grid(rows * step, step, schedule, times)
    if schedule.axis == "months" and schedule.is_even:
        schedule = _from_january(schedule)
    return Season(rows, "slots", schedule)


def _gaps_recur(rows: int, schedule: Schedule, times: Times) -> bool:
    """Return whether the rows that the schedule misses are absent in every season."""
    is_gap = np.diff(schedule.ticks(times)) > 1
    gaps, again = is_gap[:-rows], is_gap[rows:]
    return bool(gaps.sum() >= 3 and again[gaps].mean() > 0.85)


def _of_span(period: Period, schedule: Schedule, times: Times) -> Season:
    span = period.duration
    if schedule.axis == "months":
        if schedule.is_even:
            schedule = _from_january(schedule)
        return Season(round(span / schedule.pace), "slots", schedule)
    step = schedule.step
    if not schedule.is_anchored:
        step = round_step(schedule.cycle)
    if period.months:
        if (period.months, step) == (12, WEEK):
            return Season(52, "weeks")
        if DAY % step:
            return Season(round(span / step), "shares", months=period.months)
        years, rest = divmod(period.months, 12)
        days = 31 * period.months if rest else 365 * years
        # Slot 0 is the first of its day, even if it is stamped a little early.
        first = (_first_due(step, schedule, times) + step / 50) % step - step / 50
        daily = Schedule.even("local", step, first)
        return Season(days * round(DAY / step), "dates", daily, period.months)
    widths = np.diff(schedule.edges, append=schedule.cycle)
    if schedule.is_anchored and widths.min() > 1.6 * step and not span % schedule.cycle:
        return Season(round(span / schedule.pace), "slots", schedule)
    length = round(span / step)
    return Season(length, "slots", _grid(span, span / max(length, 1), schedule, times))


def _grid(span: float, step: float, schedule: Schedule, times: Times) -> Schedule:
    """Return even slots for a season, in local time if it keeps step with the day."""
    first = _first_due(step, schedule, times)
    if span % DAY == 0 or DAY % span == 0:
        return Schedule.even("local", step, first)
    return Schedule.even("elapsed", step, first - (times.local - times.elapsed)[0])


def _first_due(step: float, schedule: Schedule, times: Times) -> float:
    """Return the local time at which the first row was due."""
    if not schedule.is_anchored:
        return float(times.local[0])
    half = schedule.step / 2
    # Edges lie halfway between the cells of the grid, or on one between two rows.
    widths = np.diff(schedule.edges, append=schedule.cycle)
    edge = schedule.origin + schedule.edges[(widths.argmin() + 1) % len(widths)]
    late = (schedule.position(times[:1])[0] - edge) % schedule.step - half
    return float(times.local[0] - (late if abs(late) < 0.45 * step else 0))


def _from_january(schedule: Schedule) -> Schedule:
    """Renumber the slots so that a year's first phase lies in January."""
    step, early = schedule.step, DAY / MONTH / 2
    first = (schedule.origin + step / 2 + early) % step - early
    return replace(schedule, origin=first - step / 2)


def _date(day: Ints, cycle: int) -> Ints:
    """Number the days, so that the same date has the same place in every cycle.

    In a cycle of years, 29 February counts as the 28th. In a cycle of months, each
    month's last day counts as the 31st.
    """
    month = day.astype("M8[D]").astype("M8[M]").astype(np.int64)
    date = day - month_start(month) // DAY
    if cycle % 12:
        is_last = day + 1 == month_start(month + 1) // DAY
        return 31 * month + np.where(is_last, 30, date)
    year, month = np.divmod(month, 12)
    return 365 * year + _DAYS_BEFORE_MONTH[month] + date - ((month == 1) & (date == 28))


def _iso_week(times: Times) -> Ints:
    # An ISO week belongs to the year of its Thursday, and day 0 was one.
    day = times.local // DAY
    thursday = (day + 3 - (day + 3) % 7).astype("M8[D]")
    return (thursday - thursday.astype("M8[Y]")).astype(np.int64) // 7


def _share(times: Times, months: int, length: int) -> Ints:
    first = np.floor(times.months).astype(np.int64) // months * months
    begin, end = month_start(first), month_start(first + months)
    return ((times.local - begin) / (end - begin) * length + 1e-6).astype(np.int64)
