"""Count repeated values, and warn of streams that are frozen at one."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._jit import kernel
from skqcd._typing import Bools, Floats
from skqcd.exceptions import DataWarning, listing, warn

#: A stream counts as frozen once it has repeated one value this many times.
FROZEN_AFTER = 50
# A stream whose baseline has this many repeats in a row counts as often constant.
_OFTEN_CONSTANT = 12


class Repeats(NamedTuple):
    """Each stream's runs of one repeated value. All the fields are by stream."""

    last: Floats  # the last value that was not missing
    run: Floats  # how often it has been repeated
    longest: Floats  # the longest run in the baseline
    patience: Floats  # the run at which the stream counts as frozen
    n_frozen: Floats  # how often it has reached that

    @classmethod
    def of(cls, x: Floats) -> "Repeats":
        """Count a baseline's repeats. A stream that is often constant never freezes."""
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
def track_repeats(x: Floats, repeats: Repeats, runs: Floats, exempt: Floats) -> None:
    """Count each stream's repeats; ``runs``, unless empty, gets the count on each row.

    Repeats of a stream's value in ``exempt`` do not count.
    """
    last, run, _, patience, n_frozen = repeats
    if len(last) == 1 and not len(runs):  # The same, with its state in registers.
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
        if len(runs):
            for s in range(len(row)):
                runs[i, s] = run[s]


@kernel
def _repeated(
    value: float, last: float, run: float, exempt: float
) -> tuple[float, float]:
    """Return the new last value and its run. A missing value changes neither."""
    length = run + 1.0 if (value == last) & (value != exempt) else 0.0
    return (value, length) if value == value else (last, run)


def report_frozen(
    repeats: Repeats, can_freeze: Bools, names: Sequence[Hashable]
) -> None:
    """Warn of the streams that have frozen since the last call."""
    streams = np.flatnonzero(repeats.n_frozen * can_freeze).tolist()
    repeats.n_frozen[:] = 0
    if streams:
        warn(
            f"The streams {listing(names[s] for s in streams)} are frozen: each has "
            f"repeated one value {FROZEN_AFTER} times, as it never did in its "
            "baseline. Check the sensor or the feed, since a stuck value hides any "
            "change.",
            DataWarning,
        )
