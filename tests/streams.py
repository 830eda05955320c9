"""Streams of each family, and what a detector makes of them."""

import contextlib
import warnings

import numpy as np

from skqcd import RobustCUSUM
from skqcd.exceptions import SkqcdWarning

# For each family: values at a size, and three sizes that lie clearly apart.
_FAMILIES = {
    "gaussian": (lambda rng, m: rng.normal(m), (10, 16, 60)),
    "poisson": (lambda rng, m: rng.poisson(m), (10, 35, 300)),
    "negative_binomial": (
        lambda rng, m: rng.poisson(rng.gamma(20, m / 20)),
        (10, 45, 600),
    ),
    "gamma": (lambda rng, m: rng.gamma(25, m / 25), (10, 30, 300)),
    "gaussian_variance": (lambda rng, m: rng.normal(0, m), (1, 5, 300)),
    "bernoulli": (lambda rng, m: rng.random(len(m)) < m, (0.05, 0.8, 1)),
}
FAMILIES = list(_FAMILIES)
UNBOUNDED = FAMILIES[:-1]
NORMAL, CHANGED, FURTHER = range(3)


def draw(rng, family, *stretches, period=None):
    """Each stretch is a number of rows and a size. A season swings by a fifth."""
    values, sizes = _FAMILIES[family]
    mean = np.concatenate([np.full(n, float(sizes[size])) for n, size in stretches])
    if period:
        mean *= 1 + 0.2 * np.sin(2 * np.pi * np.arange(len(mean)) / period)
    return values(rng, mean).astype(float)


def alarm_rows(x, n_baseline, family="gaussian", kind=RobustCUSUM, **options):
    """Counted from the start of ``x``."""
    detector = kind(family, **options).fit(x[:n_baseline])
    return n_baseline + detector.predict(x[n_baseline:]).ilocs.to_numpy()


def n_between(rows, first, last):
    return np.count_nonzero((rows >= first) & (rows <= last))


@contextlib.contextmanager
def heard():
    """A list, which on leaving holds the messages of the package's warnings."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SkqcdWarning)
        yield messages
    messages += [str(one.message) for one in caught]
