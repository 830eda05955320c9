"""Random cut forest beside learned bounds, by the measures of incidents and planted.

The forest has krcf's defaults (50 trees of 256 points, and a time decay of 1 / 2,560),
but for its shingle, which has none. It learns from the baseline and from every later
row. Its scores are made once for each shingle, and thresholds are then swept over them.

Usage: python benchmarks/forest.py DATA_FOLDER [incidents | planted ...]
"""

import sys
import time
import warnings
from itertools import product
from pathlib import Path

import incidents
import numpy as np
import planted
from incidents import BOUNDS, Case
from joblib import Parallel, delayed
from krcf import RandomCutForest
from planted import CHANGES, History
from report import table

SHINGLES = 1, 4, 8
#: Lasting changes favour longer shingles.
PLANTED_SHINGLES = *SHINGLES, 16, 32, 64
#: The thresholds are the scores that these shares of the watched rows exceed.
TAILS = np.geomspace(0.2, 1e-6, 200)
#: Whether a stay above the threshold is one alarm, or an alarm on each row.
HOLDS = {"once": True, "each row": False}


def new_forest(n_streams: int, shingle: int) -> RandomCutForest:
    options = {"dimensions": n_streams, "shingle_size": shingle, "random_seed": 0}
    return RandomCutForest(options)


def feed(forest: RandomCutForest, X: np.ndarray) -> np.ndarray:
    """Score each row and then learn it. A row with a gap is skipped, and scores 0."""
    scores = np.zeros(len(X))
    for row in np.flatnonzero(np.isfinite(X).all(axis=1)):
        point = X[row].tolist()
        scores[row] = forest.score(point)
        forest.update(point)
    return scores


def thresholds(scores: np.ndarray) -> np.ndarray:
    return np.append(np.quantile(scores, 1 - TAILS), np.inf)


def alarms(scores: np.ndarray, threshold: float, holds: bool) -> np.ndarray:
    """Whether each row alarms. The rows are the last axis."""
    is_above = scores > threshold
    return is_above & np.diff(is_above, prepend=False) if holds else is_above


def timed_scores(case: Case, shingle: int) -> tuple[np.ndarray, float]:
    """The score of every row, and the CPU seconds that they took."""
    X, start = case.X.reshape(len(case.X), -1), time.process_time()
    return feed(new_forest(X.shape[1], shingle), X), time.process_time() - start


def seconds(cases: list[Case], bounds: object) -> float:
    """The CPU time to fit and predict, once the kernels are loaded."""
    cases[0].alarms(bounds=bounds)
    start = time.process_time()
    for case in cases:
        case.alarms(bounds=bounds)
    return time.process_time() - start


def incidents_found(cases: list[Case], scores: list[np.ndarray], holds: bool) -> float:
    """One threshold serves all the cases of a source, as one ``arl`` does."""
    watched = [one[case.n_baseline :] for case, one in zip(cases, scores, strict=True)]

    def tally(case: Case, own: np.ndarray, threshold: float) -> tuple[float, int, int]:
        rows = np.flatnonzero(alarms(own, threshold, holds))
        return incidents.tally(case, case.n_baseline + rows)

    tallies = [
        [tally(case, own, threshold) for case, own in zip(cases, watched, strict=True)]
        for threshold in thresholds(np.concatenate(watched))
    ]
    return incidents.found(np.array(tallies))


def compare_incidents(data: Path) -> None:
    sources = incidents.read_sources(data)
    every = [case for cases in sources.values() for case in cases]
    found, cpu = {}, {}
    for bounds in BOUNDS:
        name = f"`{type(bounds).__name__}`"
        sweeps = (incidents.sweep(cases, bounds) for cases in sources.values())
        found[name], cpu[name] = [*map(incidents.found, sweeps)], seconds(every, bounds)
    for shingle in SHINGLES:
        timed = [
            Parallel(n_jobs=-1)(delayed(timed_scores)(case, shingle) for case in cases)
            for cases in sources.values()
        ]
        for how, holds in HOLDS.items():
            name = f"Forest, shingle {shingle}, {how}"
            found[name] = [
                incidents_found(cases, [scores for scores, _ in own], holds)
                for cases, own in zip(sources.values(), timed, strict=True)
            ]
            cpu[name] = sum(spent for own in timed for _, spent in own)
    rows = (
        [
            name,
            *(f"{one:.1f}" for one in (*each, np.mean(each))),
            f"{cpu[name] / cpu['`RollingBounds`']:.3g}",
        ]
        for name, each in found.items()
    )
    table("Incidents found", ["Method", *sources, "Mean", "CPU time"], rows)


def weekly_profile(history: History) -> np.ndarray:
    """(rows, 1): the baseline's median at each row's time of the week."""
    phases = np.arange(len(history.X)) % history.week
    baseline = history.X[: history.n_baseline]
    return baseline.groupby(phases[: len(baseline)]).median().to_numpy()[phases]


def planted_scores(
    history: History, shingle: int, is_adjusted: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The untouched rows' scores, and (trials, 1 + length) scores for each change.

    A trial's scores begin on the row before it, which a held alarm depends on.
    """
    X = history.X.to_numpy()
    profile = weekly_profile(history) if is_adjusted else np.zeros_like(X)
    forest, untouched, changed = new_forest(1, shingle), [], [[] for _ in CHANGES]
    for start, _ in history.trials():
        untouched.extend(feed(forest, (X - profile)[len(untouched) : start]))
        for trials, (factor, is_long) in zip(changed, CHANGES.values(), strict=True):
            rows = slice(start, start + history.length(is_long))
            scores = feed(forest.clone(), factor * X[rows] - profile[rows])
            trials.append([untouched[-1], *scores])
    untouched.extend(feed(forest, (X - profile)[len(untouched) :]))
    return np.array(untouched), [np.array(one) for one in changed]


def planted_found(
    history: History, untouched: np.ndarray, changed: list[np.ndarray], holds: bool
) -> list[float]:
    """As `planted.tally` counts, except that an alarm needs no direction."""
    n, tallies = history.n_baseline, []
    starts = np.array([start for start, _ in history.trials()])
    for threshold in thresholds(untouched[n:]):
        is_alarm = alarms(untouched, threshold, holds)
        tally = [history.noise(np.flatnonzero(is_alarm[n:]))]
        for scores in changed:
            is_found = alarms(scores, threshold, holds)[:, 1:]
            rows = starts[:, None] + np.arange(is_found.shape[1])
            counted = is_found.any(axis=1)[~is_alarm[rows].any(axis=1)]
            tally.append(counted.mean() if len(counted) else 0)
        tallies.append(tally)
    return planted.found_by_change(np.array(tallies))


def compare_planted(data: Path) -> None:
    """The forest has no season, so it also gets each series less its weekly profile."""
    series = planted.read(data / "calendar")
    rows = [
        [f"`{type(bounds).__name__}`", *planted.measure(series, bounds=bounds)[:5]]
        for bounds in BOUNDS
    ]
    for is_adjusted, shingle in product((False, True), PLANTED_SHINGLES):
        scores = Parallel(n_jobs=-1)(
            delayed(planted_scores)(one, shingle, is_adjusted) for one in series
        )
        for how, holds in HOLDS.items():
            each = [
                planted_found(history, *own, holds)
                for history, own in zip(series, scores, strict=True)
            ]
            name = f"Forest, shingle {shingle}, {how}" + ", adjusted" * is_adjusted
            by_change = (f"{one:.0f}" for one in np.mean(each, axis=0))
            rows.append([name, f"{np.mean(each):.1f}", *by_change])
    table("Planted changes found", ["Method", "Found", *list(CHANGES)[:4]], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, *names = sys.argv[1:]
    comparisons = {"incidents": compare_incidents, "planted": compare_planted}
    for name in names or comparisons:
        comparisons[name](Path(folder))
