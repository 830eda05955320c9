"""The level of each stream by phase, and the first two moments about it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skqcd._baseline.rows import at
from skqcd._jit import kernel
from skqcd._mixed_family import Mixed, groups
from skqcd._typing import Array, Bools, Floats, Ints
from skqcd.families import Family, Gaussian

TOO_LARGE = (
    "The baseline's values are too large to square. Rescale them, and set any that "
    "stand for a missing value to NaN."
)
#: Standard deviations at which a value is winsorised, wherever a spread is measured.
#: A normal law loses nothing there.
WINSOR = 4.5
#: Standardised values stay within this, so that their squares do not overflow.
FARTHEST = 1e100


@dataclass(frozen=True, eq=False)
class Moments:
    """Baseline rows, with their level and spread."""

    family: Family
    x: Floats  # (rows, streams), as the laws describe them; NaN where missing
    phases: Ints  # (rows,), or (1,) if they are all the same
    count: Floats  # (streams,) values that are not missing
    level: Floats  # (phases, streams)
    n_parameters: Floats  # (streams,) spent on the level
    scale: Floats  # (streams,) the family's second parameter
    dispersion: Floats  # (streams,) the variance found, over the family's own
    edge: Ints  # (streams,) -1 or +1 if all values lie on that edge of the support
    centre: Floats | None  # (phases, streams), for a family of squares

    def sd(self, mean: Floats) -> Floats:
        """Return the family's standard deviation at these means."""
        return np.sqrt(self.family.variance(mean, self.scale))

    def can_move(self, sign: int) -> Bools:
        """Flag the streams that can be watched in this direction."""
        return (self.count >= 2) & (self.edge != sign)


def fit_moments(family: Family, x: Floats, phases: Ints, n_phases: int) -> Moments:
    if isinstance(family, Mixed):
        return _describe_mixed(family, x, phases, n_phases)
    centre = None
    if family.squared:
        centre = fit_moments(Gaussian(), x, phases, n_phases).level
        x = np.square(x - centre[phases])
    counts, means, squares = _moments(x, phases, n_phases)
    count = counts.sum(axis=0)
    share = np.where(count > 0, counts / np.maximum(count, 1), 1 / n_phases)
    means[:, count == 0] = family.some_mean()

    level, n_parameters = smooth_season(means, counts, squares, family)
    level, edge = inside_support(level, means, counts, family)
    squares += np.where((counts > 0) & (edge == 0), counts * (means - level) ** 2, 0)
    freedom = np.maximum(count - n_parameters, 1)
    variance = squares / np.maximum(counts, 1) * (count / freedom)
    if not np.isfinite(variance).all():
        raise ValueError(TOO_LARGE)
    scale = family.estimate_scale(level, variance, share)
    dispersion = (share * variance / family.variance(level, scale)).sum(axis=0)
    return Moments(
        family, x, phases, count, level, n_parameters, scale, dispersion, edge, centre
    )


def inside_support(
    level: Floats, means: Floats, counts: Floats, family: Family
) -> tuple[Floats, Ints]:
    """Keep the level off the edges, where a single value would be infinite evidence.

    A stream of nothing but zeros is credited with half an event. So is such a phase
    of another stream, up to a twentieth of that stream's mean.
    """
    low, high = family.support
    edge = np.select([(level <= low).all(axis=0), (level >= high).all(axis=0)], [-1, 1])
    unit = 0.5 if family.is_discrete() else 1e-24
    for side, limit in ((-1, low), (1, high)):
        if np.isfinite(limit):
            own = np.nan_to_num(abs(means - limit), nan=np.inf)
            room = np.maximum(own / 2, unit / np.maximum(counts, 1))
            room = np.minimum(room, abs(level.mean(axis=0) - limit) / 20)
            room = np.where(
                edge == side, unit / np.maximum(counts.sum(axis=0), 2), room
            )
            level = (np.maximum if side < 0 else np.minimum)(level, limit - side * room)
    return level, edge


@kernel
def sum_by_phase(
    x: Floats, phases: Ints, first: Floats, count: Floats, total: Floats, square: Floats
) -> None:
    """Accumulate moments by phase and stream, about the ``first`` value seen there.

    That keeps them accurate under any offset, and exact for a constant.
    """
    for i in range(len(x)):
        p = at(phases, i)
        _add_about_first(x[i], first[p], count[p], total[p], square[p])


def _describe_mixed(family: Mixed, x: Floats, phases: Ints, n_phases: int) -> Moments:
    """Fit each family's streams apart. The centre is NaN for those not squared."""
    parts, places = [], []
    for member, streams in groups(family, x.shape[1]):
        parts.append(fit_moments(member, x.take(streams, axis=1), phases, n_phases))
        places.append(streams)
    order = np.argsort(np.concatenate(places))

    def joined(arrays: Iterable[Array]) -> Array:
        return np.concatenate(list(arrays), axis=-1).take(order, axis=-1)

    centre = None
    if any(part.centre is not None for part in parts):
        centre = joined(
            np.nan * part.level if part.centre is None else part.centre
            for part in parts
        )
    names = ("x", "count", "level", "n_parameters", "scale", "dispersion", "edge")
    fields = {name: joined(getattr(part, name) for part in parts) for name in names}
    return Moments(family, phases=phases, centre=centre, **fields)


def _moments(x: Floats, phases: Ints, n_phases: int) -> tuple[Floats, Floats, Floats]:
    """Return count, mean (NaN if unseen) and centred squares, by phase and stream."""
    counts, totals, squares = np.zeros((3, n_phases, x.shape[1]))
    first = np.full_like(counts, np.nan)
    sum_by_phase(x, phases, first, counts, totals, squares)
    offset = totals / np.maximum(counts, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        return counts, first + offset, np.maximum(squares - totals * offset, 0)


@kernel
def _add_about_first(
    x: Floats, first: Floats, count: Floats, total: Floats, square: Floats
) -> None:
    for s in range(len(x)):
        value, origin = x[s], first[s]
        first[s] = origin if origin == origin else value
        count[s] += value == value
    for s in range(len(x)):
        distance = x[s] - first[s]
        distance = distance if distance == distance else 0.0
        total[s] += distance
        square[s] += distance * distance


_N_FOLDS = 5  # Cycles are left out in this many groups.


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
    folds, is_seen = cycles % _N_FOLDS, np.isfinite(x)
    errors = np.where(is_seen, x - mean, 0)
    counts, totals, squares = np.zeros((3, _N_FOLDS, *level.shape))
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
