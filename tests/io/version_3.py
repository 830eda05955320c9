"""The monitors in tests/fixtures/version-3, each stopped at an awkward moment.

Run as a script, this wrote those files. Once the format is released they are kept for
good: never run it again.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skqcd import (
    Fleet,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    WindowBounds,
    save,
)

FOLDER = Path(__file__).parents[1] / "fixtures" / "version-3"
HOURS = pd.date_range("2024-03-18", periods=480, freq="h", tz="Europe/Berlin")
BASELINE, SAVED, LATER = 336, 380, 450
ROWS = np.arange(len(HOURS))


def shifts(**first_rows):
    """Column "a" changes a little before the save, and "b" well after it."""
    first_rows = {"a": SAVED - 10, "b": LATER} | first_rows
    return pd.DataFrame({k: row <= ROWS for k, row in first_rows.items()}, HOURS) * 1.0


def levels(seed, **first_rows):
    X = 12 * shifts(**first_rows)
    return X + np.random.default_rng(seed).normal(size=X.shape)


def fed(detector, X):
    """With the rows that are still to come."""
    return detector.fit(X[:BASELINE]).partial_fit(X[BASELINE:SAVED]), X[SAVED:]


def rolling():
    """Errors out of requests, by hour."""
    rng = np.random.default_rng(1)
    requests = rng.integers(500, 2000, len(ROWS))
    usual = requests * 0.05 * np.exp(0.5 * np.sin(ROWS * np.pi / 12))
    X = (1 + 3 * shifts()).mul(usual, axis=0).apply(rng.poisson)
    detector = MultiStreamCUSUM("poisson", bounds=RollingBounds("14D"), period="1D")
    detector.set_params(exposure="requests", arl=1e5)
    return fed(detector, X.assign(requests=requests))


def mixed():
    rng = np.random.default_rng(2)
    X = levels(2).assign(
        b=rng.poisson(5 + 40 * shifts().b), job=rng.choice(["cook", "nurse"], len(ROWS))
    )
    bounds = WindowBounds(tolerance={"a": 1, "b": "10%"})
    return fed(RobustCUSUM("auto", bounds=bounds, watch_missing=True, arl=1e5), X)


def muted():
    """Stream "c" changes while it is muted, and is heard when the mute ends."""
    detector, rest = fed(RobustCUSUM(arl=1e5), levels(3, c=SAVED + 5))
    return detector.mute("c", until=HOURS[LATER + 10]), rest


def settling():
    return fed(RobustCUSUM(settle=3, arl=1e5), levels(4))


def fleet():
    """Stream "a" changes in the north, and "b" in the south."""
    never = len(ROWS)
    sites = {"north": levels(5, b=never), "south": levels(6, a=never)}
    long = pd.concat(sites, names=["site", "hour"]).rename_axis(columns="meter").stack()
    long = long.rename("load").reset_index()
    detector = RobustCUSUM(warmup=BASELINE, arl=1e5)
    monitors = Fleet(detector, by="site", time="hour", value="load", stream="meter")
    is_past = long.hour < HOURS[SAVED]
    return monitors.partial_fit(long[is_past]), long[~is_past]


CASES = {case.__name__: case for case in (rolling, mixed, muted, settling, fleet)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    for name, case in CASES.items():
        save(case()[0], FOLDER / f"{name}.skqcd")
