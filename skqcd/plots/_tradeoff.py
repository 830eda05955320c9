"""Delay against false alarms, across thresholds."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from skqcd import metrics, planning
from skqcd._monitor.base import BaseCUSUM
from skqcd._typing import Floats
from skqcd._validation import check_number
from skqcd.plots._groups import select_group
from skqcd.plots._source import unwrap

# The name of each curve drawn so far, since several may share a legend.
_NAMES: WeakKeyDictionary[Artist, str] = WeakKeyDictionary()


class TradeoffDisplay:
    """What a lower false-alarm rate costs in delay.

    Make one with `from_estimator`.

    Attributes
    ----------
    thresholds, false_alarm_rate, delay : ndarray
        The rate is per row, and NaN where alarms are too rare to simulate.
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(
        self, thresholds: Floats, false_alarm_rate: Floats, delay: Floats
    ) -> None:
        self.thresholds = thresholds
        self.false_alarm_rate, self.delay = false_alarm_rate, delay

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        group: Any = None,
        thresholds: Sequence[float] | None = None,
        shift: float = 2.0,
        n_affected: int = 1,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Plot a fitted detector's curve, at ``thresholds`` or some up to its own.

        With ``X`` and ``y`` the curve is measured on them, by `skqcd.metrics`.
        Without, it comes from `skqcd.planning`, for a change of ``shift`` standard
        deviations in ``n_affected`` streams. ``name`` labels it in the legend.
        With a fleet, ``X`` is a long table with a label in ``y`` for each of its rows,
        and ``group`` says which group to show.
        """
        if (X is None) != (y is None):
            raise ValueError("Give both X and y to measure the curve, or neither.")
        estimator, X, y, label = select_group(estimator, X, group, y)
        detector, X = unwrap(estimator, X)
        name = label if name is None else name
        if thresholds is None:
            own = check_number("Without thresholds, threshold_", detector.threshold_, 0)
            thresholds = np.linspace(0.3 * own, own, 8).tolist()
        checked = [check_number("Each threshold", one, 0) for one in thresholds]
        if X is None:
            points = [_plan_point(detector, one, shift, n_affected) for one in checked]
        else:
            points = [_measure_point(detector, one, X, y) for one in checked]
        rate, delay = np.transpose(points)
        return cls(np.array(thresholds), rate, delay).plot(ax, name=name)

    def plot(self, ax: Axes | None = None, *, name: str | None = None) -> Self:
        """Draw, on a new figure unless ``ax`` is given."""
        if ax is None:
            ax = plt.figure(figsize=(6.5, 4.2), layout="constrained").subplots()
        rate = 1000 * self.false_alarm_rate
        (line,) = ax.plot(
            rate, self.delay, "o-", markersize=4, label=name, clip_on=False
        )
        # Thresholds that give the same point share the label of the lowest.
        points = zip(rate[::-1], self.delay[::-1], strict=True)
        labels = dict(zip(points, self.thresholds[::-1], strict=True))
        for point, threshold in labels.items():
            ax.annotate(
                f"{threshold:.3g}",
                point,
                (4, 4),
                textcoords="offset points",
                color=line.get_color(),
                fontsize="small",
            )
        if (rate == 0).any() or np.isnan(rate).all():
            ax.set_xscale("symlog", linthresh=np.min(rate[rate > 0], initial=1))
            ax.set_xlim(left=0)
        else:
            ax.set_xscale("log")
        ax.set_xlabel("false alarms per 1,000 rows (points are labelled by threshold)")
        ax.set_ylabel("mean delay in rows")
        ax.spines[["top", "right"]].set_visible(False)
        if name is not None:
            _NAMES[line] = str(name)
            _draw_legend(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _draw_legend(ax: Axes) -> None:
    """Draw a legend with the curves' names as plain text, and any other entries."""
    # matplotlib leaves out a label that begins with "_", and reads "$" as mathtext.
    usual = dict(zip(*ax.get_legend_handles_labels(), strict=True))
    lines = [line for line in ax.lines if line in _NAMES or line in usual]
    entries: dict[Artist, str] = dict.fromkeys(lines, "")
    entries |= usual
    legend = ax.legend(list(entries), [""] * len(entries), frameon=False)
    for text, (handle, label) in zip(legend.texts, entries.items(), strict=True):
        text.set(text=_NAMES.get(handle, label), parse_math=handle not in _NAMES)


def _plan_point(
    detector: BaseCUSUM, threshold: float, shift: float, n_affected: int
) -> tuple[float, float]:
    quiet = planning.run_length(detector, threshold)
    delay = planning.expected_delay(detector, shift, n_affected, threshold)
    is_known = "lower bound" not in (quiet.method, delay.method)
    return 1 / quiet.value if is_known else np.nan, delay.value


def _measure_point(
    detector: BaseCUSUM, threshold: float, X: Any, y: Any
) -> tuple[float, float]:
    run, monitor = detector._fitted_parts()
    twin = copy.copy(detector)
    twin._run = replace(
        run,
        settings=replace(run.settings, threshold=threshold),
        monitor=replace(monitor, rule=replace(monitor.rule, threshold=threshold)),
    )
    rate = -metrics.SCORERS["neg_false_alarm_rate"](twin, X, y)
    return rate, -metrics.SCORERS["neg_detection_delay"](twin, X, y)
