"""Values that repeat exactly."""

from typing import NamedTuple

from skqcd._basics.typing import Floats
from skqcd._kernels.jit import kernel

#: A stream counts as frozen once it has repeated one value this many times.
FROZEN_AFTER = 50


class Repeats(NamedTuple):
    """All by stream."""

    last: Floats  # the last value that was not missing
    run: Floats  # how often it has been repeated
    longest: Floats  # the longest run in the baseline
    patience: Floats  # the run at which the stream counts as frozen
    n_frozen: Floats  # how often it has reached that


@kernel
def track_repeats(x: Floats, repeats: Repeats, is_stuck: Floats, exempt: float) -> None:
    """``is_stuck``, unless empty, marks the repeats beyond the baseline's longest.

    Repeats of the value ``exempt`` do not count.
    """
    last, run, longest, patience, n_frozen = repeats
    if len(last) == 1 and not len(is_stuck):  # The same, with its state in registers.
        previous, length, count = last[0], run[0], 0
        for value in x[:, 0]:
            previous, length = _repeated(value, previous, length, exempt)
            count += (length == patience[0]) & (value == value)
        last[0], run[0], n_frozen[0] = previous, length, n_frozen[0] + count
        return
    for i in range(len(x)):
        row = x[i]
        for s in range(len(row)):
            last[s], run[s] = _repeated(row[s], last[s], run[s], exempt)
            n_frozen[s] += (run[s] == patience[s]) & (row[s] == row[s])
        if len(is_stuck):
            for s in range(len(row)):
                is_stuck[i, s] = run[s] > longest[s] and row[s] == row[s]


@kernel
def _repeated(
    value: float, last: float, run: float, exempt: float
) -> tuple[float, float]:
    """The last value and its run, after this one. A missing value changes neither."""
    length = run + 1.0 if (value == last) & (value != exempt) else 0.0
    return (value, length) if value == value else (last, run)
