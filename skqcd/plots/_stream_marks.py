"""The marks in a stream's panel: values, range, extremes, limits and idle rows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from skqcd._typing import Array, Bools, Floats
from skqcd.plots._episodes import ends_of, format_number, weights_by_row
from skqcd.plots._marks import (
    COLORS,
    DATA,
    EXPECTED,
    IDLE,
    LIMITS,
    RANGE,
    Legend,
    shade,
)
from skqcd.plots._summary import trailing

_HATCHES = {
    "warming up": "///",
    "frozen": "\\\\\\",
    "stopped": "xxx",
    "not watched": "...",
    "muted": "|||",
}
_MOST_CORNERS = 3000  # along a filled range
# The labels of extreme values: how many, and the share of each axis that one takes.
_MOST_LABELS, _LABEL_WIDTH, _LABEL_HEIGHT = 12, 0.06, 0.12
_LIMIT_REACH = 0.25  # how far the axis extends for a limit, in ranges of the values
_VALUE_REACH = 12.0  # the same for an outlier, in ranges of the other values


def draw_values(
    ax: Axes, x: Floats, observed: Floats, expected: Floats, label: str
) -> Legend:
    legend: Legend = {}
    if np.isfinite(observed).any():
        width = 0.7 if label == "observed" and len(x) >= 500 else 1.0
        [legend[label]] = ax.plot(x, observed, color=DATA, lw=width, label=label)
    # A line shows nothing of a value between two gaps.
    is_there = np.pad(np.isfinite(observed), 1)
    is_lone = is_there[1:-1] & ~is_there[:-2] & ~is_there[2:]
    ax.plot(x[is_lone], observed[is_lone], ".", color=DATA, markersize=3)
    if np.isfinite(expected).any():
        [legend["expected"]] = ax.plot(
            x, expected, color=EXPECTED, lw=1.6, zorder=1.9, label="expected"
        )
    return legend


def mark_off_scale(ax: Axes, x: Floats, observed: Floats) -> Legend:
    legend: Legend = {}
    name, (bottom, top) = "off the scale", ax.get_ylim()
    style: dict[str, Any] = {"color": DATA, "ms": 5, "clip_on": False}
    for edge, is_off, marker in (
        (bottom, observed < bottom, "v"),
        (top, observed > top, "^"),
    ):
        if is_off.any():
            y = np.full(is_off.sum(), edge)
            [legend[name]] = ax.plot(x[is_off], y, marker, label=name, **style)
    return legend


def draw_range(ax: Axes, x: Floats, observed: Floats, window: int) -> Legend:
    """Fill between the lowest and the highest value of each trailing window."""
    if not np.isfinite(observed).any():
        return {}
    # The windows that are kept still cover every row.
    step = int(np.clip(len(x) // _MOST_CORNERS, 1, window))
    rows = np.append(np.arange(0, len(x) - 1, step), len(x) - 1)
    low, high = (trailing(observed, window, how)[rows] for how in ("min", "max"))
    label = "lowest to highest row"
    style: dict[str, Any] = {"color": RANGE, "alpha": 0.8, "lw": 0, "zorder": 1.2}
    return {
        label: ax.fill_between(x[rows], low, high, step="post", label=label, **style)
    }


def mark_extremes(
    ax: Axes, x: Floats, observed: Floats, expected: Floats, episodes: pd.DataFrame
) -> Legend:
    """Mark each episode's row that is furthest from expected, in its direction.

    A dash is what was expected on that row, which in a season is far from the mean.
    The largest episodes get their value written beside it, as far as there is room.
    """
    label, (bottom, top) = "extreme row of an episode", ax.get_ylim()
    excess, ends = observed - np.nan_to_num(expected), ends_of(episodes, len(x))
    rows, colors = [], []
    for k in np.argsort(-weights_by_row(episodes, len(x)), kind="stable"):
        onset, direction = episodes.onset_row.iloc[k], episodes.direction.iloc[k]
        own = excess[onset : ends[k]] * (-1 if direction == "down" else 1)
        if not np.isnan(own).all():
            rows.append(onset + np.nanargmax(own))
            colors.append(COLORS.get(direction, IDLE))
    if not rows:
        return {}
    y = observed[rows].clip(bottom, top)
    ax.scatter(
        x[rows], y, 26, colors, edgecolors="white", zorder=4, clip_on=False, label=label
    )
    dash: dict[str, Any] = {"color": EXPECTED, "ms": 9, "mew": 2, "zorder": 3.5}
    its_own = "expected on that row"
    [dashes] = ax.plot(x[rows], expected[rows], "_", label=its_own, **dash)
    taken: list[tuple[float, float]] = []
    for row, height in zip(rows, y, strict=True):
        place = (x[row] - x[0]) / (x[-1] - x[0] or 1)
        level = (height - bottom) / (top - bottom)
        is_free = all(
            abs(place - a) > _LABEL_WIDTH or abs(level - b) > _LABEL_HEIGHT
            for a, b in taken
        )
        if is_free and len(taken) < _MOST_LABELS:
            taken.append((place, level))
            is_left = place > _LABEL_WIDTH  # The means move on its right.
            ax.annotate(
                format_number(observed[row], _digits(observed[row], top - bottom)),
                (x[row], height),
                (-5 if is_left else 5, 0),
                textcoords="offset points",
                ha="right" if is_left else "left",
                va="top" if height == top else "center",
                fontsize="small",
                color=DATA,
                bbox={"fc": "white", "ec": "none", "alpha": 0.85, "pad": 0.8},
            )
    return {
        label: Line2D([], [], color=IDLE, marker="o", ms=4.5, ls=""),
        its_own: dashes,
    }


def draw_limits(
    ax: Axes, edges: Floats, lower: Floats, upper: Floats, is_normal: Bools, window: int
) -> Legend:
    """Draw the limits as a band on normal rows. It is open on a side with no limit.

    There is none in an episode, since a value within the limits is not normal there.
    Nor is there one if most rows have no limit, as under ``clip``.
    """
    bottom, top = ax.get_ylim()
    has_limit = np.isfinite(lower) | np.isfinite(upper)
    if 2 * (has_limit & is_normal).sum() <= is_normal.sum():
        return {}
    if window > 1:
        lower, upper = (
            trailing(np.where(is_normal, one, np.nan), window, "mean")
            for one in (lower, upper)
        )
    is_filled = is_normal & (np.fmax(lower, bottom) < np.fmin(upper, top))
    if not is_filled.any():
        return {}
    # It goes on beyond the view, for whoever zooms out.
    beyond = 100 * (top - bottom)
    low, high = np.fmax(lower, bottom - beyond), np.fmin(upper, top + beyond)
    is_kept = np.diff(is_filled, prepend=~is_filled[0])
    is_kept[:: int(np.clip(len(low) // _MOST_CORNERS, 1, window))] = True
    rows, label = np.flatnonzero(is_kept).repeat(2), "within the alarm limits"
    band = ax.fill_between(
        np.append(edges[rows[1:]], edges[-1]),
        low[rows],
        high[rows],
        where=is_filled[rows].tolist(),
        color=LIMITS,
        lw=0,
        zorder=0.5,
        label=label,
    )
    return {label: band}


def hatch_idle_rows(ax: Axes, edges: Floats, status: Array) -> Legend:
    style: dict[str, Any] = {"facecolor": "none", "edgecolor": IDLE, "alpha": 0.5}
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


def _digits(value: float, height: float) -> int:
    """Return how many figures place a value on an axis of this height."""
    return int(np.clip(np.log10(max(abs(value) / height, 1)) + 3, 3, 12))


def _range(values: Floats, tail: float) -> list[float]:
    """Return the range without this share of the values at each end, rounded up."""
    if not len(values):
        return []
    return [
        np.quantile(values, tail, method="higher"),
        np.quantile(values, 1 - tail, method="lower"),
    ]
