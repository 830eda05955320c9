"""Tests for what should not be in a baseline: a drift, a burst, outliers.

Each asks that the pattern be both large and beyond chance, so that ordinary
correlated data, in any number of streams, passes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skqcd._basics.typing import Bools, Floats
from skqcd._expected.level import Baseline
from skqcd._quiet.residuals import Residuals

_RISK = 1e-4  # of a false finding, per test, over all streams


class Drift(NamedTuple):
    is_trend: Bools
    is_step: Bools
    size: Floats  # in standard deviations of what is left without it
    where: Floats  # a step's place, as a share of the baseline


def drift(residuals: Residuals) -> Drift:
    """Fit the segments' means with a line and with a step, and test the better."""
    count = residuals.segment_count
    n_segments, n_streams = count.shape
    if n_segments < 5:
        return Drift(*np.zeros((2, n_streams), bool), *np.zeros((2, n_streams)))
    means = residuals.segment_sum / np.maximum(count, 1)
    position = (np.arange(n_segments)[:, None] + 0.5) / n_segments

    # A step has at least two segments on each side; less than that is a burst.
    before = np.cumsum(count, axis=0)[1:-2]
    balance = np.maximum(before * (count.sum(axis=0) - before), 1)
    gain = np.cumsum(residuals.segment_sum, axis=0)[1:-2] ** 2 / balance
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


def burst(baseline: Baseline, residuals: Residuals) -> Floats:
    """The height of a run of rows far from the rest, in their usual spread; or 0."""
    k = int(np.searchsorted(residuals.spans, 8, side="right")) - 1
    count = np.maximum(residuals.segment_count, 1)
    means = residuals.segment_sum / count
    middle = np.median(means, axis=0)
    about_middle = residuals.segment_squares / count - 2 * means * middle + middle**2
    usual = np.maximum(np.quantile(about_middle, 0.75, axis=0), 1e-4)
    if baseline.family.is_discrete():  # A few rare events together are no burst.
        usual = np.maximum(usual, 2 / baseline.overdispersion)
    height = np.zeros_like(usual)
    for extremes in (residuals.highest, residuals.lowest):
        run = abs(extremes[k] / residuals.spans[k] - middle)
        is_run = (residuals.spans[k] >= 4) & (run > 0.55 * abs(extremes[0] - middle))
        height = np.maximum(height, is_run * run / np.sqrt(usual))
    return np.where(height > 4, height, 0)


def outlier_rate(baseline: Baseline, residuals: Residuals, reach: Floats) -> float:
    """How often per row some stream will have a lone value ``reach`` sd out.

    One stream's baseline cannot tell. The largest values of several streams can:
    under a heavy tail, their logarithms follow a Gumbel law.
    """
    varies = baseline.varies
    if varies.sum() < 5:
        return 0.0
    largest = np.log(np.maximum(residuals.highest[0], -residuals.lowest[0])[varies])
    spread = max(largest.std() * np.sqrt(6) / np.pi, 0.01)
    beyond = (np.log(reach[varies]) - largest.mean()) / spread + np.euler_gamma
    return float((np.exp(-np.maximum(beyond, 0)) / baseline.count[varies]).sum())
