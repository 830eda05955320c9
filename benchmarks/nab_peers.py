"""river and gridcp beside skqcd on the NAB files.

Usage: python benchmarks/nab_peers.py DATA_FOLDER
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from delay import calibrate, paths
from labelled import nab, read_nab, skqcd_with
from peers import METHODS, gridcp_detector
from report import table
from river.drift import ADWIN, PageHinkley

from skqcd import RollingBounds


def standardised(x: np.ndarray, n: int) -> list[float]:
    return ((x - x[:n].mean()) / (x[:n].std() or 1)).tolist()


def river(kind: type, x: np.ndarray, n: int) -> np.ndarray:
    detector, rows = kind(), []
    for row, value in enumerate(standardised(x, n)):
        detector.update(value)
        if detector.drift_detected and row >= n:
            rows.append(row)
    return np.array(rows, int)


def gridcp(threshold: float, x: np.ndarray, n: int) -> np.ndarray:
    detector, rows = gridcp_detector(1, threshold), []
    state = detector.init_state()
    for row, value in enumerate(standardised(x, n)):
        state, output = detector.update(state, np.array([value]))
        if output["alarm"]:
            state = detector.init_state()
            rows += [row] * (row >= n)
    return np.array(rows, int)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    threshold = calibrate(paths(METHODS["gridcp"], 0, "top", (100, 4000, 1)), arl=1000)
    methods = {
        "skqcd, RollingBounds": skqcd_with(RollingBounds()),
        "river ADWIN, defaults": partial(river, ADWIN),
        "river PageHinkley, defaults": partial(river, PageHinkley),
        "gridcp CUSUM, run length 1,000 on normal data": partial(gridcp, threshold),
    }
    series = list(read_nab(Path(sys.argv[1])))
    header = ["Method", "Score", "Windows found", "Other alarms", "Within the promise"]
    table(
        "NAB",
        header,
        ([name, *nab(one, series).values()] for name, one in methods.items()),
    )
