"""Bring the plain data of an older file up to date, one version at a time.

Each step knows only the two formats that it joins, and none of today's classes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skqcd._io.migration_learned import with_jumps
from skqcd._io.migration_runs import with_runs
from skqcd._io.records import Data

_DAY = 86_400_000_000  # microseconds


def upgrade(detector: Data, version: int) -> Data:
    """Convert a detector's data from the format of ``version`` to the current one."""
    for step in _STEPS[version - 1 :]:
        if detector["fitted"] is not None:
            detector = detector | {"fitted": step(detector["fitted"])}
    return detector


def _to_version_2(run: Data) -> Data:
    position, model = dict(run["position"]), run["model"] and dict(run["model"])
    no_times = np.empty(0, np.int64)
    clock = {
        "season": model and _season(**model.pop("season")),
        "schedule": None,  # It is learned from the rows to come.
        "next_phase": position.pop("next_phase"),
        "first_phase": position.pop("first_phase"),
        "latest": None,
        "early": [no_times, no_times],
        "stated": None,
        "lulls": [],
    }
    last = position.pop("last_time")
    if model:  # Whatever its bounds, it goes on with the one size that it stored.
        model |= {
            "laws": model["laws"] | {"n_sizes": 1},
            "exposure": None,
            "learned": None,
        }
    return run | {
        "parameters": run["parameters"] | {"exposure": None, "covariates": None},
        "columns": run["streams"],
        "n_first_columns": len(run["streams"]),
        "position": position,
        "model": model,
        "monitor": run["monitor"] and _monitor(run["monitor"]),
        "recruits": [],
        "strayed": [],
        "clock": clock,
        "frontier": {"last": last, "leaps": [], "beyond": [], "strays": []},
        "warmup": None if run["warmup"] is None else _warmup(run["warmup"]),
    }


def _monitor(monitor: Data) -> Data:
    """Add an axis of sizes to the evidence, and a depth to the held lanes."""

    def statistic(old: Data) -> Data:
        return old | {"depth": np.zeros((4, len(old["release"])))}

    def identification(old: Data) -> Data:
        if "statistic" in old:
            return {"statistic": statistic(old["statistic"])}
        return old | {"sums": old["sums"][None], "highest": old["highest"][None]}

    return monitor | {
        "statistic": statistic(monitor["statistic"]),
        "open_alarms": [
            one | {"inquiry": identification(one["inquiry"])}
            for one in monitor["open_alarms"]
        ],
    }


def _season(length: int, clock: str, step: float, origin: int) -> Data:
    """Return a season that gives every time the phase that version 1 gave it."""
    season: Data = {"length": length, "kind": "slots", "months": 0, "schedule": None}
    even = {"step": step, "cycle": step, "edges": np.zeros(1)}
    if clock == "fixed":
        season["schedule"] = even | {"axis": "local", "origin": origin - step / 2}
    elif clock == "months":
        season["schedule"] = even | {"axis": "months", "origin": 0}
    elif clock == "business":
        # The weekend shares Monday's slot.
        days = np.busday_offset(np.datetime64(origin // _DAY, "D"), np.arange(-1, 4))
        starts = (days.astype(np.int64) + 1.0) * _DAY
        season["schedule"] = {
            "axis": "local",
            "step": _DAY,
            "cycle": 7 * _DAY,
            "origin": starts[0],
            "edges": starts - starts[0],
        }
    elif clock == "calendar":
        season |= {"kind": "shares", "months": int(step)}
    elif clock != "rows":
        season["kind"] = clock
    return season


def _warmup(chunks: list[Any]) -> Data:
    """Convert a warm-up. Version 1 kept only local times, and only for a season."""
    values = np.concatenate([x for x, _ in chunks]) if chunks else None
    times = None
    if chunks and all(wall is not None for _, wall in chunks):
        times = [np.concatenate([wall for _, wall in chunks]).astype(np.int64)] * 2
    return {"values": values, "times": times, "least": 0}


def _to_version_3(run: Data) -> Data:
    run, names = run | with_jumps(run) | _empty_history(), run["columns"]
    return run | {
        "parameters": run["parameters"] | {"settle": 0, "watch_missing": False},
        "found": {"kinds": None, "streams": []},
        # Columns 0 to n may have been an array's, and then others go by position.
        "has_labels": names != list(range(len(names))),
        "time_axis": run["time_axis"] | {"day_first": None},
        "numbering": np.empty(0),
        "recent": {"times": [], "values": np.empty((0, len(names)))},
        "unsettled": None,
    }


def _empty_history() -> Data:
    """Return an empty history. On loading, held streams get episodes from alarms."""
    return {"episodes": None, "latest": None, "mutes": []}


def _to_version_4(run: Data) -> Data:
    return with_runs(run) | {
        "parameters": run["parameters"] | {"holidays": None, "peers": False},
        "clock": run["clock"] | {"curves": []},
        "mutes": [[*mute, True] for mute in run["mutes"]],
        "peers": None,
        "position": run["position"] | {"pauses": None},
    }


_STEPS: list[Callable[[Data], Data]] = [_to_version_2, _to_version_3, _to_version_4]

#: The format that `save` writes.
VERSION = len(_STEPS) + 1
