"""Monitors in tests/fixtures/version-3 whose categories have that release's codes.

Run as a script under the release that wrote version 3, this wrote those files and
printed their streams. Never run it again.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skqcd import RobustCUSUM, save

FOLDER = Path(__file__).parents[1] / "fixtures" / "version-3"
N_ROWS = 500
#: By file, the rows that it has had and its further parameters.
SAVED = {
    "labels_watching": (300, {"settle": 3}),
    "labels_warming": (120, {}),
}


def table():
    rng = np.random.default_rng(0)
    columns = {
        "paid": rng.choice(["true", "false"], N_ROWS),
        "flag": rng.choice(["True", "False"], N_ROWS),
        "dose": rng.choice([0.1, 0.2], N_ROWS).astype("float32"),
        "shard": rng.choice([2**60 + 1, 2**60 + 2, 2**61 + 1], N_ROWS),
        "agent": rng.choice(["007", "008"], N_ROWS),
    }
    return pd.DataFrame(columns, pd.date_range("2025", periods=N_ROWS))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    X = table()
    # That release rounded large integers where a table held nothing but numbers.
    X["shard"] = X.shard.astype(float)
    for name, (n_rows, options) in SAVED.items():
        detector = RobustCUSUM("categorical", arl=1e5, warmup=200, **options)
        save(detector.partial_fit(X[:n_rows]), FOLDER / f"{name}.skqcd")
        print(name, detector.partial_fit(X[n_rows:]).streams_.tolist())
        print(len(detector.alarms_), "alarms")
