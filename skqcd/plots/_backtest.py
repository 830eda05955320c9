"""The share of planted changes that is found, by size and length."""

from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

from skqcd import planning
from skqcd.plots._groups import select_group

_DARK = 0.7  # the share from which a cell needs white text


class BacktestDisplay:
    """Which changes a detector finds in your own rows.

    Make one with `from_estimator`, or from a table of `skqcd.planning.backtest`, which
    you may have filtered.

    Attributes
    ----------
    trials : DataFrame
        The table of `skqcd.planning.backtest`.
    found : DataFrame
        The share found, by length and by size or factor.
    figure_ : Figure
    ax_ : Axes
    """

    def __init__(self, trials: pd.DataFrame) -> None:
        columns = getattr(trials, "columns", ())
        if "found" not in columns or not len(trials):
            raise ValueError(
                "trials must be a table from planning.backtest, with rows in it. To "
                "start from a detector, use BacktestDisplay.from_estimator."
            )
        amount = "factor" if "factor" in columns else "size"
        self.trials = trials
        self.found = trials.groupby(["length", amount]).found.mean().unstack()

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        group: Any = None,
        name: str | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Backtest a fitted detector, pipeline or fleet on ``X``, and plot the result.

        The ``options`` go to `skqcd.planning.backtest`. ``name`` begins the title. A
        fleet's groups are pooled, unless ``group`` names one.
        """
        if group is not None:
            estimator, X, _, label = select_group(estimator, X, group)
            name = f"Planted changes found, {label}" if name is None else name
        return cls(planning.backtest(estimator, X, **options)).plot(ax, name=name)

    def plot(self, ax: Axes | None = None, *, name: str | None = None) -> Self:
        """Draw, on a new figure unless ``ax`` is given."""
        found, (n_lengths, n_amounts) = self.found, self.found.shape
        if ax is None:
            size = max(6.5, 1 + 0.55 * n_amounts), 1.3 + 0.5 * n_lengths
            ax = plt.figure(figsize=size, layout="constrained").subplots()
        shares = found.to_numpy(float)
        ax.imshow(shares, cmap="Greens", vmin=0, vmax=1, origin="lower", aspect="auto")
        for row, column in np.argwhere(~np.isnan(shares)):
            share = shares[row, column]
            color = "white" if share >= _DARK else "black"
            ax.text(column, row, f"{share:.0%}", ha="center", va="center", color=color)

        is_factor = found.columns.name == "factor"
        form = "×{:g}" if is_factor else "{:+g}"
        ax.set_xticks(range(n_amounts), [form.format(one) for one in found.columns])
        ax.set_yticks(range(n_lengths), [f"{one:,}" for one in found.index])
        ax.set_xlabel("factor" if is_factor else "size in standard deviations")
        ax.set_ylabel("length in rows")
        ax.tick_params(length=0)
        ax.spines[:].set_visible(False)
        title = f"{'Planted changes found' if name is None else name}\n{self._alarms()}"
        ax.set_title(title, loc="left", fontsize="medium", parse_math=False)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _alarms(self) -> str:
        """Describe the alarms on the untouched rows; in a fleet, of all its groups."""
        trials, counts = self.trials, ["untouched_alarms", "allowed_alarms"]
        by = trials.columns[: trials.columns.get_loc("stream")].tolist()
        alarms, allowed = trials[by + counts].drop_duplicates()[counts].sum()
        noun = "alarm" if alarms == 1 else "alarms"
        return f"{alarms:,.0f} {noun} on the untouched rows; arl allows {allowed:,.1f}"
