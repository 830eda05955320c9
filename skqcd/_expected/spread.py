"""A spread that differs by phase, where the baseline shows that it does."""

import numpy as np
from scipy import ndimage, sparse, special

from skqcd._basics.typing import Floats

# Neighbouring phases are pooled until each variance rests on about so many values.
_VALUES = 30
_RISK = 1e-3  # of finding a difference that is not there, per stream
_QUIETEST = 1e-4  # as a share of the stream's variance


def variance_by_phase(
    squares: Floats, is_seen: Floats, in_phase: sparse.csr_array
) -> Floats:
    """Each phase's variance as a multiple of the stream's, from squared residuals."""
    n_phases = in_phase.shape[0]
    count = np.maximum(is_seen.sum(axis=0), 1)
    squares = squares / np.maximum(squares.sum(axis=0) / count, 1e-300)
    totals, counts = in_phase @ squares, in_phase @ is_seen
    width = int(_VALUES * n_phases / len(squares)) // 2 * 2 + 1
    if 2 * width > n_phases:
        return np.ones_like(totals)
    near_total, near_count = (
        np.maximum(ndimage.convolve1d(part, np.ones(width), axis=0, mode="wrap"), 0)
        for part in (totals, counts)
    )
    near = np.where(near_count > 2, near_total / np.maximum(near_count, 1), 1)
    near = np.maximum(near, _QUIETEST)

    # Bartlett's test, allowing for the tails that are left within the phases.
    within = squares / (in_phase.T @ near)
    kurtosis = np.maximum((within**2).sum(axis=0) / count, 3)
    gain = -(counts * np.log(near)).sum(axis=0) * 2 / (kurtosis - 1)
    differs = special.chdtrc(n_phases / width - 1, np.maximum(gain, 0)) < _RISK

    # An estimated variance makes a normal tail a heavier one.
    near *= 1 + 4 / np.maximum(near_count, 4)
    return np.where(differs, near, 1.0)
