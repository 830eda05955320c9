"""Does the false-alarm promise hold when the bounds come from 200 baseline rows?

Usage: python benchmarks/promise.py [number of baselines]
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from kinds import KINDS, Kind
from report import table

from skqcd import MultiStreamCUSUM, RollingBounds
from skqcd.exceptions import SkqcdWarning

BASELINE, QUIET, CHANGED, ARL = 200, 20_000, 500, 1000
SHIFTS = 1, 2, 6


def trial(kind: Kind, seed: int, **options: object) -> list[float]:
    """False alarms, and the delays for shifts of 1, 2 and 6 sd."""
    warnings.simplefilter("ignore", SkqcdWarning)
    detector = MultiStreamCUSUM(max_affected=1, arl=ARL, after_alarm="restart")
    detector.set_params(**(kind.options or {}), **options)
    n = BASELINE + QUIET
    x = kind.draw(np.random.default_rng([1, seed]), n, np.zeros(n))
    detector.fit(x[:BASELINE])
    result = [len(detector.predict(x[BASELINE:]))]
    for size in SHIFTS:
        if size > 2 and detector.family == "bernoulli":  # No chance is that large.
            break
        shift = size * (np.arange(n) >= BASELINE)
        x = kind.draw(np.random.default_rng([1, seed]), n, shift)
        alarms = detector.predict(x[BASELINE : BASELINE + CHANGED])
        result.append(alarms.ilocs[0] + 1 if len(alarms) else np.inf)
    return result


def measure(kind: Kind, n_baselines: int, **options: object) -> tuple[float, str]:
    """The percentage of baselines that keep the promise, and the median delays."""
    trials = Parallel(n_jobs=-1)(
        delayed(trial)(kind, seed, **options) for seed in range(n_baselines)
    )
    alarms, *delays = np.transpose(trials)
    medians = ", ".join(f"{np.median(one):g}" for one in delays)
    kept = 100 * np.sum(alarms <= QUIET / ARL) / n_baselines
    return kept, medians.replace("inf", f"over {CHANGED}")


def main(n_baselines: int = 500) -> None:
    kept = []

    def row(name: str, kind: Kind) -> list[str]:
        window, window_delays = measure(kind, n_baselines)
        rolling, rolling_delays = measure(kind, n_baselines, bounds=RollingBounds())
        kept.append([window, rolling])
        return [
            name,
            f"{window:.1f}%",
            window_delays,
            f"{rolling:.1f}%",
            rolling_delays,
        ]

    header = ["Quiet data", "Window: kept", "Delays", "Rolling: kept", "Delays"]
    table(f"{n_baselines} baselines", header, map(row, KINDS, KINDS.values()))
    means = (f"{one:.1f}%" for one in np.mean(kept, axis=0))
    rows = [[f"Mean of all {len(KINDS)} kinds", *means]] + [
        [f"Kinds at {least}% or more", *np.greater_equal(kept, least).sum(axis=0)]
        for least in (95, 85)
    ]
    table("Kept, in summary", ["Quiet data", "`WindowBounds`", "`RollingBounds`"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
