"""Test a baseline for drift, autocorrelation, heavy tails and proportional growth.

Each test asks that the pattern be both large and beyond chance, so that ordinary
correlated data, in any number of streams, passes.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skqcd._baseline.rows import Rows
from skqcd._typing import Bools, Floats

_RISK = 1e-4  # of a false finding, per test, over all streams
_SEGMENTS, _SEGMENT_ROWS = 32, 4  # the most segments, and the fewest rows in one
# The growth over the baseline, in the noise's standard deviations, that counts as
# steady; and the gain in log-likelihood that counts as clear.
_STEADY, _CLEAR = 3.0, 3.0


class Drift(NamedTuple):
    is_trend: Bools
    is_step: Bools
    size: Floats  # in standard deviations of what is left without it
    where: Floats  # a step's place, as a share of the baseline, to within a segment


def drift(u: Floats) -> Drift:
    """Fit the segments' means with a line and with a step, and test the better."""
    n_segments, n_streams = min(_SEGMENTS, len(u) // _SEGMENT_ROWS), u.shape[1]
    if n_segments < 5:
        return Drift(*np.zeros((2, n_streams), bool), *np.zeros((2, n_streams)))
    segments = np.split(u, -(-np.arange(1, n_segments) * len(u) // n_segments))
    totals, count = map(np.array, zip(*map(_total, segments), strict=True))
    totals -= count * totals.sum(axis=0) / np.maximum(count.sum(axis=0), 1)
    squares = sum(_total(one**2)[0] for one in segments)
    totals /= np.sqrt(np.maximum(squares / np.maximum(count.sum(axis=0), 1), 1e-3))
    means = totals / np.maximum(count, 1)
    position = (np.arange(n_segments)[:, None] + 0.5) / n_segments

    # A step has at least two segments on each side; less than that is a burst.
    before = np.cumsum(count, axis=0)[1:-2]
    balance = np.maximum(before * (count.sum(axis=0) - before), 1)
    gain = np.cumsum(totals, axis=0)[1:-2] ** 2 / balance
    where = (gain.argmax(axis=0) + 2) / n_segments
    line, step = (
        _fit_shape(means, count, position),
        _fit_shape(means, count, position > where),
    )

    is_step = step.unexplained < line.unexplained
    size, t, left, _ = np.where(is_step, step, line)
    p_value = 2 * special.stdtr(n_segments - 2, -abs(t)) * np.where(is_step, 4, 1)
    size = size / np.sqrt(np.maximum(left, 1e-4))
    found = (p_value < _RISK / n_streams) & (abs(size) >= 1)
    return Drift(found & ~is_step, found & is_step, size, where)


def step_row(u: Floats, where: float) -> int:
    """Return the first row of one stream's step, by least squares, near ``where``."""
    is_seen = np.isfinite(u)
    before = np.cumsum(is_seen)[:-1]
    total = np.cumsum(np.where(is_seen, u - u[is_seen].mean(), 0))[:-1]
    gain = total**2 / np.maximum(before * (is_seen.sum() - before), 1)
    rows = np.arange(1, len(u))
    is_near = abs(rows - where * len(u)) <= max(len(u) / _SEGMENTS, _SEGMENT_ROWS)
    return int(rows[is_near][gain[is_near].argmax()])


def correlation(u: Floats) -> Floats:
    """Estimate the lag-1 autocorrelation from the squared differences; at least 0."""
    total, count = _total(u)
    n = np.maximum(count, 2)
    variance = np.maximum(_mean(u**2) - (total / np.maximum(count, 1)) ** 2, 1e-3)
    steps = np.diff(u, axis=0)
    squares, n_steps = _total(np.square(steps, out=steps))
    rho = (1 - squares / np.maximum(n_steps, 1) / variance / 2) * (n_steps > 0)
    return np.clip(rho * (1 + 3 / n), 0, 1 - 2 / n)


def kurtosis(u: Floats) -> Floats:
    squares = u**2
    return np.maximum(_mean(squares**2) / np.maximum(_mean(squares), 1e-3) ** 2, 1)


def outlier_rate(u: Floats, reach: Floats) -> float:
    """Estimate how often per row some stream has a lone value ``reach`` sd out.

    One stream's baseline cannot tell. The largest values of several streams can:
    under a heavy tail, their logarithms follow a Gumbel law.
    """
    if u.shape[1] < 5:
        return 0.0
    largest = np.log(np.nanmax(abs(u), axis=0))
    spread = max(largest.std() * np.sqrt(6) / np.pi, 0.01)
    beyond = (np.log(reach) - largest.mean()) / spread + np.euler_gamma
    return float((np.exp(-np.maximum(beyond, 0)) / np.isfinite(u).sum(axis=0)).sum())


def grows_in_proportion(rows: Rows, n_phases: int) -> Bools:
    """Flag the positive streams with a trend, whose logarithms fit a line better.

    Their season and noise grow with the level, as in multiplicative Holt-Winters.
    """
    assert rows.times is not None
    grows = ~(rows.x <= 0).any(axis=0) & (
        np.isfinite(rows.x).sum(axis=0) > 2 * n_phases
    )
    if grows.any():
        x = rows.x[:, grows] / np.nanmax(rows.x[:, grows], axis=0)
        logs = np.log(np.maximum(x, 1e-300))
        slope, on_logs = _trend(logs, rows, n_phases)
        by_logs = np.log(on_logs) / 2 + np.nanmean(logs, axis=0)
        gain = (np.log(_trend(x, rows, n_phases)[1]) / 2 - by_logs) * len(x)
        is_steady = abs(slope) * np.ptp(rows.times) > _STEADY * np.sqrt(on_logs)
        grows[grows] = is_steady & (gain > _CLEAR)
    return grows


class _ShapeFit(NamedTuple):
    size: Floats
    t: Floats
    variance_left: Floats  # in single rows
    unexplained: Floats  # in the segments' means


def _fit_shape(means: Floats, count: Floats, shape: Floats | Bools) -> _ShapeFit:
    share = count / np.maximum(count.sum(axis=0), 1)
    shape = shape - (share * shape).sum(axis=0)
    spread = np.maximum((share * shape**2).sum(axis=0), 1e-12)
    size = (share * shape * means).sum(axis=0) / spread
    errors = (means - (share * means).sum(axis=0) - size * shape) * np.sqrt(share)
    unexplained = (errors**2).sum(axis=0) + 1e-12
    # Autocorrelated errors have a smaller effective sample size.
    rho = (errors[1:] * errors[:-1]).sum(axis=0) / unexplained + 6 / len(means)
    rho = np.clip(rho, 0, 0.9)
    variance = unexplained / (len(means) - 2) * (1 + rho) / (1 - rho) / spread
    return _ShapeFit(size, size / np.sqrt(variance), 1 - size**2 * spread, unexplained)


def _mean(values: Floats) -> Floats:
    total, count = _total(values)
    return total / np.maximum(count, 1)


def _total(values: Floats) -> tuple[Floats, Floats]:
    """Return each stream's sum without its NaN, and its number of finite values."""
    if np.isfinite(total := values.sum(axis=0)).all():
        return total, np.full(len(total), float(len(values)))
    return np.nansum(values, axis=0), np.isfinite(values).sum(axis=0).astype(float)


def _trend(x: Floats, rows: Rows, n_phases: int) -> tuple[Floats, Floats]:
    """Return the least-squares slope, with a level per phase, and the variance left."""
    assert rows.times is not None
    is_seen, phases = np.isfinite(x), np.broadcast_to(rows.phases, len(x))
    both = np.where(is_seen, np.broadcast_arrays(x, rows.times[:, None], 1.0), 0)
    totals = np.zeros((n_phases, 3, x.shape[1]))
    np.add.at(totals, phases, both.swapaxes(0, 1))
    means = totals[:, :2] / np.maximum(totals[:, 2:], 1)
    x, time = (both[:2] - means[phases].swapaxes(0, 1)) * is_seen
    slope = (x * time).sum(axis=0) / np.maximum((time**2).sum(axis=0), 1e-300)
    return slope, ((x - slope * time) ** 2).sum(axis=0) / is_seen.sum(axis=0) + 1e-28
