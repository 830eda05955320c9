"""How long a stream remembers, from its standardised residuals."""

from typing import NamedTuple

import numpy as np
from scipy import signal, special

from skqcd._basics.typing import Bools, Floats
from skqcd._kernels.sizes import RECENCY, WINSOR

# A correlation is taken to be larger by this many times its standard error, as a share.
_CAUTION = 1.5
# What lasts for more than so many windows is wandering, and is left to the record.
_LONGEST = 3


class Memory(NamedTuple):
    """All by stream, with lengths in standard deviations."""

    rows_per_value: Floats  # how many rows say as much as one independent value
    error: Floats  # of the level, at the chosen confidence
    wander: Floats  # of the level from window to window, beyond what that explains
    jitter: Floats  # the spread of a value about the last few


def measure_memory(
    u: Floats, window: int, confidence: float, n_streams: float
) -> Memory:
    """``u`` is (rows, streams), without the incidents and with no value far out."""
    is_seen = np.isfinite(u)
    n = np.maximum(is_seen.sum(axis=0), 2)
    u = np.where(is_seen, u - np.nansum(u, axis=0) / n, 0)
    variance = np.maximum(_dot(u, u) / n, 1e-6)

    def correlation(lag: int) -> Floats:
        pairs = np.maximum((is_seen[lag:] & is_seen[:-lag]).sum(axis=0), 1)
        return np.clip(_dot(u[lag:], u[:-lag]) / (pairs + lag) / variance, -0.99, 0.999)

    # An autoregression of order 2, with each partial correlation on the safe side.
    # Among many streams, the one that was judged too kindly raises the false alarms.
    caution = _CAUTION * (1 + 0.7 * np.log(n_streams))
    first = correlation(1)
    second = (correlation(2) - first**2) / (1 - first**2)
    tau = np.ones_like(variance)
    for rho in (np.clip(first, 0, 1), np.clip(second, 0, 1)):
        rho = rho * (1 + 3 / n + caution * np.sqrt((1 - rho**2) / n))
        tau = tau * (1 + rho) / np.maximum(1 - rho, 1 / n)
    longest = np.minimum(_LONGEST * window, n / 2)
    tau = np.minimum(tau, longest)

    totals = np.cumsum(np.vstack([np.zeros_like(u[:1]), u]), axis=0)
    sums = totals[window:] - totals[:-window]
    by_windows = _dot(sums, sums) / len(sums) / window / variance * len(u) / n
    by_windows /= max(1 - window / len(u), 0.5)  # The level was fitted to these sums.
    quantile = special.stdtrit(n - 1, (1 + confidence) / 2)
    error = quantile * np.sqrt(np.maximum(tau, by_windows) / n)
    # A slow drift under noise hardly shows between neighbours, but it does in windows.
    by_chance = 1 + np.sqrt(window / n)
    wander = np.sqrt(np.maximum(by_windows - tau * by_chance, 0) / window)
    tau = np.clip(by_windows / by_chance, tau, longest)

    jitter = _winsorised_spread(
        surprises(np.where(is_seen, u, np.nan)), n, variance < 0.8
    )
    # A stream that is calmer than its family, or than its rounding, is not smoother.
    jitter = np.where(
        (variance > 1e-3) & (jitter > 0), jitter / np.sqrt(np.minimum(variance, 1)), 1
    )
    return Memory(tau, error, wander, jitter)


def surprises(u: Floats) -> Floats:
    """Each value less the running mean of those before it; NaN at and after a gap."""
    known = np.nan_to_num(u)
    recent = signal.lfilter([0, RECENCY], [1, RECENCY - 1], known - known[0], axis=0)
    return (u - known[0] - recent)[1:] + 0 * u[:-1]


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("is,is->s", a, b)


def _winsorised_spread(errors: Floats, n: Floats, is_calm: Bools) -> Floats:
    errors = np.nan_to_num(errors)
    for _ in range(3):
        spread = np.sqrt(_dot(errors, errors) / n)
        errors = np.clip(
            errors,
            -WINSOR * np.maximum(spread, is_calm),
            WINSOR * np.maximum(spread, is_calm),
        )
    return spread
