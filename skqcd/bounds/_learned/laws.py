"""The expected mean and spread of a value, and its two least favourable laws."""

import math
from typing import Any

import numpy as np

from skqcd._baseline.link import IDENTITY, shifted_mean, spread
from skqcd._jit import formula, inner_kernel
from skqcd._typing import Reals
from skqcd.bounds._learned.records import NOW, Plan


@formula
def least_favourable(
    r: Reals, q: Reals, error: Reals, wander: Reals, tolerance: Reals, shift: Reals
) -> tuple[Reals, Reals]:
    """Return the pre- and post-change means, in standard deviations from the level.

    Both are measured towards the watched side, and stay inside the family's support.
    """
    edge = 1 / np.maximum(-np.minimum(r, q), 1e-100)
    pre = np.minimum(error, 0.5 * edge)
    for _ in range(2):  # As in a score interval, the spread is that at the bound.
        pre = np.minimum(error * np.sqrt((1 + r * pre) * (1 + q * pre)), 0.75 * edge)
    wander = wander * (1 + np.maximum(r + q, 0.0) * wander / 6)  # Undo `normalised`.
    pre = np.minimum(np.minimum(pre + wander, 0.75 * edge) + tolerance, 0.999 * edge)
    step = shift * np.sqrt((1 + r * pre) * (1 + q * pre))
    return pre, pre + np.minimum(step, 0.75 * (edge - pre))


@formula
def log_ratio(r: Reals, q: Reals, pre: Reals, post: Reals) -> tuple[Reals, Reals]:
    """Return the slope and pivot of the log-likelihood ratio.

    They come from the integrals of 1 / V and u / V between ``pre`` and ``post``, where
    V(u) = (1 + r u)(1 + q u) is the variance.
    """
    # The closed form divides by r, q and their difference, so keep those off 0.
    r = r + 2e-5 * (np.abs(r) < 1e-5)
    q = q + 2e-7 * (np.abs(q) < 1e-7)
    q = q - 2e-6 * r * (np.abs(r - q) < 1e-6 * np.abs(r))
    by_r = np.log1p(r * (post - pre) / (1 + r * pre))
    by_q = np.log1p(q * (post - pre) / (1 + q * pre))
    return (by_r - by_q) / (r - q), (by_q / q - by_r / r) / (by_r - by_q)


@inner_kernel
def normalised(u: float, skew: float) -> float:
    """Return the normal deviate as rare as ``u``, by Cornish and Fisher's expansion.

    On the short side of a skewed law ``u`` is returned unchanged, which is safer.
    """
    bend = 2 / 3 * skew * u
    return 2 * u / (1 + math.sqrt(1 + (bend if bend > 0 else 0.0)))


@formula
def denormalised(deviate: Reals, skew: Reals) -> Reals:
    """Return the residual that `normalised` turns into this deviate."""
    return deviate * (1 + np.fmax(skew * deviate, 0.0) / 6)


@formula
def level_at(plan: Plan, stream: Any, time: Reals) -> Reals:
    """Return the level at ``time``. A trend runs on for at most two memories."""
    ahead = np.minimum(time - stream["anchor"], 2 * plan.memory)
    return stream["level"] + stream["slope"] * ahead


@inner_kernel
def trend_doubt(plan: Plan, stream: Any, time: float) -> float:
    """Return a least-squares line's error at ``time``, relative to a flat level's."""
    from_middle = min(abs(time - stream.anchor) / plan.memory + 0.5, 2.5)
    return math.sqrt(2 + 24 * from_middle**2)


@inner_kernel
def expect(
    stream: Any, season: float, a: float, effect: float, exposure: float
) -> tuple[float, float, float, float]:
    """Return the mean, and the fitted standard deviation, r and q; see `spread`."""
    mean = shifted_mean(stream, season, effect)
    sd, r, q = spread(
        stream,
        mean,
        a,
        stream.b,
        stream.c,
        stream.dispersion,
        exposure,
        stream.exposure,
    )
    return mean, sd, r, q


@inner_kernel
def lay_out(
    law: Any,
    stream: Any,
    season: float,
    a: float,
    effect: float,
    level: float,
    exposure: float,
    doubt: float,
    of_trend: float,
) -> None:
    """Fill in ``law``, for a row with this season, covariates' effect and level.

    ``doubt`` (from the covariates) and ``of_trend`` multiply the level's error.
    """
    law.items, law.origin, law.base = exposure, season + effect, 0.0
    if stream.link != IDENTITY:
        law.origin = stream.low
        law.base = shifted_mean(stream, season, effect) - stream.low
    effect += level
    mean, sd, r, q = expect(stream, season, a, effect, exposure)
    per_sd, now, worth = 1 / sd, stream.sd[NOW], 1.0
    if exposure != stream.exposure:  # The margin is one of the rate, at any volume.
        worth = expect(stream, season, a, effect, stream.exposure)[1] * per_sd
    # An amount is in the data's units, which for a count are those of a whole row.
    amount = stream.tolerance / exposure if stream.is_count else stream.tolerance
    tolerance = (amount + stream.tolerance_share * abs(mean)) * per_sd
    law.mean, law.spread, law.skew, per_now = mean, sd * now, r + q, 1 / now
    law.rounding = math.sqrt(3) * stream.least_sd  # That of a uniform law's half width.
    if stream.is_count:
        law.rounding = 0.5 * per_sd / exposure
    for side in range(2):
        sign, usual = 1.0 - 2 * side, stream.margin[NOW, side]
        margin = (usual + stream.error[NOW] * (doubt - 1)) * worth
        slack = tolerance + max(margin - usual, 0.0) * now
        law.slack[side] = slack and sign * normalised(sign * slack, r + q)
        law.most[side] = stream.cap[NOW, side]
        # A trend's error is the same from row to row, so it makes no jump.
        margin += stream.error[NOW] * (of_trend - 1) * worth
        slope = stream.min_shift
        pivot = margin + tolerance * per_now + slope / 2
        if stream.link != IDENTITY:
            bends = sign * r * now, sign * q * now
            wander = (usual - stream.error[NOW]) * worth
            pre, post = least_favourable(
                *bends, margin - wander, wander, tolerance * per_now, slope
            )
            slope, pivot = log_ratio(*bends, pre, post)
        is_at_edge = stream.edge == sign and sign * stream.level > -1
        weight = stream.weight[NOW, side] * stream.watched[side] * (not is_at_edge)
        law.gain[side] = sign * slope * weight * per_now
        law.pivot[side] = sign * pivot * now
    law.per_sd = per_sd
