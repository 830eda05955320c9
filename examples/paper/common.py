"""What the scripts for the paper's experiments share.

The paper is Hou, Bidkhori and Banerjee, *Robust Quickest Change Detection in
Multi-Stream Non-Stationary Processes*. Each script draws one noise draw as figures,
and prints the paper's numbers beside those from many draws.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from sklearn.base import clone

from skqcd import RobustCUSUM


def arguments(description: str, data: str | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("path", help=data)
    parser.add_argument("--draws", type=int, default=400, help="noise draws")
    parsed = parser.parse_args()
    print("| Experiment | Paper | Here |\n| --- | --- | --- |")
    return parsed


def report(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def spread(values: Sequence[float]) -> str:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], method="nearest")
    return f"{median:g} ({low:g} to {high:g})"


def panels(n_rows: int, n_columns: int) -> np.ndarray:
    size = (4.2 * n_columns, 3 * n_rows)
    return plt.subplots(n_rows, n_columns, figsize=size, layout="constrained")[1]


def draw_statistic(
    ax: Axes, detector: RobustCUSUM, X: np.ndarray, first: int = 0, **style: object
) -> None:
    """The paper's statistic, which runs on after it crosses the threshold."""
    path = clone(detector).set_params(threshold=np.inf).fit(X).decision_function(X)
    ax.plot(first + np.arange(len(X)), path, linewidth=1, **style)


def finish(ax: Axes, title: str, threshold: float, onset: int | None = None) -> None:
    ax.axhline(threshold, color="black", linestyle="--", linewidth=1)
    if onset is not None:
        ax.axvline(onset, color="grey", linestyle=":")
    ax.set(title=title, xlabel="row", ylabel="statistic", ylim=(0, 3 * threshold))
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small")


def own_cusums(detector: RobustCUSUM, X: np.ndarray) -> list[float]:
    """Each stream's own statistic on the last row."""
    alone = RobustCUSUM(detector.family, bounds=detector.bounds, threshold=np.inf)
    return [alone.fit(x).decision_function(x)[-1] for x in X.T]
