"""Fill in absent rows, and detect counts whose zeros seem to be left out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.gaps import LONG_GAP
from skqcd._data.time_axis import TimeAxis
from skqcd._data.times import WEEK
from skqcd._fleet.long_table import GroupRows, LongTable
from skqcd._fleet.timeline import Timeline, times_of
from skqcd._typing import Floats, Ints
from skqcd.families import FAMILIES

_COUNT_FAMILIES = ("poisson", "negative_binomial", "binomial", "bernoulli", "auto")
_ENOUGH_COUNTS = 100  # Fewer may well have no zero by chance.
_MANY_ONES = 0.1
_UNLIKELY = 1e-3
_NO_ROWS = np.empty(0, np.int64)

#: Replaces the number of counts once omitted zeros are ruled out or reported.
CHECK_DONE = -1


class AbsentRowFiller:
    """Reindexes each group of one table to all the times that were due."""

    def __init__(self, timeline: Timeline, table: LongTable) -> None:
        self._timeline, self._due = timeline, timeline.due_ticks()
        self._name = table.roles.time
        parts = table.group_rows.values()
        own = np.unique(np.concatenate([one.ticks for one in parts]))
        # A lone time long before the rest is a wrong date, and not where they begin.
        step = np.median(np.diff(self._due)) if len(self._due) > 1 else np.inf
        first = np.argmax(np.diff(own) < LONG_GAP * step) if own[1:].size else 0
        self._start = own[first]

    def fill(
        self, rows: GroupRows | None, since: float | None, is_new: bool
    ) -> GroupRows:
        """Return the rows with absent times added, after the tick ``since`` if any."""
        due, dtype = self._due, self._timeline.dtype
        if rows is None:
            times = TimeAxis(times_of(due[:0], dtype))
            rows = GroupRows(_NO_ROWS, _NO_ROWS, times, due[:0])
        own = rows.ticks
        last = max([self._timeline.present, *own[-1:]])
        begin, end = due.searchsorted(self._start), due.searchsorted(last, "right")
        if since is not None:
            begin = due.searchsorted(since, "right")
        elif is_new:
            # Fill before its first row too, unless so many zeros are improbable.
            first = due.searchsorted(own[0])
            share_of_zeros = max(1 - len(own) / max(end - first, 1), 0)
            if share_of_zeros ** max(first - begin, 0) < _UNLIKELY:
                begin = first
        wanted = due[begin:end]
        if wanted.tobytes() == own.tobytes():
            return rows
        added = np.setdiff1d(wanted, own)
        order = np.argsort(np.append(own, added), kind="stable")
        index, offsets, _ = rows.times
        index = index.append(times_of(added, index.dtype))[order].rename(self._name)
        ticks = np.append(own, added)[order]
        if offsets is not None:  # An added row is on the clock of the row before it.
            offsets = offsets[(own.searchsorted(ticks, "right") - 1).clip(0)]
        times = TimeAxis(index, offsets)
        return GroupRows(rows.positions, np.argsort(order)[rows.ranks], times, ticks)


def counts_without_zero(so_far: int, table: LongTable, family: Any) -> int:
    """Return how many counts a fleet has had; `CHECK_DONE` after a 0 or non-count."""
    if so_far == CHECK_DONE or table.numbers is None:
        return CHECK_DONE
    values = table.numbers[:, : len(table.roles.values)]
    values = values[~np.isnan(values)]
    if (values < 1).any() or (values != np.floor(values)).any():
        return CHECK_DONE
    # Whole numbers under another family are counts only if they come down to 1.
    return so_far + (len(values) if _is_count_family(family) or 1 in values else 0)


def share_of_ones(table: LongTable) -> float:
    if table.numbers is None:
        return 0.0
    return float((table.numbers[:, : len(table.roles.values)] == 1).mean())


def may_omit_zeros(n_counts: int, ones: float, may_be_late: bool) -> bool:
    """Return whether there are enough counts, none of them 0, to suspect omission.

    If rows may be late, the counts must also be so low that zeros must have occurred.
    """
    return n_counts >= _ENOUGH_COUNTS and (not may_be_late or ones >= _MANY_ONES)


def lacks_cells(cells: Ints, n_known: int) -> bool:
    """Return whether a stream that has begun lacks a row at a time of its group."""
    if not cells.size or cells.min() >= 0:
        return False
    has_begun = np.logical_or.accumulate(cells >= 0)
    has_begun[:, :n_known] = True
    return bool((has_begun & (cells < 0)).any())


def lacks_times(own: Floats, timeline: Timeline, has_ones: bool) -> bool:
    """Return whether a group has short gaps that no weekend or holiday explains."""
    steps = np.diff(own)
    if len(steps) < 2 or steps.max() < 1.5 * steps.min():
        return False
    step = np.quantile(steps, 0.1, method="lower")
    rows = np.flatnonzero((steps >= 1.5 * step) & (steps < LONG_GAP * step))
    if timeline.dtype.kind == "M":
        weekly = pd.DataFrame({"start": own[rows] % WEEK, "length": steps[rows]})
        rows = rows[~weekly.duplicated(keep=False).to_numpy()]
    others_sent = np.diff(timeline.ticks.searchsorted(own))[rows] > 1
    return bool((others_sent | has_ones).any())


def _is_count_family(family: Any) -> bool:
    if isinstance(family, Mapping):
        return any(map(_is_count_family, family.values()))
    if isinstance(family, str):
        return family in _COUNT_FAMILIES
    return any(isinstance(family, FAMILIES.get(name, ())) for name in _COUNT_FAMILIES)
