"""How much of the vertical axis a stream gets."""

import numpy as np

from skqcd._basics.typing import Floats

_LIMIT_REACH = 0.25  # how far to go for a limit, in ranges of the values
_VALUE_REACH = 12.0  # how far to go for a rare value, in ranges of all the rest


def view(observed: Floats, expected: Floats, limits: Floats) -> tuple[float, float]:
    """Bottom and top: the values, and the limits where they are near enough.

    A few wild values are left off, or they would flatten everything else.
    """
    observed, expected, limits = (
        one[np.isfinite(one)] for one in (observed, expected, limits)
    )
    values = np.concatenate([observed, expected])
    if not len(values):
        return 0.0, 1.0
    usual = _range(observed, 0.01) + _range(expected, 0) + _range(limits, 0.2)
    reach = _VALUE_REACH * np.ptp(usual) or np.inf
    values = values[(values >= min(usual) - reach) & (values <= max(usual) + reach)]
    low, high = values.min(), values.max()
    reach = _LIMIT_REACH * (high - low) or np.inf
    near = limits[(limits >= low - reach) & (limits <= high + reach)]
    ends = [low, high, *_range(near, 0.02)]
    margin = 0.07 * (np.ptp(ends) or abs(low) or 1.0)
    return min(ends) - margin, max(ends) + margin


def _range(values: Floats, tail: float) -> list[float]:
    """Without this share of the values at each end, rounded up."""
    if not len(values):
        return []
    return [
        np.quantile(values, tail, method="higher"),
        np.quantile(values, 1 - tail, method="lower"),
    ]
