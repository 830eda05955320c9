"""What the covariates add to the level, through the family's link."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skqcd._basics.typing import Floats

# Combinations of the covariates with less than this share of their spread are left out.
_COLLINEAR = 1e-7


class Effects(NamedTuple):
    """By stream, on the last axis, since a stream can be fitted again on its own."""

    slopes: Floats  # (covariates, streams) on the link's scale
    centre: Floats  # (covariates, streams) the covariates' means in the baseline
    lowest: Floats  # (covariates, streams)
    highest: Floats  # (covariates, streams)
    # (covariates, covariates, streams) The variance of the slopes, over the level's.
    covariance: Floats

    @classmethod
    def zero(cls, covariates: Floats | None, n_streams: int) -> "Effects":
        values = np.empty((1, 0)) if covariates is None else covariates
        lowest, highest = values.min(axis=0), values.max(axis=0)
        centre = np.clip(values.mean(axis=0), lowest, highest)
        parts = [np.zeros_like(centre), centre, lowest, highest]
        parts.append(np.zeros((len(centre), len(centre))))
        return cls(*(np.repeat(part[..., None], n_streams, axis=-1) for part in parts))

    def of(self, covariates: Floats | None) -> Floats:
        """The effect on each row and stream."""
        total = np.zeros((1, self.slopes.shape[1]))
        if covariates is not None:
            # Term by term, so that a row's result does not depend on its chunk.
            for k, column in enumerate(covariates.T):
                total = total + (column[:, None] - self.centre[k]) * self.slopes[k]
        return total

    def doubt(self, covariates: Floats) -> Floats:
        """How many times larger the error of the level is on each row and stream."""
        distances = covariates[:, :, None] - self.centre
        variance = np.ones((len(covariates), self.slopes.shape[1]))
        for j, k in np.ndindex(self.covariance.shape[:2]):
            variance += distances[:, j] * distances[:, k] * self.covariance[j, k]
        return np.sqrt(np.maximum(variance, 1))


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
    unit = np.maximum(effects.highest - effects.lowest, 1e-300)
    for s in np.flatnonzero(weight.any(axis=0)):
        share = weight[:, s, None] / weight[:, s].sum()
        design = (covariates - effects.centre[:, s]) / unit[:, s]
        means = in_phase @ (share * design) / np.maximum(in_phase @ share, 1e-300)
        design = (design - in_phase.T @ means) * np.sqrt(share)
        inverse = linalg.pinv(design, atol=_COLLINEAR, rtol=0) / unit[:, s, None]
        slopes[:, s] += inverse @ (error[:, s] * np.sqrt(share[:, 0]))
        covariance[:, :, s] = inverse @ inverse.T
    return effects._replace(slopes=slopes, covariance=covariance)
