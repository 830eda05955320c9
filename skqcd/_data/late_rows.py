"""Hold the newest rows back, so that late and revised values count in final form."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skqcd._data import time_axis
from skqcd._data.gaps import LONG_GAP
from skqcd._data.schedule import Schedule
from skqcd._data.table import Table
from skqcd._data.times import WEEK, Period, Times
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import DataWarning, warn


class PendingRows(NamedTuple):
    """An immutable buffer of the rows that are not monitored yet, in time order."""

    labels: pd.Index
    times: Times
    values: Floats  # (rows, columns)
    marks: Bools  # (rows, watched columns), from y

    def at(self, rows: slice | Ints) -> "PendingRows":
        return PendingRows(
            self.labels[rows].copy(deep=True),
            self.times[rows],
            self.values[rows].copy(),
            self.marks[rows].copy(),
        )

    def table(self, names: tuple) -> Table:
        index = time_axis.with_offsets(
            self.labels, self.times.local - self.times.elapsed
        )
        return Table(self.values, names, index)


def merged(held: PendingRows | None, new: PendingRows) -> PendingRows:
    """Merge held and new rows into one per time, keeping each cell's last value.

    NaN is no value, so a delivery for one stream leaves the others as they were. A
    cell that was marked stays marked.
    """
    if held is not None:
        labels = held.labels
        if (zone := getattr(new.labels, "tz", None)) is not None:
            labels = labels.tz_convert(zone)
        wider = [(0, 0), (0, new.values.shape[1] - held.values.shape[1])]
        new = PendingRows(
            labels.append(new.labels),
            Times.joined([held.times, new.times]),
            np.vstack([np.pad(held.values, wider, constant_values=np.nan), new.values]),
            np.vstack([np.pad(held.marks, wider), new.marks]),
        )
    _, first, row = np.unique(new.labels.asi8, return_index=True, return_inverse=True)
    final = new.at(first)
    for k in np.setdiff1d(np.arange(len(row)), first, assume_unique=True).tolist():
        np.copyto(final.values[row[k]], new.values[k], where=~np.isnan(new.values[k]))
        final.marks[row[k]] |= new.marks[k]
    return final


def n_settled(
    rows: PendingRows, newest: int, settle: Period | None, schedule: Schedule | None
) -> int:
    """Count the rows that have waited long enough, after a delivery to ``newest``."""
    if settle is None:
        return len(rows.values)
    elapsed = rows.times.elapsed
    end = len(elapsed) if schedule is None else _n_credible(rows, newest, schedule)
    if settle.rows:
        return max(end - settle.rows, 0)
    return int(
        np.searchsorted(elapsed, elapsed[end - 1] - int(settle.duration), "right")
    )


def _n_credible(rows: PendingRows, newest: int, schedule: Schedule) -> int:
    """Count the rows before any suspect ones, whose dates must not release the rest.

    Suspect rows follow a long gap, and stand alone or lie beyond this delivery.
    """
    elapsed = rows.times.elapsed
    gaps = (np.flatnonzero(schedule.absent(rows.times) >= LONG_GAP) + 1).tolist()
    end = next((row for row in gaps if elapsed[row] > newest), len(elapsed))
    while end - 1 in gaps:
        end -= 1
        if elapsed[end] == newest and newest - elapsed[end - 1] > WEEK:
            warn(
                f"The row at {rows.labels[end]} comes long after the one at "
                f"{rows.labels[end - 1]}, and may be wrongly dated. It is held back "
                "until others follow it.",
                DataWarning,
            )
    return end
