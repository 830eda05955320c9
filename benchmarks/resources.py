"""Memory, and the time to the first result in a new process.

Usage: python benchmarks/resources.py
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Iterator

import numpy as np
from report import table

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM, RollingBounds
from skqcd.exceptions import BaselineWarning

UNIT = KnownBounds(0, 1)
FIRST_CALL = """
import numpy as np, skqcd
X = np.random.default_rng(0).normal(size=(300, 5)) + 9 * (np.arange(300) > 250)[:, None]
skqcd.MultiStreamCUSUM().fit(X[:200]).predict(X[200:])
"""


def share(detector: MultiStreamCUSUM, X: np.ndarray) -> str:
    detector.predict(X)  # Loading the kernels takes memory too, but only once.
    tracemalloc.start()
    detector.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / X.nbytes:.1%} of `X`"


def memory() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 1000))
    detector = MultiStreamCUSUM(bounds=UNIT, max_affected=5).fit(X[:1])
    for name, data in [
        ("float64", X),
        ("float32, by column", X.astype("f4", order="F")),
    ]:
        yield [f"`predict`, 20,000 × 1,000, {name}", share(detector, data)]
    detector = MultiStreamCUSUM().fit(X[:300])
    yield ["`predict`, 20,000 × 1,000, default bounds", share(detector, X)]
    wide = X.reshape(2000, 10_000)
    detector = MultiStreamCUSUM(max_affected=10).fit(wide[:300])
    yield ["`predict`, 2,000 × 10,000, default bounds", share(detector, wide)]

    for name, detector, n_streams in [
        ("Default bounds", RobustCUSUM(), 1),
        (
            'Rolling bounds, `"any"`',
            MultiStreamCUSUM(bounds=RollingBounds(), max_affected="any"),
            3,
        ),
    ]:
        detector.set_params(arl=1e12).fit(rng.normal(size=(500, n_streams)))
        detector.partial_fit(rng.normal(size=(1000, n_streams)))
        tracemalloc.start()
        held = []
        for _ in range(100):
            detector.partial_fit(rng.normal(size=(100_000, n_streams)))
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        name += ", from 0.1 to 10 million rows"
        yield [name, f"{(held[-1] - held[0]) / 1000:+.0f} kB"]


def start_up() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as cache:

        def seconds(code: str) -> float:
            start, environment = time.perf_counter(), {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-c", code]
            subprocess.run(command, check=True, env=os.environ | environment)
            return time.perf_counter() - start

        cold = seconds(FIRST_CALL)
        pairs = [
            (seconds("import sklearn, pandas, numba"), seconds(FIRST_CALL))
            for _ in range(7)
        ]
    imports, cached = np.min(pairs, axis=0)
    yield ["Cold, compiling the kernels", f"{cold:.1f}", f"{cold / imports:.1f}"]
    yield ["Cached", f"{cached:.1f}", f"{cached / imports:.2f}"]


if __name__ == "__main__":
    # Among so many streams, some baselines look odd by chance.
    warnings.simplefilter("ignore", BaselineWarning)
    table("Memory", ["Case", "Further memory"], memory())
    header = ["Start", "Seconds", "× importing scikit-learn, pandas and numba"]
    table("Import, fit and predict in a new process", header, start_up())
