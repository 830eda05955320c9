"""A heat map of the evidence in each stream."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from skqcd._basics.parameters import check_integer
from skqcd._basics.typing import Floats, Ints
from skqcd.plots._style import label_time
from skqcd.plots._trace import Trace, trace

_MOST_COLUMNS = 800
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
        seen = trace(estimator, X)
        step = -(-len(seen.table) // _MOST_COLUMNS)
        evidence = _evidence(seen, step)
        position = {name: k for k, name in enumerate(seen.names)}
        named = [
            (seen.times[row], position[name])
            for row, names in zip(seen.alarms.row, seen.alarms.streams, strict=True)
            for name in names
        ]
        by_strength = np.argsort(-abs(evidence).max(axis=0), kind="stable").tolist()
        order = list(dict.fromkeys([stream for _, stream in named] + by_strength))
        own, rest = order[:max_streams], np.array(order[max_streams:], np.int64)
        bands = [np.array([stream]) for stream in own]
        bands += (
            np.array_split(rest, min(_POOLED_BANDS, len(rest))) if len(rest) else []
        )
        labels = [
            str(seen.names[band[0]]) if len(band) == 1 else f"{len(band):,} others"
            for band in bands
        ]
        pooled = np.column_stack([_strongest(evidence, band) for band in bands])
        band_of = {s: k for k, band in enumerate(bands) for s in band.tolist()}
        alarms = [(time, band_of[stream]) for time, stream in named]
        return cls(pd.DataFrame(pooled, seen.times[::step], labels), alarms).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw, on a new figure unless ``ax`` is given."""
        times, labels = self.evidence.index, self.evidence.columns
        if ax is None:
            size = (9, 1.8 + 0.16 * len(labels))
            ax = plt.figure(figsize=size, layout="constrained").subplots()
        # Two half-bands each, so that even a lone band has a height.
        bands, halves = np.arange(len(labels)), np.arange(2 * len(labels)) / 2 - 0.25
        mesh = ax.pcolormesh(
            times,
            halves,
            np.repeat(self.evidence.to_numpy().T, 2, axis=0),
            shading="nearest",
            cmap="RdBu_r",
            vmin=-_TOP,
            vmax=_TOP,
            rasterized=True,
        )
        if self.alarms:
            x, y = zip(*self.alarms, strict=True)
            ax.plot(x, y, "o", color="white", mec="black", markersize=4, label="alarm")
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        ax.set_yticks(bands, labels, fontsize="small", parse_math=False)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        label_time(ax, times)
        ax.figure.colorbar(mesh, ax=ax, label="evidence of a fall (−) or a rise (+)")
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _evidence(seen: Trace, step: int) -> Floats:
    """Each stream's signed CUSUM, at its strongest in every ``step`` rows."""
    n_streams, sign = len(seen.names), seen.stretches[0].model.laws.sign
    highest = np.zeros((-(-len(seen.table) // step), len(sign)))
    cusum = np.zeros(len(sign))
    for rows, model, phases, first_row in seen.stretches:
        x = seen.table.rows(rows.start, rows.stop)
        block = model.block(x, phases, first_row, seen.clip, np.empty(0))
        for row, gain in enumerate(block.evidence(0, len(x), ages=-1), rows.start):
            cusum = np.minimum(np.maximum(cusum + gain, 0), _TOP)
            np.maximum(highest[row // step], cusum, out=highest[row // step])
    first, second = (highest * sign)[:, :n_streams], (highest * sign)[:, -n_streams:]
    return np.where(abs(first) >= abs(second), first, second)


def _strongest(evidence: Floats, streams: Ints) -> Floats:
    part = evidence[:, streams]
    return part[np.arange(len(part)), abs(part).argmax(axis=1)]
