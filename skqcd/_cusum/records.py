"""The arrays that the CUSUM's kernels read and update.

A *start* is a candidate first changed row, the paper's k. `skqcd.bounds._evidence`
defines lanes, cells and ages.
"""

from typing import NamedTuple

from skqcd._typing import Floats, Ints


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


class Cusums(NamedTuple):
    """Each cell's own CUSUM, the paper's W."""

    sums: Floats  # (ages, cells); the last age stands for the best older start too
    since: Ints  # (cells,) the start that the last age stands for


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
