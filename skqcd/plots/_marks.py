"""Shared colours, legends, titles, and marks for episodes and alarms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb

from skqcd._typing import Array, Bools, Floats
from skqcd.plots._episodes import UNKNOWN, ends_of, grade_label, grades_of

DATA, EXPECTED, LIMITS, STATISTIC = "#22333b", "#1f77c4", "#d5e6f5", "#6b4c9a"
ALARM, FALL, IDLE, RULE = "#d1342f", "#2166ac", "#8d99a1", "#eef0f2"
# By grade of size, the last being unknown: the opacity of shading, and of bars.
_SHADES, _TINTS = (0.06, 0.16, 0.32, 0.15), (0.35, 0.65, 1.0, 0.8)

Legend = dict[str, Any]


def legend_below(ax: Axes, handles: Mapping[str, Any]) -> None:
    """Draw a legend under the Axes, in as few rows as fit its width."""
    if not handles:
        return
    for n_rows in range(1, len(handles) + 1):
        legend = ax.legend(
            list(handles.values()),
            list(handles),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4,  # in font sizes, so it clears the times on any figure
            ncols=-(-len(handles) // n_rows),
            columnspacing=1.4,
            handlelength=1.6,
            frameon=False,
            fontsize="small",
        )
        if legend.get_window_extent().width <= ax.bbox.width:
            return


def set_title(ax: Axes, text: str, is_urgent: bool) -> None:
    color = ALARM if is_urgent else DATA
    ax.set_title(
        text, loc="left", color=color, fontsize="small", pad=4, parse_math=False
    )


def episode_mask(episodes: pd.DataFrame, n_rows: int) -> Bools:
    is_covered = np.zeros(n_rows, bool)
    for onset, end in zip(episodes.onset_row, ends_of(episodes, n_rows), strict=True):
        is_covered[onset:end] = True
    return is_covered


def shade(ax: Axes, edges: Floats, where: Bools, **style: Any) -> PolyCollection | None:
    ends = edges[np.flatnonzero(np.diff(where, prepend=False, append=False))]
    corners = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in ends.reshape(-1, 2)]
    if not corners:
        return None
    across = ax.get_xaxis_transform()
    stretches = PolyCollection(corners, transform=across, linewidth=0, **style)
    ax.add_collection(stretches, autolim=False)
    return stretches


def shade_episodes(ax: Axes, edges: Floats, episodes: pd.DataFrame) -> Legend:
    """Shade episodes at full height, each row as deeply as its largest episode."""
    grades, legend = grades_of(episodes), {}
    is_taken = np.zeros(len(edges) - 1, bool)
    for grade in sorted(set(grades), key=_SHADES.__getitem__, reverse=True):
        where = episode_mask(episodes[grades == grade], len(is_taken)) & ~is_taken
        is_taken |= where
        style = {"color": ALARM, "alpha": _SHADES[grade], "label": "episode"}
        if stretches := shade(ax, edges, where, **style):
            legend[grade_label("episode", grade)] = stretches
    return legend


def episode_labels() -> list[str]:
    return [grade_label("episode", grade) for grade in range(UNKNOWN + 1)]


def mark_alarms(ax: Axes, places: Floats) -> Legend:
    if not len(places):
        return {}
    lines = LineCollection(
        [[(x, 0), (x, 1)] for x in places],
        transform=ax.get_xaxis_transform(),
        color=ALARM,
        linewidth=1,
        zorder=1.8,  # under the value that raised it
        label="alarm",
    )
    ax.add_collection(lines, autolim=False)
    return {"alarm": lines}


def draw_bars(
    ax: Axes, episodes: pd.DataFrame, boxes: Floats, outline: float
) -> Legend:
    """Draw episodes as bars, from ``boxes`` of their left, right, top and bottom.

    The outline keeps one row in a million from vanishing.
    """
    boxes = _side_by_side(boxes, (episodes.direction == "up").to_numpy(bool))
    corners, grades = boxes[:, [[0, 2], [0, 3], [1, 3], [1, 2]]], grades_of(episodes)
    legend = {}
    for direction, color in ("up", ALARM), ("down", FALL):
        has_direction = (episodes.direction == direction).to_numpy(bool)
        for grade in sorted(set(grades[has_direction])):
            tint = _TINTS[grade]
            bars = PolyCollection(
                list(corners[has_direction & (grades == grade)]),
                color=tuple(1 - tint * (1 - part) for part in to_rgb(color)),
                linewidth=outline,
                joinstyle="miter",
                zorder=1 + tint / 4,  # the larger on top
                label=f"episode, {direction}",
            )
            ax.add_collection(bars, autolim=False)
            legend[grade_label(direction, grade)] = bars
    return legend


def draw_points(ax: Axes, x: Floats, y: Array, marker: str, label: str) -> Legend:
    if not len(x):
        return {}
    style: dict[str, Any] = {"color": "white", "mec": DATA, "markersize": 4.5}
    return {label: ax.plot(x, y, marker, label=label, **style)[0]}


def _side_by_side(boxes: Floats, is_up: Bools) -> Floats:
    """Return the boxes with overlapping rises and falls halved, so that both show."""
    left, right, top, bottom = boxes.astype(float).T
    is_halved = np.zeros(len(boxes), bool)
    for band in np.unique(top):
        for side in is_up, ~is_up:
            own, other = (top == band) & side, (top == band) & ~side
            begun = np.sort(left[other]).searchsorted(right[own])
            ended = np.sort(right[other]).searchsorted(left[own], "right")
            is_halved[own] = begun > ended
    middle = (top + bottom) / 2
    top = np.where(is_halved & ~is_up, middle, top)
    bottom = np.where(is_halved & is_up, middle, bottom)
    return np.column_stack([left, right, top, bottom])
