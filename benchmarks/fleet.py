"""A fleet beside separate detectors: CPU time, memory, and the saved file.

Usage: python benchmarks/fleet.py [GROUPS]

GROUPS is 1,000 unless given. The larger fleet has ten times as many.
"""

import copy
import gc
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from report import table
from sklearn.base import clone

import skqcd
from skqcd import Fleet, RobustCUSUM, RollingBounds
from skqcd.exceptions import BaselineWarning

STREAMS = [f"metric {k}" for k in range(10)]
BASELINE, ROUNDS = 200, 15
DETECTORS = {
    "Default bounds": RobustCUSUM(arl=1e6),
    "Rolling bounds": RobustCUSUM(bounds=RollingBounds(), arl=1e6),
}
rng = np.random.default_rng(0)


def long_table(n_groups: int, begin: int, end: int) -> pd.DataFrame:
    hours = pd.Timestamp("2025") + pd.to_timedelta(np.arange(begin, end), "h")
    levels = [[f"host {k:05}" for k in range(n_groups)], hours, STREAMS]
    rows = pd.MultiIndex.from_product(levels, names=["host", "time", "metric"])
    return pd.DataFrame({"value": rng.normal(size=len(rows))}, rows).reset_index()


def wide_tables(long: pd.DataFrame) -> list[pd.DataFrame]:
    times = pd.DatetimeIndex(long.time.unique())
    values = long.value.to_numpy().reshape(-1, len(times), len(STREAMS))
    return [pd.DataFrame(one, times, STREAMS) for one in values]


def fitted(detector: RobustCUSUM, baseline: pd.DataFrame) -> Fleet:
    return Fleet(detector, "host", "time", "value", "metric").fit(baseline)


def seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def one_by_one(method: str, detectors: list, rows: list[pd.DataFrame]) -> None:
    for detector, row in zip(detectors, rows, strict=True):
        getattr(detector, method)(row)


def speed(n_groups: int) -> Iterator[list[str]]:
    """Medians of rounds that take turns. Separate detectors get rows ready pivoted."""
    for name, detector in DETECTORS.items():
        small = fitted(detector, long_table(n_groups, 0, BASELINE))
        large = fitted(detector, long_table(10 * n_groups, 0, BASELINE))
        separate = [copy.deepcopy(one) for one in small.detectors_.values()]
        rows = iter(range(BASELINE, BASELINE + 2 * ROUNDS))
        for method in ("partial_fit", "update_predict"):
            times = []
            for _, row in zip(range(ROUNDS), rows, strict=False):
                few, many = (long_table(k * n_groups, row, row + 1) for k in (1, 10))
                times.append(
                    [
                        seconds(one_by_one, method, separate, wide_tables(few)),
                        seconds(getattr(small, method), few),
                        seconds(getattr(large, method), many),
                    ]
                )
            alone, together, tenfold = np.median(times, axis=0)
            yield [
                f"{name}, `{method}`",
                f"{together / n_groups * 1e6:.0f}",
                f"{n_groups * len(STREAMS) / together:,.0f}",
                f"{together / alone:.2f}",
                f"{tenfold / together:.1f}",
            ]


def memory(n_groups: int) -> Iterator[list[str]]:
    """On quiet rows, with an arl so long that there are no episodes to keep."""
    for name, detector in DETECTORS.items():
        baseline, held = long_table(n_groups, 0, BASELINE), []
        tracemalloc.start()
        fleet = fitted(clone(detector).set_params(arl=1e12), baseline)
        for begin in range(BASELINE, BASELINE + 20_000, 1000):
            fleet.partial_fit(long_table(n_groups, begin, begin + 1000))
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0] / n_groups / 1000)
        tracemalloc.stop()
        yield [name, f"{held[1]:.0f}", f"{held[-1] / held[1]:.2f}", len(fleet.alarms_)]


def storage(n_groups: int) -> Iterator[list[str]]:
    for name, detector in DETECTORS.items():
        fleet = fitted(detector, long_table(n_groups, 0, BASELINE))
        fleet.partial_fit(long_table(n_groups, BASELINE, 2 * BASELINE))
        row = seconds(fleet.partial_fit, long_table(n_groups, 400, 401))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "fleet.skqcd")
            save, load = seconds(skqcd.save, fleet, path), seconds(skqcd.load, path)
            size = path.stat().st_size / n_groups / 1000
        figures = (
            size,
            save / n_groups * 1e3,
            save / row,
            load / n_groups * 1e3,
            load / row,
        )
        yield [f"{name}, {n_groups:,} groups", *(f"{one:.1f}" for one in figures)]


if __name__ == "__main__":
    # Among so many streams, some baselines look odd by chance.
    warnings.simplefilter("ignore", BaselineWarning)
    n = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    table(
        f"One new row for each of {n:,} groups of {len(STREAMS)} streams",
        [
            "Case",
            "µs a group",
            "Values a second",
            "× separate detectors",
            f"{10 * n:,} groups, × {n:,}",
        ],
        speed(n),
    )
    header = ["Case", "kB a group at 2,000 rows", "× that at 20,000", "Alarms"]
    table("Memory", header, memory(20))
    header = ["Case", "kB a group", "`save`, ms a group", "× one row"]
    header += ["`load`, ms a group", "× one row"]
    table("The file", header, chain(storage(n), storage(10 * n)))
