"""Estimate each stream's level by phase, and its spread, from two moments."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from skqcd._baseline.rows import at
from skqcd._baseline.smoothing import smooth_season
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


def describe(family: Family, x: Floats, phases: Ints, n_phases: int) -> Moments:
    if isinstance(family, Mixed):
        return _describe_mixed(family, x, phases, n_phases)
    centre = None
    if family.squared:
        centre = describe(Gaussian(), x, phases, n_phases).level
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
        parts.append(describe(member, x.take(streams, axis=1), phases, n_phases))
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
