"""A run's episodes, last row and mutes as plain data, and back."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from skqcd._alarms.policy import Crossing
from skqcd._data.mutes import Mutes
from skqcd._episodes.course import Course, Episode
from skqcd._episodes.incidents import Incidents
from skqcd._episodes.journal import Journal
from skqcd._episodes.ledger import Book, Closing, Opening
from skqcd._episodes.readings import N_COLUMNS, Piece, merged
from skqcd._explaining.latest import latest_columns
from skqcd._running.run import Run
from skqcd._running.scribe import opening, tidied
from skqcd._storage.running import pick, require

_COURSE = [field.name for field in fields(Course)]
_PIECE = [name for name in Piece._fields if name not in ("scorer", "phases")]


def describe(run: Run) -> dict[str, Any]:
    journal, latest = run.journal, latest_columns(run)
    assert journal is not None
    if run.monitor is not None and journal.labels:
        journal = tidied(journal, run.monitor)
    book, pieces = journal.book, merged(one.worked_out() for one in journal.pieces)
    return {
        "episodes": {
            "closed": [list(episode) for episode in book.closed],
            "open": [
                pick(course, *_COURSE) | {"episode": list(course.episode)}
                for course in book.open
            ],
            "incidents": [book.incidents.count, [*map(list, book.incidents.recent)]],
            "openings": [list(one) for one in journal.openings],
            "closings": [list(one) for one in journal.closings],
            "rows": [pick(piece, *_PIECE) for piece in pieces],
            "labels": [[first, _packed(some)] for first, some in journal.labels],
        },
        "latest": latest and latest | {"status": latest["status"][0].tolist()},
        "mutes": [[name, *span] for name, span in run.mutes.spans.items()],
    }


def restore(run: Run, data: dict[str, Any]) -> None:
    """Into a run that has its monitor and its log."""
    run.mutes = Mutes({name: (since, until) for name, since, until in data["mutes"]})
    if (latest := data["latest"]) is not None:
        run.last_row = latest | {"status": np.array([latest["status"]], object)}
    stored = data["episodes"]
    if stored is None:
        run.journal = _from_holds(run)
        return
    courses = [
        Course(**one | {"episode": Episode(*one["episode"])}) for one in stored["open"]
    ]
    for course in courses:
        require(course.trail, (len(course.trail), N_COLUMNS))
    count, recent = stored["incidents"]
    closed = tuple(Episode(*one) for one in stored["closed"])
    run.journal = Journal(
        Book(closed, tuple(courses), Incidents(count, tuple(map(tuple, recent)))),
        tuple(Piece(scorer=None, **one) for one in stored["rows"]),
        tuple((first, _unpacked(some)) for first, some in stored["labels"]),
        tuple(Opening(*one) for one in stored["openings"]),
        tuple(Closing(*one) for one in stored["closings"]),
    )


def _from_holds(run: Run) -> Journal:
    """For a file that kept no episodes: each held lane's last alarm opens one.

    Its means are those of the rows to come.
    """
    monitor, alarms = run.monitor, run.log.since()
    if monitor is None or not run.n_rows:
        return Journal()
    place = {name: stream for stream, name in enumerate(run.columns.names)}
    signs, n_streams = monitor.scorer.sign, monitor.n_streams
    held = set(np.flatnonzero(monitor.policy.statistic.lanes.release).tolist())
    pending = [one.alarm.row for one in monitor.policy.open_alarms]
    openings, row = [], run.n_rows
    for alarm in reversed(alarms):
        # Skipped rows have a position and no row, so the final ones' are only near.
        is_pending = bool(pending)
        row = pending.pop() if pending else min(alarm.ilocs, row - 1)
        lanes = [
            lane
            for name in alarm.streams
            for lane in range(place[name], len(signs), n_streams)
            if lane in held and alarm.direction != ("down" if signs[lane] > 0 else "up")
        ]
        held -= set(lanes)
        if lanes or is_pending:
            onset = row - abs(alarm.ilocs - alarm.onset_iloc)
            crossing = Crossing(row, onset, lanes, alarm.statistic, alarm.threshold)
            one = opening(monitor, crossing, alarm.time, alarm.onset_time)
            openings.append(one._replace(first=run.n_rows))
    last = run.n_given - 1 if run.watermark.last is None else run.watermark.last
    return Journal(labels=((run.n_rows - 1, [last]),), openings=tuple(openings[::-1]))


def _packed(labels: Any) -> Any:
    """Timestamps go as an array, which is far smaller and quicker."""
    if {type(label) for label in labels} != {pd.Timestamp}:
        return list(labels)
    index = pd.Index(labels)
    if not isinstance(index, pd.DatetimeIndex):
        return list(labels)
    return {"ticks": index.asi8, "unit": index.unit, "zone": index.tz}


def _unpacked(labels: Any) -> Any:
    if isinstance(labels, list):
        return labels
    index = pd.DatetimeIndex(labels["ticks"].view(f"M8[{labels['unit']}]"))
    if labels["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(labels["zone"])
    return index.tolist()
