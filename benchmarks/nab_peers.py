"""river and gridcp beside skqcd on the NAB files.

They get each series without its NaN, which would blind them.

Usage: python benchmarks/nab_peers.py DATA_FOLDER
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from delay import calibrate, paths
from peers import METHODS, gridcp_detector
from real_data import defaults, nab, standardised
from report import table
from river.drift import ADWIN, PageHinkley


def river(kind: type, frame: pd.DataFrame, n: int) -> np.ndarray:
    detector, rows = kind(), []
    for row, value in standardised(frame, n).dropna().items():
        detector.update(value)
        if detector.drift_detected and row >= n:
            rows.append(row)
    return np.array(rows, int)


def gridcp(threshold: float, frame: pd.DataFrame, n: int) -> np.ndarray:
    detector, rows = gridcp_detector(1, threshold), []
    state = detector.init_state()
    for row, value in standardised(frame, n).dropna().items():
        state, output = detector.update(state, np.array([value]))
        if output["alarm"]:
            state = detector.init_state()
            rows += [row] * (row >= n)
    return np.array(rows, int)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    threshold = calibrate(paths(METHODS["gridcp"], 0, "top", (200, 4000, 1)), arl=1000)
    methods = {
        "skqcd, defaults": defaults,
        "river ADWIN, defaults": partial(river, ADWIN),
        "river PageHinkley, defaults": partial(river, PageHinkley),
        "gridcp CUSUM, run length 1,000 on normal data": partial(gridcp, threshold),
    }
    rows = ([name, *nab(Path(sys.argv[1]), one)] for name, one in methods.items())
    table("NAB", ["Method", "Windows with an alarm", "Windows", "Alarms outside"], rows)
