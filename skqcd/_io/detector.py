"""Convert a detector to plain data, and back. These keys are the file format."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skqcd._alarms.history import History, opening, tidied
from skqcd._alarms.log import Alarm, AlarmLog
from skqcd._alarms.policy import Crossing
from skqcd._alarms.readings import merged
from skqcd._alarms.tracker import Closing, EpisodeLog, EpisodeTracker, Opening
from skqcd._data.clock import Clock
from skqcd._data.columns import Columns
from skqcd._data.cursor import Cursor, PendingRows
from skqcd._data.gaps import RowLabels
from skqcd._data.mutes import Mute, Mutes
from skqcd._data.outages import Outages
from skqcd._data.table import Layout
from skqcd._data.times import Times
from skqcd._data.watermark import RecentRows, Watermark
from skqcd._io.migration import upgrade
from skqcd._io.monitor import describe_monitor, rebuild_monitor
from skqcd._io.records import Data, from_data, pick, require, to_data
from skqcd._monitor.base import BaseCUSUM
from skqcd._monitor.estimators import MultiStreamCUSUM, RobustCUSUM
from skqcd._monitor.monitor import Monitor
from skqcd._monitor.run import Run
from skqcd._monitor.settings import read_settings
from skqcd._monitor.streams import arrange
from skqcd._monitor.warmup import Warmup
from skqcd.bounds._scorer import Readings

_CLASSES = {cls.__name__: cls for cls in (RobustCUSUM, MultiStreamCUSUM)}


def describe_detector(detector: BaseCUSUM) -> Data:
    if type(detector) not in _CLASSES.values():
        raise TypeError(
            "skqcd.save takes a RobustCUSUM or a MultiStreamCUSUM, then a path; got "
            f"{type(detector).__name__}. Store a pipeline or a subclass with pickle."
        )
    run = detector._run
    return {
        "class": type(detector).__name__,
        "parameters": detector.get_params(deep=False),
        "set_since_fit": list(detector._set_since_fit),
        "fitted": run and _describe_run(run),
    }


def rebuild_detector(data: Data, version: int) -> BaseCUSUM:
    """Return a detector, alone or in a fleet, from the format of ``version``."""
    data = upgrade(data, version)
    detector = _CLASSES[data["class"]](**data["parameters"])
    if data["fitted"] is not None:
        detector._run = _rebuild_run(data["fitted"])
    if data["set_since_fit"]:
        detector._set_since_fit = tuple(data["set_since_fit"])
    return detector


def _describe_run(run: Run) -> Data:
    cursor, warmup, types = run.cursor, run.warmup, run.settings.types
    x, times = warmup.joined() if warmup and warmup.n_rows else (None, None)
    return {
        "parameters": run.settings.parameters,  # as they were at `fit`
        "columns": list(run.layout.names),  # with exposure and covariates
        "n_first_columns": run.columns.n_first,
        # What the baseline decided under "auto", "categorical" or a dict. Stored rows
        # hold categories as codes.
        "found": {
            "kinds": types and pick(types, "guessed", "categories", "seen"),
            "streams": list(run.settings.streams),
        },
        "has_labels": run.layout.has_labels,
        "time_axis": pick(run.layout, "clock", "zone", "day_first")
        | {"dtype": cursor.time_dtype},
        # Rows taken and given; each stream's run of missing values, and usual pauses.
        "position": pick(cursor, "n_rows", "n_given")
        | pick(run.outages, "gaps", "pauses"),
        **_describe_cursor(cursor, len(run.layout.names)),
        **describe_monitor(run.monitor),
        **describe_history(run),
        "mutes": [list(mute) for mute in run.mutes.all],
        # The covariates that have been reported as far outside their range.
        "strayed": list(run.extrapolated),
        "warmup": warmup
        and {"values": x, "times": to_data(times), "least": warmup.least},
    }


def _rebuild_run(data: Data) -> Run:
    settings = read_settings(data["parameters"])
    axis = data["time_axis"]
    found = data["found"]
    layout = Layout.of(
        data["columns"],
        axis["clock"],
        axis["zone"],
        data["has_labels"],
        axis["day_first"],
    )
    types = settings.types and settings.types._replace(**found["kinds"])
    settings = replace(settings, types=types, streams=tuple(found["streams"]))
    settings, columns = arrange(settings, layout.names, data["n_first_columns"])
    cursor, monitor, warmup = _rebuild_cursor(data, columns), None, None
    if data["model"] is not None:
        monitor = rebuild_monitor(data, settings, columns, cursor.clock)
    if (stored := data["warmup"]) is not None:
        x, times = stored["values"], from_data(stored["times"], Times)
        if x is not None:
            require(x, (len(x if times is None else times), len(layout.names)))
        warmup = Warmup.of(x, times, stored["least"])
    if (gaps := data["position"]["gaps"]) is not None:
        require(gaps, (len(columns.names),), np.int64)
    if (pauses := data["position"]["pauses"]) is not None:
        require(pauses, (3, pauses.shape[-1]), np.int64)
    mutes = Mutes(tuple(Mute(*mute) for mute in data["mutes"]))
    state = cursor, rebuild_history(data, monitor, cursor), monitor, warmup, mutes
    return Run(
        settings,
        layout,
        columns,
        *state,
        Outages(gaps, (), pauses),
        tuple(data["strayed"]),
    )


def _describe_cursor(cursor: Cursor, n_columns: int) -> Data:
    recent, pending = cursor.recent, cursor.pending
    return {
        "clock": to_data(cursor.clock),
        # The last timestamp, and long gaps that may yet prove to be wrong dates.
        "frontier": to_data(cursor.watermark),
        # The last two cycles of row labels, where the season is counted in rows.
        "numbering": cursor.numbering.labels,
        # The last rows monitored, to tell a late value from a retry.
        "recent": {"times": list(recent.times), "values": recent.values(n_columns)},
        "unsettled": pending  # The rows that `settle` holds back.
        and to_data(pending)
        | {"labels": pending.labels.tolist(), "dtype": pending.labels.dtype},
    }


def _rebuild_cursor(data: Data, columns: Columns) -> Cursor:
    n_columns, recent, pending = len(columns.labels), data["recent"], data["unsettled"]
    values = require(recent["values"], (len(recent["times"]), n_columns))
    if pending is not None:
        labels = pd.Index(pending["labels"], dtype=pending["dtype"])
        pending = from_data(pending | {"labels": labels}, PendingRows)
        if pending.times is None or len(pending.times) != len(labels):
            raise ValueError("the rows held back lack their times")
        require(pending.values, (len(labels), n_columns))
        require(pending.marks, (len(labels), len(columns.watched)), np.bool_)
    return Cursor(
        from_data(data["clock"], Clock),
        data["position"]["n_rows"],
        data["position"]["n_given"],
        data["time_axis"]["dtype"],
        from_data(data["frontier"], Watermark),
        RecentRows(tuple(recent["times"]), tuple(values)),
        RowLabels(require(data["numbering"], (len(data["numbering"]),))),
        pending,
    )


# The last two fields are only needed until the others are filled in.
_READINGS = Readings._fields[:-2]


def describe_history(run: Run) -> Data:
    (log, tracker, explain), monitor = run.history, run.monitor
    assert tracker is not None
    if monitor is not None and tracker.labels:
        tracker = tidied(tracker, monitor.policy, monitor.scorer, run.settings)
    latest = explain() if explain else None
    blocks = merged(one.filled() for one in tracker.blocks)
    return {
        "episodes": {
            **to_data(tracker.log),
            # What has yet to be entered, and the rows that an onset may lie in.
            "openings": to_data(tracker.openings, tuple[Opening, ...]),
            "closings": to_data(tracker.closings, tuple[Closing, ...]),
            "rows": [pick(block, *_READINGS) for block in blocks],
            "labels": [[first, _packed(some)] for first, some in tracker.labels],
        },
        "latest": latest and latest | {"status": latest["status"][0].tolist()},
        "alarms": [list(alarm) for alarm in log.since()],
        "pending_rows": list(log.pending),  # of the alarms that are still open
        # Row number, position and label of each past row that may yet be an onset.
        "onset_places": [[row, *place] for row, place in log.places.items()],
    }


def rebuild_history(data: Data, monitor: Monitor | None, cursor: Cursor) -> History:
    alarms = [Alarm(*alarm) for alarm in data["alarms"]]
    n_final = len(alarms) - len(data["pending_rows"])
    log = AlarmLog(
        alarms[:n_final],
        n_final,
        dict(zip(data["pending_rows"], alarms[n_final:], strict=True)),
        {row: (iloc, label) for row, iloc, label in data["onset_places"]},
    )
    if (latest := data["latest"]) is not None:
        latest = (latest | {"status": np.array([latest["status"]], object)}).copy
    if (stored := data["episodes"]) is None:
        return History(log, _from_holds(alarms, monitor, cursor), latest)
    tracker = EpisodeTracker(
        from_data(stored, EpisodeLog),
        tuple(Readings(**one) for one in stored["rows"]),
        tuple((first, _unpacked(some)) for first, some in stored["labels"]),
        from_data(stored["openings"], tuple[Opening, ...]),
        from_data(stored["closings"], tuple[Closing, ...]),
    )
    return History(log, tracker, latest)


def _from_holds(
    alarms: list[Alarm], monitor: Monitor | None, cursor: Cursor
) -> EpisodeTracker:
    """Return a tracker for a file that stored no episodes.

    Each held lane's last alarm opens an episode, whose means come from later rows.
    """
    if monitor is None or not cursor.n_rows:
        return EpisodeTracker()
    place = {name: stream for stream, name in enumerate(monitor.names)}
    signs, n_streams = monitor.scorer.sign, len(monitor.names)
    held = set(np.flatnonzero(monitor.policy.statistic.holds.release).tolist())
    pending = [one.alarm.row for one in monitor.policy.open_alarms]
    openings, row = [], cursor.n_rows
    for alarm in reversed(alarms):
        # Skipped rows count in ``ilocs`` but are not monitored rows, so the row of a
        # final alarm is approximate.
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
            one = opening(
                crossing, {}, monitor.policy, monitor.scorer, monitor.settings.arl
            )
            times = {"time": alarm.time, "onset_time": alarm.onset_time}
            openings.append(one._replace(**times, first=cursor.n_rows))
    last = (
        cursor.n_given - 1 if cursor.watermark.last is None else cursor.watermark.last
    )
    return EpisodeTracker(
        labels=((cursor.n_rows - 1, [last]),), openings=tuple(openings[::-1])
    )


def _packed(labels: Any) -> Any:
    """Return labels for saving. Timestamps become an array, which is far cheaper."""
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
