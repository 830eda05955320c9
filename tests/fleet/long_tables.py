"""Long tables for the tests of `Fleet`, and the wide ones that they stand for."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd

from skqcd import Fleet, KnownBounds, RobustCUSUM, RollingBounds, SigmaBounds
from skqcd.exceptions import BaselineWarning

DAYS = pd.date_range("2024-01-01", periods=160, name="day")
STATED = RobustCUSUM("poisson", bounds=KnownBounds(6, 12), arl=1e5)
DETECTORS = {
    "known": STATED,
    "sigma": RobustCUSUM("poisson", bounds=SigmaBounds(), warmup=60),
    "window": RobustCUSUM("poisson", warmup=60),
    "rolling": RobustCUSUM("poisson", bounds=RollingBounds(), warmup=60),
}


def fleet_of(detector=STATED, **parameters):
    columns = {"by": "site", "time": "day", "value": "n", "stream": "code"}
    return Fleet(detector, **columns | parameters)


def wide_tables(times=DAYS, mean=5, seed=0):
    """Three sites, in each of which "y" rises by 25 from row 130, 131 or 132."""
    rng, tables = np.random.default_rng(seed), {}
    for k, site in enumerate("abc"):
        counts = rng.poisson(mean, (len(times), 2))
        counts[130 + k :, 1] += 25
        tables[site] = pd.DataFrame(counts, pd.Index(times, name="day"), ["x", "y"])
    return tables


def stacked(tables):
    parts = {site: X.rename_axis(columns="code").stack() for site, X in tables.items()}
    return pd.concat(parts, names=["site"]).dropna().rename("n").reset_index()


def joined(tables):
    return pd.concat(tables, names=["site"]).reset_index(0).reset_index(drop=True)


def in_chunks(long, size):
    number = long.day.rank(method="dense").astype(int) - 1
    return [rows for _, rows in long.groupby(number // size)]


def status_of(fleet):
    return fleet.status_.set_index(["site", "stream"]).status.to_dict()


@contextmanager
def heard():
    """The text of the warnings, but for those about baselines."""
    messages = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    messages += [str(one.message) for one in caught if one.category != BaselineWarning]
