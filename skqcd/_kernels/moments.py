"""The moments of a baseline by phase, for the paper's estimate of the laws."""

from skqcd._basics.typing import Floats, Ints
from skqcd._kernels.jit import kernel
from skqcd._kernels.lanes import at


@kernel
def sum_by_phase(
    x: Floats, phases: Ints, first: Floats, count: Floats, total: Floats, square: Floats
) -> None:
    """Moments by phase and stream, taken about the ``first`` value seen there.

    That keeps them accurate under any offset, and exact for a constant.
    """
    for i in range(len(x)):
        p = at(phases, i)
        _add_about_first(x[i], first[p], count[p], total[p], square[p])


@kernel
def _add_about_first(
    x: Floats, first: Floats, count: Floats, total: Floats, square: Floats
) -> None:
    for s in range(len(x)):
        value, origin = x[s], first[s]
        first[s] = origin if origin == origin else value
        count[s] += value == value
    for s in range(len(x)):
        distance = x[s] - first[s]
        distance = distance if distance == distance else 0.0
        total[s] += distance
        square[s] += distance * distance
