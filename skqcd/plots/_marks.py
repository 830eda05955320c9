"""Marks that run the height of a panel: alarms, and stretches of rows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from skqcd._basics.typing import Bools, Floats
from skqcd.plots._style import ALARM


def rows_of(episode: Any) -> slice:
    """From the onset to the last changed row, or to the end while it lasts."""
    end = None if pd.isna(episode.end_row) else int(episode.end_row) + 1
    return slice(episode.onset_row, end)


def covered(episodes: pd.DataFrame, n_rows: int) -> Bools:
    is_covered = np.zeros(n_rows, bool)
    for episode in episodes.itertuples():
        is_covered[rows_of(episode)] = True
    return is_covered


def shade(ax: Axes, edges: Floats, where: Bools, **style: Any) -> None:
    """One collection, so that thousands of stretches draw as quickly as one."""
    ends = edges[np.flatnonzero(np.diff(where, prepend=False, append=False))]
    corners = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in ends.reshape(-1, 2)]
    if corners:
        across = ax.get_xaxis_transform()
        stretches = PolyCollection(corners, transform=across, linewidth=0, **style)
        ax.add_collection(stretches, autolim=False)


def mark_alarms(ax: Axes, places: Floats) -> None:
    if len(places):
        lines = LineCollection(
            [[(x, 0), (x, 1)] for x in places],
            transform=ax.get_xaxis_transform(),
            color=ALARM,
            linewidth=1,
            zorder=1.8,  # under the value that raised it
            label="alarm",
        )
        ax.add_collection(lines, autolim=False)
