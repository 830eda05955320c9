"""Estimate the covariates' effects on the level, through the family's link."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skqcd._baseline.incidents import median
from skqcd._baseline.link import IDENTITY, LOGIT, Link
from skqcd._baseline.rows import Rows
from skqcd._typing import Bools, Floats

# Combinations of the covariates with less than this share of their spread are left out.
_COLLINEAR = 1e-7
# A covariate is an outlier this many widths of its usual range beyond that range.
_OUTLYING, _FEWEST_LEVELS = 3, 8
_MEDIAN_STEPS = 30
_MOST_DOUBT = 1000
#: The effects that a logarithm or a logit can have. Any more would only overflow.
KNOTS = np.arange(-20.0, 21.0)


class Effects(NamedTuple):
    """Covariate effects. Streams are on the last axis, to be refitted one by one."""

    slopes: Floats  # (covariates, streams) on the link's scale
    centre: Floats  # (covariates, streams) the covariates' means in the baseline
    lowest: Floats  # (covariates, streams)
    highest: Floats  # (covariates, streams)
    greatest: Floats  # (streams,) the largest effect allowed, either way
    balance: Floats  # (covariates, streams) where the level is known best
    # (covariates, covariates, streams) The variance of the slopes, over the level's.
    covariance: Floats
    # (`KNOTS`, streams) How much a row with this effect says of the level, over the
    # baseline's average, as a logarithm. Large counts say more than small ones.
    information: Floats

    @classmethod
    def zero(cls, link: Link, covariates: Floats | None, n_streams: int) -> "Effects":
        values = np.empty((1, 0)) if covariates is None else covariates
        lowest, highest = values.min(axis=0), values.max(axis=0)
        centre = np.clip(values.mean(axis=0), lowest, highest)
        parts = (
            np.zeros_like(centre),
            centre,
            lowest,
            highest,
            np.array(np.inf if link.link == IDENTITY else KNOTS[-1]),
            centre,
            np.zeros((len(centre), len(centre))),
            np.zeros(0 if covariates is None else len(KNOTS)),
        )
        return cls(*(np.repeat(part[..., None], n_streams, axis=-1) for part in parts))

    def of(self, covariates: Floats | None) -> Floats:
        """Return the covariates' total effect on each row and stream."""
        total = np.zeros((1, self.slopes.shape[1]))
        if covariates is None:
            return total
        # Term by term, so that a row's result does not depend on its chunk.
        for k, column in enumerate(covariates.T):
            total = total + (column[:, None] - self.centre[k]) * self.slopes[k]
        return np.clip(total, -self.greatest, self.greatest)

    def error_inflation(self, covariates: Floats) -> Floats:
        """Return each row's error in the level, in its own sd, over the usual error."""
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
    """Take one step of iteratively reweighted least squares, with a level per phase.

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


def outlying_covariates(covariates: Floats) -> Bools:
    """Flag covariate values so far out that a fit would pass through them regardless.

    Each distinct value counts once. So a holiday is never flagged, however rare, and a
    code for "missing" is, however common.
    """
    is_outlier = np.zeros(covariates.shape, bool)
    for k, column in enumerate(covariates.T):
        levels = np.unique(column[np.isfinite(column)])
        if len(levels) >= _FEWEST_LEVELS:
            n_outer = max(len(levels) // 20, 1)
            low, high = levels[n_outer], levels[-1 - n_outer]
            room = _OUTLYING * (high - low)
            is_outlier[:, k] = (column < low - room) | (column > high + room)
    return is_outlier


def rough_effect(link: Link, rows: Rows, mean: Floats) -> Floats:
    """Estimate the covariates' effect beyond ``mean``, by least absolute deviations.

    A robust fit starts from this, or it would take the holidays for incidents.
    """
    assert rows.covariates is not None
    centred = rows.covariates - median(rows.covariates)
    design = np.column_stack([np.ones(len(centred)), centred])
    design /= np.maximum(abs(design).max(axis=0), 1e-300)
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    error = on_link(link, rows, rows.x) - on_link(link, rows, mean)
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


def on_link(link: Link, rows: Rows, x: Floats) -> Floats:
    """Apply the link, adding half an event of each kind since it is undefined at 0."""
    if link.link == IDENTITY:
        return x
    half = 0.5 / (1 if rows.exposure is None else rows.exposure)
    above, room = x - link.low, half if link.is_count else 1e-300
    below = link.width - above + room if link.link == LOGIT else 1
    return np.log(np.maximum(above + room, 1e-300) / below)
