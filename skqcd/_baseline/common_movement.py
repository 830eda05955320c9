"""Estimate the movement that streams share, so that a few faulty ones do not sway it.

A stream's residual is its loading times the common movement, plus noise. Each row's
movement is an M-estimate with Tukey's bisquare, started from least absolute deviations,
which is a weighted median. A stream that has been off for some rows also loses its
weight, since a small lasting fault is no outlier on any one row.
"""

import numpy as np

from skqcd._jit import kernel
from skqcd._typing import Floats

#: With fewer values on a row, there is no majority to say which of them is off.
QUORUM = 3
# Tukey's constant, in standard deviations. It costs normal values 5% of efficiency.
_BISQUARE = 4.685
_STEPS = 3
# A stream's recent offset is a mean over about so many rows, winsorised as below. Its
# weight is a quarter where that offset is `_OFF` standard deviations.
_RECENT_ROWS, _WINSOR, _OFF = 8, 4.0, 0.75


def capped_weights(signal: Floats) -> Floats:
    """Return factors that leave no stream more say than the third strongest has.

    ``signal`` is each stream's loading over its noise.
    """
    information = np.square(signal)
    most = np.partition(information, -QUORUM)[-QUORUM]
    return np.minimum(most / np.maximum(information, 1e-300), 1)


@kernel
def track_movement(
    residuals: Floats,
    signal: Floats,
    weight: Floats,
    gain: float,
    offset: Floats,
    drift: Floats,
    movement: Floats,
    scratch: Floats,
) -> None:
    """Write each row's movement, and update the streams' ``offset`` and ``drift``.

    All but the movement are in units of the streams' noise. A row with no value gets
    NaN. With a ``gain`` above 0, the drift follows what a stream keeps to itself.
    ``scratch`` is (4, streams).
    """
    y, w, ratios, shares = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(residuals)):
        n = 0
        for s in range(len(signal)):
            y[s] = w[s] = 0.0
            if signal[s] != 0 and residuals[i, s] == residuals[i, s]:
                y[s] = residuals[i, s] - drift[s]
                w[s] = weight[s] / (1 + (offset[s] / _OFF) ** 2) ** 2
                ratios[n], shares[n] = y[s] / signal[s], np.sqrt(w[s]) * abs(signal[s])
                n += 1
        movement[i] = np.nan
        if n:
            start = _weighted_median(ratios[:n], shares[:n])
            movement[i] = _m_estimate(y, signal, w, start)
        if n < QUORUM:
            continue
        along = total = 0.0
        for s in range(len(signal)):
            y[s] = min(max(y[s] - signal[s] * movement[i], -_WINSOR), _WINSOR)
            along += w[s] * signal[s] * y[s]
            total += w[s] * signal[s] ** 2
        for s in range(len(signal)):
            if w[s]:
                offset[s] += (y[s] - offset[s]) / _RECENT_ROWS
                # What all drifts shared would be taken out of the movement, for good.
                drift[s] += gain * (y[s] - signal[s] * along / total)


@kernel
def follow(
    movement: Floats, gain: float, reach: float, level: float, levels: Floats
) -> float:
    """Write the movement's winsorised running mean before each row; return the last."""
    for i in range(len(movement)):
        levels[i] = level
        if movement[i] == movement[i]:
            level += gain * min(max(movement[i] - level, -reach), reach)
    return level


@kernel
def _m_estimate(y: Floats, x: Floats, w: Floats, slope: float) -> float:
    """Improve the slope of ``y`` on ``x``, through 0, with the prior weights ``w``."""
    for _ in range(_STEPS):
        along = total = 0.0
        for s in range(len(y)):
            error = min(max(y[s] - x[s] * slope, -_BISQUARE), _BISQUARE)
            share = w[s] * (1 - (error / _BISQUARE) ** 2) ** 2
            along, total = along + share * x[s] * error, total + share * x[s] ** 2
        slope += along / total if total else 0.0
    return slope


@kernel
def _weighted_median(values: Floats, weights: Floats) -> float:
    """Return it by quickselect, in linear time. Both arrays are overwritten."""
    n, half, pivot = len(values), 0.0, 0.0
    for k in range(n):
        half += weights[k] / 2
    while n:
        pivot, below, equal = values[n // 2], 0.0, 0.0
        for k in range(n):
            below += weights[k] * (values[k] < pivot)
            equal += weights[k] * (values[k] == pivot)
        if below < half <= below + equal:
            break
        sign, n_kept = -1.0 if below >= half else 1.0, 0
        half -= (below + equal) * (sign > 0)
        for k in range(n):
            if sign * values[k] > sign * pivot:
                values[n_kept], weights[n_kept] = values[k], weights[k]
                n_kept += 1
        n = n_kept
    return pivot
