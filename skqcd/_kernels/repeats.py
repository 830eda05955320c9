"""Values that repeat exactly."""

from typing import NamedTuple

import numpy as np

from skqcd._jit import kernel
from skqcd._typing import Floats

#: A stream counts as frozen once it has repeated one value this many times.
FROZEN_AFTER = 50
# One whose baseline has this many repeats on end is often constant.
_OFTEN_CONSTANT = 12


class Repeats(NamedTuple):
    """All by stream."""

    last: Floats  # the last value that was not missing
    run: Floats  # how often it has been repeated
    longest: Floats  # the longest run in the baseline
    patience: Floats  # the run at which the stream counts as frozen
    n_frozen: Floats  # how often it has reached that

    @classmethod
    def of(cls, x: Floats) -> "Repeats":
        """After this baseline. A stream that was often constant is never frozen."""
        is_same, longest = x[1:] == x[:-1], np.zeros(x.shape[1])
        has_any = is_same.any(axis=0)
        total = np.cumsum(is_same[:, has_any], axis=0)
        ended = np.maximum.accumulate(total * ~is_same[:, has_any], axis=0)
        longest[has_any] = (total - ended).max(axis=0, initial=0)
        is_often = 2 * is_same.sum(axis=0) >= np.isfinite(x).sum(axis=0)
        is_often |= longest >= _OFTEN_CONSTANT
        run, n_frozen = np.zeros((2, x.shape[1]))
        patience = np.where(is_often, np.inf, FROZEN_AFTER)
        return cls(np.full_like(run, np.nan), run, longest, patience, n_frozen)


@kernel
def track_repeats(
    x: Floats, repeats: Repeats, is_stuck: Floats, exempt: Floats
) -> None:
    """``is_stuck``, unless empty, marks the repeats beyond the baseline's longest.

    Repeats of a stream's value in ``exempt`` do not count.
    """
    last, run, longest, patience, n_frozen = repeats
    if len(last) == 1 and not len(is_stuck):  # The same, with its state in registers.
        previous, length, count = last[0], run[0], 0
        for value in x[:, 0]:
            previous, length = _repeated(value, previous, length, exempt[0])
            count += (length == patience[0]) & (value == value)
        last[0], run[0], n_frozen[0] = previous, length, n_frozen[0] + count
        return
    for i in range(len(x)):
        row = x[i]
        for s in range(len(row)):
            last[s], run[s] = _repeated(row[s], last[s], run[s], exempt[s])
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
