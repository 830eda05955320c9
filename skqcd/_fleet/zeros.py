"""Counts with no row: fill them in if they are zeros, and notice if they seem to be."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.gaps import LONG_GAP
from skqcd._data.time_axis import written_offsets
from skqcd._data.times import WEEK
from skqcd._fleet.long_table import Group, LongTable
from skqcd._fleet.timeline import Timeline, times_of
from skqcd._typing import Floats, Ints
from skqcd.families import FAMILIES

_COUNTED = ("poisson", "negative_binomial", "binomial", "bernoulli", "auto")
_ENOUGH_COUNTS = 100  # Fewer may well have no zero by chance.
_MANY_ONES = 0.1
_UNLIKELY = 1e-3
_NO_ROWS = np.empty(0, np.int64)

#: In place of a number of counts, once there is nothing more to say about zeros.
SETTLED = -1


class Filler:
    """Gives each group of one table a row for each time that was due."""

    def __init__(self, timeline: Timeline, table: LongTable) -> None:
        self._timeline, self._due = timeline, timeline.due()
        self._name = table.roles.time
        own = np.unique(np.concatenate([one.ticks for one in table.groups.values()]))
        # A lone time long before the rest is a wrong date, and not where they begin.
        step = np.median(np.diff(self._due)) if len(self._due) > 1 else np.inf
        self._start = own[
            np.argmax(np.diff(own) < LONG_GAP * step) if own[1:].size else 0
        ]

    def filled(self, group: Group | None, since: float | None, is_new: bool) -> Group:
        """``since`` is the tick up to which the group has had its rows, if any."""
        due, dtype = self._due, self._timeline.dtype
        if group is None:
            times = times_of(due[:0], dtype).rename(self._name)
            group = Group(_NO_ROWS, _NO_ROWS, times, due[:0])
        own = group.ticks
        last = max([self._timeline.present, *own[-1:]])
        begin, end = due.searchsorted(self._start), due.searchsorted(last, "right")
        if since is not None:
            begin = due.searchsorted(since, "right")
        elif is_new:
            # Zeros before its first row, unless it is too busy to have had so many.
            first = due.searchsorted(own[0])
            share_of_zeros = max(1 - len(own) / max(end - first, 1), 0)
            if share_of_zeros ** max(first - begin, 0) < _UNLIKELY:
                begin = first
        wanted = due[begin:end]
        if wanted.tobytes() == own.tobytes():
            return group
        added = np.setdiff1d(wanted, own)
        order = np.argsort(np.append(own, added), kind="stable")
        times = group.times.append(times_of(added, group.times.dtype))[order]
        times, ticks = times.rename(self._name), np.append(own, added)[order]
        if (offsets := written_offsets(group.times)) is not None:
            times.written_offsets = offsets[
                own.searchsorted(ticks).clip(max=len(own) - 1)
            ]
        return Group(group.positions, np.argsort(order)[group.rows], times, ticks)


def counts_without_zero(so_far: int, table: LongTable, family: Any) -> int:
    """How many values a fleet has had, while all have been counts and none was 0."""
    if so_far == SETTLED or table.numbers is None:
        return SETTLED
    values = table.numbers[:, : len(table.roles.values)]
    values = values[~np.isnan(values)]
    if (values < 1).any() or (values != np.floor(values)).any():
        return SETTLED
    # Whole numbers under another family are counts only if they come down to 1.
    return so_far + (len(values) if _is_counted(family) or 1 in values else 0)


def share_of_ones(table: LongTable) -> float:
    if table.numbers is None:
        return 0.0
    return float((table.numbers[:, : len(table.roles.values)] == 1).mean())


def is_suspect(n_counts: int, ones: float, may_be_late: bool) -> bool:
    """Where rows may yet come, it takes counts so low that zeros must have occurred."""
    return n_counts >= _ENOUGH_COUNTS and (not may_be_late or ones >= _MANY_ONES)


def lacks_cells(cells: Ints, n_known: int) -> bool:
    """Whether a stream lacks a row at a time of its group, having had one before."""
    if not cells.size or cells.min() >= 0:
        return False
    has_begun = np.logical_or.accumulate(cells >= 0)
    has_begun[:, :n_known] = True
    return bool((has_begun & (cells < 0)).any())


def lacks_times(own: Floats, timeline: Timeline, has_ones: bool) -> bool:
    """Whether a group has short gaps that neither a weekend nor a holiday explains."""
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


def _is_counted(family: Any) -> bool:
    if isinstance(family, Mapping):
        return any(map(_is_counted, family.values()))
    if isinstance(family, str):
        return family in _COUNTED
    return any(isinstance(family, FAMILIES.get(name, ())) for name in _COUNTED)
