"""Measure a column's noise from its values alone, knowing no season and no model."""

from typing import NamedTuple, Self

import numpy as np
from scipy import signal

from skqcd._typing import Floats

# Nearer rows share a slow wander, which is noise too to a change that lasts.
_LEAST_LAG = 25
# A lag this close to the best is as good. The best of many is partly luck.
_AS_GOOD = 1.2


class Noise(NamedTuple):
    """How a column varies, apart from any season."""

    mean: float
    sd: float
    lag: int  # at which the values are most alike: a multiple of any season
    pattern: float  # the share of the variance that is not noise

    @classmethod
    def of(cls, x: Floats) -> Self:
        """Measure the differences between rows, at the lag where they are smallest."""
        known = x[np.isfinite(x)]
        mean, variance = float(known.mean()), float(known.var())
        lag = _best_lag(x)
        differences = abs(x[lag:] - x[:-lag])
        differences = differences[np.isfinite(differences)]
        if not differences.any():
            return cls(mean, variance**0.5, lag, 0.0)
        # About 3.3 standard deviations, so that an incident does not set the scale.
        most = 2 * np.quantile(differences[differences > 0], 0.9)
        noise = float(np.mean(np.minimum(differences, most) ** 2) / 2)
        usual = float(_winsorised(known).var())
        return cls(mean, noise**0.5, lag, 1 - noise / max(usual, noise))

    def level(self, rough: Floats) -> Floats:
        """Shrink a noisy estimate of each row's level towards the mean."""
        return self.mean + self.pattern * (rough - self.mean)

    def phase_means(self, x: Floats) -> Floats:
        """Return, for each row, the mean of the rows a whole number of lags away."""
        phase, is_known = np.arange(len(x)) % self.lag, np.isfinite(x)
        totals = np.bincount(phase, np.where(is_known, x, 0))
        return (totals / np.maximum(np.bincount(phase, is_known), 1))[phase]


def _winsorised(x: Floats) -> Floats:
    low, high = np.nanquantile(x, [0.01, 0.99])
    return np.clip(x, low, high)


def _best_lag(x: Floats) -> int:
    """Return the first lag at which the variogram is about as low as it gets."""
    is_known = np.isfinite(x).astype(float)
    x = _winsorised(x)
    x = np.nan_to_num(x - np.nanmean(x))
    lags = np.arange(min(_LEAST_LAG, max(len(x) // 4, 1)), len(x) // 2 + 1)

    def products(a: Floats, b: Floats) -> Floats:
        return signal.correlate(a, b, method="fft")[len(x) - 1 + lags]

    n_pairs = np.rint(products(is_known, is_known))
    total = products(x**2, is_known) + products(is_known, x**2) - 2 * products(x, x)
    variogram = np.maximum(total, 0) / np.maximum(n_pairs, 1)
    variogram[n_pairs < n_pairs.max() / 4] = np.inf
    good = _AS_GOOD * variogram.min() + 1e-9 * np.mean(x**2)
    return int(lags[np.argmax(variogram <= good)])
