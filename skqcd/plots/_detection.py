"""The data with its bounds, and the statistic with its alarms."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from skqcd._basics.typing import Floats
from skqcd._evidence.subsets import position_of
from skqcd.plots._style import ALARM, BOUNDS, DATA, label_time
from skqcd.plots._trace import Trace, trace

_MOST_STREAMS = 4


class DetectionDisplay:
    """Streams with their bounds, above the statistic, threshold, onsets and alarms.

    Make one with `from_estimator`. The band is where the *level* may move without
    being a change; single values often lie outside it.

    Attributes
    ----------
    data, lower, upper : DataFrame
        The streams shown and their bounds, by time. A side not watched is NaN.
    statistic, threshold : Series
    alarms : DataFrame
    figure_ : Figure
    axes_ : list of Axes
        One for each stream, then one for the statistic.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        lower: pd.DataFrame,
        upper: pd.DataFrame,
        statistic: pd.Series,
        threshold: pd.Series,
        alarms: pd.DataFrame,
    ) -> None:
        self.data, self.lower, self.upper = data, lower, upper
        self.statistic, self.threshold, self.alarms = statistic, threshold, alarms

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        streams: Sequence[Hashable] | None = None,
        axes: Sequence[Axes] | None = None,
    ) -> Self:
        """Run a fitted detector, or a pipeline of one, over ``X`` and plot it.

        ``streams`` are those to show: by default up to four, the first to be named
        in an alarm. ``axes`` has one Axes for each, and one for the statistic.
        """
        seen = trace(estimator, X)
        positions = {name: k for k, name in enumerate(seen.names)}
        if streams is None:
            named = [name for names in seen.alarms.streams for name in names]
            streams = list(dict.fromkeys([*named, *seen.names]))[:_MOST_STREAMS]
        shown = [position_of(name, positions, "streams") for name in streams]
        names = pd.Index([seen.names[k] for k in shown], tupleize_cols=False)
        *tables, thresholds = _series(seen, shown)
        data, lower, upper = (pd.DataFrame(one, seen.times, names) for one in tables)
        statistic = pd.Series(seen.statistic, seen.times)
        threshold = pd.Series(thresholds, seen.times)
        return cls(data, lower, upper, statistic, threshold, seen.alarms).plot(axes)

    def plot(self, axes: Sequence[Axes] | None = None) -> Self:
        """Draw, on a new figure unless ``axes`` are given."""
        n_axes = self.data.shape[1] + 1
        if axes is None:
            size = (9, 1.2 + 1.5 * n_axes)
            figure = plt.figure(figsize=size, layout="constrained")
            axes = list(figure.subplots(n_axes, sharex=True, squeeze=False)[:, 0])
        if len(axes) != n_axes:
            raise ValueError(f"axes must hold {n_axes} Axes; got {len(axes)}.")
        for column, ax in enumerate(axes[:-1]):
            self._plot_stream(ax, column)
        self._plot_statistic(axes[-1])
        legend: dict[str, Any] = {}
        for ax in axes:
            handles, labels = ax.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
            ax.spines[["top", "right"]].set_visible(False)
            ax.margins(x=0.01)
        axes[0].legend(
            list(legend.values()),
            list(legend),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(legend),
            frameon=False,
            fontsize="small",
        )
        self.axes_, self.figure_ = list(axes), axes[0].figure
        return self

    def _plot_stream(self, ax: Axes, column: int) -> None:
        times, name = self.data.index, self.data.columns[column]
        lower, upper = self.lower.iloc[:, column], self.upper.iloc[:, column]
        ax.plot(times, self.data.iloc[:, column], color=DATA, linewidth=0.8)
        ax.fill_between(times, lower, upper, color=BOUNDS, alpha=0.2, linewidth=0)
        for bound in (lower, upper):
            ax.plot(
                times, bound, color=BOUNDS, linewidth=1, label="bounds on the level"
            )
        is_named = np.array([name in names for names in self.alarms.streams], bool)
        self._mark(ax, self.alarms[is_named])
        label = name if isinstance(name, str) else f"stream {name}"
        ax.set_ylabel(label, parse_math=False)  # A "$" in a name is no formula.

    def _plot_statistic(self, ax: Axes) -> None:
        times = self.statistic.index
        ax.plot(times, self.statistic, color=DATA, linewidth=1)
        threshold = self.threshold.where(np.isfinite(self.threshold))
        ax.plot(times, threshold, color=ALARM, linestyle="--", lw=1, label="threshold")
        self._mark(ax, self.alarms)
        # One huge value must not flatten the threshold against the axis.
        top = np.fmin(self.statistic.max(), 3 * threshold.max())
        ax.set_ylim(0, 1.08 * np.nanmax([top, threshold.max(), 1e-3]))
        ax.set_ylabel("statistic")
        label_time(ax, times)

    def _mark(self, ax: Axes, alarms: pd.DataFrame) -> None:
        if alarms.empty:
            return
        # Two collections, so that thousands of alarms draw as quickly as one.
        onsets, ends = (
            ax.convert_xunits(self.data.index[alarms[rows]].to_numpy())
            for rows in ("onset_row", "row")
        )
        style: dict[str, Any] = {"color": ALARM, "transform": ax.get_xaxis_transform()}
        corners = [
            [(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in zip(onsets, ends, strict=True)
        ]
        spans = PolyCollection(
            corners, alpha=0.12, lw=0, label="since the onset", **style
        )
        lines = LineCollection(
            [one[2:] for one in corners], lw=1.2, label="alarm", **style
        )
        for collection in (spans, lines):
            ax.add_collection(collection, autolim=False)


def _series(seen: Trace, shown: list[int]) -> tuple[Floats, Floats, Floats, Floats]:
    """The streams' values, their lower and upper bounds, and the threshold."""
    n_rows, n_streams = len(seen.table), len(seen.names)
    data = seen.table.rows(0, n_rows)[:, shown]
    bounds = {sign: np.full(data.shape, np.nan) for sign in (-1, 1)}
    threshold = np.full(n_rows, np.nan)
    for rows, model, phases, first_row in seen.stretches:
        count = rows.stop - rows.start
        laws, phases = model.laws.for_rows(first_row, count, phases)
        threshold[rows] = model.thresholds(first_row, count)
        for column, stream in enumerate(shown):
            for lane in range(stream, len(laws.sign), n_streams):
                bound = laws.pre[phases, 0, lane] if laws.weight[lane] else np.nan
                if not laws.family.squared:
                    bounds[laws.sign[lane]][rows, column] = bound
                elif laws.sign[lane] > 0 or len(laws.sign) == n_streams:
                    # A bound on the variance is drawn as so much spread either way.
                    centre = 0 if laws.centre is None else laws.centre[phases, stream]
                    for sign, side in bounds.items():
                        side[rows, column] = centre + sign * np.sqrt(bound)
    return data, bounds[-1], bounds[1], threshold
