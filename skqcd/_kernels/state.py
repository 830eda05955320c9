"""The arrays that the kernels read and update.

A *lane* is one stream watched in one direction: lane ``d * n_streams + s`` is
stream ``s`` in direction ``d``. A *cell* is one lane at one size of change, and
cell ``k * n_lanes + lane`` has size ``k``. A *start* is a candidate first
changed row, the paper's k, and its *age* is the number of rows since.
"""

from typing import Any, NamedTuple

import numpy as np

from skqcd._typing import Floats, Ints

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
        ages = np.minimum(ages, self.slope.shape[1] - 1)
        x = np.tile(self.x[begin:end], self.slope.shape[2] // self.x.shape[1])
        z = self.slope[phases, ages] * (x - self.pivot[phases, ages])
        return np.minimum(np.nan_to_num(z), self.clip)


#: The far size gives evidence from this share of its reach on.
PIVOT = 0.9


class Far(NamedTuple):
    """The size by which a lane reports a further move, and only while it is held.

    Its evidence is a straight line in the distance from normal, with no cap. It is
    0 at `PIVOT` of a lane's *reach*, and ``height`` at the whole of it.
    """

    size: int  # -1 if there is none
    height: float
    is_count: bool
    # (3, lanes) The two bends of the variance (see `spread`), and the reach in
    # standard deviations.
    shape: Floats


class Weighed(NamedTuple):
    """Consecutive rows whose evidence, at each size, has been worked out."""

    x: Floats  # (rows, cells) the evidence, before ``clip``
    far: Far
    clip: float
    thresholds: Floats
    first_row: int
    out: Floats

    def evidence(self, begin: int, end: int, ages: Ints | int) -> Floats:
        return np.minimum(self.x[begin:end], self.clip)


class Scored(NamedTuple):
    """Consecutive rows as learned bounds have scored them."""

    x: Floats  # (rows, lanes) the CUSUM's evidence, before ``clip``
    scores: Any  # `learned.state.Scores`
    first_side: int
    at_limit: float  # the statistic of a jump at its limit
    clip: float
    thresholds: Floats
    first_row: int
    out: Floats

    def evidence(self, begin: int, end: int, ages: Ints | int) -> Floats:
        return np.minimum(self.x[begin:end], self.clip)


AnyBlock = Block | Weighed | Scored


class Sizes(NamedTuple):
    """How the sizes of change combine into one statistic.

    It is the larger of ``together`` times the pooled evidence of any one of the first
    ``n_pooled`` sizes, and ``alone`` times any CUSUM from size ``first_alone`` on.
    """

    n_sizes: int
    n_pooled: int
    first_alone: int
    together: float
    alone: float


class Lanes(NamedTuple):
    """Each lane's own CUSUM, and its way back to normal while it is held."""

    sums: Floats  # (ages, cells); the last age stands for the best older start too
    since: Ints  # (cells,) the start that the last age stands for
    release: Floats  # (lanes,) the recovery that ends a hold; 0 if not held
    recovery: Floats  # (lanes,) the CUSUM with the two laws swapped
    held_age: Ints  # (lanes,) the age whose law the recovery is measured against


# The rows of ``holds``, an array (4, lanes) of how far held lanes have moved, in
# reaches: lately, on the alarm's row, and on average over the first rows since. Last
# comes the number of values for which they have been held.
LATELY, AT_ALARM, SETTLED, ROWS_HELD = range(4)


class Starts(NamedTuple):
    """The live starts, oldest first. Evidence since start j is ``steps[j:count]``."""

    steps: Floats  # (capacity, pooled cells)
    rows: Ints  # (capacity,)
    counters: Ints  # indexed by the three names below
    most: int
    n_lanes: int


COUNT, PRUNE_AT, THINNED = range(3)


class Collection(NamedTuple):
    """The subsets that may change: all of up to ``size`` streams, or those listed."""

    n_streams: int
    size: int
    members: Ints  # the listed subsets end to end; empty if none are listed
    ends: Ints  # where each ends in ``members``


class Scratch(NamedTuple):
    """Working space whose contents mean nothing between calls.

    A mixture needs no heap, and keeps its sums there; its ``size`` is all the streams.
    """

    evidence: Floats  # (ages, cells)
    own: Floats  # (cells,)
    running: Floats  # (pooled cells,)
    heap: Floats  # (size,)
