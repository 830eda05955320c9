"""The monitors in tests/fixtures/version-4, each stopped at an awkward moment.

``python tests/io/version_4.py`` writes those files. Once the format is released they
are kept for good: never run it again.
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

FOLDER = Path(__file__).parents[1] / "fixtures" / "version-4"
HOURS = pd.date_range("2024-03-18", periods=480, freq="h", tz="Europe/Berlin")
BASELINE, CHANGED, SAVED, LATER = 336, 370, 380, 450
ROWS = np.arange(len(HOURS))


def shifts(a, b):
    """Column "a" changes by so much a little before the save, and "b" well after it."""
    return pd.DataFrame({"a": a * (ROWS >= CHANGED), "b": b * (ROWS >= LATER)}, HOURS)


def levels(seed, a=20.0, b=20.0):
    return shifts(a, b) + np.random.default_rng(seed).normal(size=(len(ROWS), 2))


def fed(detector, X, n_baseline=BASELINE):
    """With the rows that are still to come."""
    return detector.fit(X[:n_baseline]).partial_fit(X[n_baseline:SAVED]), X[SAVED:]


def filling():
    """The long runs have 12 values, less one that is missing from "b"."""
    X = levels(1) + 50
    X.loc[HOURS[SAVED - 2], "b"] = np.nan
    detector = RobustCUSUM(bounds=WindowBounds(min_shift=0.5), arl=1e5)
    return fed(detector, X, SAVED - 12)


def held_by_run():
    """Bursts in the baseline of "a" hide its change from all but the short run."""
    X = levels(2, a=60.0)
    X.loc[(ROWS % 40 >= 37) & (ROWS < BASELINE), "a"] += 30
    return fed(RobustCUSUM(arl=1e5), X)


def rolling():
    """Counts with a season, so that their typical phase is not the first."""
    usual = 50 * np.exp(0.5 * np.cos(ROWS * np.pi / 12))
    X = (1 + shifts(3, 3)).mul(usual, axis=0).apply(np.random.default_rng(3).poisson)
    bounds = RollingBounds("14D")
    return fed(RobustCUSUM("poisson", bounds=bounds, period="1D", arl=1e5), X)


def variance():
    X = (1 + shifts(49, 49)) * levels(4, 0, 0)
    return fed(RobustCUSUM("gaussian_variance", arl=1e5), X)


def identifying():
    """Its alarm is open, with a statistic and holds of its own."""
    detector = MultiStreamCUSUM(identify="argmax", identify_after=15, arl=1e5)
    return fed(detector, levels(5))


def fleet():
    """Stream "a" changes in the north, and "b" in the south."""
    sites = {"north": levels(6, b=0), "south": levels(7, a=0)}
    long = pd.concat(sites, names=["site", "hour"]).rename_axis(columns="meter").stack()
    long = long.rename("load").reset_index()
    detector = RobustCUSUM(warmup=BASELINE, arl=1e5)
    monitors = Fleet(detector, by="site", time="hour", value="load", stream="meter")
    is_past = long.hour < HOURS[SAVED]
    return monitors.partial_fit(long[is_past]), long[~is_past]


def calendar():
    """A further season, a holiday by its code, and a mute that has yet to begin."""
    X = levels(8).add(3 * np.sin(ROWS * np.pi / 84), axis=0)
    detector = RobustCUSUM(period=["1D", "7D"], holidays="DE", arl=1e5)
    detector, rest = fed(detector, X)
    return detector.mute("b", since=HOURS[400], until="6h"), rest


def peers():
    """Stream "a" has lost its say in the common movement."""
    rng = np.random.default_rng(9)
    X = levels(9).join(pd.DataFrame(rng.normal(size=(480, 4)), HOURS, list("cdef")))
    X = X.add(rng.normal(0, 30, 480), axis=0)
    return fed(RobustCUSUM(bounds=RollingBounds(), peers=True, arl=1e5), X)


CASES = {
    case.__name__: case
    for case in (
        filling,
        held_by_run,
        rolling,
        variance,
        identifying,
        fleet,
        calendar,
        peers,
    )
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir(exist_ok=True)
    for name, case in CASES.items():
        save(case()[0], FOLDER / f"{name}.skqcd")
