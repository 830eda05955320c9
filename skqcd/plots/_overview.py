"""All streams against time: which are in trouble, since when, and which are close."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from skqcd._typing import Floats, Ints
from skqcd._validation import check_integer
from skqcd.plots._axes import (
    centres,
    edges,
    label_bands,
    label_time_axis,
    set_time_axis,
    short_labels,
)
from skqcd.plots._episodes import ends_of, headline, largest_title, weights_by_row
from skqcd.plots._groups import select_group
from skqcd.plots._marks import (
    DATA,
    RULE,
    Legend,
    draw_bars,
    draw_points,
    evidence_colors,
    legend_below,
    set_title,
)
from skqcd.plots._source import PlotData, first_streams, strongest
from skqcd.plots._summary import column_edges, column_note, column_rows, last_rows

_STRIPS = 60  # shared by the streams that have no band of their own
_STRIPS_IN_A_BAND = 5
_MISSING = "#dedede"
# Pale, so that episodes stand out, and white over a quiet stream's usual range.
_COLORMAP = evidence_colors(depth=0.55, quiet=0.2)


class OverviewDisplay:
    """Every stream against time, coloured by its evidence, with episodes as bars.

    Make one with `from_estimator`. Streams whose episode lasts come first, then
    those whose episode is over, then the rest by their evidence. The first get a
    band and a label each. The others share thin strips, which show the strongest
    among them, so nothing is averaged away however many there are. Over 800 rows
    share columns in the same way.

    Attributes
    ----------
    evidence : DataFrame
        By time and stream, in the order drawn. It is that of ``explain``, negative
        for a fall, and NaN where the stream is missing or is not being watched.
    threshold : Series
    episodes : DataFrame
        ``onset_row``, ``row`` and ``end_row`` count rows of ``evidence``.
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(
        self, evidence: pd.DataFrame, threshold: pd.Series, episodes: pd.DataFrame
    ) -> None:
        self.evidence, self.threshold, self.episodes = evidence, threshold, episodes

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        group: Any = None,
        max_streams: int = 25,
        ax: Axes | None = None,
    ) -> Self:
        """Run a fitted detector, or a pipeline of one, over ``X`` and plot it.

        ``max_streams`` get a band and a label of their own.
        With a fleet, ``X`` is a long table, and ``group`` says which group to show.
        """
        check_integer("max_streams", max_streams, least=1)
        estimator, X, _, name = select_group(estimator, X, group)
        replay = PlotData(estimator, X)
        evidence, episodes = replay.evidence(), replay.episodes()
        order = _by_urgency(replay.names, evidence, episodes)
        return cls(
            pd.DataFrame(evidence[:, order], replay.times, replay.names[order]),
            replay.threshold,
            episodes,
        ).plot(ax, max_streams=max_streams, name=name)

    def plot(
        self, ax: Axes | None = None, *, max_streams: int = 25, name: str | None = None
    ) -> Self:
        """Draw, on a new figure unless ``ax`` is given. ``name`` begins the title."""
        check_integer("max_streams", max_streams, least=1)
        times, names = self.evidence.index, self.evidence.columns
        firsts = first_streams(len(names), max_streams, _STRIPS)
        n_own = min(max_streams, len(names))
        y = _band_edges(n_own, len(firsts) - n_own)
        if ax is None:
            size = (9, 1.7 + max(0.19 * y[-1], 1.3))
            ax = plt.figure(figsize=size, layout="constrained").subplots()
        place = {one: k for k, one in enumerate(names)}
        streams = np.array([place[one] for one in self.episodes.stream], np.int64)
        bands = np.searchsorted(firsts, streams, side="right") - 1
        window = column_rows(times)
        x = column_edges(times[last_rows(len(times), window)], window)
        missing = self._plot_evidence(ax, firsts, x, y, window)
        legend = self._plot_episodes(ax, bands, y, n_own)
        self._label_streams(ax, n_own, y)
        self._set_title(ax, n_own, name)
        set_time_axis(ax, times)
        ax.set_xlim(right=x[-1])
        label_time_axis(ax, times, column_note(window, times))
        legend_below(ax, legend | missing)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _plot_evidence(
        self, ax: Axes, firsts: Ints, x: Floats, y: Floats, window: int
    ) -> Legend:
        evidence = self.evidence.to_numpy()
        rows = np.arange(0, len(evidence), window)
        thresholds = self.threshold[np.isfinite(self.threshold)]
        top = thresholds.median() if len(thresholds) else 20.0
        cells = strongest(strongest(evidence, rows, axis=0), firsts, axis=1)
        mesh = ax.pcolormesh(
            x,
            y,
            cells.T,
            cmap=_COLORMAP.with_extremes(bad=_MISSING),
            vmin=-top,
            vmax=top,
            rasterized=True,
        )
        label = "evidence: fall (−), rise (+)"
        bar = ax.figure.colorbar(mesh, ax=ax, pad=0.015, aspect=8 + y[-1])
        bar.set_label(label, fontsize="small")
        has_missing = np.isnan(cells).any()
        label = "missing, muted or not watched"
        return {label: Patch(color=_MISSING)} if has_missing else {}

    def _plot_episodes(self, ax: Axes, bands: Ints, y: Floats, n_own: int) -> Legend:
        times, episodes, is_own = self.evidence.index, self.episodes, bands < n_own
        rows = episodes.onset_row.to_numpy(int), ends_of(episodes, len(times))
        boxes = np.column_stack([*edges(times)[np.array(rows)], y[bands], y[bands + 1]])
        alarms = centres(times)[episodes.row.to_numpy(int)[is_own]]
        legend = draw_bars(ax, episodes, boxes, outline=1.2, is_framed=True)
        return legend | draw_points(ax, alarms, bands[is_own] + 0.5, "o", "alarm")

    def _label_streams(self, ax: Axes, n_own: int, y: Floats) -> None:
        names = self.evidence.columns
        ticks, labels = list(y[:n_own] + 0.5), short_labels(names[: n_own + 1])
        if n_others := len(names) - n_own:
            ticks.append((y[n_own] + y[-1]) / 2)
            if n_others > 1:
                labels[-1] = f"{n_others:,} others"
            ax.axhline(n_own, color=DATA, linewidth=0.8, zorder=1.6)
        across = ax.get_yaxis_transform()
        ax.hlines(y[1:n_own], 0, 1, RULE, lw=1, transform=across, zorder=1.5)
        lasting = set(self.episodes.stream[self.episodes.end_row.isna()])
        label_bands(ax, ticks, labels, [name in lasting for name in names[:n_own]])
        ax.set_ylim(y[-1], 0)

    def _set_title(self, ax: Axes, n_own: int, name: str | None) -> None:
        times, episodes = self.evidence.index, self.episodes
        title = headline(episodes, self.evidence.columns)
        if len(episodes):
            one = episodes.iloc[int(weights_by_row(episodes, len(times)).argmax())]
            label = short_labels([one.stream, *self.evidence.columns[:n_own]])[0]
            title += "\n" + largest_title(one, label, times, one.onset_row)
        set_title(ax, title, episodes.end_row.isna().any(), name)


def _by_urgency(names: pd.Index, evidence: Floats, episodes: pd.DataFrame) -> list[int]:
    place = {name: k for k, name in enumerate(names)}
    by_onset = episodes.sort_values("onset_row", kind="stable")
    troubled = [*by_onset.stream[by_onset.end_row.isna()], *by_onset.stream]
    peaks = np.fmax.reduce(abs(evidence), axis=0, initial=0)
    by_peak = np.argsort(-peaks, kind="stable").tolist()
    return list(dict.fromkeys([place[name] for name in troubled] + by_peak))


def _band_edges(n_own: int, n_strips: int) -> Floats:
    """Return y edges: bands 1 high, then thin strips that together are at least 1."""
    height = max(n_strips / _STRIPS_IN_A_BAND, 1)
    return np.append(np.arange(n_own), np.linspace(n_own, n_own + height, n_strips + 1))
