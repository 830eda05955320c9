"""Detect a group that stops sending rows while the rest of its fleet goes on."""

import statistics
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.gaps import LONG_GAP
from skqcd._data.time_axis import TIME_INDEXES
from skqcd._fleet.timeline import Timeline, ticks_of
from skqcd._typing import Floats
from skqcd.exceptions import DataWarning

_RECURRING = 3  # A pause seen this often, such as a night, is part of the schedule.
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
            tuple(sorted([*self.pauses, *steps])[-_RECURRING:]),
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
    pause = steps[-min(_RECURRING, len(steps))]
    ends = np.append(own[1:], fleet_ticks[-1] + pace)
    is_long = ends - own >= LONG_GAP * pace
    if isinstance(times, TIME_INDEXES):
        is_long[:-1] = False  # The detector reports a gap between timestamps.
    for row in np.flatnonzero(is_long):
        begin, end = fleet_ticks.searchsorted([own[row], ends[row]])
        overdue = _overdue(fleet_ticks[begin + 1 : end] - own[row], pace, pause)
        if len(overdue) >= LONG_GAP:
            yield silence_warning(len(overdue), times[row])


def silence_warning(n_missing: int, last: Any) -> DataWarning:
    return DataWarning(
        f"Its streams have been missing for {n_missing} rows on end after {last}, "
        "while other groups went on, and no change can be seen without rows. If no row "
        "means no events, pass absent=0."
    )


def _overdue(waits: Floats, pace: float, pause: float) -> Floats:
    """Return the steps, at the group's pace, at which only other groups sent rows."""
    due = np.unique(np.round(waits / pace))
    return due[due >= np.round(pause / pace)]
