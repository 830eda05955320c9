"""A heat map of the evidence in each stream."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from skqcd._validation import check_integer
from skqcd.plots._axes import (
    centres,
    edges,
    label_of,
    label_time_axis,
    set_time_axis,
    short_labels,
)
from skqcd.plots._source import PlotData, first_rows, first_streams, strongest

_POOLED_BANDS = 4
_CAP = 20.0  # a likelihood ratio of 500 million: more says nothing new


class EvidenceDisplay:
    """Each stream's own CUSUM over time, red for a rise and blue for a fall.

    Make one with `from_estimator`. The streams that matter most get a band and a
    label each. The rest share a few bands that show their strongest evidence, so
    nothing is averaged away however many there are.

    Attributes
    ----------
    evidence : DataFrame
        By time and band. It is capped at ±20 and ignores alarms, so a change shows
        for as long as it lasts.
    alarms : list of (time, band)
    labels : list of str or None
        The bands' names as drawn; by default, the columns of ``evidence``.
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(
        self,
        evidence: pd.DataFrame,
        alarms: list[tuple[Any, int]],
        *,
        labels: list[str] | None = None,
    ) -> None:
        self.evidence, self.alarms, self.labels = evidence, alarms, labels

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, max_streams: int = 30, ax: Axes | None = None
    ) -> Self:
        """Run a fitted detector, or a pipeline of one, over ``X`` and plot it.

        ``max_streams`` get a band of their own: those named in alarms, earliest
        first, and then those with the most evidence.
        """
        check_integer("max_streams", max_streams, least=1)
        replay = PlotData(estimator, X)
        names, times, named = replay.names.tolist(), replay.times, replay.named()
        rows = first_rows(len(times))
        evidence = replay.capped_cusum(_CAP, rows)
        by_strength = np.argsort(-abs(evidence).max(axis=0), kind="stable").tolist()
        order = list(dict.fromkeys([stream for _, stream in named] + by_strength))
        firsts = first_streams(len(order), max_streams, _POOLED_BANDS)
        bands = np.split(order, firsts[1:])
        own = [names[b[0]] if len(b) == 1 else f"{len(b):,} others" for b in bands]
        labels = [label_of(one) if isinstance(one, tuple) else str(one) for one in own]
        pooled = strongest(evidence[:, order], firsts, axis=1)
        band_of = {s: k for k, band in enumerate(bands) for s in band.tolist()}
        alarms = [(times[row], band_of[stream]) for row, stream in named]
        table = pd.DataFrame(pooled, times[rows], list(map(str, own)))
        return cls(table, alarms, labels=labels).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw, on a new figure unless ``ax`` is given."""
        times, labels = self.evidence.index, self.labels or self.evidence.columns
        if ax is None:
            size = (9, 1.8 + 0.16 * len(labels))
            ax = plt.figure(figsize=size, layout="constrained").subplots()
        bands = np.arange(len(labels))
        mesh = ax.pcolormesh(
            edges(times),
            np.arange(len(labels) + 1) - 0.5,
            self.evidence.to_numpy().T,
            cmap="RdBu_r",
            vmin=-_CAP,
            vmax=_CAP,
            rasterized=True,
        )
        if self.alarms:
            when, y = zip(*self.alarms, strict=True)
            x = centres(pd.Index(when))
            ax.plot(x, y, "o", color="white", mec="black", markersize=4, label="alarm")
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        ax.set_yticks(bands, short_labels(labels), fontsize="small", parse_math=False)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        set_time_axis(ax, times)
        label_time_axis(ax, times)
        bar = ax.figure.colorbar(mesh, ax=ax)
        bar.set_label("evidence: fall (−), rise (+)", fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self
