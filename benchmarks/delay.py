"""Mean delay of skqcd and its peers, all calibrated to the same run length.

Usage: python benchmarks/delay.py [PLOT.png [METHOD ...]]
"""

import sys
from collections.abc import Callable
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from matplotlib import pyplot as plt
from peers import LEAD_IN, METHODS, Method
from report import table

ARL, QUIET_ROWS, CHANGED_ROWS = 500, 2000, 500
# Most changes are found within so many rows, and then the rest need not be run.
FIRST_ROWS = 30
CASES = [(1, 1), (100, 1), (100, 5), (100, 30)]  # streams, and how many change
SHIFTS = [0.5, 1, 2, 4]
BOUNDS = {"A fixed level": 0.0, "A level that moves within ±0.5": 0.5}

#: From the rows and a random phase per stream to the level, as a share of the bound.
Level = Callable[[np.ndarray, np.ndarray], np.ndarray]
LEVELS: dict[str, Level] = {
    "wave": lambda n, phase: np.sin(2 * np.pi * (n / 100 + phase)),
    "top": lambda n, phase: np.ones_like(n + phase),
    "step": lambda n, phase: np.where(n + 0 * phase < LEAD_IN, -1, 1),
}


def paths(
    method: Method,
    bound: float,
    level: str,
    shape: tuple[int, int, int],
    shift: float = 0,
    n_affected: int = 0,
    enough: float = np.inf,
) -> np.ndarray:
    """The statistic on (runs, rows, streams), at least until it is ``enough``.

    The seeds are the same for all methods.
    """
    n_runs, n_rows, n_streams = shape
    rows = np.arange(LEAD_IN + n_rows)[:, None]

    def run(seed: int) -> np.ndarray:
        rng = np.random.default_rng([seed, n_streams, n_affected, int(10 * shift)])
        mean = bound * LEVELS[level](rows, rng.random(n_streams))
        mean[LEAD_IN:, :n_affected] = bound + shift
        X = rng.normal(mean)
        if enough < np.inf:
            path = method.path(X[: LEAD_IN + FIRST_ROWS], bound).astype(np.float32)
            if path[LEAD_IN:].max() >= enough:
                return np.pad(path, (0, len(X) - len(path)))
        return method.path(X, bound).astype(np.float32)

    return np.array(Parallel(-1)(delayed(run)(seed) for seed in range(n_runs)))


def lengths(statistic: np.ndarray, threshold: float) -> np.ndarray:
    """Rows from the lead-in to the alarm, in the runs not in alarm as it ends."""
    reached = statistic[:, LEAD_IN - 1 :] >= threshold
    reached[:, -1] = True
    first = reached.argmax(axis=1)
    return first[first > 0]


def calibrate(statistic: np.ndarray, arl: float = ARL) -> float:
    low, high = 0.0, float(statistic.max()) + 1
    for _ in range(30):
        middle = (low + high) / 2
        found = lengths(statistic, middle)
        # A threshold that most runs are past already is too low, whatever follows.
        is_enough = len(found) > len(statistic) / 2 and found.mean() >= arl
        low, high = (low, middle) if is_enough else (middle, high)
    return high


class Simulation:
    """One method under one bound."""

    def __init__(self, method: Method, bound: float) -> None:
        self.method, self.bound, self.pools = method, bound, {}
        self.rng = np.random.default_rng(0)

    def statistic(
        self,
        level: str,
        n_streams: int,
        shift: float = 0,
        n_affected: int = 0,
        enough: float = np.inf,
    ) -> np.ndarray:
        n_rows = CHANGED_ROWS if n_affected else QUIET_ROWS
        if self.method.combine is None:
            shape = (self.method.n_runs, n_rows, n_streams)
            return paths(
                self.method, self.bound, level, shape, shift, n_affected, enough
            )
        # Methods of one stream are slow, so runs draw their streams from pools.
        quiet = self.pool(level, 0)[:, : LEAD_IN + n_rows]
        changed = self.pool(level, shift)
        if n_streams == 1:
            return changed
        runs = []
        for _ in range(self.method.n_runs):
            streams = [
                pool[self.rng.choice(len(pool), count, replace=False)]
                for pool, count in [
                    (changed, n_affected),
                    (quiet, n_streams - n_affected),
                ]
            ]
            runs.append(self.method.combine(np.vstack(streams), axis=0))
        return np.array(runs)

    def pool(self, level: str, shift: float) -> np.ndarray:
        if (level, shift) not in self.pools:
            size = 600 if shift else 1000 if self.bound else 4000
            shape = (size, CHANGED_ROWS if shift else QUIET_ROWS, 1)
            pool = paths(self.method, self.bound, level, shape, shift, int(shift > 0))
            self.pools[level, shift] = pool
        return self.pools[level, shift]

    def delays(self) -> dict[tuple[int, int, float], np.ndarray]:
        levels = list(LEVELS) if self.bound else ["wave"]
        thresholds = {
            n_streams: max(calibrate(self.statistic(one, n_streams)) for one in levels)
            for n_streams in (1, 100)
        }
        return {
            (n_streams, n_affected, shift): lengths(
                self.statistic(
                    "wave", n_streams, shift, n_affected, thresholds[n_streams]
                ),
                thresholds[n_streams],
            )
            for n_streams, n_affected in CASES
            for shift in SHIFTS
        }


def cell(delays: np.ndarray, is_best: bool) -> str:
    mean, error = delays.mean(), delays.std(ddof=1) / np.sqrt(len(delays))
    if np.mean(delays == CHANGED_ROWS) > 0.05:
        return f"over {mean:.0f}"
    digits = int(mean < 100)
    text = f"{mean:.{digits}f} ± {error:.{digits + (error < 0.05)}f}"
    return f"**{text}**" if is_best else text


def draw(means: dict[str, dict[str, list[list[float]]]], path: str) -> None:
    """``means`` is by kind of level and by method, and then by case and shift."""
    figure, axes = plt.subplots(
        2, 4, figsize=(13, 6.5), sharey=True, layout="constrained"
    )
    for (title, by_method), panels in zip(means.items(), axes, strict=True):
        for k, (name, by_case) in enumerate(by_method.items()):
            for (n_streams, n_affected), delays, ax in zip(
                CASES, by_case, panels, strict=True
            ):
                style = "o-" if k < 5 else ".--"
                ax.loglog(SHIFTS, delays, style, lw=3 if k == 0 else 1, label=name)
                ax.set(
                    title=f"{n_affected} of {n_streams} streams", xlabel="shift in sd"
                )
                ax.set_xticks(SHIFTS, map(str, SHIFTS))
                ax.set_xticks([], minor=True)
        panels[0].set_ylabel(f"{title}\nmean delay in rows")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=9)
    figure.savefig(path, dpi=90)


def main(plot: str = "delay.png", *names: str) -> None:
    names, means = names or tuple(METHODS), {}
    for title, bound in BOUNDS.items():
        results = {name: Simulation(METHODS[name], bound).delays() for name in names}
        rows = []
        for case, shift in product(CASES, SHIFTS):
            found = [result[*case, shift] for result in results.values()]
            best = min(one.mean() for one in found)
            cells = [cell(one, one.mean() == best) for one in found]
            rows.append([f"{case[1]} of {case[0]}", shift, *cells])
        table(title, ["Streams", "Shift", *names], rows)
        means[title] = {
            name: [[result[*case, shift].mean() for shift in SHIFTS] for case in CASES]
            for name, result in results.items()
        }
    draw(means, plot)


if __name__ == "__main__":
    main(*sys.argv[1:])
