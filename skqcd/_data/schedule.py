"""Describe when rows are due, and infer that frequency from their timestamps.

Every schedule that the stamps suggest is scored by how briefly it describes them:
its own closed hours, plus each place where rows are missing or crowd into one slot.
The shortest description wins. So what is absent week after week is closed, and what
is absent once is missing.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from skqcd._data.times import DAY, HOUR, MINUTE, MONTH, SECOND, WEEK, Times
from skqcd._typing import Array, Bools, Floats, Ints

AXES = ("elapsed", "local", "months", "drifting", "irregular")
_ROUND_STEPS = (
    WEEK,
    DAY,
    *(k * HOUR for k in (12, 8, 6, 4, 3, 2, 1)),
    *(k * unit for unit in (MINUTE, SECOND) for k in (30, 20, 15, 10, 5, 2, 1)),
    *(k * 1000 for k in (500, 250, 200, 100, 50, 20, 10, 5, 2, 1)),
)
_MOST_SLOTS = 2**20  # per cycle
_SAMPLED_ROWS = 2000  # enough to locate a grid
_RARELY_OPEN = 0.15  # a slot filled less often than this is closed

# Description lengths, in nats.
_CROWDED = 6  # a row in the slot of the row before
_DRIFTING = 5  # a schedule with no anchor
_SLIDING = 10  # a grid that the rows slide along
_EXPECTED = 6  # saved by a grid on which the period is just a day or a week


@dataclass(frozen=True, eq=False)
class Schedule:
    """Time slots that begin at ``origin + edges``, and repeat every ``cycle``.

    A slot reaches halfway to its neighbours, so that a stamp may be early or late,
    and nights and weekends lie inside the slots beside them.

    ========= ===================================================================
    axis      the slots are laid out in
    ========= ===================================================================
    elapsed   microseconds, whatever the clocks do
    local     microseconds on the local clock
    months    calendar months
    drifting  nothing fixed: each row comes about one ``cycle`` after the last
    irregular nothing at all: ``cycle`` is only the mean time between rows
    ========= ===================================================================
    """

    axis: str
    step: float  # the grid that the rows lie on
    cycle: float
    origin: float = 0.0
    edges: Floats = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def even(cls, axis: str, step: float, first: float) -> "Schedule":
        """Return a schedule of one row every ``step``, slot 0 centred on ``first``."""
        return cls(axis, step, step, first - step / 2)

    @classmethod
    def of_slots(
        cls, axis: str, step: float, cycle: float, centres: Floats
    ) -> "Schedule":
        before = np.append(centres[-1] - cycle, centres[:-1])
        edges = (before + centres) / 2
        return cls(axis, step, cycle, float(edges[0]), edges - edges[0])

    @property
    def is_anchored(self) -> bool:
        """Whether a time alone gives its slot, with no earlier row to count from."""
        return self.axis in AXES[:3]

    @property
    def is_even(self) -> bool:
        return len(self.edges) == 1 and self.step == self.cycle

    @property
    def pace(self) -> float:
        """Microseconds per row in the long run, closed hours included."""
        return self.cycle / len(self.edges) * (MONTH if self.axis == "months" else 1)

    @property
    def interval(self) -> datetime.timedelta:
        """The pace, for messages."""
        return datetime.timedelta(microseconds=self.pace)

    def position(self, times: Times) -> Array:
        if self.axis == "months":
            return times.months
        return times.local if self.axis == "local" else times.elapsed

    def ticks(self, times: Times) -> Ints:
        """Return each row's slot. Unless the schedule is anchored, the first is 0."""
        position = self.position(times)
        if self.axis == "irregular":
            return np.arange(len(times))
        if self.axis == "drifting":
            gaps = np.diff(position, prepend=position[:1])
            return np.rint(gaps / self.cycle).astype(np.int64).cumsum()
        turns, within = np.divmod(position - self.origin, self.cycle)
        slot = np.searchsorted(self.edges, within, side="right") - 1
        return turns.astype(np.int64) * len(self.edges) + slot

    def absent(self, times: Times) -> Ints:
        """Count the rows that were due and did not come between consecutive rows."""
        gaps = times.elapsed[1:] - times.elapsed[:-1]
        if self.axis == "months":
            steps = np.diff(self.ticks(times))
        else:
            steps = np.rint(gaps / self.step).astype(np.int64)
            # No row is due in the hour that the clocks skip, nor while all is closed.
            if self.is_anchored and not self.is_even:
                steps = np.minimum(steps, np.diff(self.ticks(times)))
        return np.maximum(steps - 1, 0)


class _Candidate(NamedTuple):
    schedule: Schedule
    cost: float


def learn_schedule(times: Times, rows: int = 0) -> Schedule | None:
    """Infer the schedule of these rows, or return None if they are too few.

    ``rows`` is the length of the season, if it is known. It settles what a short
    stretch leaves open: one weekend is closed, and not missing, if it is 5.
    """
    if not (times.elapsed[1:] > times.elapsed[:-1]).all():
        times = times[np.unique(times.elapsed, return_index=True)[1]]
    if len(times) < 2:
        return None
    gaps = np.diff(times.elapsed)
    if (gaps == gaps[0]).all() and gaps[0] < 28 * DAY:
        axis = "local" if gaps[0] % DAY == 0 else "elapsed"
        return Schedule.even(axis, float(gaps[0]), float(getattr(times, axis)[0]))
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    candidates = [*_grids(times, gaps, usual, rows), *_drifting(gaps, usual)]
    costs = [one.cost + _misfit(one.schedule, times) for one in candidates]
    if np.isfinite(costs).any():
        return candidates[int(np.argmin(costs))].schedule
    # Bursts and pauses are normal here, so only a far longer pause is a gap.
    pace = float(np.minimum(gaps, 1000 * usual).mean())
    long_pause = float(np.quantile(gaps, 0.999, method="lower"))
    return Schedule("irregular", max(pace, long_pause / 10), pace)


def round_step(step: float) -> float:
    """Return the round step that gaps of this size jitter about, or else ``step``."""
    for unit in (DAY, HOUR, MINUTE, SECOND, 1000):
        nearest = round(step / unit) * unit
        if abs(nearest - step) < 0.03 * step:
            return float(nearest)
    return step


def _misfit(schedule: Schedule, times: Times) -> float:
    """Return the description length of the rows that do not come in the next slot."""
    steps = np.diff(schedule.ticks(times))
    n, crowded, jumps = len(steps), np.count_nonzero(steps < 1), steps[steps > 1]
    if crowded > 0.05 * n + (n > 20) or len(jumps) > 0.6 * n:
        return np.inf
    share = len(jumps) / n
    where = n * (special.entr(share) + special.entr(1 - share))
    return where + 2 * np.log(jumps - 1).sum() + _CROWDED * crowded


def _drifting(gaps: Ints, usual: float) -> Iterator[_Candidate]:
    step = float(gaps[(gaps > usual / 2) & (gaps <= 1.5 * usual)].mean())
    misdated = abs(gaps / step - np.maximum(np.rint(gaps / step), 1)) > 0.35
    if misdated.mean() < 0.1:
        yield _Candidate(Schedule("drifting", step, step), _DRIFTING)


def _grids(times: Times, gaps: Ints, usual: float, rows: int) -> Iterator[_Candidate]:
    """Yield the grids that the rows fit, coarsest first, with their closed hours."""
    if usual > 8 * DAY:
        months = usual / MONTH
        step = round(months) if months > 0.75 else 1 / round(1 / months)
        yield from _on_grid(times, "months", step, rows)
    moves = np.ptp(times.local - times.elapsed) > 0  # The clocks were changed.
    steps = [round_step(usual), *[usual] * bool(np.mean(gaps == usual) > 0.3)]
    steps += [one for one in _ROUND_STEPS if usual / 1000 < one < 1.2 * usual]
    for step in dict.fromkeys(steps):
        fit = abs(_circular_mean(times.local, step))
        if step < DAY and (moves or fit > 0.2):
            yield from _on_grid(times, "elapsed", step, rows)
        # Jitter spreads a slot over the cells of a finer grid, unless it fits well.
        if fit > (0.2 if step > 0.8 * usual else 0.7):
            yield from _on_grid(times, "local", step, rows)
        if fit > 0.95:
            return


def _circular_mean(position: Array, step: float) -> complex:
    """Return the circular mean of the rows' offsets from a grid through the first."""
    sample = position[:: len(position) // _SAMPLED_ROWS + 1] - position[0]
    return complex(np.exp(2j * np.pi * (sample % step) / step).mean())


def _on_grid(times: Times, axis: str, step: float, rows: int) -> Iterator[_Candidate]:
    position = getattr(times, axis)
    resultant = _circular_mean(position, step)
    if abs(resultant) < 0.2:
        return
    first = position[0] + step * np.angle(resultant) / (2 * np.pi)
    even = Schedule.even(axis, step, first)
    cells = even.ticks(times)
    cost = 1 - abs(resultant) + _SLIDING * _slides((position - first) / step - cells)
    yield _Candidate(even, cost - _EXPECTED * (rows * step in (DAY, WEEK)))
    if axis == "elapsed" or (np.diff(cells) == 1).all():
        return
    for is_open, length in _open_patterns(cells, step, axis, first):
        if is_open.all() or not is_open.any():
            continue
        centres = first + step * np.flatnonzero(is_open)
        schedule = Schedule.of_slots(axis, step, step * len(is_open), centres)
        is_implied = rows and rows % len(centres) == 0  # implied by the period
        yield _Candidate(schedule, cost if is_implied else cost + length)


def _slides(errors: Array) -> bool:
    """Return whether rows grow steadily later or earlier, as under ``sleep(60)``."""
    if len(errors) < 8 or np.ptp(errors) < 1e-6:
        return False
    trend = np.corrcoef(errors, np.arange(len(errors)))[0, 1]
    return bool(trend**2 * (len(errors) - 2) > 16 * (1 - trend**2))


def _open_patterns(
    cells: Ints, step: float, axis: str, first: float
) -> Iterator[tuple[Bools, float]]:
    """Yield patterns of open cells that may repeat, with their description lengths."""
    cycles = list(_recurrences(cells))
    if axis == "months":
        cycles.append(round(12 / step))
    elif DAY % step == 0 and WEEK / step <= _MOST_SLOTS:
        per_day = round(DAY / step)
        cycles += [per_day, 7 * per_day]
        # The same hours on each working day are learned from far fewer rows.
        day, shift = divmod(int((first + step / 50) // step), per_day)
        hours = np.roll(_open_cells(cells, per_day), shift)
        days = _open_cells(np.unique((cells + shift) // per_day), 7)
        weekdays = (day + np.arange(7) + 3) % 7 < 5  # Day 0 was a Thursday.
        for working in (days, weekdays):
            week = np.roll(np.outer(working, hours).ravel(), -shift)
            yield week, _description_length(working) + _description_length(hours)
    for cycle in sorted(set(cycles)):
        if 1 < cycle <= _MOST_SLOTS:
            is_open = _open_cells(cells, cycle)
            yield is_open, _description_length(is_open)


def _description_length(is_open: Bools) -> float:
    closures = (is_open & ~np.roll(is_open, 1)).sum()
    return float(3 * np.log(len(is_open)) * closures)


def _recurrences(cells: Ints) -> Iterator[int]:
    """Yield the distances at which gaps recur, as they do with shifts or bursts."""
    resumed = cells[1:][np.diff(cells) > 1][:_SAMPLED_ROWS]
    for lag in range(1, min(len(resumed) - 1, 6)):
        distances, counts = np.unique(
            resumed[lag:] - resumed[:-lag], return_counts=True
        )
        if counts.max() > max(counts.sum() / 2, 1):
            yield int(distances[counts.argmax()])


def _open_cells(cells: Ints, cycle: int) -> Bools:
    """Flag the cells of a cycle that hold rows. Those not yet reached count as open."""
    turn, cell = np.divmod(cells, cycle)
    place = np.arange(cycle)
    chances = 1 + np.count_nonzero(np.diff(turn)) - (place < cell[0])
    chances -= place > cell[-1]
    return np.bincount(cell, minlength=cycle) >= _RARELY_OPEN * chances
