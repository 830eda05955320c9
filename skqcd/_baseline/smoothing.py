"""Estimate a seasonal level that borrows strength across phases; cross-validate it."""

import numpy as np

from skqcd._typing import Floats, Ints
from skqcd.families import Family

_FOLDS = 5  # Cycles are left out in this many groups.


def smooth_season(
    means: Floats, counts: Floats, squares: Floats, family: Family
) -> tuple[Floats, Floats]:
    """Return each stream's level by phase, and the number of parameters it took.

    Harmonics of the phase means are shrunk by how little they stand out from the
    noise, so 52 weeks seen three times cost a handful of parameters and not 52.
    A single phase that stands out from the result, such as a holiday, keeps its
    own mean.
    """
    n_phases, n_streams = means.shape
    if n_phases == 1:
        return means, np.ones(n_streams)
    means = _fill_unseen(means)
    seen = np.maximum(counts, 1)
    within = squares.sum(axis=0) / np.maximum((seen - 1).sum(axis=0), 1)

    harmonics = np.fft.rfft(means - means[0], axis=0)
    noise = np.log(n_phases) * (within / seen).sum(axis=0)
    power = abs(harmonics) ** 2
    kept = power > noise
    shrinkage = np.where(kept, 1 - noise / np.where(kept, power, 1), 0.0)
    shrinkage[0] = 1
    level = means[0] + np.fft.irfft(harmonics * shrinkage, n_phases, axis=0)

    variance = within * _relative_variance(means, level, family) / seen
    stands_out = (means - level) ** 2 > (2 * np.log(n_phases) + 4) * variance
    n_parameters = 1 + 2 * kept[1:].sum(axis=0) + stands_out.sum(axis=0)
    return np.where(stands_out, means, level), np.minimum(n_parameters, n_phases) * 1.0


def left_out_shifts(
    family: Family, level: Floats, phases: Ints, x: Floats, mean: Floats
) -> Floats:
    """Return what to add to each row's error for a season fitted without its cycle."""
    cycles = np.append(0, np.cumsum(np.diff(phases) < 0))
    folds, is_seen = cycles % _FOLDS, np.isfinite(x)
    errors = np.where(is_seen, x - mean, 0)
    counts, totals, squares = np.zeros((3, _FOLDS, *level.shape))
    for sums, values in ((counts, is_seen), (totals, errors), (squares, errors**2)):
        np.add.at(sums, (folds, phases), values * 1.0)
    count, total = counts.sum(axis=0), totals.sum(axis=0)
    within = np.maximum(squares.sum(axis=0) - total**2 / np.maximum(count, 1), 0)
    shifts = np.zeros_like(errors)
    for fold in np.unique(folds):
        means = level + (total - totals[fold]) / np.maximum(count - counts[fold], 1)
        without = smooth_season(means, count, within, family)[0]
        shifts[folds == fold] = (level - without)[phases[folds == fold]]
    return shifts


def _fill_unseen(means: Floats) -> Floats:
    """Interpolate, around the cycle, the phases at which a stream had no value."""
    filled, phases = means.copy(), np.arange(len(means))
    for stream in np.flatnonzero(np.isnan(means).any(axis=0)):
        seen = ~np.isnan(means[:, stream])
        filled[:, stream] = np.interp(
            phases, phases[seen], means[seen, stream], period=len(means)
        )
    return filled


def _relative_variance(means: Floats, level: Floats, family: Family) -> Floats:
    """Return the family's variance at each phase, relative to its average."""
    low, high = family.support
    if not np.isfinite(low) and not np.isfinite(high):
        return np.ones_like(means)
    # The larger of the two, so that one count in a quiet phase is no surprise.
    margin = 1e-9 * min(high - low, 1)
    inside = [np.clip(values, low + margin, high - margin) for values in (means, level)]
    own, smooth = (family.variance(values, np.ones(())) for values in inside)
    return np.maximum(own, smooth) / smooth.mean(axis=0)
