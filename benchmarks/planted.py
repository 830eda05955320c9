"""How many changes planted in real seasonal series learned bounds find at equal noise.

Usage: python benchmarks/planted.py DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from incidents import BOUNDS, at_equal_noise, count_others
from joblib import Parallel, delayed
from report import table

from skqcd import MultiStreamCUSUM, RobustCUSUM
from skqcd.planning import backtest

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
    n_baseline: int

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        """The baseline is 8 weeks, or 110 of daily rows, and at most a third."""
        X, is_holiday = table.drop(columns="holiday").astype(float), table.holiday == 1
        history = cls(X, is_holiday.to_numpy(), 0)
        weeks = min(110 if history.week == 7 else 8, len(X) // history.week // 3)
        return history._replace(n_baseline=history.week * weeks)

    @property
    def week(self) -> int:
        return pd.Timedelta("7D") // (self.X.index[1] - self.X.index[0])

    @property
    def holidays(self) -> pd.DatetimeIndex:
        return self.X.index[self.is_holiday].normalize().unique()

    def length(self, is_long: bool) -> int:
        """6 hours or 3 days; in daily rows, 7 or 42."""
        if self.week == 7:
            return 42 if is_long else 7
        return 3 * self.week // 7 if is_long else self.week // 28

    def noise(self, alarms: np.ndarray) -> float:
        """Alarms per untouched row. Those within a brief change's length count once."""
        n_alarms = count_others(alarms, np.zeros(len(alarms), bool), self.length(False))
        return n_alarms / (len(self.X) - self.n_baseline)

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
    return [History.of(one) for one in tables]


def tally(history: History, settings: dict[str, Any]) -> list[float]:
    """The alarms per untouched row, and the share found of each change."""
    warnings.simplefilter("ignore")
    X, n = history.X, history.n_baseline
    if settings.get("holidays"):
        settings = settings | {"holidays": history.holidays}
    kind = RobustCUSUM if X.shape[1] == 1 else MultiStreamCUSUM
    detector = kind(period="7D", **settings).fit(X[:n])
    noise = history.noise(detector.predict(X[n:]).ilocs.to_numpy())

    changes = [
        (factor, history.length(is_long)) for factor, is_long in CHANGES.values()
    ]
    factors, lengths = zip(*changes, strict=True)
    starts = [(row - n, X.columns[place]) for row, place in history.trials()]
    trials = backtest(detector, X[n:], factors=factors, lengths=lengths, starts=starts)
    found = trials[~trials.anyway].groupby(["factor", "length"]).found.mean()
    return [noise, *(found.get(one, 0) for one in changes)]


def found_by_change(tallies: np.ndarray) -> list[float]:
    """The percentage found at equal noise, from one history's tally at each setting."""
    noise, *shares = np.transpose(tallies)
    return [100 * at_equal_noise(noise, one, NOISES) for one in shares[:-1]]


def measure(histories: list[History], **settings: Any) -> list[str]:
    tallies = Parallel(n_jobs=-1)(
        delayed(tally)(history, settings | {"arl": arl})
        for history in histories
        for arl in ARLS
    )
    tallies = np.reshape(tallies, (len(histories), len(ARLS), -1))
    found = np.mean([found_by_change(one) for one in tallies], axis=0)
    noise, *_, outage = tallies[:, ARLS.index(1000)].mean(axis=0)
    by_change = (f"{one:.0f}" for one in (*found, 100 * outage))
    return [f"{found.mean():.1f}", *by_change, f"{1000 * noise:.1f}"]


def main(data: Path) -> None:
    series, tables = read(data / "calendar"), read(data / "peers")
    cases = {
        "Series, {}": (series, {}),
        "Series, {}, `holidays`": (series, {"holidays": True}),
        "Tables, {}": (tables, {}),
        "Tables, {}, `peers`": (tables, {"peers": True}),
    }
    rows = (
        [label.format(name), *measure(histories, bounds=bounds, **more)]
        for label, (histories, more) in cases.items()
        for name, bounds in zip(("window", "rolling"), BOUNDS, strict=True)
    )
    table("Planted changes", ["Data and bounds", "Found", *CHANGES, "Noise"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
