"""The data against what was expected, and the statistic with its alarms."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from skqcd._data.columns import position_of
from skqcd._validation import check_integer
from skqcd.plots._axes import (
    centres,
    edges,
    label_time_axis,
    set_time_axis,
    short_labels,
)
from skqcd.plots._episodes import headline, split_faded, stream_title, weights_by_row
from skqcd.plots._groups import select_group
from skqcd.plots._marks import (
    DATA,
    IDLE,
    Legend,
    episode_labels,
    legend_below,
    mark_alarms,
    set_title,
    shade_episodes,
)
from skqcd.plots._source import PlotData
from skqcd.plots._stream_panel import StreamPanel
from skqcd.plots._summary import mean_window, span_of, trailing

_MOST_STREAMS = 4


class DetectionDisplay:
    """Streams with what was expected of them, above the statistic and its threshold.

    Make one with `from_estimator`. A value outside the band raises an alarm, and
    the band narrows as evidence gathers. Each episode is shaded until it ends, red
    for a rise and blue for a fall, and more deeply the larger it is. A stream's title
    tells of its largest episode.

    Over 800 rows are drawn as a trailing mean with their range, and with a dot on each
    episode's extreme row. Brief mutes, such as holidays, are left out of the mean. A
    season that repeats too often to be seen is averaged whole, and then there is no
    band. A stream of zeros and ones is drawn as a trailing rate. The attributes hold
    every row.

    Attributes
    ----------
    data, expected, lower, upper, status : DataFrame
        By time, for the streams shown, as ``explain`` gives them. A limit is NaN
        where no value on that side would raise an alarm.
    statistic, threshold : Series
    alarms, episodes : DataFrame
        Of all streams. ``onset_row``, ``row`` and ``end_row`` count rows of ``data``.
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
        *,
        expected: pd.DataFrame | None = None,
        status: pd.DataFrame | None = None,
        episodes: pd.DataFrame | None = None,
    ) -> None:
        self.data, self.lower, self.upper = data, lower, upper
        self.statistic, self.threshold, self.alarms = statistic, threshold, alarms
        self.expected, self.status, self.episodes = expected, status, episodes

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        group: Any = None,
        streams: Sequence[Hashable] | None = None,
        window: int | None = None,
        axes: Sequence[Axes] | None = None,
    ) -> Self:
        """Run a fitted detector, or a pipeline of one, over ``X`` and plot it.

        ``streams`` are those to show: by default up to four, those with the largest
        episodes and then those that came closest to one. ``axes`` has one Axes for
        each, and one for the statistic. ``window`` is as in `plot`. With a fleet, ``X``
        is a long table, and ``group`` says which group to show.
        """
        estimator, X, _, name = select_group(estimator, X, group)
        replay = PlotData(estimator, X, with_limits=True)
        episodes = replay.episodes()
        if streams is None:
            streams = _default_streams(replay, episodes)
        positions = {one: k for k, one in enumerate(replay.names)}
        shown = replay.explained(
            [position_of(one, positions, "streams") for one in streams]
        )
        lower, upper = shown["lower"], shown["upper"]
        return cls(
            shown["observed"],
            lower.where(np.isfinite(lower)),
            upper.where(np.isfinite(upper)),
            replay.statistic,
            replay.threshold,
            replay.alarms,
            expected=shown["expected"],
            status=shown["status"],
            episodes=episodes,
        ).plot(axes, window=window, name=name)

    def plot(
        self,
        axes: Sequence[Axes] | None = None,
        *,
        window: int | None = None,
        name: str | None = None,
    ) -> Self:
        """Draw, on a new figure unless ``axes`` are given.

        ``window`` is the number of rows in each trailing mean. By default it is chosen
        to suit the rows, and 1 draws every row. ``name`` begins the first title.
        """
        if window is not None:
            window = min(check_integer("window", window, least=1), len(self.data))
        n_streams = self.data.shape[1]
        if axes is None:
            heights = [2.6 if n_streams == 1 else 1.7] * n_streams + [1.2]
            figure = plt.figure(figsize=(9, 1.3 + sum(heights)), layout="constrained")
            grid = figure.subplots(
                len(heights), sharex=True, squeeze=False, height_ratios=heights
            )
            axes = list(grid[:, 0])
        if len(axes) != n_streams + 1:
            raise ValueError(f"axes must hold {n_streams + 1} Axes; got {len(axes)}.")
        parts = self._shaded_parts()
        legend: Legend = {}
        for column, label in enumerate(short_labels(self.data.columns, longest=60)):
            legend |= self._plot_stream(axes[column], column, label, parts, window)
        legend |= self._plot_statistic(axes[-1], parts, window)
        if name is not None:
            axes[0].annotate(
                name,
                (0, 1),
                (0, 18),  # above the panel's own title
                xycoords="axes fraction",
                textcoords="offset points",
                parse_math=False,
            )
        is_long = mean_window(self.data.index) > 1
        for ax in axes:
            ax.spines[["top", "right"]].set_visible(False)
            set_time_axis(ax, self.data.index)
            if is_long:  # Or the frame hides an end's alarm.
                left, right = ax.get_xlim()
                margin = 0.005 * (right - left)
                ax.set_xlim(left - margin, right + margin)
        label_time_axis(axes[-1], self.data.index)
        alarms = sorted(
            (one for one in legend if one.startswith("alarm")), reverse=True
        )
        for label in alarms + episode_labels():  # Last, and in order of size.
            if label in legend:
                legend[label] = legend.pop(label)
        legend_below(axes[-1], legend)
        self.axes_, self.figure_ = list(axes), axes[0].figure
        return self

    def _shaded_parts(self) -> pd.DataFrame:
        """Return a table of the stretches of rows to shade, with their streams."""
        if self.episodes is None:  # Only each change's onset and alarm are known.
            named = self.alarms.assign(stream=self.alarms.streams)
            return named.assign(end_row=named.row).explode("stream")
        expected = self.data * np.nan if self.expected is None else self.expected
        return split_faded(self.episodes, self.data, expected)

    def _plot_stream(
        self, ax: Axes, column: int, label: str, parts: pd.DataFrame, window: int | None
    ) -> Legend:
        times, name = self.data.index, self.data.columns[column]
        observed, expected, lower, upper = (
            np.full(len(times), np.nan)
            if one is None
            else one.iloc[:, column].to_numpy(float)
            for one in (self.data, self.expected, self.lower, self.upper)
        )
        status = np.full(len(times), "watching")
        if self.status is not None:
            status = self.status.iloc[:, column].to_numpy()
        parts = parts.loc[[name == one for one in parts.stream]]
        if self.episodes is not None:
            set_title(ax, *stream_title(parts, times))
        panel = StreamPanel(times, observed, expected, lower, upper, status, parts)
        legend = panel.draw(ax, label, window)
        return legend | self._mark(ax, self._alarms_of(name), parts)

    def _alarms_of(self, name: Hashable) -> pd.DataFrame:
        """Return the alarms that name a stream, with the stream's own directions."""
        alarms = self.alarms.loc[[name in names for names in self.alarms.streams]]
        if self.episodes is None:
            return alarms
        own = self.episodes.loc[[name == one for one in self.episodes.stream]]
        ways = dict(zip(own.row, own.direction, strict=True))
        given = zip(alarms.row, alarms.direction, strict=True)
        return alarms.assign(direction=[ways.get(row, way) for row, way in given])

    def _plot_statistic(
        self, ax: Axes, parts: pd.DataFrame, window: int | None
    ) -> Legend:
        times, legend = self.statistic.index, {}
        x, statistic = centres(times), self.statistic.to_numpy(float)
        rows, note = window or mean_window(times), ""
        if rows > 1:
            statistic = trailing(np.minimum(statistic, 1e300), rows, "max")
            note = "\n({:,}-{} max)".format(*span_of(rows, times))
        threshold = self.threshold.where(np.isfinite(self.threshold))
        ax.plot(x, statistic, color=DATA, lw=0.8, label="_statistic")
        if threshold.notna().any():
            [legend["threshold"]] = ax.plot(
                x, threshold, "--", color=IDLE, lw=1.2, label="threshold"
            )
        # One huge value must not flatten the threshold against the axis.
        top = np.fmin(self.statistic.max(), 2 * threshold.max())
        ax.set_ylim(0, 1.15 * np.nanmax([top, threshold.max(), 1e-3]))
        ax.set_ylabel(f"statistic{note}")
        if self.episodes is not None:
            is_open = self.episodes.end_row.isna().any()
            set_title(ax, headline(self.episodes, self.data.columns), is_open)
        return legend | self._mark(ax, self.alarms, parts)

    def _mark(self, ax: Axes, alarms: pd.DataFrame, parts: pd.DataFrame) -> Legend:
        times = self.data.index
        places = centres(times)[alarms.row.to_numpy(int)]
        legend = mark_alarms(ax, places, alarms.direction.tolist())
        return legend | shade_episodes(ax, edges(times), parts)


def _default_streams(replay: PlotData, episodes: pd.DataFrame) -> list[Hashable]:
    """Choose the streams to show: in order of their alarms, then in X's order."""
    names, streams = replay.names.tolist(), episodes.stream.tolist()
    by_weight = np.argsort(-weights_by_row(episodes, len(replay.times)), kind="stable")
    peaks = np.fmax.reduce(abs(replay.evidence()), axis=0, initial=0)
    ranked = [streams[k] for k in by_weight]
    ranked += [names[k] for k in np.argsort(-peaks, kind="stable")]
    chosen = list(dict.fromkeys(ranked))[:_MOST_STREAMS]
    return [name for name in dict.fromkeys(streams + names) if name in chosen]
