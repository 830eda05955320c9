"""Where a stream stands: its rows so far, its place in time, and the rows that wait."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.clock import Clock
from skqcd._data.gaps import LONG_GAP, Gap, RowLabels, report_gaps
from skqcd._data.schedule import Schedule
from skqcd._data.table import Table
from skqcd._data.time_axis import TimeAxis
from skqcd._data.times import WEEK, Period, Times, labels_at, microseconds
from skqcd._data.watermark import RecentRows, Watermark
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
        is_zoned = getattr(self.labels, "tz", None) is not None
        offsets = self.times.local - self.times.elapsed if is_zoned else None
        return Table(self.values, names, self.labels, TimeAxis(self.labels, offsets))


def merge_pending(held: PendingRows | None, new: PendingRows) -> PendingRows:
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


def n_ready(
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


@dataclass(eq=False, slots=True)
class RowTimes:
    """When the rows ``begin`` to ``end`` of a table are."""

    begin: int
    end: int
    times: Times | None
    phases: Ints
    absent: Ints | None  # the rows that were due before each, and did not come
    in_doubt: bool  # whether the phases cannot be known yet
    clock: Clock  # which has read these rows, and has yet to pass them


class Cursor(NamedTuple):
    """An immutable position in a stream. Methods that move it return a new one."""

    clock: Clock
    n_rows: int  # taken since fit
    n_given: int  # the same, with those that were skipped
    time_dtype: Any  # of the row labels
    watermark: Watermark = Watermark()
    recent: RecentRows = RecentRows()
    numbering: RowLabels = RowLabels()
    pending: PendingRows | None = None  # the rows that ``settle`` holds back

    @property
    def last_time(self) -> Any:
        """The last time that is not in doubt, which may be the baseline's; or None."""
        if self.watermark.last is not None or self.clock.latest is None:
            return self.watermark.trusted
        return labels_at(self.clock.latest.elapsed, self.time_dtype)[0]

    def restarted(self, table: Table) -> "Cursor":
        """Return a cursor for this table alone, at the same place in the season."""
        return Cursor(
            self.clock, self.n_rows, 0, table.time_dtype, numbering=self.numbering
        )

    def read(self, table: Table, begin: int, end: int, zone: Any) -> RowTimes:
        """Return these rows' times and phases, or those of as many as can be told."""
        times = table.times(begin, end, zone)
        clock, (phases, absent, in_doubt) = self.clock.read(end - begin, times)
        if absent is not None:
            end = begin + len(absent)
        return RowTimes(begin, end, times, phases, absent, in_doubt, clock)

    def after_rows(self, when: RowTimes, count: int) -> tuple["Cursor", list[Gap]]:
        """Pass the first ``count`` of the rows read; return any long gaps with it."""
        times, absent, clock = when.times, when.absent, when.clock
        gaps: list[Gap] = []
        if absent is not None and times is not None:
            if count < len(times):
                absent, times = absent[:count], times[:count]
            clock, gaps = clock.find_gaps(absent, times, when.begin)
        clock = clock.advanced(when.phases, count, times)
        _, n_rows, n_given, dtype, watermark, recent, numbering, pending = self
        cursor = Cursor(
            clock, n_rows + count, n_given, dtype, watermark, recent, numbering, pending
        )
        return cursor, gaps

    def after_table(self, table: Table, gaps: list[Gap]) -> "Cursor":
        """Pass a table whose rows have all been taken, and warn of its gaps."""
        clock, n_rows, n_given, dtype, watermark, recent, numbering, pending = self
        if (own := table.time_dtype) is not dtype:
            dtype = _common_dtype(dtype if n_given else own, own)
        if table.axis is not None and (count := len(table)):
            index = table.index_in_order()
            if gaps:
                report_gaps(gaps, index, watermark.last)
            last = count - 1 if table.order is None else table.order.item(-1)
            watermark = watermark.after(index, table.label(last), gaps)
            if count == 1:  # The clock has just read its time.
                assert clock.latest is not None
                recent = recent.after_row(clock.latest.elapsed.item(), table.row(0))
            else:
                first = max(count - RecentRows.capacity(len(table.names)), 0)
                times = microseconds(index)[first:]
                recent = recent.after(times, table.rows(first, count))
        n_given += len(table.values)
        return Cursor(
            clock, n_rows, n_given, dtype, watermark, recent, numbering, pending
        )

    def after_labels(self, table: Table, period: Period | None) -> "Cursor":
        """Warn of an absent row, which shifts a season that is counted in rows."""
        n_phases = 1 if period is None else max(self.clock.n_phases, period.rows)
        if n_phases == 1 or not len(table):
            return self
        is_counted = self.clock.counts_rows if table.is_timed else True
        index = (
            table.index_in_order() if is_counted and table.index is not None else None
        )
        numbering = self.numbering.after(index, n_phases)
        return (
            self if numbering is self.numbering else self._replace(numbering=numbering)
        )


def _common_dtype(old: Any, new: Any) -> Any:
    """A dtype for the index labels of two chunks."""
    if old == new:
        return old
    if old.kind == new.kind and old.kind in "Mm":
        units = ["s", "ms", "us", "ns"]
        return max(old, new, key=lambda one: units.index(pd.Index([], dtype=one).unit))
    return np.dtype(np.int64 if {old.kind, new.kind} <= set("iu") else object)
