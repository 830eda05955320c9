"""From a chunk given to ``partial_fit`` to the rows that are monitored now."""

from typing import Any

import numpy as np

from skqcd._data.labels import read_marks
from skqcd._data.late_rows import PendingRows, merged, n_settled
from skqcd._data.table import Table
from skqcd._running.run import Run


def deliver(run: Run, table: Table, y: Any) -> None:
    """Give the run those rows that are new, and that ``settle`` does not hold back."""
    if table.is_timed and run.clock.early:
        run.watermark = run.watermark.doubting(run.clock.early.elapsed, table.index)
    if run.settings.settle is not None or run.unsettled is not None:
        _settle(run, table, y)
        return
    if table.index is not None:
        run.watermark = table.put_in_time_order(run.watermark, recent=run.recent)
    run.take(table, y=y)


def _settle(run: Run, table: Table, y: Any) -> None:
    if not table.is_timed:
        raise ValueError(
            "settle needs timestamps, to tell which row a late value belongs to. Give "
            "X a DatetimeIndex or a date column, or leave settle at 0."
        )
    run.admit(table)
    run.note_time_axis(table)
    marks = read_marks(y, table, run.columns) if run.settings.is_rolling else None
    if marks is None:
        marks = np.zeros((len(table), len(run.columns.watched)), bool)
    before = run.watermark
    run.watermark = table.put_in_time_order(before, recent=run.recent, revises=True)
    if run.watermark.last != before.last:  # They follow rows that were wrongly dated.
        run.unsettled = None
    if not len(table):
        return
    # A bad value is refused now, since once held it would meet every later chunk.
    values, _ = run.columns.checked(table, 0, len(table))
    times = table.times(0, len(table), run.layout.zone)
    assert times is not None
    marks = marks[table.positions(np.arange(len(table)))]
    rows = merged(
        run.unsettled, PendingRows(table.index_in_order(), times, values, marks)
    )
    names = run.layout.names
    if run.columns.has_context:  # A count and its exposure may have come apart.
        run.columns.checked(rows.table(names), 0, len(rows.values))
    n = n_settled(rows, times.elapsed.max(), run.settings.settle, run.clock.schedule)
    run.unsettled = rows.at(slice(n, None)) if n < len(rows.values) else None
    if n:
        settled = rows.at(slice(n))
        run.take(settled.table(names), y=settled.marks if settled.marks.any() else None)
