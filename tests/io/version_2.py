"""The monitors in tests/fixtures/version-2, each stopped at an awkward moment.

Run as a script, this wrote those files. They are kept for good: never run it again.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from skqcd import AnyOf, KnownBounds, MultiStreamCUSUM, RobustCUSUM, RollingBounds, save

FOLDER = Path(__file__).parents[1] / "fixtures" / "version-2"
HOURS = pd.date_range("2024-03-10", periods=900, freq="h", tz="Europe/Berlin")
BASELINE, SAVED, LATER = 480, 600, 850
ROWS = np.arange(len(HOURS))


def shifts(**first_rows):
    """Column "a" changes just before the save, and others from the rows given."""
    first_rows = {"a": SAVED - 4} | first_rows
    return pd.DataFrame({k: row <= ROWS for k, row in first_rows.items()}, HOURS) * 1.0


def rates():
    """Errors out of requests, by hour and load. Stream "new" starts after the fit."""
    rng = np.random.default_rng(1)
    load, requests = rng.normal(size=len(ROWS)), rng.integers(500, 2000, len(ROWS))
    usual = requests * 0.05 * np.exp(0.5 * np.sin(ROWS * np.pi / 12) + 0.2 * load)
    X = (1 + 3 * shifts(b=LATER, new=LATER + 20)).mul(usual, axis=0).apply(rng.poisson)
    X["new"] = X["new"].where(ROWS >= SAVED - 30)
    return X.assign(load=load, requests=requests)


def levels():
    X = 4 * shifts(b=LATER, c=LATER + 20)
    return X + np.random.default_rng(2).normal(size=X.shape)


def spreads():
    X = 1 + 19 * shifts(b=LATER, c=LATER + 20)
    return X * np.random.default_rng(3).normal(size=X.shape) + 50


def rolling():
    X = rates()
    detector = MultiStreamCUSUM("poisson", bounds=RollingBounds("7D"), period="auto")
    detector.set_params(exposure="requests", covariates=["load"], arl=1e5)
    detector.fit(X[:BASELINE].drop(columns="new"))
    return detector.partial_fit(X[BASELINE:SAVED]), X


def stated_rates():
    X = rates().drop(columns="load")
    bounds = KnownBounds(0.16, 0.2)
    X[["a", "b", "new"]] *= 1 + 2 * shifts(b=LATER, new=LATER + 20)
    detector = RobustCUSUM("poisson", bounds=bounds, exposure="requests", arl=1e5)
    return detector.partial_fit(X[BASELINE:SAVED]), X


def fed(detector, X):
    return detector.fit(X[:BASELINE]).partial_fit(X[BASELINE:SAVED]), X


def any_change():
    bounds = KnownBounds(0, AnyOf([-2, -1, 1, 2]))
    options = {"max_affected": "any", "identify_after": 10, "arl": 1e5}
    return fed(MultiStreamCUSUM(bounds=bounds, **options), levels())


def refitting():
    """The last row saved is dated years ahead, and so still in doubt."""
    detector, X = fed(RobustCUSUM(after_alarm="refit", arl=1e5), levels())
    return detector.partial_fit(X[SAVED - 1 : SAVED].shift(3000, "D")), X


def variance():
    detector = RobustCUSUM("gaussian_variance", bounds=RollingBounds(), arl=1e5)
    return fed(detector, spreads())


def warming_up():
    X = levels().assign(a=lambda X: X.a - 4 * (ROWS >= SAVED - 4))
    detector = RobustCUSUM(period="1D", warmup=200, arl=1e5)
    return detector.partial_fit(X[BASELINE:SAVED]), X


CASES = {
    case.__name__: case
    for case in (rolling, stated_rates, any_change, refitting, variance, warming_up)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, case in CASES.items():
        save(case()[0], FOLDER / f"{name}.skqcd")
