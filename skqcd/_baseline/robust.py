"""Fit the baseline model so that glitches and past incidents do not move it.

Start from medians. Set aside the incidents, winsorise the other outliers, fit the rest
classically, and repeat. A clean baseline gets exactly the classical fit.
"""

from typing import NamedTuple

import numpy as np

from skqcd._baseline.incidents import incidents, median, usual_spread
from skqcd._baseline.level import FARTHEST, WINSOR, inside_support
from skqcd._baseline.link import (
    IDENTITY,
    BaselineModel,
    Link,
    shifted_mean,
    tail_factor,
)
from skqcd._baseline.model import (
    Expected,
    Fit,
    at_mean,
    by_row,
    fit_classically,
    least_spread,
    link_of,
    variance_terms,
)
from skqcd._baseline.regression import rough_effect
from skqcd._baseline.rows import Rows
from skqcd._by_stream import each, replaced
from skqcd._typing import Bools, Floats
from skqcd.families import Family

_ROUNDS = 8
_SETTLED = 0.02  # standard deviations


class RobustFit(NamedTuple):
    fit: Fit
    aside: Bools  # (rows, streams)
    resolution: Floats  # (streams,) the spread that rounding hides
    winsorised: Floats  # (rows, streams) the values that were fitted


def fit_robustly(family: Family, rows: Rows, n_phases: int, rank: int) -> RobustFit:
    """Fit without the incidents. What recurs ``rank`` times is normal, and stays."""
    link, streams = link_of(family), np.arange(rows.x.shape[1])
    resolution = _resolution(rows.x) * (link.link == IDENTITY and rows.exposure is None)
    expected, least = _initial_fit(family, link, rows, n_phases)
    least = np.maximum(least, resolution > 0)
    expected = expected._replace(sd=np.maximum(expected.sd, resolution))
    whole = None
    for _ in range(_ROUNDS):
        u = standardised(rows.x, expected)
        spread = np.maximum(usual_spread(u), least)
        tail = _tail_factor(u, expected)
        with np.errstate(invalid="ignore"):  # A constant has no spread, and no runs.
            aside = incidents(u / spread / tail, rank)
        is_far = abs(u) > WINSOR * tail
        winsorised = _winsorised(rows.x, u, is_far, WINSOR * tail, expected)
        winsorised[aside] = np.nan
        fit = fit_classically(family, link, rows._replace(x=winsorised), n_phases)
        fit = _floor_spread(resolution[streams], fit)

        is_first = whole is None
        new = RobustFit(fit, aside, resolution[streams], winsorised)
        whole = new if whole is None else replaced(whole, streams, new)
        after = by_row(link, fit.normal, fit.effects, rows)
        moved = abs(after.mean - expected.mean) + abs(after.sd - expected.sd)
        goes_on = (moved > _SETTLED * after.sd).any(axis=0)
        if is_first and n_phases == 1 and not rows.has_context:
            goes_on &= (aside | is_far).any(axis=0)
        if not goes_on.any():
            break
        streams, rows = streams[goes_on], rows.of_streams(np.flatnonzero(goes_on))
        expected = Expected(*(part[:, goes_on] for part in after))
        least = np.maximum(
            least_spread(family, link, fit.normal)[goes_on], resolution[streams] > 0
        )
    assert whole is not None
    return each(np.asarray, whole)


def standardised(x: Floats, expected: Expected, farthest: float = FARTHEST) -> Floats:
    with np.errstate(over="ignore"):
        u = (x - expected.mean) / expected.sd
    return np.clip(u, -farthest, farthest, out=u)


def _winsorised(
    x: Floats, u: Floats, is_far: Bools, limit: Floats, expected: Expected
) -> Floats:
    """Return a copy with the few far values brought in to ``limit`` spreads."""
    far = np.divmod(np.flatnonzero(is_far), x.shape[1])
    parts = limit, expected.mean, expected.sd
    limit, mean, sd = (np.broadcast_to(part, x.shape)[far] for part in parts)
    x = np.array(x, float, order="C")
    x[far] = mean + np.copysign(limit, u[far]) * sd
    return x


def _resolution(x: Floats) -> Floats:
    """Return the spread that rounding hides in a mostly constant stream; else 0.

    The nearest other value is a step, and no glitch, if it comes twice or is 1 away.
    """
    resolution = np.zeros(x.shape[1])
    if not (repeats := x[1:] == x[:-1]).any():
        return resolution
    is_flat = 4 * repeats.sum(axis=0) > np.isfinite(x).sum(axis=0)
    if is_flat.any():
        distance = abs(x[:, is_flat] - median(x[:, is_flat]))
        step = np.where(distance > 0, distance, np.inf).min(axis=0)
        is_step = (np.isclose(distance, step, atol=0).sum(axis=0) > 1) | (step == 1)
        resolution[is_flat] = np.where(is_step, step / np.sqrt(12), 0)
    return resolution


def _floor_spread(resolution: Floats, fit: Fit) -> Fit:
    if not resolution.any():
        return fit
    model = fit.normal
    return fit._replace(
        normal=model._replace(
            a=np.maximum(model.a, resolution**2),
            scale=np.maximum(model.scale, resolution),
        )
    )


def _tail_factor(u: Floats, expected: Expected) -> Floats:
    """Return how many times further out than usual a value may lie, on its side."""
    _, _, r, q = expected
    if not r.any():
        return np.ones(())
    return np.asarray(np.where(u > 0, tail_factor(r, q), tail_factor(-r, -q)), float)


def _initial_fit(
    family: Family, link: Link, rows: Rows, n_phases: int
) -> tuple[Expected, Floats]:
    """Return a first level and spread from medians, and their `least_spread`."""
    x = rows.x
    level = np.nan_to_num(median(x), nan=float(family.some_mean()))[None]
    if n_phases > 1:
        level = _median_by_phase(rows, n_phases, level)
    usual = np.ones(x.shape[1]) if rows.exposure is None else median(rows.exposure)
    exposure = usual if rows.exposure is None else rows.exposure
    if link.link != IDENTITY:
        # The median of rare events is 0, so take their typical size times their share.
        above = np.where(x > link.low, x - link.low, np.nan)
        typical = np.nan_to_num(median(above)) * np.isfinite(above).mean(axis=0)
        level = np.maximum(level, link.low + typical / 4)
        count = np.isfinite(x).sum(axis=0)
        level = inside_support(
            level, level, count * usual / len(level) + 0 * level, family
        )[0]

    one = np.ones_like(usual)
    own = (
        link.link != IDENTITY and family.variance(family.some_mean(), np.zeros(())) > 0
    )
    scale = 1e-9 * one if own else one
    a, b, c = variance_terms(family, link, level, scale)
    model = BaselineModel(level, a, b, c, one, scale, usual)
    mean = level[rows.phases]
    if rows.covariates is not None:
        mean = shifted_mean(link, mean, rough_effect(link, rows, mean))
    expected = at_mean(link, model, mean, a[rows.phases], exposure)
    # The spread is not yet the data's own, so any distance may be an ordinary one.
    spread = usual_spread(standardised(x, expected, farthest=1e300))
    # A constant has the smallest spread that rounding cannot cross.
    floor = (
        1.0
        if own
        else np.maximum(1e-13 * (abs(mean) / expected.sd).max(axis=0), 1e-150)
    )
    spread = np.maximum(spread, floor)
    expected = Expected(mean, *(part * spread for part in expected[1:]))
    return expected, own / spread


def _median_by_phase(rows: Rows, n_phases: int, overall: Floats) -> Floats:
    """Return each phase's median, adding its neighbours' level to break ties."""
    order = np.argsort(rows.phases, kind="stable")
    phases = rows.phases[order]
    cycle = np.arange(len(order)) - np.searchsorted(phases, phases)
    # Rows crowded into a few phases would make the table huge, and add nothing.
    is_kept = cycle < 4 * len(order) // n_phases + 4
    table = np.full((cycle[is_kept].max() + 2, n_phases, rows.x.shape[1]), np.nan)
    table[cycle[is_kept], phases[is_kept]] = rows.x[order[is_kept]]
    own = median(table)
    near = median(np.stack([np.roll(own, step, axis=0) for step in range(-4, 5)]))
    table[-1] = np.where(np.isnan(near), overall, near)
    return median(table)
