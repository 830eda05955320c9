"""Tests for what should not be in a baseline: a drift, and outliers.

Each asks that the pattern be both large and beyond chance, so that ordinary
correlated data, in any number of streams, passes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skqcd._basics.typing import Bools, Floats

_RISK = 1e-4  # of a false finding, per test, over all streams
_SEGMENTS = 32


class Drift(NamedTuple):
    is_trend: Bools
    is_step: Bools
    size: Floats  # in standard deviations of what is left without it
    where: Floats  # a step's place, as a share of the baseline


def drift(u: Floats) -> Drift:
    """Fit the segments' means with a line and with a step, and test the better."""
    n_segments, n_streams = min(_SEGMENTS, len(u) // 4), u.shape[1]
    if n_segments < 5:
        return Drift(*np.zeros((2, n_streams), bool), *np.zeros((2, n_streams)))
    segments = np.split(u, -(-np.arange(1, n_segments) * len(u) // n_segments))
    count = np.array([np.isfinite(one).sum(axis=0) for one in segments], float)
    totals = np.array([np.nansum(one, axis=0) for one in segments])
    totals -= count * totals.sum(axis=0) / np.maximum(count.sum(axis=0), 1)
    squares = sum(np.nansum(one**2, axis=0) for one in segments)
    totals /= np.sqrt(np.maximum(squares / np.maximum(count.sum(axis=0), 1), 1e-3))
    means = totals / np.maximum(count, 1)
    position = (np.arange(n_segments)[:, None] + 0.5) / n_segments

    # A step has at least two segments on each side; less than that is a burst.
    before = np.cumsum(count, axis=0)[1:-2]
    balance = np.maximum(before * (count.sum(axis=0) - before), 1)
    gain = np.cumsum(totals, axis=0)[1:-2] ** 2 / balance
    where = (gain.argmax(axis=0) + 2) / n_segments
    line, step = _fit(means, count, position), _fit(means, count, position > where)

    is_step = step.unexplained < line.unexplained
    size, t, left, _ = np.where(is_step, step, line)
    chance = 2 * special.stdtr(n_segments - 2, -abs(t)) * np.where(is_step, 4, 1)
    size = size / np.sqrt(np.maximum(left, 1e-4))
    found = (chance < _RISK / n_streams) & (abs(size) >= 1)
    return Drift(found & ~is_step, found & is_step, size, where)


class _Fit(NamedTuple):
    size: Floats
    t: Floats
    variance_left: Floats  # in single rows
    unexplained: Floats  # in the segments' means


def _fit(means: Floats, count: Floats, shape: Floats | Bools) -> _Fit:
    share = count / np.maximum(count.sum(axis=0), 1)
    shape = shape - (share * shape).sum(axis=0)
    spread = np.maximum((share * shape**2).sum(axis=0), 1e-12)
    size = (share * shape * means).sum(axis=0) / spread
    errors = (means - (share * means).sum(axis=0) - size * shape) * np.sqrt(share)
    unexplained = (errors**2).sum(axis=0) + 1e-12
    # Errors that follow each other are fewer than they seem.
    memory = (errors[1:] * errors[:-1]).sum(axis=0) / unexplained + 6 / len(means)
    memory = np.clip(memory, 0, 0.9)
    variance = unexplained / (len(means) - 2) * (1 + memory) / (1 - memory) / spread
    return _Fit(size, size / np.sqrt(variance), 1 - size**2 * spread, unexplained)


def correlation(u: Floats) -> Floats:
    """Of neighbouring rows, from the size of their differences; at least 0."""
    n = np.maximum(np.isfinite(u).sum(axis=0), 2)
    variance = np.maximum(_mean(u**2) - _mean(u) ** 2, 1e-3)
    steps = np.diff(u, axis=0)
    rho = (1 - _mean(steps**2) / variance / 2) * np.isfinite(steps).any(axis=0)
    return np.clip(rho * (1 + 3 / n), 0, 1 - 2 / n)


def kurtosis(u: Floats) -> Floats:
    squares = u**2
    return np.maximum(_mean(squares**2) / np.maximum(_mean(squares), 1e-3) ** 2, 1)


def _mean(values: Floats) -> Floats:
    return np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)


def outlier_rate(u: Floats, reach: Floats) -> float:
    """How often per row some stream will have a lone value ``reach`` sd out.

    One stream's baseline cannot tell. The largest values of several streams can:
    under a heavy tail, their logarithms follow a Gumbel law.
    """
    if u.shape[1] < 5:
        return 0.0
    largest = np.log(np.nanmax(abs(u), axis=0))
    spread = max(largest.std() * np.sqrt(6) / np.pi, 0.01)
    beyond = (np.log(reach) - largest.mean()) / spread + np.euler_gamma
    return float((np.exp(-np.maximum(beyond, 0)) / np.isfinite(u).sum(axis=0)).sum())
