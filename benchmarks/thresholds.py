"""Calibrated thresholds, the long-run rate of false alarms, and the streams named.

Usage: python benchmarks/thresholds.py
"""

from collections.abc import Iterator

import numpy as np
from joblib import Parallel, delayed
from report import table

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM
from skqcd.planning import expected_delay

UNIT, ARL = KnownBounds(0, 1), 1000
Rows = Iterator[list[object]]


def numerical() -> Rows:
    for n_streams, shift, arl, published in [
        (1, 1, 100, 2.849406),
        (1, 1, 1000, 5.070704),
        (1, 1, 5000, 6.669267),
        (1, 0.1, 1000, 1.974209),
        (100, 1, 5000, 11.267238),
    ]:
        detector = RobustCUSUM(bounds=KnownBounds(0, shift), arl=arl)
        detector.set_params(threshold="calibrated").fit(np.zeros((1, n_streams)))
        yield [n_streams, shift, arl, f"{detector.threshold_:.4f}", f"{published:.4f}"]


def plain_run(n_streams: int, size: int, threshold: float, seed: int) -> int:
    """One run length, by numpy alone."""
    rng, sums, n = np.random.default_rng([7, seed]), np.empty((0, n_streams)), 0
    while True:
        n += 1
        sums = np.vstack([sums, np.zeros(n_streams)]) + rng.normal(-0.5, size=n_streams)
        sums = sums[sums.max(axis=1) > 0]
        if np.sort(sums.clip(0))[:, -size:].sum(axis=1).max(initial=0) >= threshold:
            return n


def simulated() -> Rows:
    for n_streams, size in [(10, 3), (100, 5)]:
        detector = MultiStreamCUSUM(bounds=UNIT, max_affected=size, arl=ARL)
        slow = expected_delay(detector.fit(np.zeros((1, n_streams))), 1, size).value
        detector.set_params(threshold="calibrated").fit(np.zeros((1, n_streams)))
        threshold, length, error, _ = detector.calibration_
        runs = Parallel(-1)(
            delayed(plain_run)(n_streams, size, threshold, seed) for seed in range(3000)
        )
        yield [
            f"{n_streams}, K = {size}",
            f"{length:.0f} ± {error:.0f}",
            f"{np.mean(runs):.0f} ± {np.std(runs) / len(runs) ** 0.5:.0f}",
            f"{slow:.1f} → {expected_delay(detector, 1, size).value:.1f}",
        ]


def long_run() -> Rows:
    X = np.random.default_rng(1).normal(size=(4_000_000, 20))
    for kind in (RobustCUSUM, MultiStreamCUSUM):
        for threshold in ("bound", "calibrated"):
            detector = kind(bounds=UNIT, threshold=threshold, arl=ARL)
            counts = [
                len(detector.set_params(after_alarm=policy).fit_predict(X))
                for policy in ("hold", "restart")
            ]
            detector.set_params(bounds=None, after_alarm="refit")
            rates = [f"{count * ARL / len(X):.2f}" for count in counts]
            refits = len(detector.fit_predict(X[:200_000]))
            yield [
                f"`{kind.__name__}`",
                threshold,
                *rates,
                f"{refits * ARL / 200_000:.2f}",
            ]


def naming() -> Rows:
    rules = {
        "The first alarm is exactly right, `identify_after=10`": {"identify_after": 10},
        'The same with `identify="argmax"`': {
            "identify_after": 10,
            "identify": "argmax",
        },
        "Defaults: each is named once, and no other": {},
    }
    for name, options in rules.items():
        detector = MultiStreamCUSUM(bounds=UNIT, max_affected=5, **options)
        rng, right = np.random.default_rng(2), []
        for _ in range(2000):
            X = rng.normal(size=(200, 100))
            affected = rng.choice(100, rng.integers(1, 6), replace=False)
            X[100:, affected] += 2
            named = detector.fit_predict(X).streams
            right.append(
                sorted(named[0] if options else named.sum()) == sorted(affected)
            )
        yield [name, f"{np.mean(right):.1%}"]


if __name__ == "__main__":
    table("Numerical", ["Streams", "Shift", "`arl`", "Here", "`spc`"], numerical())
    header = [
        "Streams",
        "Run length reported",
        "By plain numpy",
        "Delay: bound → calibrated",
    ]
    table("Simulated", header, simulated())
    header = ["Detector", "Threshold", "hold", "restart", "refit"]
    table("False alarms per `arl` rows", header, long_run())
    table("Naming", ["Rule", "Runs"], naming())
