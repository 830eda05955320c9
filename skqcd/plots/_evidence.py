"""A heat map of the evidence in each stream."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from skqcd._basics.parameters import check_integer
from skqcd._basics.typing import Floats, Ints
from skqcd._explaining.trace import Trace
from skqcd.plots._pooling import by_stream, first_rows, first_streams, strongest
from skqcd.plots._source import follow
from skqcd.plots._time_axis import (
    centres,
    drawable,
    edges,
    name_time_axis,
    set_time_axis,
)

_POOLED_BANDS = 4
_TOP = 20.0  # a likelihood ratio of 500 million: more says nothing new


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
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(self, evidence: pd.DataFrame, alarms: list[tuple[Any, int]]) -> None:
        self.evidence, self.alarms = evidence, alarms

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, max_streams: int = 30, ax: Axes | None = None
    ) -> Self:
        """Run a fitted detector, or a pipeline of one, over ``X`` and plot it.

        ``max_streams`` get a band of their own: those named in alarms, earliest
        first, and then those with the most evidence.
        """
        check_integer("max_streams", max_streams, least=1)
        traced = follow(estimator, X, with_limits=False)
        names, times = traced.names, drawable(traced.times)
        rows = first_rows(len(times))
        evidence = _evidence(traced, rows)
        named = [(row, lane % len(names)) for lane, row, _ in traced.named]
        by_strength = np.argsort(-abs(evidence).max(axis=0), kind="stable").tolist()
        order = list(dict.fromkeys([stream for _, stream in named] + by_strength))
        firsts = first_streams(len(order), max_streams, _POOLED_BANDS)
        bands = np.split(order, firsts[1:])
        labels = [
            str(names[band[0]]) if len(band) == 1 else f"{len(band):,} others"
            for band in bands
        ]
        pooled = strongest(evidence[:, order], firsts, axis=1)
        band_of = {s: k for k, band in enumerate(bands) for s in band.tolist()}
        alarms = [(times[row], band_of[stream]) for row, stream in named]
        return cls(pd.DataFrame(pooled, times[rows], labels), alarms).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw, on a new figure unless ``ax`` is given."""
        times, labels = self.evidence.index, self.evidence.columns
        if ax is None:
            size = (9, 1.8 + 0.16 * len(labels))
            ax = plt.figure(figsize=size, layout="constrained").subplots()
        bands = np.arange(len(labels))
        mesh = ax.pcolormesh(
            edges(times),
            np.arange(len(labels) + 1) - 0.5,
            self.evidence.to_numpy().T,
            cmap="RdBu_r",
            vmin=-_TOP,
            vmax=_TOP,
            rasterized=True,
        )
        if self.alarms:
            when, y = zip(*self.alarms, strict=True)
            x = centres(pd.Index(when))
            ax.plot(x, y, "o", color="white", mec="black", markersize=4, label="alarm")
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        ax.set_yticks(bands, labels, fontsize="small", parse_math=False)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        set_time_axis(ax, times)
        name_time_axis(ax, times)
        ax.figure.colorbar(mesh, ax=ax, label="evidence of a fall (−) or a rise (+)")
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _evidence(traced: Trace, rows: Ints) -> Floats:
    """Each stream's strongest signed CUSUM, in the groups that begin at ``rows``."""
    assert traced.run.monitor is not None
    sign = traced.run.monitor.weigher.sign
    gains = np.minimum(traced.seen.small, traced.run.settings.clip)
    cusum = np.zeros(len(sign))
    for gain in gains:  # Each row's gain gives way to its sum.
        cusum = np.clip(cusum + gain, 0, _TOP, out=gain)
    return by_stream(np.maximum.reduceat(gains, rows), sign, len(traced.names))
