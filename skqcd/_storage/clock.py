"""A stream's place in time as plain data, and back."""

from typing import Any

import numpy as np

from skqcd._data.clock import Clock
from skqcd._data.schedule import AXES, Schedule
from skqcd._data.season import KINDS, Season
from skqcd._data.times import Period, Times
from skqcd._data.watermark import SuspectGap, Watermark
from skqcd._storage.running import pick, require

_SCHEDULE = ("axis", "step", "cycle", "origin", "edges")


def describe(clock: Clock) -> dict[str, Any]:
    season = clock.season
    return {
        "season": season
        and {
            **pick(season, "length", "kind", "months"),
            "schedule": season.schedule and pick(season.schedule, *_SCHEDULE),
        },
        "schedule": clock.schedule and pick(clock.schedule, *_SCHEDULE),
        **pick(clock, "next_phase", "first_phase"),
        "latest": describe_times(clock.latest),
        "early": describe_times(clock.early),
        "stated": clock.stated and list(clock.stated),
        "lulls": [list(lull) for lull in clock.lulls],
    }


def rebuild(data: dict[str, Any]) -> Clock:
    return Clock(
        data["season"] and _rebuild_season(data["season"]),
        data["schedule"] and _rebuild_schedule(data["schedule"]),
        data["next_phase"],
        data["first_phase"],
        rebuild_times(data["latest"]),
        rebuild_times(data["early"]),
        data["stated"] and Period(*data["stated"]),
        tuple((start, end) for start, end in data["lulls"]),
    )


def describe_frontier(watermark: Watermark) -> dict[str, Any]:
    return {
        "last": watermark.last,
        "leaps": [list(leap) for leap in watermark.leaps],
        "beyond": list(watermark.beyond),
        "strays": list(watermark.strays),
    }


def rebuild_frontier(data: dict[str, Any]) -> Watermark:
    leaps = tuple(SuspectGap(*leap) for leap in data["leaps"])
    return Watermark(data["last"], leaps, tuple(data["beyond"]), tuple(data["strays"]))


def describe_times(times: Times | None) -> list[Any] | None:
    return None if times is None else [times.local, times.elapsed]


def rebuild_times(data: list[Any] | None) -> Times | None:
    if data is None:
        return None
    return Times(*(require(part, (len(data[0]),), np.int64) for part in data))


def _rebuild_season(data: dict[str, Any]) -> Season:
    if data["kind"] not in KINDS or data["length"] < 1:
        raise ValueError("the season is impossible")
    schedule = data["schedule"] and _rebuild_schedule(data["schedule"])
    return Season(data["length"], data["kind"], schedule, data["months"])


def _rebuild_schedule(data: dict[str, Any]) -> Schedule:
    if data["axis"] not in AXES or not min(data["step"], data["cycle"]) > 0:
        raise ValueError("the schedule is impossible")
    require(data["edges"], (max(len(data["edges"]), 1),))
    return Schedule(*(data[name] for name in _SCHEDULE))
