"""A table of episodes as bars by stream, drawn without the data."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from skqcd._typing import Bools, Floats, Ints
from skqcd._validation import check_integer
from skqcd.exceptions import listing
from skqcd.plots._axes import (
    as_time_index,
    centres,
    label_bands,
    label_time_axis,
    set_time_axis,
    short_labels,
)
from skqcd.plots._episodes import count_title, largest_title, weights_of
from skqcd.plots._groups import select_group
from skqcd.plots._marks import RULE, draw_bars, draw_points, legend_below, set_title
from skqcd.plots._source import live_episodes

_REQUIRED = "stream", "direction", "onset_time", "time", "end_time"
# The marker at a bar's end, by outcome. A recovered episode has none.
_END_MARKERS = {"open": ">", "new normal": "s", "accepted": "D", "muted": "x"}


class TimelineDisplay:
    """Episodes as bars against time, with a band for each stream that had one.

    It needs no data. Make one with `from_estimator`, or from a table with
    ``TimelineDisplay(episodes).plot()``. Streams with an open episode come first, and
    then those with the largest.

    Parameters
    ----------
    episodes : DataFrame
        As ``episodes_`` or ``episodes`` give it. The columns before ``stream`` name its
        group, as in a fleet's table. ``size`` sets a bar's depth of colour, and
        ``outcome`` the mark at its end.
    now : time, optional
        Where open episodes end. By default, a little after the table's latest time.

    Attributes
    ----------
    figure_ : Figure
    ax_ : Axes

    Examples
    --------
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> detector = RobustCUSUM(bounds=KnownBounds(0, 4)).fit([0])
    >>> display = TimelineDisplay(detector.episodes([0, 0, 5, 5, 0, 0, 0])).plot()
    >>> [label.get_text() for label in display.ax_.get_yticklabels()]
    ['stream 0']
    """

    def __init__(self, episodes: pd.DataFrame, now: Any = None) -> None:
        self.episodes, self.now = episodes, now

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        group: Any = None,
        max_streams: int = 25,
        ax: Axes | None = None,
    ) -> Self:
        """Plot the ``episodes_`` of a live detector, a pipeline of one, or a fleet.

        ``max_streams`` get a band of their own, and the rest share one. A fleet's
        groups are all shown, unless ``group`` names one.
        """
        name = None
        if group is not None:
            estimator, _, _, name = select_group(estimator, None, group)
        display = cls(*live_episodes(estimator))
        return display.plot(ax, max_streams=max_streams, name=name)

    def plot(
        self, ax: Axes | None = None, *, max_streams: int = 25, name: str | None = None
    ) -> Self:
        """Draw, on a new figure unless ``ax`` is given. ``name`` begins the title."""
        check_integer("max_streams", max_streams, least=1)
        episodes = _check_episodes(self.episodes)
        times, x = _x_positions(episodes, self.now)
        is_open = (episodes.outcome == "open").to_numpy(bool)
        lengths = x.end.to_numpy() - x.onset.to_numpy() + _row_length(x)
        weights = weights_of(episodes, lengths)
        ranks, names = _assign_bands(episodes, is_open, weights)
        # A single extra stream takes no more room than a shared band would.
        n_own = len(names) if len(names) <= max_streams + 1 else max_streams
        labels = short_labels(names[:n_own])
        if n_own < len(names):
            labels.append(f"{len(names) - n_own:,} others")
        if ax is None:
            size = (9, 1.9 + 0.24 * max(len(labels), 2))
            ax = plt.figure(figsize=size, layout="constrained").subplots()
        self.ax_, self.figure_ = ax, ax.figure
        if episodes.empty:
            ax.set_axis_off()
            set_title(ax, "No episodes", False, name)
            return self

        y = np.minimum(ranks, n_own).astype(float)
        boxes = np.column_stack([x.onset, x.end, y - 0.36, y + 0.36])
        legend = draw_bars(ax, episodes, boxes, outline=2)
        legend |= draw_points(ax, x.alarm.to_numpy(), y, "o", "alarm")
        for outcome, marker in _END_MARKERS.items():
            rows = (episodes.outcome == outcome).to_numpy(bool)
            legend |= draw_points(ax, x.end.to_numpy()[rows], y[rows], marker, outcome)

        bands = range(len(labels))
        label_bands(ax, list(bands), labels, [is_open[y == k].any() for k in bands])
        ax.set_ylim(len(labels) - 0.5, -0.5)
        ax.grid(axis="y", color=RULE)
        ax.set_axisbelow(True)
        ax.spines[["top", "right", "left"]].set_visible(False)
        set_time_axis(ax, times)
        left, right = x.onset.min(), x.max(axis=None)
        margin = 0.02 * (right - left) or 0.5
        ax.set_xlim(left - margin, right + margin)
        label_time_axis(ax, times)
        k = int(weights.argmax())
        onset = int(centres(times).searchsorted(x.onset[k]))
        label = short_labels([names[ranks[k]], *names[:n_own]])[0]
        largest = largest_title(episodes.iloc[k], label, times, onset)
        set_title(ax, f"{count_title(is_open)}\n{largest}", is_open.any(), name)
        legend_below(ax, legend)
        return self


def _check_episodes(episodes: Any) -> pd.DataFrame:
    """Return the checked table, with all outcomes and the ends of closed episodes."""
    columns = getattr(episodes, "columns", ())
    if missing := [name for name in _REQUIRED if name not in columns]:
        raise ValueError(
            f"episodes has no column {listing(missing)}. Give the table of "
            "episodes_ or episodes(X), or give a detector to from_estimator."
        )
    episodes = episodes.reset_index(drop=True)
    end = episodes.end_time.astype(object)
    if "closed_time" in episodes:
        end = end.where(end.notna(), episodes.closed_time.astype(object))
    if "outcome" not in episodes:
        episodes["outcome"] = np.where(end.isna(), "open", "recovered")
    return episodes.assign(end_time=end.where(episodes.outcome != "open"))


def _x_positions(episodes: pd.DataFrame, now: Any) -> tuple[pd.Index, pd.DataFrame]:
    """Return the sorted distinct times, and the x of each onset, alarm and end."""
    cells = episodes[["onset_time", "time", "end_time"]].astype(object).to_numpy()
    is_known = pd.notna(cells)
    given = cells[is_known].tolist()
    if given and pd.notna(now):
        # A detector's latest time is a timestamp, also where its rows are periods.
        freq = given[0].freq if isinstance(given[0], pd.Period) else None
        is_dated = isinstance(given[0], pd.Timestamp)
        given.append(
            pd.Period(now, freq) if freq else pd.Timestamp(now) if is_dated else now
        )
    times = as_time_index(given)
    at, x = centres(times), np.full(cells.shape, np.nan)
    x[is_known] = at[: is_known.sum()]
    if given:
        beyond = 0 if pd.notna(now) else 0.05 * np.ptp(at) or 1
        x[~is_known] = at.max() + beyond
    positions = pd.DataFrame(x, columns=["onset", "alarm", "end"])
    return times.unique().sort_values(), positions


def _row_length(x: pd.DataFrame) -> float:
    """Return a row's length, as far as the table shows it."""
    steps = np.diff(np.unique(x))
    return float(steps.min()) if len(steps) else 1.0


def _assign_bands(
    episodes: pd.DataFrame, is_open: Bools, weights: Floats
) -> tuple[Ints, list[Any]]:
    """Return each episode's band, and the bands' names."""
    groups = list(episodes.columns[: list(episodes).index("stream")])
    keys = episodes.stream.tolist()
    if groups:
        # As text, so that the rows of a group with no name are alike.
        named = episodes[groups].astype(object).map(str).to_numpy().tolist()
        keys = [
            (*group, *(key if isinstance(key, tuple) else [key]))
            for group, key in zip(named, keys, strict=True)
        ]
    names = list(dict.fromkeys(keys[k] for k in np.lexsort((-weights, ~is_open))))
    band = {name: k for k, name in enumerate(names)}
    return np.array([band[key] for key in keys], np.int64), names
