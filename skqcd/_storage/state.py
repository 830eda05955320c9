"""A detector as plain data, and back. These field names are the file format."""

from typing import Any

import numpy as np

from skqcd._alarms import Alarm, AlarmLog
from skqcd._base import BaseCUSUM
from skqcd._baseline.checks import Finding
from skqcd._calibration import Calibration
from skqcd._detectors import MultiStreamCUSUM, RobustCUSUM
from skqcd._input import Layout
from skqcd._laws import Laws
from skqcd._model import Model, choose_subsets
from skqcd._season import Season
from skqcd._session import Session
from skqcd._settings import Settings, read_settings
from skqcd._storage import running
from skqcd._storage.running import pick, require
from skqcd._warmup import Warmup

_CLASSES = {cls.__name__: cls for cls in (RobustCUSUM, MultiStreamCUSUM)}
_LAWS = ("pre", "post", "scale", "weight", "sign", "level", "centre")
_SEASON = ("length", "clock", "step", "origin")
_POSITION = ("n_rows", "n_given", "next_phase", "first_phase", "last_time", "gaps")


def describe(detector: BaseCUSUM) -> dict[str, Any]:
    if type(detector) not in _CLASSES.values():
        raise TypeError(
            "skqcd.save takes a RobustCUSUM or a MultiStreamCUSUM, then a path; got "
            f"{type(detector).__name__}. Store a pipeline or a subclass with pickle."
        )
    session = detector._session
    return {
        "class": type(detector).__name__,
        "parameters": detector.get_params(deep=False),
        "set_since_fit": list(detector._set_since_fit),
        "fitted": session and _describe_session(session),
    }


def rebuild(data: dict[str, Any]) -> BaseCUSUM:
    detector = _CLASSES[data["class"]](**data["parameters"])
    if data["fitted"] is not None:
        detector._session = _rebuild_session(data["fitted"])
    if data["set_since_fit"]:
        detector._set_since_fit = tuple(data["set_since_fit"])
    return detector


def _describe_session(session: Session) -> dict[str, Any]:
    log, warmup = session.log, session.warmup
    return {
        "parameters": session.settings.parameters,
        "streams": list(session.layout.names),
        "time_axis": {
            **pick(session.layout, "clock", "zone"),
            "dtype": session.time_dtype,
        },
        "position": pick(session, *_POSITION),
        "model": session.model and _describe_model(session.model),
        "monitor": session.monitor and running.describe(session.monitor),
        "warmup": warmup and [list(piece) for piece in warmup.pieces],
        "alarms": [list(alarm) for alarm in log.since()],
        "pending_rows": list(log.pending),
        "onset_places": [[row, *place] for row, place in log.marks.items()],
    }


def _rebuild_session(data: dict[str, Any]) -> Session:
    settings, axis = read_settings(data["parameters"]), data["time_axis"]
    layout = Layout(tuple(data["streams"]), axis["clock"], axis["zone"])
    alarms = [Alarm(*alarm) for alarm in data["alarms"]]
    n_final = len(alarms) - len(data["pending_rows"])
    log = AlarmLog(
        alarms[:n_final],
        n_final,
        dict(zip(data["pending_rows"], alarms[n_final:], strict=True)),
        {row: (iloc, label) for row, iloc, label in data["onset_places"]},
    )
    position = {name: data["position"][name] for name in _POSITION}
    session = Session(settings, layout, axis["dtype"], log=log, **position)
    if session.gaps is not None:
        require(session.gaps, (len(layout.names),), np.int64)
    if data["warmup"] is not None:
        session.warmup = Warmup()
        for x, wall in data["warmup"]:
            require(x, (len(x), len(layout.names)))
            session.warmup = session.warmup.extended(x, wall)
    if data["model"] is not None:
        session.model = _rebuild_model(data["model"], settings, layout)
        fresh = session.model.monitor(settings)
        session.monitor = running.rebuild(data["monitor"], fresh)
    return session


def _describe_model(model: Model) -> dict[str, Any]:
    # Laws that are functions have no tables; their parameters are refused first.
    tables = pick(model.laws, *_LAWS) if isinstance(model.laws, Laws) else None
    return {
        "season": pick(model.season, *_SEASON),
        "laws": tables,
        "threshold": model.threshold,
        "calibration": model.calibration and list(model.calibration),
        "findings": [list(finding) for finding in model.findings],
    }


def _rebuild_model(data: dict[str, Any], settings: Settings, layout: Layout) -> Model:
    season = Season(*(data["season"][name] for name in _SEASON))
    laws = Laws(settings.family, *(data["laws"][name] for name in _LAWS))
    n_streams = len(layout.names)
    n_lanes = n_streams * (2 if len(laws.sign) > n_streams else 1)
    require(laws.post, (season.length, max(laws.n_ages, 1), n_lanes))
    require(laws.pre, (season.length, 1, n_lanes))
    require(laws.weight, (n_lanes,))
    require(laws.sign, (n_lanes,), np.int64)
    return Model(
        season,
        laws,
        choose_subsets(settings, layout),
        float(data["threshold"]),
        data["calibration"] and Calibration(*data["calibration"]),
        [Finding(*finding) for finding in data["findings"]],
    )
