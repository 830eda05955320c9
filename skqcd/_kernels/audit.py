"""One pass over incoming values: which are impossible, and which are missing."""

from skqcd._basics.typing import Floats, Ints
from skqcd._kernels.jit import kernel


@kernel
def count_outside(values: Floats, low: float, high: float) -> tuple[int, int]:
    """How many of the flat values lie outside ``[low, high]``, and how many are NaN."""
    outside = missing = 0
    for i in range(len(values)):
        outside += (values[i] < low) | (values[i] > high)
        missing += values[i] != values[i]
    return outside, missing


@kernel
def track_gaps(x: Floats, gaps: Ints, long: int, gone: Ints) -> None:
    """Extend each stream's run of NaN; count in ``gone`` the runs that grow long."""
    for i in range(len(x)):
        for s in range(len(gaps)):
            gaps[s] = (gaps[s] + 1) * (x[i, s] != x[i, s])
            gone[s] += gaps[s] == long
