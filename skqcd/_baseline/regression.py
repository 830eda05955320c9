"""What the covariates add to the level, through the family's link."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skqcd._baseline.incidents import median
from skqcd._baseline.link import IDENTITY, LOGIT, Link
from skqcd._baseline.rows import Rows
from skqcd._typing import Bools, Floats

# Combinations of the covariates with less than this share of their spread are left out.
_COLLINEAR = 1e-7
# A covariate is astray this many times the width of its usual range beyond that range.
_ASTRAY, _FEWEST_LEVELS = 3, 8
_MEDIAN_STEPS = 30
_MOST_DOUBT = 1000
#: The effects that a logarithm or a logit can have. Any more would only overflow.
KNOTS = np.arange(-20.0, 21.0)


class Effects(NamedTuple):
    """By stream, on the last axis, since a stream can be fitted again on its own."""

    slopes: Floats  # (covariates, streams) on the link's scale
    centre: Floats  # (covariates, streams) the covariates' means in the baseline
    lowest: Floats  # (covariates, streams)
    highest: Floats  # (covariates, streams)
    greatest: Floats  # (streams,) effect, either way
    balance: Floats  # (covariates, streams) where the level is known best
    # (covariates, covariates, streams) The variance of the slopes, over the level's.
    covariance: Floats
    # (`KNOTS`, streams) How much a row with this effect says of the level, over the
    # baseline's average, as a logarithm. Large counts say more than small ones.
    information: Floats

    @classmethod
    def zero(cls, curve: Link, covariates: Floats | None, n_streams: int) -> "Effects":
        values = np.empty((1, 0)) if covariates is None else covariates
        lowest, highest = values.min(axis=0), values.max(axis=0)
        centre = np.clip(values.mean(axis=0), lowest, highest)
        parts = (
            np.zeros_like(centre),
            centre,
            lowest,
            highest,
            np.array(np.inf if curve.link == IDENTITY else KNOTS[-1]),
            centre,
            np.zeros((len(centre), len(centre))),
            np.zeros(0 if covariates is None else len(KNOTS)),
        )
        return cls(*(np.repeat(part[..., None], n_streams, axis=-1) for part in parts))

    def of(self, covariates: Floats | None) -> Floats:
        """The effect on each row and stream."""
        total = np.zeros((1, self.slopes.shape[1]))
        if covariates is None:
            return total
        # Term by term, so that a row's result does not depend on its chunk.
        for k, column in enumerate(covariates.T):
            total = total + (column[:, None] - self.centre[k]) * self.slopes[k]
        return np.clip(total, -self.greatest, self.greatest)

    def doubt(self, covariates: Floats) -> Floats:
        """How many times the usual error the level has, in each row's own spread."""
        distances = covariates[:, :, None] - self.balance
        variance = np.ones((len(covariates), self.slopes.shape[1]))
        for j, k in np.ndindex(self.covariance.shape[:2]):
            variance += distances[:, j] * distances[:, k] * self.covariance[j, k]
        variance *= np.exp(self.information_at(self.of(covariates)))
        return np.sqrt(np.clip(variance, 1, _MOST_DOUBT**2))

    def information_at(self, effect: Floats) -> Floats:
        place = np.clip(np.nan_to_num(effect), KNOTS[0], KNOTS[-1]) - KNOTS[0]
        below = np.minimum(place.astype(int), len(KNOTS) - 2)
        low, high = (np.take_along_axis(self.information, below + k, 0) for k in (0, 1))
        return low + (place - below) * (high - low)


def newton_step(
    effects: Effects,
    covariates: Floats,
    in_phase: sparse.csr_array,
    error: Floats,
    weight: Floats,
) -> Effects:
    """One step of iteratively reweighted least squares, with a free level per phase.

    ``error`` is on the link's scale. Taking each phase's means out of the covariates
    gives the slopes that a column for each phase would, at a cost that does not grow
    with the season.
    """
    slopes, covariance = effects.slopes.copy(), np.zeros_like(effects.covariance)
    balance = effects.balance.copy()
    unit = np.maximum(effects.highest - effects.lowest, 1e-300)
    for s in np.flatnonzero(weight.any(axis=0)):
        share = weight[:, s, None] / weight[:, s].sum()
        balance[:, s] = np.clip(
            share[:, 0] @ covariates, effects.lowest[:, s], effects.highest[:, s]
        )
        design = (covariates - effects.centre[:, s]) / unit[:, s]
        means = in_phase @ (share * design) / np.maximum(in_phase @ share, 1e-300)
        design = (design - in_phase.T @ means) * np.sqrt(share)
        inverse = linalg.pinv(design, atol=_COLLINEAR, rtol=0) / unit[:, s, None]
        slopes[:, s] += inverse @ (error[:, s] * np.sqrt(share[:, 0]))
        covariance[:, :, s] = inverse @ inverse.T
    return effects._replace(slopes=slopes, balance=balance, covariance=covariance)


def stray_covariates(covariates: Floats) -> Bools:
    """Values so far from the others that a fit would pass through them, right or not.

    Each distinct value counts once. So a holiday is never astray, however rare, and a
    code for "missing" is, however common.
    """
    is_astray = np.zeros(covariates.shape, bool)
    for k, column in enumerate(covariates.T):
        levels = np.unique(column[np.isfinite(column)])
        if len(levels) >= _FEWEST_LEVELS:
            n_outer = max(len(levels) // 20, 1)
            low, high = levels[n_outer], levels[-1 - n_outer]
            room = _ASTRAY * (high - low)
            is_astray[:, k] = (column < low - room) | (column > high + room)
    return is_astray


def rough_effect(curve: Link, rows: Rows, mean: Floats) -> Floats:
    """What the covariates add to ``mean`` on each row, by least absolute deviations.

    A robust fit starts from this, or it would take the holidays for incidents.
    """
    assert rows.covariates is not None
    centred = rows.covariates - median(rows.covariates)
    design = np.column_stack([np.ones(len(centred)), centred])
    design /= np.maximum(abs(design).max(axis=0), 1e-300)
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    error = _on_link(curve, rows, rows.x) - _on_link(curve, rows, mean)
    is_seen, error = np.isfinite(error), np.nan_to_num(error)
    # Below this a residual weighs no more, which makes the loss Huber's.
    least = np.maximum(median(np.where(is_seen, abs(error), np.nan)) / 1000, 1e-100)
    fitted = np.zeros_like(error)
    for _ in range(_MEDIAN_STEPS):
        weight = is_seen / np.fmax(abs(error - fitted) / least, 1)
        moments = (weight.T @ products).reshape(-1, design.shape[1], design.shape[1])
        totals = ((weight * error).T @ design)[:, :, None]
        slopes = np.linalg.pinv(moments, _COLLINEAR**2, hermitian=True) @ totals
        fitted = design @ slopes[:, :, 0].T
    return fitted - median(fitted)


def _on_link(curve: Link, rows: Rows, x: Floats) -> Floats:
    """With half an event more of each kind, since the link has no value at 0."""
    if curve.link == IDENTITY:
        return x
    half = 0.5 / (1 if rows.exposure is None else rows.exposure)
    above, room = x - curve.low, half if curve.is_count else 1e-300
    below = curve.width - above + room if curve.link == LOGIT else 1
    return np.log(np.maximum(above + room, 1e-300) / below)
