"""Judge a further season: whether a baseline has it, and how many harmonics it needs.

Both read the means of equal parts of the cycle, which for a year are about weeks. The
cost then hardly depends on the rows' frequency, and quick noise is averaged out.
"""

from typing import NamedTuple

import numpy as np

from skqcd._baseline import harmonics
from skqcd._baseline.harmonics import Fold
from skqcd._data.clock import Clock
from skqcd._data.curves import Curve
from skqcd._data.times import Times
from skqcd._typing import Array, Bools, Floats, Ints

_PARTS = 52  # of a cycle
# The noise's correlations from part to part, of which each fit takes the likeliest.
_CORRELATIONS = (0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)


class _Parts(NamedTuple):
    """The parts of a baseline that hold rows."""

    per_cycle: int
    places: Ints  # each one's cycle × ``per_cycle`` + its place in the cycle
    starts: Ints  # each one's first row

    @classmethod
    def of(cls, phases: Ints, length: int) -> "_Parts":
        per_cycle = min(length, _PARTS)
        # A step back, as when summer time ends, is no whole cycle forward.
        steps = (np.diff(phases, prepend=phases[0]) + length // 8) % length
        passed = np.maximum.accumulate(np.cumsum(steps - length // 8))
        places = passed * per_cycle // length
        return cls(per_cycle, *np.unique(places, return_index=True))

    def means(self, z: Array) -> Array:
        """Return the means of ``z`` (streams, rows) by part; NaN where it has none."""
        totals = np.add.reduceat(np.nan_to_num(z), self.starts, axis=1)
        counts = np.add.reduceat(z == z, self.starts, axis=1, dtype=z.dtype)
        return totals / np.where(counts, counts, np.nan)


def has_curve(z: Array, phases: Ints, length: int, risk: float, share: float) -> Bools:
    """Flag the streams with a cycle that explains ``share`` of their variance.

    ``z`` (streams, rows) is standardised, and must span two cycles. ``risk`` is that
    of flagging any stream in error.
    """
    parts = _Parts.of(phases, length)
    means = np.full((len(z), parts.places[-1] + 1), np.nan, z.dtype)
    means[:, parts.places] = parts.means(z)
    seen, means = means == means, harmonics.detrended(means)
    fold = Fold.of(means, seen, np.arange(means.shape[1]), parts.per_cycle)
    explained = _mean_square(means, seen) - fold.variance
    matters = explained > share * _mean_square(harmonics.detrended(z), z == z)
    repeats = (fold.counts >= 2).mean(axis=1) > 0.5
    return (fold.p_value() < risk / len(z)) & matters & repeats


def choose_harmonics(
    clock: Clock, x: Floats, phases: Ints, times: Times | None
) -> Clock:
    """Return the clock with as many harmonics in each curve as this baseline needs."""
    z, curves = harmonics.deseasonalised(x, phases), []
    for curve in clock.curves:
        count = _count_harmonics(z, curve.past_phases(len(x), times), curve)
        curves.append(curve._replace(n_harmonics=count))
    return clock._replace(curves=tuple(curves))


def _count_harmonics(z: Array, phases: Ints, curve: Curve) -> int:
    """Return how many of the curve's harmonics the streams need; at least one.

    The number has the least Bayesian information criterion, summed over the streams,
    in a regression with a trend and AR(1) noise. Neither then passes for harmonics.
    """
    parts = _Parts.of(phases, curve.season.length)
    means, n = parts.means(z), len(parts.places)
    most = min(curve.n_harmonics, n // 3)
    if most < 2:
        return 1
    n_seen = np.count_nonzero(means == means, axis=1)
    means = harmonics.detrended(means[2 * n_seen > n_seen.max()]).T.astype(float)
    terms = parts.means(curve.terms(phases).T[: 2 * most])
    design = np.column_stack([np.ones(n), parts.places / n, terms.T])
    misfit = np.min([_misfit(design, means, rho) for rho in _CORRELATIONS], axis=0)
    n_terms = 2 * np.arange(1, most + 1)[:, None]
    # Uncorrected for a small sample, it takes one cycle's slow noise for the season.
    penalty = n_terms * np.log(n) * n / (n - n_terms)
    return 1 + int((misfit[3::2] + penalty).sum(axis=1).argmin())


def _misfit(design: Floats, y: Floats, rho: float) -> Floats:
    """Return each stream's deviance under the first 1, 2, ... columns of the design."""
    design, y = design[1:] - rho * design[:-1], y[1:] - rho * y[:-1]
    basis, triangle = np.linalg.qr(design)
    is_new = abs(triangle.diagonal()) > 1e-9
    gains = np.square(basis.T @ y) * is_new[:, None]
    left = np.square(y).sum(axis=0) - gains.cumsum(axis=0)
    return len(y) * np.log(np.maximum(left, 1e-9))


def _mean_square(z: Array, seen: Bools) -> Array:
    return np.square(z).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
