"""Two more monitors in tests/fixtures/version-3, with thousands of rows to come.

Run as a script under the release that wrote version 3, this wrote those files and
printed `RELEASED_ALARMS`. They are kept for good: never run it again.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from version_3 import BASELINE, FOLDER, SAVED

from skqcd import RobustCUSUM, RollingBounds, WindowBounds, save

N_ROWS = SAVED + 3000
#: The alarms that the release itself raises in the rows to come.
RELEASED_ALARMS = {"long_window": 0, "long_rolling": 0}


def streams():
    """Streams of many kinds. Those named "held" change for good before the save."""
    rng = np.random.default_rng(7)
    rows = np.arange(N_ROWS)
    columns = {
        "normal": rng.normal(size=N_ROWS),
        "heavy": rng.standard_t(3, N_ROWS),
        "correlated": lfilter([1], [1, -0.8], rng.normal(size=N_ROWS)),
        "constant": np.full(N_ROWS, 5.0),
        "held_up": rng.normal(size=N_ROWS) + 8 * (rows >= SAVED - 3),
        "held_down": rng.normal(size=N_ROWS) - 3 * (rows >= SAVED - 30),
        "held_constant": 5.0 + 4 * (rows >= SAVED - 10),
        "sparse": rng.poisson(0.2, N_ROWS),
        "counts": rng.poisson(20, N_ROWS),
        "zeros": np.zeros(N_ROWS),
        "skewed": rng.gamma(2, size=N_ROWS),
        "spread": rng.normal(size=N_ROWS),
    }
    families = dict.fromkeys(columns, "gaussian")
    families |= dict.fromkeys(("sparse", "counts", "zeros"), "poisson")
    families |= {"skewed": "gamma", "spread": "gaussian_variance"}
    return pd.DataFrame(columns), families


def fed(bounds, n_baseline):
    X, families = streams()
    detector = RobustCUSUM(families, bounds=bounds, arl=1e4).fit(X[:n_baseline])
    return detector.partial_fit(X[n_baseline:SAVED]), X[SAVED:]


def long_window():
    return fed(WindowBounds(), BASELINE)


def long_rolling():
    """Its limits are next updated 8 rows after the save, as the short runs fill."""
    return fed(RollingBounds(tolerance={"zeros": 1}), SAVED - 40)


LONG_CASES = {case.__name__: case for case in (long_window, long_rolling)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, case in LONG_CASES.items():
        detector, rest = case()
        save(detector, FOLDER / f"{name}.skqcd")
        before = len(detector.alarms_)
        print(name, len(detector.partial_fit(rest).alarms_) - before)
