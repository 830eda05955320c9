"""A heat map of the evidence in each stream."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from skqcd._validation import check_integer
from skqcd.plots._axes import (
    centres,
    label_of,
    label_time_axis,
    set_time_axis,
    short_labels,
)
from skqcd.plots._groups import select_group
from skqcd.plots._marks import evidence_colors, set_title
from skqcd.plots._source import PlotData, first_streams, strongest
from skqcd.plots._summary import column_edges, column_note, column_rows, last_rows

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
        for as long as it lasts. Each row is the strongest of ``window`` rows of ``X``,
        at the time of their last.
    alarms : list of (time, band)
    labels : list of str or None
        The bands' names as drawn; by default, the columns of ``evidence``.
    window : int
        It is 1 for up to 800 rows.
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(
        self,
        evidence: pd.DataFrame,
        alarms: list[tuple[Any, int]],
        *,
        labels: list[str] | None = None,
        window: int = 1,
    ) -> None:
        self.evidence, self.alarms, self.labels = evidence, alarms, labels
        self.window = window

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        group: Any = None,
        max_streams: int = 30,
        ax: Axes | None = None,
    ) -> Self:
        """Run a fitted detector, or a pipeline of one, over ``X`` and plot it.

        ``max_streams`` get a band of their own: those named in alarms, earliest
        first, and then those with the most evidence.
        With a fleet, ``X`` is a long table, and ``group`` says which group to show.
        """
        check_integer("max_streams", max_streams, least=1)
        estimator, X, _, name = select_group(estimator, X, group)
        replay = PlotData(estimator, X)
        names, times, named = replay.names.tolist(), replay.times, replay.named()
        window = column_rows(times)
        evidence = replay.capped_cusum(_CAP, np.arange(0, len(times), window))
        by_strength = np.argsort(-abs(evidence).max(axis=0), kind="stable").tolist()
        order = list(dict.fromkeys([stream for _, stream in named] + by_strength))
        firsts = first_streams(len(order), max_streams, _POOLED_BANDS)
        bands = np.split(order, firsts[1:])
        own = [names[b[0]] if len(b) == 1 else f"{len(b):,} others" for b in bands]
        labels = [label_of(one) if isinstance(one, tuple) else str(one) for one in own]
        pooled = strongest(evidence[:, order], firsts, axis=1)
        band_of = {s: k for k, band in enumerate(bands) for s in band.tolist()}
        alarms = [(times[row], band_of[stream]) for row, stream in named]
        lasts = times[last_rows(len(times), window)]
        table = pd.DataFrame(pooled, lasts, list(map(str, own)))
        return cls(table, alarms, labels=labels, window=window).plot(ax, name=name)

    def plot(self, ax: Axes | None = None, *, name: str | None = None) -> Self:
        """Draw, on a new figure unless ``ax`` is given. ``name`` is the title."""
        times, labels = self.evidence.index, self.labels or self.evidence.columns
        if ax is None:
            size = (9, 1.8 + 0.16 * len(labels))
            ax = plt.figure(figsize=size, layout="constrained").subplots()
        bands, sides = np.arange(len(labels)), column_edges(times, self.window)
        mesh = ax.pcolormesh(
            sides,
            np.arange(len(labels) + 1) - 0.5,
            self.evidence.to_numpy().T,
            cmap=evidence_colors(depth=1, quiet=0.02),
            vmin=-_CAP,
            vmax=_CAP,
            rasterized=True,
        )
        if self.alarms:
            when, y = zip(*self.alarms, strict=True)
            x = centres(pd.Index(when))
            ax.plot(x, y, "o", color="white", mec="black", markersize=4, label="alarm")
            ax.legend(
                loc="lower right",
                bbox_to_anchor=(1, 1),
                frameon=False,
                fontsize="small",
            )
        ax.set_yticks(bands, short_labels(labels), fontsize="small", parse_math=False)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        set_time_axis(ax, times)
        if self.window > 1:  # The first column's own rows lie before it.
            ax.set_xlim(2 * sides[0] - sides[1], sides[-1])
        label_time_axis(ax, times, column_note(self.window, times, is_binned=True))
        set_title(ax, "", False, name)
        bar = ax.figure.colorbar(mesh, ax=ax)
        bar.set_label("evidence: fall (−), rise (+)", fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self
