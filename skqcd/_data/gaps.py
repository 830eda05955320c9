"""Find missing rows: long gaps, and skipped row labels.

A schedule knows the closed hours that its baseline showed again and again. A short
baseline may have seen no weekend, or one night, so those are recognised as they recur.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.time_axis import TIME_INDEXES
from skqcd._data.times import DAY, MINUTE, WEEK, Times, microseconds
from skqcd._typing import Floats, Ints
from skqcd.exceptions import DataWarning, warn

#: This many consecutive rows are an outage, whether they are NaN or do not come.
LONG_GAP = 50
#: A pause that has come this often, such as a night, is part of the schedule.
RECURRING = 3

_LONGEST_CLOSURE = 4 * DAY
_TOLERANCE = 5 * MINUTE
_MOST_CLOSURES = 32
_COMPACT_DATES = (1800_01_01, 2199_12_31)

#: The local times at which a gap began and ended.
Closure = tuple[int, int]


class Gap(NamedTuple):
    """A run of at least `LONG_GAP` rows that were due and did not come."""

    row: int  # the first row after it
    n_absent: int
    start: int  # the elapsed time of the last row before it
    closure: Closure

    @property
    def may_be_closure(self) -> bool:
        return self.closure[1] - self.closure[0] < _LONGEST_CLOSURE

    @property
    def is_night(self) -> bool:
        start, end = self.closure
        return end - start < DAY and start // DAY < end // DAY

    def repeats(self, earlier: Closure) -> bool:
        """Return whether the gap is the same night, or weekend, as a recent closure."""
        start, end = self.closure
        cycle, memory = (DAY, WEEK) if end - start < DAY else (WEEK, 2 * WEEK)
        shift = round((start - earlier[0]) / cycle) * cycle
        error = max(abs(start - earlier[0] - shift), abs(end - earlier[1] - shift))
        return self.may_be_closure and 0 < shift <= memory and error <= _TOLERANCE


def long_gaps(
    absent: Ints, latest: Times | None, times: Times, first_row: int = 0
) -> list[Gap]:
    """Return the long gaps before these rows; the previous row was at ``latest``."""
    rows = (absent >= LONG_GAP).nonzero()[0].tolist()
    if not rows:
        return []
    before = Times.joined([latest or times[:1], times])
    return [
        Gap(
            first_row + row,
            absent.item(row),
            before.elapsed.item(row),
            (before.local.item(row), times.local.item(row)),
        )
        for row in rows
    ]


def drop_recurring(
    gaps: Iterable[Gap], closures: tuple[Closure, ...]
) -> tuple[list[Gap], tuple[Closure, ...]]:
    """Return the gaps that repeat no earlier closure, and the closures to remember."""
    new = []
    for gap in gaps:
        if not any(map(gap.repeats, closures)):
            new.append(gap)
        if gap.may_be_closure:
            closures = (*closures, gap.closure)[-_MOST_CLOSURES:]
    return new, closures


def report_gaps(gaps: Sequence[Gap], times: Any, last_time: Any) -> None:
    """Warn of the gaps among rows at ``times``, which follow one at ``last_time``.

    Monitoring may begin at any time after the baseline, so that gap is not reported.
    """
    gaps = [gap for gap in gaps if gap.row or last_time is not None]
    if not gaps:
        return
    row, n_absent = gaps[0].row, gaps[0].n_absent
    more = f", and in {len(gaps) - 1} more gap(s) after that" if len(gaps) > 1 else ""
    warn(
        f"All streams have been missing for {n_absent:,} rows on end, between "
        f"{times[row - 1] if row else last_time} and {times[row]}{more}. No change "
        "could be seen meanwhile. If no row means no events, fill in zeros. If the "
        "later time is wrong, go on with the rows that were due.",
        DataWarning,
    )


class RowLabels(NamedTuple):
    """An immutable record of the last two cycles' labels, to detect skipped rows."""

    labels: Floats = np.empty(0)

    def after(self, index: pd.Index | None, n_phases: int) -> "RowLabels":
        """Add these labels. Warn if one is skipped, unless every cycle skips it."""
        new = None if index is None else _label_numbers(index)
        if index is None or new is None:
            return RowLabels() if len(self.labels) else self
        labels = np.concatenate([self.labels, new])
        if (skip := _first_skip(labels, len(self.labels), n_phases)) is not None:
            row = skip - len(self.labels)
            where = f"before the label {index[row]}" if row >= 0 else "a cycle ago"
            warn(
                f"The index shows that rows are absent {where}, but the season of "
                f"{n_phases} is counted in rows, so later rows get the wrong phase. "
                "Put the absent rows in as NaN with reindex, or give dates to fit and "
                "all later calls. If the labels do not tell time, drop them with "
                "to_numpy().",
                DataWarning,
            )
        return RowLabels(labels[-2 * n_phases - 1 :].copy())


def _first_skip(labels: Floats, n_old: int, n_phases: int) -> int | None:
    """Return the first row whose label jumps more than it does in another cycle."""
    steps = np.diff(labels)
    if len(steps) <= n_phases or (steps == steps[0]).all():
        return None
    steps[steps <= 0] = np.nan  # Chunks may each number their rows from 0.
    least = np.fmin.reduce(steps)
    earlier, later = steps[:-n_phases], steps[n_phases:]
    cycle = np.fmax(labels[n_phases + 1 :] - labels[1:-n_phases], least)
    cycle -= np.where(later > earlier, later - earlier, 0)
    excess = abs(later - earlier)
    # Months and nights vary a little in length. Skipping whole cycles keeps the phase.
    slack = np.maximum(least / 2, np.minimum(earlier, later) / 8)
    is_skip = (excess > slack) & (excess % np.fmax(cycle, least) > least / 2)
    pairs = np.arange(len(excess))
    is_skip &= pairs + n_phases + 1 >= n_old
    # Only the very first cycle has none before it, and is compared with the second.
    is_first = (pairs < n_phases) & (n_old <= 2 * n_phases)
    rows = np.where(later > earlier, pairs + n_phases, pairs)
    rows = rows[is_skip & ((later > earlier) | is_first)]
    return int(rows.min()) + 1 if len(rows) else None


def _label_numbers(index: pd.Index) -> Floats | None:
    if isinstance(index, TIME_INDEXES):
        return microseconds(index).astype(float)
    if index.dtype.kind not in "iuf":  # The likes of "12" and "day 12"
        digits = index.astype(str).str.extract(r"^\D*(\d+)$", expand=False)
        return None if digits.hasnans else digits.astype(float).to_numpy()
    numbers, (low, high) = index.to_numpy(float, na_value=np.nan), _COMPACT_DATES
    if isinstance(index, pd.RangeIndex) or not low <= numbers[0] <= high:
        return numbers
    dates = pd.to_datetime(index.astype(str), format="%Y%m%d", errors="coerce")
    return numbers if dates.hasnans else microseconds(dates).astype(float)
