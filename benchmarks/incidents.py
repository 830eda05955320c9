"""How many labelled incidents learned bounds find at equal noise, on five sources.

Usage: python benchmarks/incidents.py DATA_FOLDER
"""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from labelled import read_cloud, read_nab, spans_of
from report import table

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, WindowBounds

BOUNDS = WindowBounds(), RollingBounds()
ARLS = 100, 1000, 10_000, 100_000
#: Other alarms per row, at which the share found is read off.
NOISES = np.array([1e-4, 3e-4, 1e-3])


class Case(NamedTuple):
    X: np.ndarray
    spans: np.ndarray  # (incidents, 2) the first and last row of each
    n_baseline: int
    period: int | None = None
    affected: np.ndarray | None = None  # (rows, streams)

    def alarms(self, **options: object) -> tuple[np.ndarray, list[tuple]]:
        warnings.simplefilter("ignore")
        detector = MultiStreamCUSUM(**options).fit(self.X[: self.n_baseline])
        found = detector.predict(self.X[self.n_baseline :])
        return self.n_baseline + found.ilocs.to_numpy(), found.streams.tolist()

    def is_near(self, rows: np.ndarray) -> np.ndarray:
        """(alarms, incidents): from 2 rows before an incident to 5 after."""
        first, last = self.spans.reshape(-1, 2).T
        return (rows[:, None] >= first - 2) & (rows[:, None] <= last + 5)


def read_sources(data: Path) -> dict[str, list[Case]]:
    def stored(pattern: str) -> list[Case]:
        return [
            Case(
                file["X"].astype(float),
                spans_of(file["label"]),
                int(file["n_baseline"]),
                int(file["period"]),
                file.get("affected"),
            )
            for file in map(np.load, sorted(data.glob(pattern)))
        ]

    return {
        "NAB": [Case(*one) for one in read_nab(data)],
        "Cloud": [Case(*one) for one in read_cloud(data)],
        "KPI": stored("kpi/*"),
        "Application": stored("servers/application*"),
        "Machine": stored("servers/machine*"),
    }


def tally(case: Case, **options: object) -> tuple[float, int, int]:
    """The share of the incidents found, the other alarms, and the rows."""
    rows, _ = case.alarms(**options)
    is_near = case.is_near(rows)
    is_found = is_near.any(axis=0)[case.spans.reshape(-1, 2)[:, 0] >= case.n_baseline]
    n_others, counted = 0, -np.inf
    for row, is_true in zip(rows, is_near.any(axis=1), strict=True):
        if row > counted + 10:  # Any nearer is the same alarm.
            n_others, counted = n_others + (not is_true), row
    share = is_found.mean() if len(is_found) else np.nan
    return share, n_others, len(case.X) - case.n_baseline


def found(cases: list[Case], bounds: object, is_seasonal: bool) -> list[float]:
    """The percentage at equal noise; the noise at an arl of 1,000 and of 10,000."""
    tallies = Parallel(n_jobs=-1)(
        delayed(tally)(
            case, bounds=bounds, arl=arl, period=case.period if is_seasonal else None
        )
        for arl in ARLS
        for case in cases
    )
    shares, others, rows = np.reshape(tallies, (len(ARLS), -1, 3)).T
    noise = others.sum(axis=0) / rows.sum(axis=0)
    share = at_equal_noise(noise, np.nanmean(shares, axis=0), NOISES)
    return [100 * share, *(noise * ARLS)[1:3]]


def at_equal_noise(noise: np.ndarray, shares: np.ndarray, levels: np.ndarray) -> float:
    """The mean share found at these levels of noise, read off between the arls."""
    order = np.argsort(noise, kind="stable")
    x = np.maximum(noise[order], levels[0] / 100)
    y = np.maximum.accumulate(shares[order])
    # A detector that cannot get so quiet is taken to drop alarms at random.
    read_off = np.interp(np.log(levels), np.log(x), y) * np.minimum(levels / x[0], 1)
    return float(read_off.mean())


def by_source(
    sources: dict[str, list[Case]], bounds: object, is_seasonal: bool = False
) -> dict[str, list[float]]:
    """With "All": the mean of what is found, and the worst noise."""
    each = {
        name: found(cases, bounds, is_seasonal)
        for name, cases in sources.items()
        if cases[0].period or not is_seasonal
    }
    figures = np.array(list(each.values()))
    return {"All": [figures[:, 0].mean(), *figures[:, 1:].max(axis=0)]} | each


def naming(cases: list[Case], bounds: object) -> str:
    """Of the streams named within 10 rows of an incident's first alarm."""
    scores = []
    for case in cases:
        rows, streams = case.alarms(bounds=bounds, identify_after=10)
        for (first, last), is_near in zip(
            case.spans, case.is_near(rows).T, strict=True
        ):
            truth = set(np.flatnonzero(case.affected[first : last + 1].any(axis=0)))
            if is_near.any() and truth:
                early = np.flatnonzero(is_near & (rows <= rows[is_near][0] + 10))
                named = set().union(*(streams[k] for k in early))
                sizes = np.array(
                    [len(named), len(truth), (len(named) + len(truth)) / 2]
                )
                scores.append(len(named & truth) / sizes)
    return ", ".join(f"{one:.2f}" for one in np.mean(scores, axis=0))


def afterwards(bounds: object) -> str:
    """Lasting shifts of 20 sd found in 20 rows, after the worst of these histories."""
    rng, worst = np.random.default_rng(0), 1.0
    for past, level in [
        ([999], 0),
        (([999] + [0] * 100) * 3, 0),
        ([2] * 100 + [999], 2),
        ([-100] * 200, 0),
        ([10] * 300 + [20] * 150, 20),
        (100 - abs(np.linspace(-100, 100, 300)), 0),
        (np.linspace(0, 30, 1000), 30),
        (rng.normal(0, 10, 200), 0),
        ([np.nan] * 400, 0),
    ]:
        hits = []
        for shift in [one for one in (20, -20) if level + one] * 10:
            x = np.r_[np.zeros(1100), past, [level] * 600, [level + shift] * 20]
            x += rng.normal(size=len(x))
            alarms = RobustCUSUM(bounds=bounds).fit(x[:1000]).predict(x[1000:])
            hits.append((alarms.ilocs >= len(x) - 1020).any())
        worst = min(worst, np.mean(hits))
    return f"{worst:.0%}"


def main(data: Path) -> None:
    warnings.simplefilter("ignore")
    sources = read_sources(data)
    for title, is_seasonal in [("Without a period", False), ("With it", True)]:
        window, rolling = (by_source(sources, one, is_seasonal) for one in BOUNDS)
        cells = "{:.1f}", "{1:.1f}, {2:.1f}"
        rows = (
            [name, *(c.format(*one[name]) for one in (window, rolling) for c in cells)]
            for name in window
        )
        table(
            title, ["Source", "Window: found", "Noise", "Rolling: found", "Noise"], rows
        )
    servers = sources["Application"] + sources["Machine"]
    rows = [
        ["Naming: precision, recall, F1", *(naming(servers, one) for one in BOUNDS)],
        ["Shifts found after the worst history", *map(afterwards, BOUNDS)],
    ]
    table(
        "Naming and sensitivity", ["Measure", "`WindowBounds`", "`RollingBounds`"], rows
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
