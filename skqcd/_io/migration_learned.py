"""Convert the learned bounds of format version 2 to those of version 3.

The laws stay exactly the same. The limits of version 2's far and sudden sizes become
those of the jumps, and the sums behind them are filled in so that rolling bounds go on
from there.
"""

from typing import Any

import numpy as np

from skqcd._io.records import Data

_SMALL, _, _FAR, _SUDDEN = range(4)
# By family: its link, the width of its support, is_count and is_shared.
_CURVES = {
    "gaussian": (0, np.inf, 0, 0),
    "poisson": (1, np.inf, 1, 0),
    "negativebinomial": (1, np.inf, 1, 1),
    "bernoulli": (2, 1, 1, 0),
    "binomial": (2, 1, 1, 0),
    "gamma": (1, np.inf, 0, 0),
    "gaussianvariance": (1, np.inf, 0, 0),
}
_SIDES = {"up": [0], "down": [1], "both": [0, 1]}
# The fields of a stream that are not one number.
_SHAPES: dict[str, list[tuple[int, ...]]] = {
    "misfit watched means times previous": [(2,), (2,), (25,), (25,), (3,)],
    "in_block last_block excursion excursion_rows": [(2, 4)] * 4,
    "peaks squares sizes clip": [(2, 4, 3), (4,), (2,), (4,)],
    "per_limit suspect sd error": [(2, 3), (2, 3), (2,), (2,)],
    "weight margin cap": [(2, 2)] * 3,
}
_ONES = "dispersion scale exposure min_shift anchor sd noise"
_NUMBERS = """link low width is_count is_shared b c dispersion scale exposure edge
least_sd min_shift tolerance tolerance_share level slope anchor fast slow n_averaged
wander n_in_block size_in_block n_values n_usual level_squares step_squares level_clip
lone open_total open_base open_items open_time open_count
near noise smallest is_blind is_unreported"""


def with_jumps(run: Data) -> Data:
    """Return the converted ``model`` and ``monitor`` of a run, whatever its bounds."""
    model, monitor = run["model"], run["monitor"]
    if model is None:
        return {}
    old = model["learned"]
    if old is not None:
        model = model | {"learned": _learned(old, run["parameters"])}
    n_streams = old and len(old["known"]["recent"])
    open_alarms = [
        one | {"inquiry": _identification(one, n_streams)}
        for one in monitor["open_alarms"]
    ]
    statistic = _statistic(monitor["statistic"], n_streams)
    return {
        "model": model,
        "monitor": monitor | {"statistic": statistic, "open_alarms": open_alarms},
    }


def _learned(old: Data, parameters: Data) -> Data:
    known, memory, family = old["known"], old["memory"], parameters["family"]
    name = family if isinstance(family, str) else type(family).__name__
    curve = _CURVES[name.lower().replace("_", "")]
    normal, effects, centre = dict(known["normal"]), known["effects"], None
    if curve[0] == 0 and memory < np.inf:
        normal["a"] = normal["a"] * normal["dispersion"]
        normal["dispersion"] = np.ones_like(normal["dispersion"])
    streams = _blank(curve, normal["drift"], known["learning"]["trend"], memory)
    for field in ("b", "c", "dispersion", "scale", "exposure"):
        streams[field] = normal[field]
    streams["min_shift"][:] = getattr(parameters["bounds"], "min_shift", 1.0)
    if curve[2]:
        streams["least_sd"][:] = 1
    _fill_in_limits(streams, known, _SIDES[parameters["direction"]])

    if len(level := known["centre"]["level"]):
        drift, trend, limit = (known["centre"][k] for k in ("drift", "trend", "limit"))
        own = _blank(_CURVES["gaussian"], drift, trend, memory / 2)
        own["watched"][:] = 1
        variance = (limit[None] / 3) ** 2
        centre = {
            "streams": own,
            "season": level,
            "variance": variance,
            "effects": effects,
        }
        effects = effects | {k: 0 * effects[k] for k in ("slopes", "covariance")}
    laws = {"season": normal["level"], "variance": normal["a"], "effects": effects}
    return {
        **{field: old[field] for field in ("height", "memory", "together")},
        "count": 0,
        "timing": {"now": 0.0, "origin": 0.0, "pace": 0.0},
        "laws": laws | {"streams": streams},
        "centre": centre,
        "repeats": known["repeats"],
    }


def _blank(curve: tuple[float, ...], level: Any, slope: Any, memory: float) -> Data:
    streams = {name: np.zeros(len(level)) for name in _NUMBERS.split()}
    for names, shapes in _SHAPES.items():
        for name, shape in zip(names.split(), shapes, strict=True):
            streams[name] = np.zeros((len(level), *shape))
    for name, value in zip(
        ("link", "width", "is_count", "is_shared"), curve, strict=True
    ):
        streams[name][:] = value
    for name in _ONES.split():
        streams[name][:] = 1
    streams["least_sd"][:] = 1e-13
    streams["level"][:] = level
    if memory < np.inf:
        streams["slope"][:], streams["times"][:] = slope, np.linspace(-memory, 0, 25)
        streams["means"] = level[:, None] + slope[:, None] * (streams["times"] - 1)
    return streams


def _fill_in_limits(streams: Data, known: Data, sides: list[int]) -> None:
    allowance, n = known["allowance"], known["record"]["n_values"]
    margin, jitter = allowance["margin"], allowance["jitter"]
    bars, is_watched = allowance["bars"], allowance["watched"] > 0
    streams["watched"][:, sides] = is_watched.any(axis=0)[:, None]
    limit = np.full_like(streams["suspect"], np.inf)
    peaks = known["record"]["peaks"][:3] / np.sqrt(known["normal"]["dispersion"])
    for k, side in enumerate(sides):
        streams["edge"][is_watched.any(axis=0) & ~is_watched[k]] = 1 - 2 * side
        streams["weight"][:, :, side] = bars[_SMALL, k, :, None]
        value, sudden = margin + bars[_FAR, k], jitter * (margin + bars[_SUDDEN, k])
        limits = np.column_stack([value, sudden, 0.7 * value])
        limit[is_watched[k], side] = limits[is_watched[k]]
        own = peaks[:, _FAR, k].T, peaks[:, _SUDDEN, k].T, peaks[:, _FAR, k].T / 2
        streams["peaks"][:, side, :3] = np.stack(own, axis=1)
    streams["per_limit"], streams["suspect"] = 1 / limit, 0.8 * limit
    streams["margin"][:], streams["error"][:] = margin[:, None, None], margin[:, None]
    streams["cap"][:] = 0.35

    one, weight = np.ones_like(n), bars[_SMALL].min(axis=0)
    sd = np.column_stack([one, jitter, 0.6 * one, 0.2 + margin / 4])
    is_heavy = allowance["prior"][_FAR].max(axis=0) > 0.5
    streams["n_values"][:] = streams["n_usual"][:] = streams["level_squares"][:] = n
    streams["step_squares"] = 4 * n * weight / (1.2 + weight)
    streams["squares"], streams["clip"] = n[:, None] * sd**2, 4.5 * sd
    streams["sizes"] = (n * np.where(is_heavy, 0.7, 0.8))[:, None] * sd[:, :2]
    streams["level_clip"][:] = streams["lone"][:] = 4.5
    streams["near"] = 4.5 * jitter


def _statistic(old: Data, n_streams: int | None) -> Data:
    """Convert a statistic. Learned bounds keep the smallest of their four sizes."""
    new, depth = dict(old), old["depth"]
    del new["depth"]
    if n_streams is None:
        return new | {"holds": depth}
    n_lanes = len(old["release"])
    new |= {"sums": old["sums"][:, :n_lanes].copy(), "since": old["since"][:n_lanes]}
    if "steps" in old:
        new["steps"] = old["steps"][:, :n_lanes].astype(float)
    is_held = (old["release"] > 0).reshape(-1, n_streams)
    high = (depth[0].reshape(-1, n_streams) * is_held).max(axis=0)[:, None]
    by_lane = {"total": 0, "n_values": 1, "depth": 0, "suspect_evidence": 0, "onset": 0}
    by_lane |= {"suspect_row": -1, "alarm_row": -1}
    holds = {name: np.full((n_streams, 2), float(one)) for name, one in by_lane.items()}
    holds |= {"high": np.minimum(high, 1e3).repeat(3, axis=1)}
    return new | {
        "holds": holds | dict.fromkeys(("wait", "n_jumps"), np.zeros(n_streams))
    }


def _identification(alarm: Data, n_streams: int | None) -> Data:
    old = alarm["inquiry"]
    if "statistic" in old:
        return {"statistic": _statistic(old["statistic"], n_streams)}
    if n_streams is None:
        return old | {"row": alarm["row"], "jumps": None}
    jumps = np.where(np.isinf(old["highest"][0]), np.nan, -np.inf)
    jumps[alarm["lanes"]] = old["highest"].max(axis=0)[alarm["lanes"]]
    kept = {name: old[name][:1] for name in ("sums", "highest")}
    return old | kept | {"row": alarm["row"], "jumps": jumps}
