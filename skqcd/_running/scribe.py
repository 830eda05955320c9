"""Hand a block of rows to the monitor, and write what came of it in the journal."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skqcd._alarms.log import Chunk, Place
from skqcd._alarms.policy import Crossing
from skqcd._baseline.rows import Rows
from skqcd._data.columns import Columns
from skqcd._episodes.course import KEPT
from skqcd._episodes.journal import Journal
from skqcd._episodes.ledger import NEW_NORMAL, Closing, Opening
from skqcd._episodes.taking import learned_piece, looks_back, stated_piece
from skqcd._kernels.state import Scored
from skqcd._learned.scorer import LearnedScorer
from skqcd._running.monitor import Monitor, Notes, Observer
from skqcd._typing import Bools, Floats

# An episode's means begin at most so many rows before its alarm. Stated bounds may
# describe a very small change, and cost only the values themselves to keep.
_LOOK_BACK_LEARNED, _LOOK_BACK_STATED = 64, KEPT


class LastRow(NamedTuple):
    """All that it takes to explain a row, should that be asked for."""

    monitor: Monitor  # ahead of the row
    rows: Rows
    row: int
    muted: Bools | None
    columns: Columns
    values: Floats  # of all the columns

    @classmethod
    def of(
        cls,
        monitor: Monitor,
        rows: Rows,
        row: int,
        muted: Bools | None,
        columns: Columns,
        values: Floats,
    ) -> "LastRow":
        own = Rows(rows.x.copy(), *rows[1:])  # They may be the caller's.
        return cls(monitor.as_it_stands(), own, row, muted, columns, values.copy())


def take_noting(
    journal: Journal,
    monitor: Monitor,
    rows: Rows,
    first_row: int,
    out: Floats,
    crossings: dict[int, Crossing],
    observer: Observer | None,
    chunk: Chunk,
    marks: dict[int, Place],
) -> tuple[int, Journal]:
    """As `Monitor.take`. ``marks`` are the places of earlier rows, as in the log."""
    scorer, notes = monitor.scorer, Notes()
    if isinstance(scorer, LearnedScorer) and looks_back(scorer, rows):
        scorer = scorer.fork()
    new: dict[int, Crossing] = {}
    taken = monitor.take(rows, first_row, out, new, chunk.streams, observer, notes)
    if taken < len(rows.x):
        rows = rows.at(slice(taken))
    if new or notes.releases or notes.relearned:
        crossings.update(new)
        openings = _openings(monitor, list(new.values()), chunk, marks)
        closings = _closings(notes, monitor.n_streams, first_row + taken - 1)
        journal = journal.with_events(openings, closings)
    if isinstance(scorer, LearnedScorer):
        assert isinstance(notes.block, Scored)
        piece = learned_piece(scorer, rows, notes.block, journal.is_eventful)
    else:
        piece = stated_piece(scorer, rows, first_row)
    journal = journal.with_rows(piece, _labels(chunk, first_row, taken))
    return taken, tidied(journal, monitor) if journal.is_due else journal


def tidied(journal: Journal, monitor: Monitor) -> Journal:
    """With all that is final in the book, and only the rows that may yet be needed."""
    policy, end = monitor.policy, journal.end
    live = policy.statistic.live_starts(end - 1)
    oldest = max(int(live.min(initial=end - 1)), end - _look_back(monitor))
    final = policy.open_alarms[0].alarm.row if policy.open_alarms else end
    return journal.entered(monitor.settings, final).forgetting(oldest)


def opening(monitor: Monitor, alarm: Crossing, time: Any, onset_time: Any) -> Opening:
    signs, n_streams, release = monitor.scorer.sign, monitor.n_streams, 0.0
    if not monitor.policy.terms.holds:  # It ends where its hold would have.
        release = min(alarm.threshold, math.log(len(signs) * monitor.settings.arl))
    lanes = [(k % n_streams, k // n_streams, signs.item(k)) for k in alarm.lanes]
    first = max(alarm.onset, alarm.row - _look_back(monitor))
    return Opening(alarm.row, alarm.onset, time, onset_time, lanes, release, first)


def refitted(journal: Journal, n_streams: int) -> Journal:
    """After all the streams have learned their bounds again."""
    row = journal.end - 1
    closings = [Closing(row, stream, None, NEW_NORMAL) for stream in range(n_streams)]
    return journal.with_events(closings=closings)


def _look_back(monitor: Monitor) -> int:
    is_learned = isinstance(monitor.scorer, LearnedScorer)
    return _LOOK_BACK_LEARNED if is_learned else _LOOK_BACK_STATED


def _openings(
    monitor: Monitor, alarms: list[Crossing], chunk: Chunk, marks: dict[int, Place]
) -> list[Opening]:
    rows = [row for one in alarms for row in one[:2]]
    places = marks | chunk.places(np.array(rows, np.int64))
    return [
        opening(monitor, one, *(places.get(row, (row, row))[1] for row in one[:2]))
        for one in alarms
    ]


def _closings(notes: Notes, n_streams: int, last_row: int) -> list[Closing]:
    return [
        Closing(row, lane % n_streams, lane // n_streams, None, is_cleared)
        for row, lane, is_cleared in notes.releases
    ] + [Closing(last_row, stream, None, NEW_NORMAL) for stream in notes.relearned]


def _labels(chunk: Chunk, first_row: int, count: int) -> Sequence[Any]:
    table, begin = chunk.table, first_row - chunk.first_row
    if table.index is None:
        return range(chunk.first_iloc + begin, chunk.first_iloc + begin + count)
    if count == 1:
        return [table.label(begin if table.order is None else table.order.item(begin))]
    labels: Sequence[Any] = table.index[table.positions(np.arange(count) + begin)]
    return labels
