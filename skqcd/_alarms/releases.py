"""The row on which a hold ends, which the kernels pass without a word."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skqcd._evidence.statistic import Statistic
from skqcd._kernels.state import AnyBlock

#: Does the work of `Statistic.advance`. It may be given the same rows again.
Scan = Callable[[Statistic, AnyBlock, int, int], tuple[int, bool]]

# Rows are taken so many at a time, and again singly if a hold has ended among them.
# With this many lanes, a row costs more than the call does.
_STRIDE, _WIDE = 48, 512


class Release(NamedTuple):
    row: int
    lane: int
    is_cleared: bool  # by the final naming of an alarm, and not by recovering


def advance_to_release(
    scan: Scan, statistic: Statistic, block: AnyBlock, begin: int, end: int
) -> tuple[int, bool]:
    """As ``scan``, but no further than a row that ends a hold."""
    n_held = np.count_nonzero(statistic.lanes.release)
    stride = _STRIDE if statistic.n_lanes < _WIDE else 1
    while True:
        stop = min(begin + stride, end)
        before = statistic.fork() if stop > begin + 1 else None
        i, reached = scan(statistic, block, begin, stop)
        is_released = np.count_nonzero(statistic.lanes.release) < n_held
        if is_released and before is not None:
            vars(statistic).update(vars(before))
            stride = 1
        elif is_released or reached or i == end:
            return i, reached
        else:
            begin = i
