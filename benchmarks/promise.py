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


def measure(kind: Kind, n_baselines: int, **options: object) -> list[str]:
    trials = Parallel(n_jobs=-1)(
        delayed(trial)(kind, seed, **options) for seed in range(n_baselines)
    )
    alarms, *delays = np.transpose(trials)
    medians = [f"{np.median(one):g}" for one in delays]
    return [
        f"{np.mean(alarms <= QUIET / ARL):.1%}",
        ", ".join(medians).replace("inf", f"over {CHANGED}"),
    ]


def main(n_baselines: int = 500) -> None:
    header = ["Quiet data", "Window: kept", "Delays", "Rolling: kept", "Delays"]
    rows = (
        [
            name,
            *measure(kind, n_baselines),
            *measure(kind, n_baselines, bounds=RollingBounds()),
        ]
        for name, kind in KINDS.items()
    )
    table(f"{n_baselines} baselines", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
