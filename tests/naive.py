"""The paper's statistics, as slowly and plainly as they can be written.

Nothing here is shared with the package: it lists every start and every subset, and
takes its log-densities from scipy.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import stats

LOG_DENSITY = {
    "gaussian": lambda x, mean, s: stats.norm.logpdf(x, mean, s),
    "poisson": lambda x, mean, s: stats.poisson.logpmf(x, mean),
    "negative_binomial": lambda x, mean, s: stats.nbinom.logpmf(
        x, 1 / s, mean / (mean + s * mean**2)
    ),
    "bernoulli": lambda x, mean, s: stats.bernoulli.logpmf(x, mean),
    "gamma": lambda x, mean, s: stats.gamma.logpdf(x, 1 / s**2, scale=mean * s**2),
    "gaussian_variance": lambda x, mean, s: stats.norm.logpdf(x, 0, np.sqrt(mean)),
}


class Peak(NamedTuple):
    value: float
    onset: int
    ties: list[set[int]]  # every subset that attains the value from that onset


def evidence(family, X, pre, post, scale=1.0, clip=np.inf):
    """``z[n, k, s]`` for row n of stream s, if the change began at row k."""
    n_rows, n_streams = X.shape
    ones, rows = np.ones(n_streams), range(n_rows)
    before = np.array([pre(n) * ones for n in rows])[:, None]
    after = np.array([[post(n, min(k, n)) * ones for k in rows] for n in rows])
    density, x = LOG_DENSITY[family], X[:, None]
    z = density(x, after, scale) - density(x, before, scale)
    return np.where(np.isnan(x), 0, np.minimum(z, clip))


def subsets_up_to(size, n_streams):
    return [
        subset
        for k in range(1, size + 1)
        for subset in itertools.combinations(range(n_streams), k)
    ]


def peak(sides, subsets, first, n):
    """The maximum over starts from ``first`` to ``n``, subsets and directions."""
    candidates = []
    for k in range(first, n + 1):
        sums = [z[k : n + 1, k].sum(axis=0) for z in sides]
        for subset in subsets:
            for choice in itertools.product(sums, repeat=len(subset)):
                total = sum(side[s] for side, s in zip(choice, subset, strict=True))
                candidates.append((total, k, set(subset)))
    value = max(total for total, _, _ in candidates)
    best = [one for one in candidates if one[0] > value - 1e-9]
    onset = max(k for _, k, _ in best)
    return Peak(value, onset, [subset for _, k, subset in best if k == onset])


def run(sides, subsets, threshold):
    """The statistic on each row, and the alarms by row, restarting after each."""
    path, alarms, first = [], {}, 0
    for n in range(len(sides[0])):
        here = peak(sides, subsets, first, n)
        path.append(max(here.value, 0))
        if here.value >= threshold(n):
            alarms[n], first = here, n + 1
    return np.array(path), alarms


def held_alarms(z, threshold):
    """The rows of one lane's alarms, where each waits for the swapped CUSUM."""
    alarms, w, is_held = [], 0.0, False
    for n, gain in enumerate(z):
        w = max(w + (-gain if is_held else gain), 0)
        if w >= threshold:
            alarms += [] if is_held else [n]
            w, is_held = 0.0, not is_held
    return alarms
