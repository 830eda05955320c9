"""Values that repeat exactly, and distances from a centre that may move."""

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
    for i in range(len(x)):
        row = x[i]
        for s in range(len(row)):
            value, is_same = row[s], (row[s] == last[s]) & (row[s] != exempt)
            length = run[s] + 1.0 if is_same else 0.0
            n_frozen[s] += length == patience[s]
            run[s] = length if value == value else run[s]
            last[s] = value if value == value else last[s]
        if len(is_stuck):
            for s in range(len(row)):
                is_stuck[i, s] = run[s] > longest[s] and row[s] == row[s]


@kernel
def follow_centre(
    x: Floats, centre: Floats, gain: float, limit: Floats, drift: Floats
) -> None:
    """Add to each row's centre the drift that the earlier rows show."""
    for i in range(len(x)):
        for s in range(len(drift)):
            centre[i, s] += drift[s]
            distance = x[i, s] - centre[i, s]
            if distance == distance:
                drift[s] += gain * min(max(distance, -limit[s]), limit[s])
