"""The times of a whole fleet: how far it has come, and when its rows were due.

Times are kept as *ticks*: numbers that compare between groups, whatever their unit.
A group that stops sending rows shows only against the rest, so that is detected here.
"""

import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.gaps import LONG_GAP, RECURRING
from skqcd._data.time_axis import TIME_INDEXES, kind
from skqcd._data.times import DAY, HOUR, SECOND, labels_at
from skqcd._typing import Bools, Floats
from skqcd.exceptions import DataWarning

_RECENT_TICKS = 2 * LONG_GAP  # kept on either side of the present


class Timeline(NamedTuple):
    """The times of all groups' rows. Immutable: an update returns a new timeline."""

    ticks: Floats = np.empty(0)  # at which some group has had a row, in order
    present: float = -np.inf  # the latest of them that is not in doubt
    dtype: Any = None

    def check_kind(self, groups: Sequence[pd.Index], column: Any) -> None:
        """Raise if no group's times are of the same kind as the earlier ones."""
        if self.dtype is not None and groups:
            known = kind(pd.Index([], dtype=self.dtype))
            if not any(kind(times) == known for times in groups):
                raise ValueError(
                    f"Column {column!r} has {kind(groups[0]) or 'numbers'}, but the "
                    f"earlier rows had {known or 'numbers'}. Convert it to match."
                )

    def advance(self, groups: Sequence[Floats], dtype: Any) -> "Timeline":
        """Return the timeline with these groups' ticks added, and the present moved.

        The present is the time that most of them have reached, or later ones that
        follow on from it. So a wrong date moves it for no other group, nor for good.
        """
        new = np.unique(np.concatenate(groups))
        ticks = np.union1d(self.ticks, new)
        before = self.present if len(self.ticks) else new[(len(new) - 1) // 2]
        reached = sorted([before, *(one[-1] for one in groups)])[len(groups) // 2]
        row = int(ticks.searchsorted(reached))
        if len(ticks) > 1:
            gaps = np.diff(ticks)
            gaps /= np.sort(gaps)[(len(gaps) - 1) // 2]
            # A time after a gap is trusted once others follow: more for a long gap.
            needed = np.select([gaps >= LONG_GAP, gaps > 1.5], [LONG_GAP, 1], 0)
            in_doubt = np.flatnonzero(needed > np.arange(len(gaps))[::-1])
            if row == len(gaps) and gaps[-1] >= LONG_GAP:
                row -= 1
            row = min(in_doubt[in_doubt >= row], default=len(gaps))
        return Timeline(ticks, float(ticks[row]), dtype)

    def trim(self) -> "Timeline":
        """Return the timeline with only as many ticks as the next rows need."""
        row = int(self.ticks.searchsorted(self.present))
        kept = self.ticks[max(row - _RECENT_TICKS, 0) : row + _RECENT_TICKS]
        return self._replace(ticks=kept.copy())

    def just_before(self, tick: float) -> float:
        return tick - (SECOND if self.dtype.kind in "Mm" else 1)

    def due_ticks(self) -> Floats:
        """Return the ticks at which every group should have had a row.

        They are the fleet's own, with short gaps filled in at its step. A long gap is
        an outage or a wrong date, and stays a gap.
        """
        ticks, is_dated = self.ticks, self.dtype.kind == "M"
        if len(ticks) < 3 or (is_dated and np.median(np.diff(ticks)) > 27.5 * DAY):
            return ticks  # Months differ in length.
        gaps = self._gaps(ticks)
        sizes, counts = np.unique(gaps, return_counts=True)
        for step in np.sort(sizes[np.argsort(-counts, kind="stable")[:10]])[::-1]:
            is_whole = _is_multiple(gaps, step)
            if is_whole.mean() >= 0.9:
                break
        else:
            if len(gaps) < LONG_GAP / 2:  # Too few to tell.
                return ticks
            raise ValueError(
                "With absent=, every group must have its rows at the same, evenly "
                "spaced times, or it is not known which are absent. Round the times "
                "first, as with .dt.floor('15min'), and sum the values."
            )
        ticks = ticks[np.append(is_whole, False) | np.append(False, is_whole)]
        gaps = self._gaps(ticks)
        n_steps = np.round(gaps / step).astype(np.int64)
        is_short = _is_multiple(gaps, step) & (n_steps < LONG_GAP)
        if self.dtype.kind in "iuf":
            is_short &= ~_rolls_over(ticks, step)
        filling = [
            self._steps_from(ticks[row], step, n_steps[row])
            for row in np.flatnonzero(is_short & (n_steps > 1))
        ]
        return np.unique(np.concatenate([ticks, *filling]))

    def _gaps(self, ticks: Floats) -> Floats:
        """Return the gaps between ticks. A day that summer time cuts short is whole."""
        gaps = np.diff(ticks)
        if self.dtype.kind != "M" or np.median(gaps) < DAY - HOUR:
            return gaps
        days = np.maximum(np.round(gaps / DAY), 1) * DAY
        return np.where(abs(gaps - days) <= HOUR, days, gaps)

    def _steps_from(self, tick: float, step: float, n_steps: int) -> Floats:
        ticks = tick + step * np.arange(n_steps)
        if step >= DAY and getattr(self.dtype, "tz", None):
            # Daily rows keep their wall-clock time when summer time begins or ends.
            shift = ticks_of(times_of(ticks, self.dtype).tz_localize(None)) - ticks
            ticks -= shift - shift[0]
        return ticks


def ticks_of(times: pd.Index) -> Floats:
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        times = times.as_unit("us")
    return np.asarray(times.asi8 if isinstance(times, TIME_INDEXES) else times, float)


def tick_of(time: Any) -> float:
    if isinstance(time, pd.Timestamp | pd.Timedelta):
        return float(time.as_unit("us").asm8.view(np.int64))
    return float(time.ordinal if isinstance(time, pd.Period) else time)


def times_of(ticks: Floats, dtype: Any) -> pd.Index:
    """Convert ticks to an index of this dtype: the inverse of `ticks_of`."""
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex.from_ordinals(ticks.astype(np.int64), freq=dtype.freq)
    if dtype.kind not in "Mm":
        return pd.Index(ticks).astype(dtype)
    return labels_at(ticks.astype(np.int64), dtype).astype(dtype)


def _is_multiple(gaps: Floats, step: float) -> Bools:
    return abs(gaps - step * np.maximum(np.round(gaps / step), 1)) <= 1e-6 * step


def _rolls_over(numbers: Floats, step: float) -> Bools:
    """Flag the gaps at which numbers such as 202452, 202501 begin their count again.

    Their last digits never go beyond those of a minute, a week or a quarter.
    """
    is_new = np.zeros(len(numbers) - 1, bool)
    for base in (1, 10, 100, 1000):
        if base > 2 * step and (numbers % base < 0.6 * base).all():
            is_new |= np.diff(numbers // base) > 0
    return is_new


_RECENT_STEPS = 15


class Heartbeat(NamedTuple):
    """A live group's pace of rows, and how many it has missed. Times are ticks."""

    last: float = -np.inf
    steps: tuple[float, ...] = ()  # the latest intervals between rows
    pauses: tuple[float, ...] = ()  # the longest steps ever, in order
    n_missing: int = 0
    counted: float = 0  # the last row counted as missing, in steps from `last`

    @property
    def is_silent(self) -> bool:
        return self.n_missing >= LONG_GAP

    def update(self, ticks: Floats, present: float) -> "Heartbeat":
        """Return the heartbeat after these rows. Future-dated ones count as now."""
        times = [self.last, *np.minimum(ticks, present).tolist()]
        steps = [b - a for a, b in pairwise(times) if -np.inf < a < b and self.last < b]
        if not steps and times[-1] <= self.last <= present:
            return self
        return Heartbeat(
            times[-1],
            (*self.steps, *steps)[-_RECENT_STEPS:],
            tuple(sorted([*self.pauses, *steps])[-RECURRING:]),
        )

    def count_missing(self, timeline: Timeline) -> "Heartbeat":
        """Return the heartbeat with the rows overdue by now counted as missing."""
        if not -np.inf < self.last < timeline.present:
            return self
        steps = self.steps or np.diff(timeline.ticks).tolist() or [np.inf]
        pace, elapsed = statistics.median(steps), timeline.present - self.last
        if elapsed < pace / 2:
            return self
        begin, end = timeline.ticks.searchsorted([self.last, timeline.present], "right")
        pause = self.pauses[0] if self.pauses else pace
        due = _overdue(timeline.ticks[begin:end] - self.last, pace, pause)
        due = due[due > self.counted]
        if not len(due):
            return self
        return self._replace(n_missing=self.n_missing + len(due), counted=due.item(-1))


def silence_warnings(times: pd.Index, fleet_ticks: Floats) -> Iterator[DataWarning]:
    """Yield a warning for each long silence of a group within one table."""
    own = ticks_of(times)
    steps = np.sort(np.diff(own if len(own) > 1 else fleet_ticks))
    if not len(own) or not steps.any():
        return
    pace = min(np.median(steps[steps > 0]), steps.mean())
    pause = steps[-min(RECURRING, len(steps))]
    ends = np.append(own[1:], fleet_ticks[-1] + pace)
    is_long = ends - own >= LONG_GAP * pace
    if isinstance(times, TIME_INDEXES):
        is_long[:-1] = False  # The detector reports a gap between timestamps.
    for row in np.flatnonzero(is_long):
        begin, end = fleet_ticks.searchsorted([own[row], ends[row]])
        overdue = _overdue(fleet_ticks[begin + 1 : end] - own[row], pace, pause)
        if len(overdue) >= LONG_GAP:
            yield silence_warning(len(overdue), times[row])


def silence_warning(n_missing: int, last: Any, more: str = "") -> DataWarning:
    return DataWarning(
        f"Its streams have been missing for {n_missing} rows on end after {last}, "
        "while other groups went on, and no change can be seen without rows. If no row "
        "means no events, pass absent=0." + more
    )


def _overdue(waits: Floats, pace: float, pause: float) -> Floats:
    """Return the steps, at the group's pace, at which only other groups sent rows."""
    due = np.unique(np.round(waits / pace))
    return due[due >= np.round(pause / pace)]
