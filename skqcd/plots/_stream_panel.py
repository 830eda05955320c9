"""Draw one stream's panel: row by row, as a trailing mean, or as a trailing rate."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from skqcd._typing import Array, Floats
from skqcd.plots._axes import centres, edges, label_panel
from skqcd.plots._marks import Legend, episode_mask
from skqcd.plots._stream_marks import (
    draw_limits,
    draw_range,
    draw_values,
    hatch_idle_rows,
    mark_extremes,
    mark_off_scale,
    y_limits,
)
from skqcd.plots._summary import (
    brief_stretches,
    fast_season,
    mean_window,
    rate_window,
    span_of,
    trailing_means,
)


class StreamPanel(NamedTuple):
    """One stream's columns of ``explain``, and its episodes."""

    times: pd.Index
    observed: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    status: Array
    episodes: pd.DataFrame

    def draw(self, ax: Axes, label: str, window: int | None) -> Legend:
        """Draw means of ``window`` rows, or of as many as suit the stream."""
        if window != 1 and (rows := rate_window(self.observed, self.expected)):
            return self._draw_rate(ax, label, window or rows)
        season = fast_season(self.expected)
        if window is None:
            seen = season if season > 1 else fast_season(self.observed)
            window = mean_window(self.times, seen)
        # Under ``clip`` a row that is watched may have no limit either.
        is_idle = (self.status != "watching") & np.isnan(
            np.fmin(self.lower, self.upper)
        )
        if window > 1:
            is_idle &= ~brief_stretches(is_idle, window)
        is_normal = ~episode_mask(self.episodes, len(self.times)) & ~is_idle
        if window >= season > 1:  # No one band would hold for the whole season.
            is_normal[:] = False
        limits = np.append(self.lower[is_normal], self.upper[is_normal])
        ax.set_ylim(y_limits(self.observed, self.expected, limits))

        x, sides = centres(self.times), edges(self.times)
        if window == 1:
            label_panel(ax, label)
            legend = draw_values(ax, x, self.observed, self.expected, "observed")
            legend |= hatch_idle_rows(ax, sides, self.status)
        else:
            legend = self._draw_means(ax, label, window)
        legend |= draw_limits(ax, sides, self.lower, self.upper, is_normal, window)
        return legend | mark_off_scale(ax, x, self.observed)

    def _draw_rate(self, ax: Axes, label: str, window: int) -> Legend:
        """Draw zeros and ones as a rate. The limits are of single values, so none."""
        x, n_first = centres(self.times), -(-window // 2)
        rate, expected = trailing_means(self.observed, self.expected, window, n_first)
        label_panel(ax, label, f"({window:,}-row rate)")
        ax.set_ylim(y_limits(rate, expected, np.empty(0)))
        legend = draw_values(ax, x, rate, expected, "trailing rate")
        legend |= mark_off_scale(ax, x, rate)
        return legend | hatch_idle_rows(ax, edges(self.times), self.status)

    def _draw_means(self, ax: Axes, label: str, window: int) -> Legend:
        # A holiday is too thin to hatch, and in the mean would look like a missed fall.
        x, is_muted = centres(self.times), self.status == "muted"
        is_left_out = brief_stretches(is_muted, window)
        kept = np.where(is_left_out, np.nan, self.observed)
        name = "trailing mean" + ", without brief mutes" * bool(is_left_out.any())
        label_panel(ax, label, "({:,}-{} mean)".format(*span_of(window, self.times)))
        mean, expected = trailing_means(kept, self.expected, window, n_first=window)
        legend = draw_values(ax, x, mean, expected, name)
        legend |= draw_range(ax, x, self.observed, window)
        watched = np.where(is_muted, np.nan, self.observed)
        legend |= mark_extremes(ax, x, watched, self.expected, self.episodes)
        status = np.where(is_left_out, "watching", self.status)
        return legend | hatch_idle_rows(ax, edges(self.times), status)
