"""Window and rolling bounds on data whose incidents are known, with no tuning per file.

Usage: python benchmarks/labelled.py DATA_FOLDER
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from report import table
from scipy import special

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, WindowBounds
from skqcd.exceptions import SkqcdWarning

#: From values and the length of their baseline to the rows of their alarms.
Method = Callable[[np.ndarray, int], np.ndarray]
Figures = dict[str, object]


class Series(NamedTuple):
    x: np.ndarray
    spans: np.ndarray  # (incidents, 2) the first and last row of each
    n_baseline: int

    def is_within_promise(self, n_others: int) -> bool:
        """For ``arl=1000``, with 3 to spare for chance and for unlabelled events."""
        return n_others <= (len(self.x) - self.n_baseline) / 1000 + 3


def read_nab(data: Path) -> Iterator[Series]:
    for folder in (data / "nab", data / "nab" / "more"):
        labels = pd.read_csv(folder / "windows.csv")
        for path in sorted(folder.glob("*.csv")):
            if path.name == "windows.csv":
                continue
            for name, values in pd.read_csv(path, index_col="timestamp").items():
                own = labels[labels.file == path.name]
                own = own[own.column == name] if "column" in own else own
                x, spans = (
                    values.dropna().to_numpy(float),
                    own[["start_row", "end_row"]],
                )
                yield Series(x, spans.to_numpy(), min(int(0.15 * len(x)), 750))


def spans_of(labels: np.ndarray) -> np.ndarray:
    """Labels at most 5 rows apart are one incident."""
    rows = np.flatnonzero(labels)
    firsts = rows[np.diff(rows, prepend=-9) > 5]
    return np.column_stack([firsts, rows[np.diff(rows, append=10**9) > 5]])


def read_cloud(data: Path) -> Iterator[Series]:
    for path in sorted(data.glob("cloud/*/*.csv")):
        frame = pd.read_csv(path)
        n_baseline = max(int(0.15 * len(frame)), 200)
        yield Series(frame.Value.to_numpy(float), spans_of(frame.Label), n_baseline)


def skqcd_with(bounds: object, **options: object) -> Method:
    def alarms(x: np.ndarray, n: int) -> np.ndarray:
        detector = RobustCUSUM(bounds=bounds, **options).fit(x[:n])
        return n + detector.predict(x[n:]).ilocs.to_numpy()

    return alarms


def nab(method: Method, series: list[Series]) -> Figures:
    """The standard profile of Lavin and Ahmad: silence scores 0, and perfection 100."""

    def worth(place: np.ndarray) -> np.ndarray:
        """``place`` is in lengths of a window, from its end."""
        return np.where(place > 3, -1, 2 * special.expit(-5 * place) - 1)

    gains, costs, n_kept = [], [], 0
    for one in series:
        rows, (first, last) = method(one.x, one.n_baseline), one.spans.T
        is_inside = (rows[:, None] >= first) & (rows[:, None] <= last)
        for k in np.flatnonzero(last >= one.n_baseline):
            places = (rows[is_inside[:, k]] - last[k] - 1) / (last[k] - first[k] + 1)
            gains.append(worth(places[0]) / worth(np.array(-1)) if len(places) else -1)
        others = rows[~is_inside.any(axis=1)]
        for row, k in zip(others, np.searchsorted(last, others) - 1, strict=True):
            costs.append(
                worth((row - last[k]) / (last[k] - first[k])) if k >= 0 else -1
            )
        n_kept += one.is_within_promise(len(others))
    score = 50 * (1 + (np.sum(gains) + 0.11 * np.sum(costs)) / len(gains))
    return {
        "NAB: score": f"{score:.1f}",
        "NAB: windows found": f"{np.sum(np.greater(gains, -1))} of {len(gains)}",
        "NAB: other alarms": len(costs),
        "NAB: series within the promise": f"{n_kept} of {len(series)}",
    }


def cloud(method: Method, series: list[Series]) -> Figures:
    """An incident is found by an alarm from 2 rows before it to 5 after."""
    found, others = [], []
    for one in series:
        rows, (first, last) = method(one.x, one.n_baseline)[:, None], one.spans.T
        is_near = (rows >= first - 2) & (rows <= last + 5)
        found += is_near.any(axis=0)[first >= one.n_baseline].tolist()
        others.append(int((~is_near.any(axis=1)).sum()))
    n_kept = sum(map(Series.is_within_promise, series, others))
    return {
        "Cloud: incidents found": f"{sum(found)} of {len(found)}",
        "Cloud: other alarms": sum(others),
        "Cloud: series within the promise": f"{n_kept} of {len(series)}",
    }


def obvious(bounds: object, series: list[Series]) -> Figures:
    """Ten times in each series: six rows that lie two ranges above all before them."""
    rng, found = np.random.default_rng(0), []
    for x, _, n in series:
        detector = RobustCUSUM(bounds=bounds).fit(x[:n])
        for row in rng.integers(n + 20, len(x) - 10, 10):
            top = np.nanmax(x[:row])
            peak = top + 2 * (top - np.nanmin(x[:row]) or 1)
            alarms = detector.predict(np.append(x[n:row], [peak] * 6))
            found.append(alarms.ilocs.max() >= row - n)
    return {"Obvious changes found": f"{np.mean(found):.1%}"}


def outbreaks(bounds: object, data: Path) -> Figures:
    options = {
        "family": "negative_binomial",
        "period": 52,
        "direction": "up",
        "arl": 100,
    }
    weeks = pd.read_csv(data / "surveillance" / "more" / "outbreaks.csv")
    hits = [
        one.outbreak.to_numpy(bool)[
            skqcd_with(bounds, **options)(one.cases.values, 104)
        ]
        for _, one in weeks.groupby("series")
    ]
    return {
        "Outbreaks: found": f"{sum(one.any() for one in hits)} of {len(hits)}",
        "Outbreaks: other alarms": sum((~one).sum() for one in hits),
    }


def plant(bounds: object, data: Path) -> Figures:
    """Each fault begins at row 160 of its file."""
    folder, delays = data / "plant", []
    detector = MultiStreamCUSUM(bounds=bounds).fit(pd.read_csv(folder / "baseline.csv"))
    n_false = len(detector.predict(pd.read_csv(folder / "quiet.csv")))
    for path in sorted(folder.glob("fault_*.csv")):
        rows = detector.predict(pd.read_csv(path, nrows=400)).ilocs
        n_false += (rows < 160).sum()
        delays.append(str(min(rows[rows >= 160] - 159, default="missed")))
    return {"Plant: false alarms": n_false, "Plant: delays": ", ".join(delays)}


def drops(bounds: object, data: Path) -> Figures:
    """A hundred times: the taxi rides are halved for six hours."""
    rides = pd.read_csv(data / "nab" / "nyc_taxi.csv", index_col=0, parse_dates=True)
    baseline, later = rides[: 16 * 336], rides[16 * 336 :].astype(float)
    detector = RobustCUSUM(bounds=bounds, period="7D").fit(baseline)
    anyway, found = detector.predict(later).ilocs, []
    for row in np.random.default_rng(0).integers(0, len(later) - 12, 100):
        halved = pd.concat([later[:row], later[row : row + 12] / 2])
        alarms = detector.predict(halved)
        is_new = (alarms.ilocs >= row) & ~alarms.ilocs.isin(anyway)
        found.append((is_new & (alarms.direction == "down")).any())
    return {"Taxi rides halved: found": f"{np.mean(found):.0%}"}


def main(data: Path) -> None:
    warnings.simplefilter("ignore", SkqcdWarning)
    numenta, microsoft = list(read_nab(data)), list(read_cloud(data))
    window, rolling = (
        obvious(bounds, numenta + microsoft)
        | nab(skqcd_with(bounds), numenta)
        | cloud(skqcd_with(bounds), microsoft)
        | outbreaks(bounds, data)
        | plant(bounds, data)
        | drops(bounds, data)
        for bounds in (WindowBounds(), RollingBounds())
    )
    rows = ([name, window[name], rolling[name]] for name in window)
    table("Labelled data", ["Measure", "`WindowBounds`", "`RollingBounds`"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
