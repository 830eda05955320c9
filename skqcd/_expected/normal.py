"""A fitted level and spread, and what they expect of given rows."""

from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Floats
from skqcd._expected.regression import Effects
from skqcd._expected.rows import Rows
from skqcd._kernels.curve import IDENTITY, LOG, LOGIT, Curve, Normal, shifted, spread
from skqcd.families import Family


class Expected(NamedTuple):
    """Arrays that broadcast to (rows or phases, streams)."""

    mean: Floats
    sd: Floats
    r: Floats  # the two bends; see `spread`
    q: Floats


def curve_of(family: Family) -> Curve:
    low, high = map(float, family.support)
    link = IDENTITY if np.isinf(low) else LOG if np.isinf(high) else LOGIT
    low = 0.0 if link == IDENTITY else low
    return Curve(link, low, high - low, family.is_discrete(), family.scale_is_shared)


def variance_terms(
    family: Family, curve: Curve, level: Floats, scale: Floats
) -> tuple[Floats, Floats, Floats]:
    """The a, b and c of a `Normal`, which match the family's variance at two means."""
    if curve.link == IDENTITY:
        zero = np.zeros_like(scale)
        return family.variance(level, scale) * np.ones_like(level), zero, zero.copy()
    m = level.mean(axis=0) - curve.low
    full, half = (family.variance(curve.low + one, scale) / one for one in (m, m / 2))
    b = np.maximum(2 * half - full, 0)
    return np.zeros_like(level), b, (full - b) / m


def by_phase(curve: Curve, normal: Normal) -> Expected:
    """At the usual exposure, and the covariates' means."""
    return at_mean(curve, normal, normal.level, normal.a, normal.exposure)


def by_row(curve: Curve, normal: Normal, effects: Effects, rows: Rows) -> Expected:
    if not rows.has_context:
        return Expected(*(part[rows.phases] for part in by_phase(curve, normal)))
    mean = shifted(curve, normal.level[rows.phases], effects.of(rows.covariates))
    mean = np.broadcast_to(mean, rows.x.shape)
    exposure = normal.exposure if rows.exposure is None else rows.exposure
    return at_mean(curve, normal, mean, normal.a[rows.phases], exposure)


def at_mean(
    curve: Curve, normal: Normal, mean: Floats, a: Floats, exposure: Floats
) -> Expected:
    terms = normal.b, normal.c, normal.dispersion, exposure, normal.exposure
    return Expected(mean, *spread(curve, mean, a, *terms))


def at_laws(
    family: Family, mean: Floats, scale: Floats, exposure: Floats | float
) -> Expected:
    """For stated laws, in arrays of any shape that broadcast together."""
    curve = curve_of(family)
    mean, scale = np.broadcast_arrays(mean, scale)
    a, b, c = variance_terms(family, curve, mean[None], scale)
    one, n = np.ones(()), np.asarray(exposure, float)
    return Expected(mean, *spread(curve, mean, a[0], b, c, one, n, n))


def least_spread(family: Family, curve: Curve, normal: Normal) -> Floats:
    """The spread that the family has by its nature, as a share of the fitted one."""
    mean, tiny = normal.level.mean(axis=0), np.full_like(normal.scale, 1e-9)
    if curve.is_shared:
        mean = mean * normal.exposure
    own = family.variance(mean, tiny) / family.variance(mean, normal.scale)
    return np.sqrt(own / normal.dispersion) * (curve.link != IDENTITY)
