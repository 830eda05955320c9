"""Fit the baseline model by maximum likelihood, and give its means and spreads."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skqcd._baseline.level import TOO_LARGE, inside_support, smooth_season
from skqcd._baseline.link import (
    IDENTITY,
    LOG,
    LOGIT,
    BaselineModel,
    Link,
    link_slope,
    shifted_mean,
    spread,
)
from skqcd._baseline.regression import KNOTS, Effects, newton_step
from skqcd._baseline.rows import Rows
from skqcd._typing import Floats, Ints
from skqcd.families import Family

_NEWTON_STEPS = 25


class Expected(NamedTuple):
    """Means and spreads, in arrays that broadcast to (rows or phases, streams)."""

    mean: Floats
    sd: Floats
    r: Floats  # the two bends; see `spread`
    q: Floats


class Fit(NamedTuple):
    normal: BaselineModel
    effects: Effects
    count: Floats  # type: ignore[assignment]  # (streams,) values used
    n_parameters: Floats  # (streams,) spent on the level and the season
    found_dispersion: Floats  # (streams,) the variance found, over the family's own
    edge: Ints  # (streams,) -1 or +1 if all values lie on that edge of the support


def fit_classically(family: Family, link: Link, rows: Rows, n_phases: int) -> Fit:
    n_rows, n_streams = rows.x.shape
    phases = np.broadcast_to(rows.phases, n_rows)
    order = np.argsort(phases, kind="stable")
    ends = np.searchsorted(phases[order], np.arange(n_phases + 1))
    in_phase = sparse.csr_array((np.ones(n_rows), order, ends), (n_phases, n_rows))
    is_seen = np.isfinite(rows.x).astype(float)
    items = is_seen if rows.exposure is None else is_seen * rows.exposure
    effects = Effects.zero(link, rows.covariates, n_streams)
    fit = _fit_level(family, link, rows, in_phase, rows.x, items, effects)
    fit = _fit_spread(family, link, rows, fit)
    # One step would do for real values of equal variance; the others need several.
    for _ in range(_NEWTON_STEPS if rows.has_context else 0):
        before = by_row(link, fit.normal, fit.effects, rows)
        fit = _scoring_step(family, link, rows, in_phase, fit)
        fit = _fit_spread(family, link, rows, fit)
        after = by_row(link, fit.normal, fit.effects, rows)
        if (abs(after.mean - before.mean) <= 1e-5 * after.sd).all():
            break
    return fit if rows.covariates is None else _with_information(link, rows, items, fit)


def link_of(family: Family) -> Link:
    low, high = map(float, family.support)
    kind = IDENTITY if np.isinf(low) else LOG if np.isinf(high) else LOGIT
    low = 0.0 if kind == IDENTITY else low
    return Link(kind, low, high - low, family.is_discrete(), family.scale_is_shared)


def variance_terms(
    family: Family, link: Link, level: Floats, scale: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the a, b and c that match the family's variance at two means."""
    if link.link == IDENTITY:
        zero = np.zeros_like(scale)
        return family.variance(level, scale) * np.ones_like(level), zero, zero.copy()
    m = level.mean(axis=0) - link.low
    full, half = (family.variance(link.low + one, scale) / one for one in (m, m / 2))
    b = np.maximum(2 * half - full, 0)
    return np.zeros_like(level), b, (full - b) / m


def by_phase(link: Link, model: BaselineModel) -> Expected:
    """Return what each phase expects at the usual exposure and mean covariates."""
    return at_mean(link, model, model.level, model.a, model.exposure)


def by_row(link: Link, model: BaselineModel, effects: Effects, rows: Rows) -> Expected:
    if not rows.has_context:
        return Expected(*(part[rows.phases] for part in by_phase(link, model)))
    mean = shifted_mean(link, model.level[rows.phases], effects.of(rows.covariates))
    mean = np.broadcast_to(mean, rows.x.shape)
    exposure = model.exposure if rows.exposure is None else rows.exposure
    return at_mean(link, model, mean, model.a[rows.phases], exposure)


def at_mean(
    link: Link, model: BaselineModel, mean: Floats, a: Floats, exposure: Floats
) -> Expected:
    terms = model.b, model.c, model.dispersion, exposure, model.exposure
    return Expected(mean, *spread(link, mean, a, *terms))


def at_laws(
    family: Family, mean: Floats, scale: Floats, exposure: Floats | float
) -> Expected:
    """Return the spreads of stated laws, for any arrays that broadcast together."""
    link = link_of(family)
    mean, scale = np.broadcast_arrays(mean, scale)
    a, b, c = variance_terms(family, link, mean[None], scale)
    one, n = np.ones(()), np.asarray(exposure, float)
    return Expected(mean, *spread(link, mean, a[0], b, c, one, n, n))


def least_spread(family: Family, link: Link, model: BaselineModel) -> Floats:
    """Return the family's inherent spread, as a share of the fitted one."""
    mean, tiny = model.level.mean(axis=0), np.full_like(model.scale, 1e-9)
    if link.is_shared:
        mean = mean * model.exposure
    own = family.variance(mean, tiny) / family.variance(mean, model.scale)
    return np.sqrt(own / model.dispersion) * (link.link != IDENTITY)


def _with_information(link: Link, rows: Rows, items: Floats, fit: Fit) -> Fit:
    model, effects = fit.normal, fit.effects
    mean = shifted_mean(link, model.level.mean(axis=0), KNOTS[:, None])
    sd = at_mean(link, model, mean, model.a.mean(axis=0), model.exposure).sd
    information = 2 * np.log(link_slope(link, mean) / sd)
    effects = effects._replace(information=information - information.max(axis=0))
    of_rows = np.exp(effects.information_at(effects.of(rows.covariates)))
    average = np.average(of_rows, axis=0, weights=items + 1e-300)
    return fit._replace(
        effects=effects._replace(information=effects.information - np.log(average))
    )


def _scoring_step(
    family: Family, link: Link, rows: Rows, in_phase: sparse.csr_array, fit: Fit
) -> Fit:
    """Take one step towards maximum likelihood: first the slopes, then the level."""
    model, effects, is_seen = fit.normal, fit.effects, np.isfinite(rows.x)

    def working() -> tuple[Floats, Floats]:
        mean, sd, *_ = by_row(link, model, effects, rows)
        slope = link_slope(link, mean)
        error = np.where(is_seen, (rows.x - mean) / slope, 0)
        weight = is_seen * (slope / sd) ** 2
        return error, weight / np.maximum(weight.max(axis=0), 1e-300)

    if rows.covariates is not None:
        stepped = newton_step(effects, rows.covariates, in_phase, *working())
        if link.link != IDENTITY:  # A full step can overshoot an exponential.
            change = abs(stepped.of(rows.covariates) - effects.of(rows.covariates))
            share = 2 / np.maximum(change.max(axis=0), 2)
            slopes = effects.slopes + share * (stepped.slopes - effects.slopes)
            stepped = stepped._replace(slopes=slopes)
        effects = stepped
    error, weight = working()
    level = model.level[rows.phases]
    slope = link_slope(link, level)
    x = np.where(is_seen, level + error * slope, np.nan)
    # The weights within a phase, scaled to the items that the phase has seen.
    items = is_seen * (1.0 if rows.exposure is None else rows.exposure)
    weight *= in_phase.T @ (in_phase @ items / np.maximum(in_phase @ weight, 1e-300))
    return _fit_level(family, link, rows, in_phase, x, weight, effects)


def _fit_level(
    family: Family,
    link: Link,
    rows: Rows,
    in_phase: sparse.csr_array,
    x: Floats,
    items: Floats,
    effects: Effects,
) -> Fit:
    """Fit the level by phase, weighting each value by its number of ``items``."""
    is_seen = np.isfinite(x)
    count = is_seen.sum(axis=0).astype(float)
    usual = np.where(count > 0, items.sum(axis=0) / np.maximum(count, 1), 1)
    # Moments about a value of the stream are accurate under any offset.
    origin = x[is_seen.argmax(axis=0), np.arange(x.shape[1])]
    distance, is_blank = x - origin, ~is_seen
    distance[is_blank] = 0
    totals = in_phase @ items
    with np.errstate(invalid="ignore", over="ignore"):
        offset = in_phase @ (items * distance) / totals
        distance -= offset[rows.phases]
        distance[is_blank] = 0
        squares = in_phase @ (items * distance**2) / usual
    if not np.isfinite(squares).all():
        raise ValueError(TOO_LARGE)
    means = np.where(count > 0, origin + offset, family.some_mean())
    level, n_parameters = smooth_season(means, totals / usual, squares, family)
    level, edge = inside_support(level, means, totals, family)
    zero, one = np.zeros_like(count), np.ones_like(count)
    model = BaselineModel(level, level, zero, zero, one, one, usual)
    return Fit(model, effects, count, n_parameters, one, edge)


def _fit_spread(family: Family, link: Link, rows: Rows, fit: Fit) -> Fit:
    model, is_seen = fit.normal, np.isfinite(rows.x)
    mean = model.level[rows.phases]
    if rows.covariates is not None:
        mean = shifted_mean(link, mean, fit.effects.of(rows.covariates))
    n_parameters = fit.n_parameters + np.count_nonzero(fit.effects.slopes, axis=0)
    squares = np.where(is_seen & (fit.edge == 0), rows.x - mean, 0) ** 2
    squares *= fit.count / np.maximum(fit.count - n_parameters, 1)
    if rows.exposure is not None:
        squares *= rows.exposure
        if link.is_shared:  # Its scale belongs to the count of a whole row.
            mean, squares = mean * rows.exposure, squares * rows.exposure
    weight = np.where(fit.count > 0, is_seen, 1.0)
    if link.is_count:
        # A squared Pearson residual has the variance 2 + 1 / events. Weighting by its
        # inverse keeps a few events in nearly empty rows from setting the dispersion.
        events = link_slope(link, mean)
        if rows.exposure is not None and not link.is_shared:
            events = events * rows.exposure
        weight = weight / (2 + 1 / np.fmax(events, 1e-100))
    share = weight / weight.sum(axis=0)
    scale = family.estimate_scale(np.broadcast_to(mean, squares.shape), squares, share)
    pearson = squares / family.variance(mean, scale)
    dispersion = found = (share * pearson).sum(axis=0)
    if link.is_count and rows.exposure is not None:
        # In `spread` the excess variance grows with the exposure, so regress on that.
        growth = np.fmax(rows.exposure / model.exposure, 1)
        excess = (share * growth * (pearson - 1)).sum(axis=0)
        dispersion = 1 + excess / (share * growth**2).sum(axis=0)

    a, b, c = variance_terms(family, link, model.level, scale)
    dispersion = np.maximum(dispersion, 1)
    model = model._replace(a=a, b=b, c=c, dispersion=dispersion, scale=scale)
    return fit._replace(normal=model, found_dispersion=found)
