"""Does the false-alarm promise hold when the bounds come from 200 baseline rows?

Usage: python benchmarks/promise.py [number of baselines]
"""

import sys
import warnings

import numpy as np
from joblib import Parallel, delayed
from kinds import HELD_OUT, USED_FOR_TUNING, Kind
from report import table

from skqcd import RobustCUSUM
from skqcd.exceptions import BaselineWarning

BASELINE, QUIET, CHANGED, ARL = 200, 20_000, 500, 1000


def trial(kind: Kind, seed: int, **options: object) -> list[float]:
    """False alarms, whether fit warned, and the delays for shifts of 2 sd and 1 sd."""
    warnings.simplefilter("ignore", BaselineWarning)
    detector = RobustCUSUM(arl=ARL, after_alarm="restart", **(kind.options or {}))
    detector.set_params(**options)
    n = BASELINE + QUIET
    x = kind.draw(np.random.default_rng([1, seed]), n, np.zeros(n))
    detector.fit(x[:BASELINE])
    result = [
        len(detector.predict(x[BASELINE:])),
        detector.baseline_report_.serious.any(),
    ]
    for size in (2, 1):
        shift = size * (np.arange(n) >= BASELINE)
        x = kind.draw(np.random.default_rng([1, seed]), n, shift)
        alarms = detector.predict(x[BASELINE : BASELINE + CHANGED])
        result.append(alarms.ilocs[0] + 1 if len(alarms) else np.inf)
    return result


def measure(kind: Kind, n_baselines: int, **options: object) -> list[str]:
    trials = Parallel(n_jobs=-1)(
        delayed(trial)(kind, seed, **options) for seed in range(n_baselines)
    )
    alarms, warned, *delays = np.transpose(trials)
    return [
        f"{np.mean(alarms <= QUIET / ARL):.0%}",
        *(f"{np.median(one):g}".replace("inf", f"over {CHANGED}") for one in delays),
        f"{warned.mean():.0%}",
    ]


def main(n_baselines: int = 500) -> None:
    header = ["Quiet data", "Promise kept", "Delay, 2 sd", "Delay, 1 sd", "`fit` warns"]
    for title, kinds in [("Used for tuning", USED_FOR_TUNING), ("Held out", HELD_OUT)]:
        rows = ([name, *measure(kind, n_baselines)] for name, kind in kinds.items())
        table(title, header, rows)
    heavy = {name: kind for name, kind in HELD_OUT.items() if "Student" in name}
    rows = ([name, *measure(kind, n_baselines, clip=3)] for name, kind in heavy.items())
    table("With clip=3", header, rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
