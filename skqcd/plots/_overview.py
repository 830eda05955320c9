"""All streams against time: which are in trouble, since when, and which are close."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Patch

from skqcd._basics.parameters import check_integer
from skqcd._basics.typing import Floats, Ints
from skqcd._explaining.trace import Trace
from skqcd.plots._marks import rows_of
from skqcd.plots._pooling import by_stream, first_rows, first_streams, strongest
from skqcd.plots._source import episodes_by_row, follow
from skqcd.plots._style import ALARM, DATA, FALL, label_of, legend_below
from skqcd.plots._time_axis import (
    centres,
    drawable,
    edges,
    name_time_axis,
    set_time_axis,
)
from skqcd.plots._words import headline

_STRIPS = 60  # shared by the streams that have no band of their own
_STRIPS_IN_A_BAND = 5
_UNSEEN = "#dcdfe2"
# Pale, so that episodes stand out, and white for what any quiet stream gives.
_EVIDENCE = LinearSegmentedColormap.from_list(
    "evidence", [(0, "#4ba3d3"), (0.44, "white"), (0.56, "white"), (1, "#f28c3b")]
)


class OverviewDisplay:
    """Every stream against time, coloured by its evidence, with episodes as bars.

    Make one with `from_estimator`. Streams whose episode lasts come first, then
    those whose episode is over, then the rest by their evidence. The first get a
    band and a label each. The others share thin strips, which show the strongest
    among them, so nothing is averaged away however many there are.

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
        cls, estimator: Any, X: Any, *, max_streams: int = 25, ax: Axes | None = None
    ) -> Self:
        """Run a fitted detector, or a pipeline of one, over ``X`` and plot it.

        ``max_streams`` get a band and a label of their own.
        """
        check_integer("max_streams", max_streams, least=1)
        traced = follow(estimator, X, with_limits=False)
        times, episodes = drawable(traced.times), episodes_by_row(traced)
        evidence = _signed_evidence(traced)
        order = _by_urgency(traced.names, evidence, episodes)
        names = pd.Index(traced.names, tupleize_cols=False)[order]
        return cls(
            pd.DataFrame(evidence[:, order], times, names),
            pd.Series(traced.seen.threshold, times),
            episodes,
        ).plot(ax, max_streams=max_streams)

    def plot(self, ax: Axes | None = None, *, max_streams: int = 25) -> Self:
        """Draw, on a new figure unless ``ax`` is given."""
        check_integer("max_streams", max_streams, least=1)
        times, names = self.evidence.index, self.evidence.columns
        firsts = first_streams(len(names), max_streams, _STRIPS)
        n_own = min(max_streams, len(names))
        y = _band_edges(n_own, len(firsts) - n_own)
        if ax is None:
            size = (9, 1.5 + max(0.19 * y[-1], 1.3))
            ax = plt.figure(figsize=size, layout="constrained").subplots()
        place = {name: k for k, name in enumerate(names)}
        streams = np.array([place[name] for name in self.episodes.stream], np.int64)
        bands = np.searchsorted(firsts, streams, side="right") - 1
        self._plot_evidence(ax, firsts, y)
        handles = self._plot_episodes(ax, bands, y)

        is_own = bands < n_own
        if is_own.any():
            x = centres(times)[self.episodes.row.to_numpy(int)[is_own]]
            style: dict[str, Any] = {"color": "white", "mec": DATA, "markersize": 4.5}
            [handles["alarm"]] = ax.plot(x, bands[is_own] + 0.5, "o", **style)
        if self.evidence.isna().any(axis=None):
            handles["missing or not watched"] = Patch(color=_UNSEEN)
        self._label_streams(ax, n_own, y)
        set_time_axis(ax, times)
        name_time_axis(ax, times)
        if handles:
            legend_below(ax, handles)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _plot_evidence(self, ax: Axes, firsts: Ints, y: Floats) -> None:
        rows, evidence = first_rows(len(self.evidence)), self.evidence.to_numpy()
        thresholds = self.threshold[np.isfinite(self.threshold)]
        top = thresholds.median() if len(thresholds) else 20.0
        cells = strongest(strongest(evidence, rows, axis=0), firsts, axis=1)
        mesh = ax.pcolormesh(
            edges(self.evidence.index)[[*rows, -1]],
            y,
            cells.T,
            cmap=_EVIDENCE.with_extremes(bad=_UNSEEN),
            vmin=-top,
            vmax=top,
            rasterized=True,
        )
        label = "evidence: fall (−), rise (+)"
        bar = ax.figure.colorbar(mesh, ax=ax, pad=0.015, aspect=8 + y[-1])
        bar.set_label(label, fontsize="small")

    def _plot_episodes(self, ax: Axes, bands: Ints, y: Floats) -> dict[str, Any]:
        """Returns what the legend shows of them."""
        x, handles = edges(self.evidence.index), {}
        for direction, color in ("up", ALARM), ("down", FALL):
            is_chosen = (self.episodes.direction == direction).to_numpy()
            bars = []
            for one, band in zip(
                self.episodes[is_chosen].itertuples(), bands[is_chosen], strict=True
            ):
                left, right = x[one.onset_row], x[1:][rows_of(one)][-1]
                top, bottom = y[band : band + 2]
                bars.append(
                    [(left, top), (left, bottom), (right, bottom), (right, top)]
                )
            if bars:
                # The outline keeps one row in a million from vanishing.
                label = f"episode, {direction}"
                handles[label] = PolyCollection(bars, color=color, lw=0.6, label=label)
                ax.add_collection(handles[label], autolim=False)
        return handles

    def _label_streams(self, ax: Axes, n_own: int, y: Floats) -> None:
        names = self.evidence.columns
        ticks, labels = list(y[:n_own] + 0.5), [label_of(one) for one in names[:n_own]]
        if n_others := len(names) - n_own:
            ticks.append((y[n_own] + y[-1]) / 2)
            labels.append(
                f"{n_others:,} others" if n_others > 1 else label_of(names[-1])
            )
            ax.axhline(n_own, color=DATA, linewidth=0.8, zorder=1.6)
        ax.hlines(
            y[1:n_own],
            0,
            1,
            "#eef0f2",
            lw=1,
            transform=ax.get_yaxis_transform(),
            zorder=1.5,
        )
        ax.set_yticks(ticks, labels, fontsize="small", parse_math=False)
        ax.tick_params(axis="y", length=0)
        ax.set_ylim(y[-1], 0)
        lasting = set(self.episodes.stream[self.episodes.end_row.isna()])
        for name, label in zip(names[:n_own], ax.get_yticklabels(), strict=False):
            if name in lasting:
                label.set_fontweight("bold")
        title = headline(self.episodes, names)
        ax.set_title(
            title, loc="left", color=ALARM if lasting else DATA, fontsize="medium"
        )


def _signed_evidence(traced: Trace) -> Floats:
    assert traced.run.monitor is not None
    sign, seen = traced.run.monitor.weigher.sign, traced.seen
    evidence = by_stream(seen.evidence, sign, len(traced.names))
    return np.where(seen.status == "watching", evidence, np.nan)


def _by_urgency(
    names: Sequence[Hashable], evidence: Floats, episodes: pd.DataFrame
) -> list[int]:
    place = {name: k for k, name in enumerate(names)}
    by_onset = episodes.sort_values("onset_row", kind="stable")
    troubled = [*by_onset.stream[by_onset.end_row.isna()], *by_onset.stream]
    peaks = np.fmax.reduce(abs(evidence), axis=0, initial=0)
    by_peak = np.argsort(-peaks, kind="stable").tolist()
    return list(dict.fromkeys([place[name] for name in troubled] + by_peak))


def _band_edges(n_own: int, n_strips: int) -> Floats:
    """A band is 1 high. The strips are thinner, and together at least as high."""
    height = max(n_strips / _STRIPS_IN_A_BAND, 1)
    return np.append(np.arange(n_own), np.linspace(n_own, n_own + height, n_strips + 1))
