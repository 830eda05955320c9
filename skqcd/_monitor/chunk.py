"""Monitor a chunk of rows. Every method that monitors goes through `monitor_chunk`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from skqcd._alarms.explain import explain_block
from skqcd._alarms.history import BlockResult, History, Latest
from skqcd._alarms.log import Chunk
from skqcd._alarms.tracker import BACKLOG
from skqcd._baseline.baseline import report_extrapolation
from skqcd._baseline.rows import Rows
from skqcd._data.columns import Columns
from skqcd._data.cursor import PendingRows, RowTimes, merge_pending, n_ready
from skqcd._data.curves import with_terms
from skqcd._data.gaps import Gap
from skqcd._data.labels import read_marks
from skqcd._data.mutes import marked_or_muted
from skqcd._data.table import Table
from skqcd._data.watermark import Watermark
from skqcd._monitor.fit import warm_up
from skqcd._monitor.monitor import Monitor
from skqcd._monitor.muting import drop_ended_mutes, muted_values, up_to_next_mute
from skqcd._monitor.new_streams import admit_columns, infer_late_types, report_misfits
from skqcd._monitor.run import Run
from skqcd._monitor.warmup import Warmup
from skqcd._typing import Array, Bools, Floats
from skqcd.bounds._scorer import Detail
from skqcd.exceptions import collected

T = TypeVar("T")
# Rows are checked and monitored a block at a time, while they are in the cache.
_BLOCK_VALUES = 2**17
_ALARMS = Detail()
_EPISODES = Detail(readings=True)
_EXPLAINED = Detail(trace=True, limits=True)


@dataclass(eq=False, slots=True)
class _Values:
    """A block of the table, checked and split into streams."""

    all: Floats  # of every column
    rows: Rows  # what the monitor is given
    x: Floats  # the streams, with 0 where they are muted, since that is no outage
    has_nan: bool
    marked: Bools | None  # by watched column
    muted: Bools | None  # by stream


def monitor_chunk(
    run: Run,
    table: Table,
    y: Any = None,
    detail: Detail | None = None,
    keep: Callable[[BlockResult], T] | None = None,
    previous: Run | None = None,
) -> list[T]:
    """Monitor a table's rows block by block, changing ``run`` in place.

    Returns what ``keep`` makes of each block's result. No detector may hold ``run``
    yet; ``previous`` is the run that it was forked from. Rolling bounds do not learn
    from the values that ``y`` marks.
    """
    if table.absent or table.categories or len(table.names) > len(run.layout.names):
        admit_columns(run, table)
    marked = read_marks(y, table, run.columns) if run.settings.is_rolling else None
    is_live = run.history.episodes is not None
    if detail is None:
        detail = _EPISODES if is_live else _ALARMS
    else:
        detail = detail._replace(readings=is_live)
    chunk = Chunk(table, run.cursor.n_rows, run.cursor.n_given)
    n_rows = len(table)
    begin, kept, gaps = 0, [], []
    while begin < n_rows:
        if run.settings.types is not None:
            infer_late_types(run)

        # 1. Read the block's times and phases, and then its values.
        end = _block_end(run, begin, n_rows)
        when = run.cursor.read(table, begin, end, run.layout.zone)
        if run.mutes.all:
            when, previous = up_to_next_mute(run, table, when), None
        is_latest = is_live and begin + 1 == n_rows  # the row that ``latest_`` shows
        values = _read_values(run, table, when, marked, is_latest)

        # 2. Score the rows, run the CUSUM, and record its alarms.
        monitor, n_taken = run.monitor, len(values.x)
        if monitor is not None and (is_live or detail.trace or not monitor.is_over):
            latest = None
            if is_latest:
                latest = _explain_later(run, values, None if begin else previous)
            result = monitor.update(values.rows, run.cursor.n_rows, detail)
            run.history = run.history.after(
                result, monitor.policy, chunk, run.settings, latest
            )
            n_taken = result.decisions.n_rows
            if keep is not None:
                if detail.trace:
                    result = _as_given(result, run.columns, values.all, values.muted)
                kept.append(keep(result))
            del result  # Its arrays are large, and the next block can reuse them.

        # 3. Advance the cursor, and add the rows to any warm-up.
        gaps += _pass_rows(run, when, values, n_taken)
        begin += n_taken
    _finish(run, chunk, gaps)
    return kept


def rows_due(run: Run, table: Table, y: Any) -> tuple[Table, Any] | None:
    """Return the new rows that ``settle`` does not hold back, and their ``y``."""
    cursor, watermark = run.cursor, run.cursor.watermark
    if table.is_timed and cursor.clock.early:
        watermark = watermark.with_early_gap(cursor.clock.early.elapsed, table.index)
    if run.settings.settle is not None or cursor.pending is not None:
        return _settled_rows(run, table, y, watermark)
    if table.index is not None:
        watermark = table.put_in_time_order(watermark, recent=cursor.recent)
    if watermark is not cursor.watermark:
        run.cursor = cursor._replace(watermark=watermark)
    return table, y


def _settled_rows(
    run: Run, table: Table, y: Any, before: Watermark
) -> tuple[Table, Any] | None:
    """Merge the table into the pending rows; return those that have settled, if any."""
    if not table.is_timed:
        raise ValueError(
            "settle needs timestamps, to tell which row a late value belongs to. Give "
            "X a DatetimeIndex or a date column, or leave settle at 0."
        )
    admit_columns(run, table)
    run.note_time_axis(table)
    marks = read_marks(y, table, run.columns) if run.settings.is_rolling else None
    if marks is None:
        marks = np.zeros((len(table), len(run.columns.watched)), bool)
    cursor, names = run.cursor, run.layout.names
    watermark = table.put_in_time_order(before, recent=cursor.recent, revises=True)
    # If time has gone back, the rows that were waiting followed a wrong date.
    pending = cursor.pending if watermark.last == before.last else None
    run.cursor = cursor._replace(watermark=watermark, pending=pending)
    if not len(table):
        return None
    # A bad value is refused now, or it would be held and fail every later call.
    values, _ = run.columns.checked(table, 0, len(table))
    times, marks = run.times(table), marks[table.positions(np.arange(len(table)))]
    assert times is not None
    rows = merge_pending(
        pending, PendingRows(table.index_in_order(), times, values, marks)
    )
    if run.columns.has_context:  # A count and its exposure may arrive separately.
        run.columns.checked(rows.table(names), 0, len(rows.values))
    n = n_ready(rows, times.elapsed.max(), run.settings.settle, cursor.clock.schedule)
    pending = rows.at(slice(n, None)) if n < len(rows.values) else None
    run.cursor = run.cursor._replace(pending=pending)
    if not n:
        return None
    settled = rows.at(slice(n))
    return settled.table(names), settled.marks if settled.marks.any() else None


def _block_end(run: Run, begin: int, n_rows: int) -> int:
    """Return the row after the last of the block that starts at ``begin``."""
    if n_rows == 1:
        return 1
    per_row = max(len(run.layout.names), len(run.columns.names))
    least = 1
    if run.monitor is not None:
        per_row *= run.monitor.scorer.cells_per_value
        least = run.monitor.scorer.least_rows
    most = max(_BLOCK_VALUES // per_row, least)
    if run.warmup is not None:
        most = min(most, run.rows_to_warm_up)
    end = min(begin + most, n_rows)
    if begin + 1 < end == n_rows and run.history.episodes and run.monitor:
        return end - 1  # The last row is a block of its own, for ``latest_``.
    return end


def _read_values(
    run: Run, table: Table, when: RowTimes, marked: Bools | None, is_kept: bool
) -> _Values:
    begin, end, times, phases = when.begin, when.end, when.times, when.phases
    columns, muted = run.columns, muted_values(run, table, when)
    values, has_nan = columns.checked(table, begin, end)
    if is_kept:  # They outlive the call, and may be the caller's.
        values = values.copy()
    x, exposure, covariates = columns.split(values)
    watched, marked = x, None if marked is None else marked[begin:end]
    if when.clock.curves:
        covariates = with_terms(covariates, when.clock.terms(end - begin, times))
    if muted is not None:
        watched, x = np.where(muted, np.nan, x), np.where(muted, 0.0, x)
    if when.in_doubt:
        watched = np.full_like(x, np.nan)
    elapsed = None if times is None else times.elapsed
    rows = Rows(
        watched,
        phases,
        exposure,
        covariates,
        columns.marks_by_stream(marked),
        False,
        elapsed,
    )
    return _Values(values, rows, x, has_nan, marked, muted)


def _pass_rows(run: Run, when: RowTimes, values: _Values, count: int) -> list[Gap]:
    """Move the run past the rows that were taken, and return the gaps before them."""
    monitor, columns, covariates = run.monitor, run.columns, values.rows.covariates
    if monitor is not None and columns.covariates is not None:
        assert covariates is not None
        assert monitor.scorer.effects is not None
        names = [columns.labels[k] for k in columns.covariates]
        run.extrapolated = report_extrapolation(
            monitor.scorer.effects, covariates[:count], names, run.extrapolated
        )
    if monitor is not None and run.settings.types is not None:
        report_misfits(run.settings, columns, values.x[:count])
    run.cursor, gaps = run.cursor.after_rows(when, count)
    if values.has_nan or run.outages.gaps is not None or run.outages.pauses is not None:
        absent = None if when.absent is None else when.absent[:count]
        run.outages = run.outages.after(values.x[:count], absent)

    if run.warmup is not None:
        marked = values.marked
        if values.muted is not None:
            marked = marked_or_muted(marked, values.muted, columns)
        times = when.times and when.times[:count]
        warm_up(run, columns.blanked(values.all, marked), times)
    elif monitor and monitor.policy.stopped and run.settings.after_alarm == "refit":
        run.warmup = Warmup([])
    # The first warm-up has yet to learn when the stream is closed.
    return gaps if monitor else [gap for gap in gaps if not gap.may_be_closure]


def _finish(run: Run, chunk: Chunk, gaps: list[Gap]) -> None:
    """Move the run past the whole table, and warn of what went wrong in it."""
    table, monitor, names = chunk.table, run.monitor, run.columns.names
    cursor = run.cursor.after_table(table, gaps)
    run.cursor = cursor.after_labels(table, run.settings.period)
    if table.is_timed and len(table):
        run.note_time_axis(table)
    if run.mutes.all and run.history.episodes:
        drop_ended_mutes(run)
    if run.outages.unreported:
        run.outages = run.outages.warn_and_clear(
            names, monitor.is_watched if monitor else None
        )
    if monitor is None:
        return
    monitor.scorer.report(names)
    # Keep the position and label of each possible onset, unless both equal its row.
    if table.index is not None or cursor.n_given != cursor.n_rows:
        log, episodes, latest = run.history
        if len(table) == len(table.values) == 1 and cursor.n_rows % BACKLOG:
            log = log.remembering_row(chunk)  # Quicker than asking if it may be one.
        else:
            live = monitor.policy.statistic.live_starts(cursor.n_rows - 1)
            log = log.remembering(live, chunk)
        run.history = History(log, episodes, latest)


def _as_given(
    result: BlockResult, columns: Columns, values: Floats, muted: Bools | None
) -> BlockResult:
    """Return the result with the values in the user's units, and the muted mask."""
    n_rows = result.decisions.n_rows
    observed = columns.observed(values[:n_rows])
    if columns.common is not None:
        observed[:, columns.common] = result.rows.x[:, columns.common]
    return replace(
        result, observed=observed, muted=None if muted is None else muted[:n_rows]
    )


def _explain_later(run: Run, values: _Values, previous: Run | None) -> Latest:
    """Return a function that explains the coming row, in case ``latest_`` is read."""
    assert run.monitor is not None
    before = previous.monitor if previous else None
    if (
        before is None
        or before.settings is not run.monitor.settings
        or before.warmups is not run.monitor.warmups
    ):
        before = run.monitor.fork(np.inf)
    row, rows = run.cursor.n_rows, values.rows
    return functools.partial(
        _explain_row, before, row, rows, run.columns, values.all, values.muted
    )


def _explain_row(
    before: Monitor, row: int, rows: Rows, *as_given: Any
) -> dict[str, Array]:
    """Monitor one row again with tracing, and return the columns of `explain`."""
    with collected():  # Any warning was given the first time.
        result = before.fork(np.inf).detect(rows, row, _EXPLAINED)
    alarm = result.decisions.alarms.get(row)
    named = [(0, lane) for lane in alarm.lanes] if alarm else []
    return explain_block(_as_given(result, *as_given)).columns(named)
