"""Draw one stream's panel: its values, expected values, limits and idle rows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skqcd._typing import Array, Bools, Floats
from skqcd.plots._marks import DATA, EXPECTED, IDLE, LIMITS, Legend, shade

_HATCHES = {
    "warming up": "///",
    "frozen": "\\\\\\",
    "stopped": "xxx",
    "not watched": "...",
    "muted": "|||",
}
# The window of a running rate is expected to hold this many of the rarer value.
_EVENTS = 10
_LIMIT_REACH = 0.25  # how far the axis extends for a limit, in ranges of the values
_VALUE_REACH = 12.0  # the same for an outlier, in ranges of the other values


def rate_window(observed: Floats, expected: Floats) -> int | None:
    """Return the window of a running rate, or None unless the values are 0 and 1."""
    values, means = observed[np.isfinite(observed)], expected[np.isfinite(expected)]
    if not len(values) or not np.isin(values, (0, 1)).all():
        return None
    rate = np.mean(means if len(means) else values)
    if not 0 <= rate <= 1:  # A stream of other values, stuck at 0 or 1.
        return None
    n_rows = len(observed)
    wanted = _EVENTS / max(min(rate, 1 - rate), 1 / n_rows)
    # Long enough to be smooth on the page, and short enough to show when it moved.
    return round(max(np.clip(wanted, n_rows / 30, n_rows / 8), min(n_rows, _EVENTS)))


def running_rate(values: Floats, window: int) -> Floats:
    """Return a rolling mean, centred so that it moves where an episode begins."""
    return pd.Series(values).rolling(window, 1, center=True).mean().to_numpy()


def draw_values(
    ax: Axes, x: Floats, observed: Floats, expected: Floats, label: str
) -> Legend:
    legend: Legend = {}
    bottom, top = ax.get_ylim()
    if np.isfinite(observed).any():
        width = 1.0 if len(x) < 500 else 0.6
        [legend[label]] = ax.plot(x, observed, color=DATA, lw=width, label=label)
    # A line shows nothing of a value between two gaps.
    is_there = np.pad(np.isfinite(observed), 1)
    is_lone = is_there[1:-1] & ~is_there[:-2] & ~is_there[2:]
    ax.plot(x[is_lone], observed[is_lone], ".", color=DATA, markersize=3)
    if np.isfinite(expected).any():
        [legend["expected"]] = ax.plot(
            x, expected, color=EXPECTED, lw=1.2, label="expected"
        )
    name = "off the scale"
    style: dict[str, Any] = {"color": DATA, "ms": 5, "clip_on": False}
    for edge, is_off, marker in (
        (bottom, observed < bottom, "v"),
        (top, observed > top, "^"),
    ):
        if is_off.any():
            y = np.full(is_off.sum(), edge)
            [legend[name]] = ax.plot(x[is_off], y, marker, label=name, **style)
    return legend


def draw_limits(
    ax: Axes, edges: Floats, lower: Floats, upper: Floats, is_changed: Bools
) -> Legend:
    """Draw the limits as a band, which is open on a side with no limit.

    In an episode they are lines, since a value within them is not normal there.
    """
    legend: Legend = {}
    bottom, top = ax.get_ylim()
    x = np.repeat(edges, 2)[1:-1]
    lower, upper, is_changed = lower.repeat(2), upper.repeat(2), is_changed.repeat(2)
    is_in_view = np.fmax(lower, bottom) < np.fmin(upper, top)
    is_filled = (np.isfinite(lower) | np.isfinite(upper)) & ~is_changed & is_in_view
    # It goes on beyond the view, for whoever zooms out.
    beyond = 100 * (top - bottom)
    low, high = np.fmax(lower, bottom - beyond), np.fmin(upper, top + beyond)
    if is_filled.any():
        label = "within the alarm limits"
        legend[label] = ax.fill_between(
            x,
            low,
            high,
            where=is_filled.tolist(),
            color=LIMITS,
            lw=0,
            zorder=0.5,
            label=label,
        )
    for limit in (lower, upper):
        is_shown = is_changed & (bottom < limit) & (limit < top)
        if is_shown.any():
            label = "alarm limit in an episode"
            outline = np.where(is_shown, limit, np.nan)
            [legend[label]] = ax.plot(
                x, outline, color=EXPECTED, alpha=0.45, lw=0.8, zorder=1.5, label=label
            )
    return legend


def hatch_idle_rows(ax: Axes, edges: Floats, status: Array) -> Legend:
    style = {"facecolor": "none", "edgecolor": IDLE, "alpha": 0.5}
    legend: Legend = {}
    for state, hatch in _HATCHES.items():
        where = status == state
        if stretches := shade(ax, edges, where, hatch=hatch, label=state, **style):
            legend[state] = stretches
    return legend


def y_limits(observed: Floats, expected: Floats, limits: Floats) -> tuple[float, float]:
    """Return y limits that cover the values, and the alarm limits that are near.

    A few extreme values are left off, or they would flatten everything else.
    """
    observed, expected, limits = (
        one[np.isfinite(one)] for one in (observed, expected, limits)
    )
    values = np.concatenate([observed, expected])
    if not len(values):
        return 0.0, 1.0
    usual = _range(observed, 0.01) + _range(expected, 0) + _range(limits, 0.2)
    reach = _VALUE_REACH * np.ptp(usual) or np.inf
    values = values[(values >= min(usual) - reach) & (values <= max(usual) + reach)]
    low, high = values.min(), values.max()
    reach = _LIMIT_REACH * (high - low) or np.inf
    near = limits[(limits >= low - reach) & (limits <= high + reach)]
    ends = [low, high, *_range(near, 0.02)]
    margin = 0.07 * (np.ptp(ends) or abs(low) or 1.0)
    return min(ends) - margin, max(ends) + margin


def _range(values: Floats, tail: float) -> list[float]:
    """Return the range without this share of the values at each end, rounded up."""
    if not len(values):
        return []
    return [
        np.quantile(values, tail, method="higher"),
        np.quantile(values, 1 - tail, method="lower"),
    ]
