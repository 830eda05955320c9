"""The data against what was expected, and the statistic with its alarms."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from skqcd._basics.typing import Bools, Floats
from skqcd._evidence.subsets import position_of
from skqcd._explaining.trace import Trace, by_stream, explanation
from skqcd.plots._marks import covered, mark_alarms, shade
from skqcd.plots._scale import view
from skqcd.plots._source import episodes_by_row, follow
from skqcd.plots._style import (
    ALARM,
    DATA,
    EXPECTED,
    IDLE,
    LIMITS,
    label_of,
    legend_below,
)
from skqcd.plots._time_axis import (
    centres,
    drawable,
    edges,
    name_time_axis,
    set_time_axis,
)
from skqcd.plots._words import headline, latest_episode

_MOST_STREAMS = 4


class DetectionDisplay:
    """Streams with what was expected of them, above the statistic and its threshold.

    Make one with `from_estimator`. A value outside the band raises an alarm, and
    the band narrows as evidence gathers. Each episode is shaded until it ends. In
    it the limits are thin lines, beyond which a further move would alarm again.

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
        streams: Sequence[Hashable] | None = None,
        axes: Sequence[Axes] | None = None,
    ) -> Self:
        """Run a fitted detector, or a pipeline of one, over ``X`` and plot it.

        ``streams`` are those to show: by default up to four, the first to be named
        in an alarm and then those that came closest. ``axes`` has one Axes for each,
        and one for the statistic.
        """
        traced = follow(estimator, X, with_limits=True)
        seen, times = traced.seen, drawable(traced.times)
        positions = {name: k for k, name in enumerate(traced.names)}
        if streams is None:
            streams = _most_telling(traced)
        shown = [position_of(name, positions, "streams") for name in streams]
        names = pd.Index([traced.names[k] for k in shown], tupleize_cols=False)
        states = explanation(traced).status.to_numpy().reshape(len(times), -1)
        data, expected, lower, upper, status = (
            pd.DataFrame(one[:, shown], times, names)
            for one in (seen.observed, seen.expected, seen.lower, seen.upper, states)
        )
        return cls(
            data,
            lower.where(np.isfinite(lower)),
            upper.where(np.isfinite(upper)),
            pd.Series(traced.statistic, times),
            pd.Series(seen.threshold, times),
            traced.alarms,
            expected=expected,
            status=status,
            episodes=episodes_by_row(traced),
        ).plot(axes)

    def plot(self, axes: Sequence[Axes] | None = None) -> Self:
        """Draw, on a new figure unless ``axes`` are given."""
        n_streams = self.data.shape[1]
        if axes is None:
            heights = [2.6 if n_streams == 1 else 1.7] * n_streams + [1.2]
            figure = plt.figure(figsize=(9, 1 + sum(heights)), layout="constrained")
            grid = figure.subplots(
                len(heights), sharex=True, squeeze=False, height_ratios=heights
            )
            axes = list(grid[:, 0])
        if len(axes) != n_streams + 1:
            raise ValueError(f"axes must hold {n_streams + 1} Axes; got {len(axes)}.")
        for column, ax in enumerate(axes[:-1]):
            self._plot_stream(ax, column)
        self._plot_statistic(axes[-1])
        legend: dict[str, Any] = {}
        for ax in axes:
            handles, labels = ax.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
            ax.spines[["top", "right"]].set_visible(False)
            set_time_axis(ax, self.data.index)
        name_time_axis(axes[-1], self.data.index)
        legend_below(axes[-1], legend)
        self.axes_, self.figure_ = list(axes), axes[0].figure
        return self

    def _plot_stream(self, ax: Axes, column: int) -> None:
        times, name = self.data.index, self.data.columns[column]
        observed, expected, lower, upper = (
            np.full(len(times), np.nan)
            if one is None
            else one.iloc[:, column].to_numpy(float)
            for one in (self.data, self.expected, self.lower, self.upper)
        )
        alarms = self.alarms.loc[[name in names for names in self.alarms.streams]]
        episodes = self.episodes
        if episodes is not None:
            episodes = episodes.loc[[name == one for one in episodes.stream]]
            _set_title(ax, latest_episode(episodes, times), episodes)
        is_changed = self._changed(alarms, episodes)

        # The limits of a held stream are far out, and would squeeze the rest.
        limits = np.append(lower[~is_changed], upper[~is_changed])
        ax.set_ylim(view(observed, expected, limits))
        _draw_values(ax, centres(times), observed, expected)
        _draw_limits(ax, edges(times), lower, upper, is_changed)
        self._mark(ax, alarms, is_changed)
        if self.status is not None:
            status = self.status.iloc[:, column].to_numpy()
            for state in ("warming up", "frozen", "stopped", "not watched"):
                style = {"facecolor": "none", "edgecolor": IDLE, "alpha": 0.5}
                shade(
                    ax, edges(times), status == state, hatch="///", label=state, **style
                )
        ax.set_ylabel(
            label_of(name), parse_math=False
        )  # A "$" in a name is no formula.

    def _plot_statistic(self, ax: Axes) -> None:
        x = centres(self.statistic.index)
        threshold = self.threshold.where(np.isfinite(self.threshold))
        ax.plot(x, self.statistic, color=DATA, linewidth=0.9)
        ax.plot(x, threshold, color=ALARM, linestyle="--", lw=1, label="threshold")
        self._mark(ax, self.alarms, self._changed(self.alarms, self.episodes))
        # One huge value must not flatten the threshold against the axis.
        top = np.fmin(self.statistic.max(), 2 * threshold.max())
        ax.set_ylim(0, 1.15 * np.nanmax([top, threshold.max(), 1e-3]))
        ax.set_ylabel("statistic")
        if self.episodes is not None:
            _set_title(ax, headline(self.episodes, self.data.columns), self.episodes)

    def _changed(self, alarms: pd.DataFrame, episodes: pd.DataFrame | None) -> Bools:
        """Without episodes, all that is known of a change is its onset and alarm."""
        known = alarms.assign(end_row=alarms.row) if episodes is None else episodes
        return covered(known, len(self.data))

    def _mark(self, ax: Axes, alarms: pd.DataFrame, is_changed: Bools) -> None:
        times = self.data.index
        mark_alarms(ax, centres(times)[alarms.row.to_numpy(int)])
        shade(ax, edges(times), is_changed, color=ALARM, alpha=0.15, label="episode")


def _most_telling(traced: Trace) -> list[Hashable]:
    names = traced.names
    named = dict.fromkeys(name for some in traced.alarms.streams for name in some)
    peaks = by_stream(traced.seen.evidence, len(names)).max(axis=0)
    rest = [k for k in np.argsort(-peaks, kind="stable") if names[k] not in named]
    closest = sorted(rest[: max(_MOST_STREAMS - len(named), 0)])
    return [*named, *(names[k] for k in closest)][:_MOST_STREAMS]


def _draw_values(ax: Axes, x: Floats, observed: Floats, expected: Floats) -> None:
    bottom, top = ax.get_ylim()
    # A line shows nothing of a value between two gaps.
    is_there = np.pad(np.isfinite(observed), 1)
    is_lone = is_there[1:-1] & ~is_there[:-2] & ~is_there[2:]
    width = 1.0 if len(x) < 500 else 0.6
    ax.plot(x, observed, color=DATA, linewidth=width, label="observed")
    ax.plot(x[is_lone], observed[is_lone], ".", color=DATA, markersize=3)
    if np.isfinite(expected).any():
        ax.plot(x, expected, color=EXPECTED, linewidth=1.2, label="expected")
    for edge, is_off, marker in (
        (top, observed > top, "^"),
        (bottom, observed < bottom, "v"),
    ):
        if is_off.any():
            y = np.full(is_off.sum(), edge)
            ax.plot(
                x[is_off],
                y,
                marker,
                color=DATA,
                ms=5,
                clip_on=False,
                label="off the scale",
            )


def _draw_limits(
    ax: Axes, edges: Floats, lower: Floats, upper: Floats, is_changed: Bools
) -> None:
    """A band, which is open on a side with no limit.

    In an episode it is an outline: a value that raises no new alarm is not healthy.
    """
    bottom, top = ax.get_ylim()
    x = np.repeat(edges, 2)[1:-1]
    lower, upper, is_changed = lower.repeat(2), upper.repeat(2), is_changed.repeat(2)
    is_filled = (np.isfinite(lower) | np.isfinite(upper)) & ~is_changed
    if is_filled.any():
        ax.fill_between(
            x,
            np.fmax(lower, bottom),
            np.fmin(upper, top),
            where=is_filled.tolist(),
            color=LIMITS,
            linewidth=0,
            zorder=0.5,
            label="within the alarm limits",
        )
    for limit in (lower, upper):
        outline = np.where(is_changed, limit, np.nan)
        ax.plot(x, outline, color=EXPECTED, alpha=0.45, linewidth=0.8, zorder=1.5)


def _set_title(ax: Axes, text: str, episodes: pd.DataFrame) -> None:
    color = ALARM if episodes.end_row.isna().any() else DATA
    ax.set_title(
        text, loc="left", color=color, fontsize="small", pad=4, parse_math=False
    )
