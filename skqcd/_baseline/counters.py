"""Recognise a running total, which should be monitored by its increments."""

import numpy as np

from skqcd._typing import Bools, Floats

_FEWEST_VALUES, _FEWEST_RISES = 50, 10
_RISES_PER_RESET = 5
# The power of the increments at low frequencies, over that at high ones. It is 1 or
# more for a sum, and near 0.05 for a trend, in which each row undoes the last's noise.
_LEAST_SLOW_POWER = 0.3
# Few rows measure it poorly, so the least is raised by this over their number.
_DOUBT = 35


def is_running_total(x: Floats) -> Bools:
    """Flag the streams that only ever add to their last value, or start again."""
    # Nearly every stream shows in its first rows that it falls too often.
    steps = np.diff(x[:_FEWEST_VALUES], axis=0)
    found = (steps < 0).sum(axis=0) <= _FEWEST_VALUES / _RISES_PER_RESET
    # A flag or a constant cannot rise again and again: that takes a third value.
    some = x[:, found]
    highest, lowest = (
        np.fmax.reduce(some, initial=0),
        np.fmin.reduce(some, initial=np.inf),
    )
    found[found] = ((some > lowest) & (some < highest)).any(axis=0)
    for stream in np.flatnonzero(found).tolist():
        found[stream] = _accumulates(x[np.isfinite(x[:, stream]), stream])
    return found


def _accumulates(x: Floats) -> bool:
    if len(x) < _FEWEST_VALUES or x.min() < 0:
        return False
    steps = np.diff(x)
    is_reset = steps < 0
    if (steps > 0).sum() < max(_FEWEST_RISES, _RISES_PER_RESET * is_reset.sum()):
        return False
    if (x[1:] > np.maximum(x[:-1] / 2, steps.max()))[is_reset].any():
        return False  # It fell, but not to where a new count would begin.
    least = _LEAST_SLOW_POWER + (0 if is_reset.any() else _DOUBT / len(x))
    return _slow_power(steps[~is_reset]) > least


def _slow_power(steps: Floats) -> float:
    """Return the noise's power at low frequencies over that at high; 0 if none."""
    # The cap keeps out a jump or two, and the medians any season or slow bend.
    steps = np.minimum(steps, np.sort(steps)[-3])
    steps = steps / max(steps.max(), 1e-300)
    power = abs(np.fft.rfft((steps - steps.mean()) * np.hanning(len(steps)))[2:]) ** 2
    slow, fast = (
        np.median(power[: len(power) // 4]),
        np.median(power[len(power) // 2 :]),
    )
    return float(slow / fast) if fast > 1e-6 else 0.0
