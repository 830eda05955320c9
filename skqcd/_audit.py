"""Refuse impossible values, and notice streams that have gone silent."""

import numpy as np

from skqcd._input import Table
from skqcd._kernels.audit import count_outside, track_gaps
from skqcd._typing import Floats, Ints

#: A stream is reported once it has been missing for this many rows on end.
LONG_GAP = 50


def checked_rows(
    table: Table, begin: int, end: int, allowed: tuple[float, float]
) -> tuple[Floats, bool]:
    """These rows, and whether any of their values is missing."""
    x = table.rows(begin, end)
    outside, missing = count_outside(x.ravel(), *allowed)
    if outside:
        table.refuse_values(begin, end, *allowed)
    return x, missing > 0


def extend_gaps(x: Floats, gaps: Ints | None) -> tuple[Ints, list[int]]:
    """Each stream's run of NaN after these rows, and those whose run grew long."""
    gaps = np.zeros(x.shape[1], np.int64) if gaps is None else gaps.copy()
    gone = np.zeros_like(gaps)
    track_gaps(x, gaps, LONG_GAP, gone)
    return gaps, gone.nonzero()[0].tolist()
