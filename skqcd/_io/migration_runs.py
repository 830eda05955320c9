"""Convert the learned bounds of format version 3 to version 4, which adds the runs.

A file has none of its baseline's rows, so the runs' peaks are estimated, on the high
side, from those of the running means. Everything else goes on as it was.
"""

import numpy as np

from skqcd._io.records import Data

_VALUE, _SUDDEN, _STEP, _WANDER = range(4)
_N_PEAKS = _BLOCK = 16
# The least that the short and the long run may have of the value's peak and limit:
# half as much again as for independent normal values.
_LEAST_SHARES = np.array([0.69, 0.37])
# A median varies at most about this many times as much as a mean of its length.
_MEDIAN_OVER_MEAN = 1.5


def with_runs(run: Data) -> Data:
    """Return a run of version 3, whatever its bounds, in version 4."""
    model, monitor = run["model"], run["monitor"]
    if model is None or (learned := model["learned"]) is None:
        return run
    window = getattr(run["parameters"]["bounds"], "window", None) or 16
    states = {
        name: state | {"streams": _streams(state["streams"], state["season"], window)}
        for name in ("laws", "centre")
        if (state := learned[name])
    }
    open_alarms = [
        one | {"inquiry": _with_holds(one["inquiry"])} for one in monitor["open_alarms"]
    ]
    return run | {
        "model": model | {"learned": learned | states},
        "monitor": _with_holds(monitor) | {"open_alarms": open_alarms},
    }


def _streams(old: Data, season: np.ndarray, window: int) -> Data:
    new = {name: field for name, field in old.items() if name != "smallest"}
    n_streams, third = len(old["level"]), old["peaks"][..., -1]

    def with_two_more(name: str, runs: np.ndarray, axis: int) -> np.ndarray:
        jumps, rest = np.split(old[name], [_WANDER], axis=axis)
        return np.concatenate([jumps, runs, rest], axis=axis)

    def of_runs(sizes: np.ndarray) -> np.ndarray:
        """Return each run's size, as a share of the value's, from the filters' own."""
        wander = _MEDIAN_OVER_MEAN * sizes[..., _WANDER]
        both = np.stack([wander + sizes[..., _STEP], wander], axis=-1)
        return np.clip(both / np.maximum(sizes[..., :1], 1e-300), _LEAST_SHARES, 1)

    shares, spreads = of_runs(third), of_runs(np.sqrt(old["squares"]))
    peaks = with_two_more(
        "peaks", (shares * third[..., :1])[..., None].repeat(3, -1), 2
    )
    # The peaks of lower rank were not kept. None was higher than the third.
    new["peaks"] = np.pad(peaks, [(0, 0)] * 3 + [(0, _N_PEAKS - 3)], "edge")
    shares = np.maximum(shares, spreads[:, None])
    new["per_limit"] = with_two_more("per_limit", old["per_limit"][..., :1] / shares, 2)
    new["suspect"] = with_two_more("suspect", old["suspect"][..., :1] * shares, 2)
    new["squares"] = with_two_more("squares", old["squares"][:, :1] * spreads**2, 1)
    new["clip"] = with_two_more("clip", old["clip"][:, :1] * spreads, 1)
    for name in ("in_block", "last_block", "excursion", "excursion_rows"):
        new[name] = with_two_more(name, np.zeros((n_streams, 2, 2)), 2)

    # The correlation at lag 2 is taken to be that of an AR(1), as it was.
    total = old["level_squares"]
    rho = 1 - old["step_squares"] / np.maximum(2 * total, 1e-300)
    new["lag_squares"] = 2 * total * (1 - rho.clip(-1, 1) ** 2)
    new["previous"] = old["previous"][:, [0, 1, 2, 2]]
    for name, length in (("recent", 24), ("sorted_short", 6), ("sorted_long", 24)):
        new[name] = np.zeros((n_streams, length))
    new["per_window"] = np.full(n_streams, 1 / window)
    new["typical"] = np.argsort(season, axis=0, kind="stable")[len(season) // 2] + 0.0
    new["trough"] = np.zeros(n_streams)  # Only the baseline's rows could tell.
    # A stream that lay on an edge counts as blind from its fit on, so that is no news.
    new["is_blind"] = np.maximum(old["is_blind"], old["edge"] != 0)
    return new


def _with_holds(owner: Data) -> Data:
    """Give a statistic's holds their runs, which fill before they can alarm again."""
    if "statistic" not in owner:
        return owner
    holds = owner["statistic"]["holds"]
    none = np.zeros(len(holds["wait"]))
    high = np.pad(holds["high"], [(0, 0), (0, 2)])
    # Rolling bounds replace the estimated limits within a block. The runs fill for that
    # much longer, or a lower limit would look like a further change.
    holds = holds | {"high": high, "age": none - _BLOCK, "sign": none}
    return owner | {"statistic": owner["statistic"] | {"holds": holds}}
