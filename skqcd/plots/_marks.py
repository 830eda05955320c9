"""Shared colours, legends, titles, and marks for episodes and alarms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.lines import Line2D

from skqcd._typing import Array, Bools, Floats
from skqcd.plots._episodes import UNKNOWN, ends_of, grade_label, grades_of

# Red and blue mean a rise and a fall, and nothing else has either colour. The pair
# stays apart under the common kinds of colour blindness.
RISE, FALL = "#d1342f", "#2166ac"
COLORS = {"up": RISE, "down": FALL}
DATA, EXPECTED, LIMITS, RANGE = "#262626", "#e6a100", "#ececec", "#cccccc"
IDLE, RULE = "#969696", "#f0f0f0"
# By grade of size, the last being unknown: the opacity of shading, and of bars.
_SHADES, _TINTS = (0.08, 0.18, 0.32, 0.15), (0.35, 0.65, 1.0, 0.8)
_STRIP = 0.025  # of a panel's height

Legend = dict[str, Any]


def tinted(color: str, depth: float) -> tuple[float, float, float]:
    red, green, blue = (1 - depth * (1 - part) for part in to_rgb(color))
    return red, green, blue


def evidence_colors(depth: float, quiet: float) -> LinearSegmentedColormap:
    """Return colours from a fall to a rise, with this share in the middle white."""
    stops = [0, (1 - quiet) / 2, (1 + quiet) / 2, 1]
    colors: list[Any] = [tinted(FALL, depth), "white", "white", tinted(RISE, depth)]
    return LinearSegmentedColormap.from_list(
        "evidence", list(zip(stops, colors, strict=True))
    )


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


def set_title(ax: Axes, text: str, is_urgent: bool, name: str | None = None) -> None:
    """Set a title, in bold if it tells of an open episode, under any ``name``."""
    ax.set_title(
        "\n".join(line for line in (name, text) if line),
        loc="left",
        color=DATA,
        fontsize="small",
        fontweight="bold" if is_urgent else "normal",
        pad=4,
        parse_math=False,
    )


def episode_mask(episodes: pd.DataFrame, n_rows: int) -> Bools:
    is_covered = np.zeros(n_rows, bool)
    for onset, end in zip(episodes.onset_row, ends_of(episodes, n_rows), strict=True):
        is_covered[onset:end] = True
    return is_covered


def shade(
    ax: Axes,
    edges: Floats,
    where: Bools,
    bottom: Floats | float = 0,
    top: Floats | float = 1,
    **style: Any,
) -> PolyCollection | None:
    """Fill these rows, between heights that are shares of the Axes' own."""
    low, high = np.where(where, bottom, -1), np.where(where, top, -1)
    is_new = (np.diff(low, prepend=-2) != 0) | (np.diff(high, prepend=-2) != 0)
    firsts = np.flatnonzero(is_new)
    corners = [
        [
            (edges[a], low[a]),
            (edges[a], high[a]),
            (edges[b], high[a]),
            (edges[b], low[a]),
        ]
        for a, b in zip(firsts, [*firsts[1:], len(where)], strict=True)
        if where[a]
    ]
    if not corners:
        return None
    across = ax.get_xaxis_transform()
    style.setdefault("linewidth", 0)
    stretches = PolyCollection(corners, transform=across, **style)
    ax.add_collection(stretches, autolim=False)
    return stretches


def shade_episodes(ax: Axes, edges: Floats, episodes: pd.DataFrame) -> Legend:
    """Shade episodes by direction, each row as deeply as its largest episode.

    Where a rise and a fall overlap, each takes half of the height. A strip along the
    top for a rise, or the bottom for a fall, tells them apart without colour, and its
    outline keeps the briefest in sight.
    """
    n_rows, legend = len(edges) - 1, {}
    rises, falls = (episodes[episodes.direction != one] for one in ("down", "up"))
    is_up, is_down = episode_mask(rises, n_rows), episode_mask(falls, n_rows)
    for direction, own, heights, strip in (
        ("up", rises, (0.5 * is_down, 1), (1 - _STRIP, 1)),
        ("down", falls, (0, 1 - 0.5 * is_up), (0, _STRIP)),
    ):
        grades, is_taken = grades_of(own), np.zeros(n_rows, bool)
        style: dict[str, Any] = {"color": COLORS[direction], "label": "episode"}
        for grade in sorted(set(grades), key=_SHADES.__getitem__, reverse=True):
            where = episode_mask(own[grades == grade], n_rows) & ~is_taken
            is_taken |= where
            if one := shade(ax, edges, where, *heights, alpha=_SHADES[grade], **style):
                legend[grade_label(direction, grade)] = one
        style |= {"label": "_strip", "linewidth": 1.5, "joinstyle": "miter"}
        shade(ax, edges, is_taken, *strip, **style)
    return legend


def episode_labels() -> list[str]:
    return [grade_label(one, grade) for one in COLORS for grade in range(UNKNOWN + 1)]


def mark_alarms(ax: Axes, places: Floats, directions: list[str]) -> Legend:
    """Draw a line at each alarm, in its direction's colour unless it has both."""
    if not len(places):
        return {}
    lines = LineCollection(
        [[(x, 0), (x, 1)] for x in places],
        transform=ax.get_xaxis_transform(),
        colors=[COLORS.get(one, IDLE) for one in directions],
        linewidth=1,
        zorder=1.8,  # under the value that raised it
        label="alarm",
    )
    ax.add_collection(lines, autolim=False)
    return {
        f"alarm, {one}": Line2D([], [], color=COLORS.get(one, IDLE), linewidth=1)
        for one in sorted(set(directions), reverse=True)
    }


def draw_bars(
    ax: Axes,
    episodes: pd.DataFrame,
    boxes: Floats,
    outline: float,
    is_framed: bool = False,
) -> Legend:
    """Draw episodes as bars, from ``boxes`` of their left, right, top and bottom.

    The outline keeps one row in a million from vanishing. If ``is_framed``, it has the
    full colour, which sets a pale bar off from a coloured background.
    """
    boxes = _side_by_side(boxes, (episodes.direction == "up").to_numpy(bool))
    corners, grades = boxes[:, [[0, 2], [0, 3], [1, 3], [1, 2]]], grades_of(episodes)
    legend = {}
    for direction, color in COLORS.items():
        has_direction = (episodes.direction == direction).to_numpy(bool)
        for grade in sorted(set(grades[has_direction])):
            tint = _TINTS[grade]
            bars = PolyCollection(
                list(corners[has_direction & (grades == grade)]),
                facecolor=tinted(color, tint),
                edgecolor=tinted(color, 1 if is_framed else tint),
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
