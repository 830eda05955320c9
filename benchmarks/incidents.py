"""How many labelled incidents learned bounds find at equal noise, on five sources.

Usage: python benchmarks/incidents.py DATA_FOLDER
"""

import sys
import warnings
from collections.abc import Iterable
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
#: By source, a `sweep` for each of the bounds.
Sweeps = dict[str, list[np.ndarray]]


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


def count_others(rows: np.ndarray, is_true: np.ndarray, gap: int) -> int:
    """The alarms that are not true. Any within ``gap`` rows are the same alarm."""
    n_others, counted = 0, -np.inf
    for row, one in zip(rows.tolist(), is_true.tolist(), strict=True):
        if row > counted + gap:
            n_others, counted = n_others + (not one), row
    return n_others


def tally(case: Case, rows: np.ndarray) -> tuple[float, int, int]:
    """For alarms on these rows: the share found, the other alarms, and all rows."""
    is_near = case.is_near(rows)
    is_found = is_near.any(axis=0)[case.spans.reshape(-1, 2)[:, 0] >= case.n_baseline]
    share = is_found.mean() if len(is_found) else np.nan
    n_others = count_others(rows, is_near.any(axis=1), gap=10)
    return share, n_others, len(case.X) - case.n_baseline


def sweep(cases: list[Case], bounds: object, is_seasonal: bool = False) -> np.ndarray:
    """(arls, cases, 3): the tally of each case at each arl."""

    def one(case: Case, arl: int) -> tuple[float, int, int]:
        period = case.period if is_seasonal else None
        return tally(case, case.alarms(bounds=bounds, arl=arl, period=period)[0])

    tallies = Parallel(n_jobs=-1)(
        delayed(one)(case, arl) for arl in ARLS for case in cases
    )
    return np.reshape(tallies, (len(ARLS), -1, 3))


def noise_of(tallies: np.ndarray) -> np.ndarray:
    """Other alarms per row at each setting of a sweep, over all its cases."""
    _, others, rows = tallies.sum(axis=1).T
    return others / rows


def found(tallies: np.ndarray) -> float:
    """The percentage found at equal noise. All the cases share each setting."""
    shares = np.nanmean(tallies[..., 0], axis=1)
    return 100 * at_equal_noise(noise_of(tallies), shares, NOISES)


def at_equal_noise(noise: np.ndarray, shares: np.ndarray, levels: np.ndarray) -> float:
    """The mean share found at these levels of noise, interpolated in a sweep."""
    order = np.argsort(noise, kind="stable")
    x = np.maximum(noise[order], levels[0] / 100)
    y = np.maximum.accumulate(shares[order])
    # A detector that cannot get so quiet is taken to drop alarms at random.
    read_off = np.interp(np.log(levels), np.log(x), y) * np.minimum(levels / x[0], 1)
    return float(read_off.mean())


def print_found(plain: Sweeps, seasonal: Sweeps) -> None:
    """Each source counts equally in a mean."""

    def row(label: str, sweeps: Iterable[list[np.ndarray]]) -> list[str]:
        means = np.mean([[found(one) for one in pair] for pair in sweeps], axis=0)
        return [label, *(f"{one:.1f}" for one in means)]

    rows = [
        *(row(name, [pair]) for name, pair in plain.items()),
        row("Mean of all five", plain.values()),
        row("Mean of the last three", (plain[name] for name in seasonal)),
        row("The same three, with `period`", seasonal.values()),
    ]
    table("Incidents found", ["Source", "`WindowBounds`", "`RollingBounds`"], rows)


def print_noise(plain: Sweeps, seasonal: Sweeps) -> None:
    """Other alarms per ``arl`` rows, at an ``arl`` of 1,000 and of 10,000."""

    def per_arl(pair: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([(noise_of(one) * ARLS)[1:3] for one in pair])

    sweeps = plain | {f"{name}, with `period`": one for name, one in seasonal.items()}
    each = {name: per_arl(pair) for name, pair in sweeps.items()}
    each["Worst source"] = np.max(list(each.values()), axis=0)
    alone = [
        per_arl([one[:, [case]] for one in pair])
        for pair in sweeps.values()
        for case in range(pair[0].shape[1])
    ]
    each["Worst single series"] = np.max(alone, axis=0)
    header = [f"{one}, {arl:,}" for one in ("Window", "Rolling") for arl in ARLS[1:3]]
    rows = ([name, *(f"{one:.1f}" for one in row)] for name, row in each.items())
    table("Other alarms per `arl` rows", ["Source", *header], rows)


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
    plain = {
        name: [sweep(cases, bounds) for bounds in BOUNDS]
        for name, cases in sources.items()
    }
    seasonal = {
        name: [sweep(cases, bounds, is_seasonal=True) for bounds in BOUNDS]
        for name, cases in sources.items()
        if cases[0].period
    }
    print_found(plain, seasonal)
    print_noise(plain, seasonal)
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
