"""A detector as plain data, and back. These field names are the file format."""

from dataclasses import replace
from typing import Any

import numpy as np

from skqcd._alarms.log import Alarm, AlarmLog
from skqcd._data.gaps import Outages
from skqcd._data.table import Layout
from skqcd._detectors.base import BaseCUSUM
from skqcd._detectors.cusum import MultiStreamCUSUM, RobustCUSUM
from skqcd._fitting.arranging import arrange
from skqcd._fitting.settings import Settings, read_settings
from skqcd._running.run import Run
from skqcd._running.warmup import Warmup
from skqcd._storage import clock, journal, monitor, rows
from skqcd._storage.running import pick, require

_CLASSES = {cls.__name__: cls for cls in (RobustCUSUM, MultiStreamCUSUM)}


def describe(detector: BaseCUSUM) -> dict[str, Any]:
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


def rebuild(data: dict[str, Any]) -> BaseCUSUM:
    detector = _CLASSES[data["class"]](**data["parameters"])
    if data["fitted"] is not None:
        detector._run = _rebuild_run(data["fitted"])
    if data["set_since_fit"]:
        detector._set_since_fit = tuple(data["set_since_fit"])
    return detector


def _describe_run(run: Run) -> dict[str, Any]:
    log, warmup = run.log, run.warmup
    return {
        "parameters": run.settings.parameters,
        "columns": list(run.layout.names),
        "n_first_columns": run.columns.n_first,
        "found": _describe_found(run.settings),
        "has_labels": run.layout.has_labels,
        "time_axis": {
            **pick(run.layout, "clock", "zone", "day_first"),
            "dtype": run.time_dtype,
        },
        "position": {
            **pick(run, "n_rows", "n_given"),
            "gaps": run.outages.gaps,
        },
        "clock": clock.describe(run.clock),
        "frontier": clock.describe_frontier(run.watermark),
        **rows.describe(run),
        **monitor.describe(run.monitor),
        **journal.describe(run),
        "strayed": list(run.strayed),
        "warmup": warmup and _describe_warmup(warmup),
        "alarms": [list(alarm) for alarm in log.since()],
        "pending_rows": list(log.pending),
        "onset_places": [[row, *place] for row, place in log.marks.items()],
    }


def _rebuild_run(data: dict[str, Any]) -> Run:
    settings, axis = read_settings(data["parameters"]), data["time_axis"]
    layout = Layout.of(
        data["columns"],
        axis["clock"],
        axis["zone"],
        data["has_labels"],
        axis["day_first"],
    )
    alarms = [Alarm(*alarm) for alarm in data["alarms"]]
    n_final = len(alarms) - len(data["pending_rows"])
    log = AlarmLog(
        alarms[:n_final],
        n_final,
        dict(zip(data["pending_rows"], alarms[n_final:], strict=True)),
        {row: (iloc, label) for row, iloc, label in data["onset_places"]},
    )
    position, settings = data["position"], _with_found(settings, data["found"])
    settings, columns = arrange(settings, layout.names, data["n_first_columns"])
    if position["gaps"] is not None:
        require(position["gaps"], (len(columns.names),), np.int64)
    run = Run(
        settings,
        layout,
        columns,
        axis["dtype"],
        log=log,
        n_rows=position["n_rows"],
        n_given=position["n_given"],
        clock=clock.rebuild(data["clock"]),
        watermark=clock.rebuild_frontier(data["frontier"]),
        outages=Outages(position["gaps"]),
        strayed=tuple(data["strayed"]),
    )
    rows.restore(run, data)
    if data["warmup"] is not None:
        run.warmup = _rebuild_warmup(data["warmup"], len(layout.names))
    if data["model"] is not None:
        run.monitor = monitor.rebuild(data, settings, columns, run.clock.n_phases)
    journal.restore(run, data)
    return run


def _describe_found(settings: Settings) -> dict[str, Any]:
    types = settings.types and pick(settings.types, "guessed", "categories", "seen")
    return {"kinds": types, "streams": list(settings.streams)}


def _with_found(settings: Settings, found: dict[str, Any]) -> Settings:
    types = settings.types and settings.types._replace(**found["kinds"])
    return replace(settings, types=types, streams=tuple(found["streams"]))


def _describe_warmup(warmup: Warmup) -> dict[str, Any]:
    x, times = warmup.joined() if warmup.n_rows else (None, None)
    return {"values": x, "times": clock.describe_times(times), "least": warmup.least}


def _rebuild_warmup(data: dict[str, Any], n_streams: int) -> Warmup:
    x, times = data["values"], clock.rebuild_times(data["times"])
    if x is not None:
        require(x, (len(x if times is None else times), n_streams))
    return Warmup.of(x, times, data["least"])
