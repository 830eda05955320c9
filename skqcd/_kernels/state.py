"""The arrays that the kernels read and update.

A *lane* is one stream watched in one direction: lane ``d * n_streams + s`` is
stream ``s`` in direction ``d``. A *start* is a candidate first changed row, the
paper's k, and its *age* is the number of rows since.
"""

from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Ints

# Sums closer than this are equal, so that rounding does not decide a tie.
TIE = 1e-10
# One row's evidence stays within this, so that no sum overflows.
HUGE = 1e250


class Block(NamedTuple):
    """Consecutive rows. A row's evidence is ``slope * (x - pivot)``, up to ``clip``."""

    x: Floats  # (rows, streams), or (rows, lanes) to give each lane its own values
    phases: Ints  # (rows,), or (1,) if they are all the same
    slope: Floats  # (phases, ages, lanes)
    pivot: Floats  # (phases, ages, lanes)
    clip: float
    thresholds: Floats  # (rows,), or (1,) if they are all the same
    first_row: int
    out: Floats  # (rows,) to receive the statistic, or empty

    def evidence(self, begin: int, end: int, ages: Ints | int) -> Floats:
        """These rows' evidence by lane, for callers that are not kernels."""
        phases = self.phases[np.minimum(np.arange(begin, end), len(self.phases) - 1)]
        x = np.tile(self.x[begin:end], self.slope.shape[2] // self.x.shape[1])
        z = self.slope[phases, ages] * (x - self.pivot[phases, ages])
        return np.minimum(np.nan_to_num(z), self.clip)


class Lanes(NamedTuple):
    """Each lane's own CUSUM, and its way back to normal while it is held."""

    sums: Floats  # (ages, lanes); the last age stands for the best older start too
    since: Ints  # (lanes,) the start that the last age stands for
    release: Floats  # (lanes,) the recovery that ends a hold; 0 if not held
    recovery: Floats  # (lanes,) the CUSUM with the two laws swapped
    held_age: Ints  # (lanes,) the age whose law the recovery is measured against


class Starts(NamedTuple):
    """The live starts, oldest first. Evidence since start j is ``steps[j:count]``."""

    steps: Floats  # (capacity, lanes)
    rows: Ints  # (capacity,)
    counters: Ints  # indexed by the three names below
    most: int


COUNT, PRUNE_AT, THINNED = range(3)


class Collection(NamedTuple):
    """The subsets that may change: all of up to ``size`` streams, or those listed."""

    n_streams: int
    size: int
    members: Ints  # the listed subsets end to end; empty if none are listed
    ends: Ints  # where each ends in ``members``


class Scratch(NamedTuple):
    """Working space whose contents mean nothing between calls."""

    evidence: Floats  # (ages, lanes)
    own: Floats  # (lanes,)
    running: Floats  # (lanes,)
    heap: Floats  # (size,)
