"""How many changes planted in real seasonal series learned bounds find at equal noise.

Usage: python benchmarks/planted.py DATA_FOLDER
"""

import copy
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from incidents import BOUNDS, at_equal_noise
from joblib import Parallel, delayed
from report import table

from skqcd import MultiStreamCUSUM, RobustCUSUM

ARLS = 10, 100, 1000, 10_000, 100_000
#: Alarms per untouched row, at which the share found is read off.
NOISES = np.array([1e-3, 3e-3, 1e-2])
#: Each change's factor, and whether it is long. The last is not part of "found".
CHANGES = {
    "Halved": (0.5, False),
    "Doubled": (2, False),
    "Lower": (0.8, True),
    "Higher": (1.25, True),
    "Outage": (0.05, False),
}
N_TRIALS = 40


class History(NamedTuple):
    X: pd.DataFrame
    is_holiday: np.ndarray

    @property
    def week(self) -> int:
        return pd.Timedelta("7D") // (self.X.index[1] - self.X.index[0])

    @property
    def n_baseline(self) -> int:
        """8 weeks, or 110 of daily rows, and at most a third of the whole."""
        most = len(self.X) // self.week // 3
        return self.week * min(110 if self.week == 7 else 8, most)

    def length(self, is_long: bool) -> int:
        """6 hours or 3 days; in daily rows, 7 or 42."""
        if self.week == 7:
            return 42 if is_long else 7
        return 3 * self.week // 7 if is_long else self.week // 28

    def trials(self) -> list[tuple[int, int]]:
        """Random rows, in order, that begin on no holiday and no zero; and streams."""
        rng, brief = np.random.default_rng(0), self.length(False)
        is_usual = (self.X > 0).all(axis=1).to_numpy() & ~self.is_holiday
        rows = range(self.n_baseline + 20, len(self.X) - self.length(True))
        starts = [row for row in rows if is_usual[row : row + brief].all()]
        chosen = np.sort(rng.choice(starts, N_TRIALS, replace=False))
        streams = rng.integers(self.X.shape[1], size=N_TRIALS)
        return list(zip(chosen, streams, strict=True))


def read(folder: Path) -> list[History]:
    paths = sorted(folder.glob("*.csv"))
    tables = [pd.read_csv(path, index_col=0, parse_dates=True) for path in paths]
    return [
        History(one.drop(columns="holiday").astype(float), one.holiday.to_numpy() == 1)
        for one in tables
    ]


def names(alarms: pd.DataFrame, stream: Any, factor: float) -> bool:
    wrong = "down" if factor > 1 else "up"
    return any(stream in one for one in alarms.streams[alarms.direction != wrong])


def tally(history: History, bounds: object, arl: float) -> list[float]:
    """The alarms per untouched row, and the share found of each change."""
    warnings.simplefilter("ignore")
    X, n = history.X, history.n_baseline
    kind = RobustCUSUM if X.shape[1] == 1 else MultiStreamCUSUM
    detector = kind(bounds=bounds, arl=arl, period="7D").fit(X[:n])
    anyway, n_alarms, counted = detector.predict(X[n:]), 0, -np.inf
    for row in anyway.ilocs:
        if row > counted + history.length(False):  # Any nearer is the same alarm.
            n_alarms, counted = n_alarms + 1, row

    hits, done = {name: [] for name in CHANGES}, n
    for start, place in history.trials():
        detector, done, stream = (
            detector.partial_fit(X[done:start]),
            start,
            X.columns[place],
        )
        for name, (factor, is_long) in CHANGES.items():
            end = start + history.length(is_long)
            inside = anyway[anyway.ilocs.between(start - n, end - n - 1)]
            if not names(inside, stream, factor):
                changed = X[start:end] * np.where(X.columns == stream, factor, 1)
                alarms = copy.copy(detector).update_predict(changed)
                hits[name].append(names(alarms, stream, factor))
    return [n_alarms / (len(X) - n), *(np.mean(one or 0) for one in hits.values())]


def measure(histories: list[History], bounds: object) -> list[str]:
    tallies = Parallel(n_jobs=-1)(
        delayed(tally)(history, bounds, arl) for history in histories for arl in ARLS
    )
    tallies = np.reshape(tallies, (len(histories), len(ARLS), -1))
    found = 100 * np.mean(
        [
            [at_equal_noise(noise, one, NOISES) for one in shares[:-1]]
            for noise, *shares in tallies.swapaxes(1, 2)
        ],
        axis=0,
    )
    noise, *_, outage = tallies[:, ARLS.index(1000)].mean(axis=0)
    by_change = (f"{one:.0f}" for one in (*found, 100 * outage))
    return [f"{found.mean():.1f}", *by_change, f"{1000 * noise:.1f}"]


def main(data: Path) -> None:
    sources = {"Series": read(data / "calendar"), "Tables": read(data / "peers")}
    rows = (
        [name, f"`{type(bounds).__name__}`", *measure(histories, bounds)]
        for name, histories in sources.items()
        for bounds in BOUNDS
    )
    table("Planted changes", ["Data", "Bounds", "Found", *CHANGES, "Noise"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
