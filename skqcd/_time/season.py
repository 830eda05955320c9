"""Each row's phase in the season, from the calendar where there are timestamps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Array, Ints

# Times are wall-clock microseconds.
_DAY = 86_400_000_000
_WEEK = 7 * _DAY
_MONTH = 365.2425 * _DAY / 12

#: The phases of any number of rows that have no season.
ONE_PHASE = np.zeros(1, np.int64)


class Period(NamedTuple):
    """The ``period`` parameter. Exactly one of the three is above 0."""

    rows: int = 0
    months: int = 0
    microseconds: int = 0


@dataclass(frozen=True)
class Season:
    """A cycle of ``length`` phases, and the clock that ticks through them.

    ========== =============================================================
    clock      a phase is
    ========== =============================================================
    rows       one row, whatever its time
    fixed      ``step`` microseconds, counted from ``origin``
    business   one weekday, counted from ``origin``
    months     ``step`` calendar months
    weeks      an ISO week of the year; week 53 shares the last phase
    calendar   an equal share of a cycle of ``step`` calendar months
    ========== =============================================================
    """

    length: int = 1
    clock: str = "rows"
    step: float = 1
    origin: int = 0

    def phases(self, count: int, wall: Array | None, next_phase: int) -> Ints:
        """The phases of ``count`` rows; without times they go on from the last."""
        if self.length == 1:
            return ONE_PHASE
        if wall is None or self.clock == "rows":
            return (next_phase + np.arange(count)) % self.length
        return self._ticks(wall) % self.length

    def rows_needed(self, phases: Ints) -> int:
        """The rows in two cycles. Phases always skipped, such as nights, are free."""
        cycles_begun = 1 + np.count_nonzero(np.diff(phases) < 0)
        if cycles_begun > 1 and len(phases) >= 2 * len(seen := np.unique(phases)):
            return 2 * len(seen)
        return 2 * self.length

    def _ticks(self, wall: Array) -> Ints:
        origin = np.datetime64(self.origin, "us")
        if self.clock == "fixed":
            return np.rint((wall - origin).astype(float) / self.step).astype(np.int64)
        days = wall.astype("M8[D]")
        if self.clock == "business":
            return np.busday_count(origin.astype("M8[D]"), days)
        if self.clock == "weeks":
            # An ISO week belongs to the year of its Thursday, and day 0 was one.
            thursday = days + (3 - (days.astype(np.int64) + 3) % 7).astype("m8[D]")
            week = (thursday - thursday.astype("M8[Y]")).astype(np.int64) // 7
            return np.minimum(week, self.length - 1)
        step = int(self.step)
        cycle = wall.astype("M8[M]").astype(np.int64) // step
        if self.clock == "months":
            return cycle
        begin, end = (
            ((cycle + k) * step).astype("M8[M]").astype("M8[us]") for k in (0, 1)
        )
        return ((wall - begin) / (end - begin) * self.length + 1e-6).astype(np.int64)


def learn_season(period: Period | None, wall: Array | None) -> Season:
    """The season that ``period`` means for rows at these times, in time order."""
    if period is None:
        return Season()
    if wall is None and period.rows:
        return Season(period.rows)
    if wall is None or len(np.unique(wall)) < 2:
        raise ValueError(
            "To follow the calendar, period needs at least two timestamps. Fit on "
            "data with a DatetimeIndex or a date column, or on an array with period "
            "as a number of rows."
        )
    times = wall.astype(np.int64)
    step, origin = _usual_step(times), int(times[0])
    months = _months_per_row(wall, step)
    if months:
        step = months * _MONTH
    if period.rows and not months:
        if step == _DAY and _skips_weekends(wall):
            return Season(period.rows, "business", origin=origin)
        period = _as_span(period.rows, times, step)

    span = period.months * _MONTH + period.microseconds
    length = period.rows or round(span / step)
    if length < 1:
        raise ValueError(
            f"period is shorter than the {np.timedelta64(int(step), 'us').item()} "
            "between rows. Give the length of one whole season."
        )
    if months:
        return Season(length, "months", months)
    if not period.months:
        return Season(length, "fixed", span / length if span else step, origin)
    if period.months == 12 and step == _WEEK:
        return Season(length, "weeks")
    return Season(length, "calendar", period.months)


def _usual_step(times: Ints) -> float:
    gaps = np.diff(times)
    steps, counts = np.unique(gaps[gaps > 0], return_counts=True)
    if 2 * counts.max() >= counts.sum():
        return float(steps[counts.argmax()])
    # Timestamps that jitter: take the round number that they jitter about.
    median = float(np.median(gaps[gaps > 0]))
    for unit in (_DAY, 3_600_000_000, 60_000_000, 1_000_000, 1000):
        nearest = round(median / unit) * unit
        if abs(nearest - median) < 0.03 * median:
            return float(nearest)
    return median


def _months_per_row(wall: Array, step: float) -> int:
    """How many months lie between rows that keep to one place in the month, or 0."""
    if step < 28 * _DAY:
        return 0
    day = (wall.astype("M8[D]") - wall.astype("M8[M]")).astype(np.int64)
    return round(step / _MONTH) if np.ptp(day) <= 6 else 0


def _skips_weekends(wall: Array) -> bool:
    days = wall.astype("M8[D]")
    calendar_days = (days[-1] - days[0]).astype(np.int64)
    weekdays = np.busday_count(days[0], days[-1])
    return bool(np.is_busday(days).all() and weekdays < calendar_days)


def _as_span(rows: int, times: Ints, step: float) -> Period:
    """The span that so many rows stand for, where it is not simply rows × step."""
    if (step, rows) in ((_WEEK, 52), (_DAY, 365)):
        return Period(rows=rows, months=12)
    if step < _DAY and len(times) > rows and (rows * step) % _DAY:
        # Opening hours: a day's rows are followed by a night without any.
        spans, counts = np.unique(times[rows:] - times[:-rows], return_counts=True)
        span = int(spans[counts.argmax()])
        if 2 * counts.max() > counts.sum() and span % _DAY == 0:
            return Period(microseconds=span)
    return Period(rows=rows)
