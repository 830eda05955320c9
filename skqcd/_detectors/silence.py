"""Notice a group that stops sending rows, which only the rest of its fleet shows."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from skqcd._basics.typing import Floats
from skqcd._running.outages import LONG_GAP
from skqcd._time.axis import TIME_INDEXES
from skqcd.exceptions import DataWarning

_RECURRING = 3  # A pause seen this often, such as a night, is part of the schedule.


def silences(groups: Sequence[pd.Index]) -> list[list[DataWarning]]:
    """The warnings for each group, given the times of all, each in order."""
    fleet = np.unique(np.concatenate([_ticks(times) for times in groups]))
    return [list(_warnings(times, fleet)) for times in groups]


def _warnings(times: pd.Index, fleet: Floats) -> Iterator[DataWarning]:
    """A row is missing if it is overdue at the group's pace, and others sent one."""
    own = _ticks(times)
    steps = np.sort(np.diff(own if len(own) > 1 else fleet))
    if not len(own) or not steps.any():
        return
    pace = min(np.median(steps[steps > 0]), steps.mean())
    usual = np.round(steps[-min(_RECURRING, len(steps))] / pace)
    ends = np.append(own[1:], fleet[-1] + pace)
    is_long = ends - own >= LONG_GAP * pace
    if isinstance(times, TIME_INDEXES):
        is_long[:-1] = False  # The detector reports a gap between timestamps.
    for row in np.flatnonzero(is_long):
        begin, end = fleet.searchsorted([own[row], ends[row]])
        sent = fleet[begin + 1 : end]
        due = np.unique(np.round((sent - own[row]) / pace))
        if (n_missing := np.count_nonzero(due >= usual)) >= LONG_GAP:
            yield DataWarning(
                f"Its streams have been missing for {n_missing} rows on end after "
                f"{times[row]}, while other groups went on, and no change can be seen "
                "without rows. If no row means no events, add rows of 0."
            )


def _ticks(times: pd.Index) -> Floats:
    """Times as numbers that compare between groups."""
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        times = times.as_unit("us")
    return np.asarray(times.asi8 if isinstance(times, TIME_INDEXES) else times, float)
