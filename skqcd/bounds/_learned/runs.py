"""The run filters: running medians of the last 7 and the last 25 residuals.

They are the run rules of control charts: the median of 7 is beyond a limit when 4 of
the last 7 are. Lone values and short bursts do not move them, so their limits stay low
in a stream whose baseline has holidays or spikes. Counts are first moved half a count
towards what is expected, so sparse ones, which have no useful median, give runs of 0.

A stream keeps its earlier values both in order of arrival and sorted. The median with
a new value is then that value, clipped to the middle two of the sorted ones.
"""

import math
from typing import Any

from skqcd._jit import inner_kernel
from skqcd._typing import Array, Floats
from skqcd.bounds._learned.constants import LONG, SHORT
from skqcd.bounds._learned.filters import either, least, most, shrunk, to_score
from skqcd.bounds._learned.records import LONG_RUN, SHORT_RUN, VALUE


@inner_kernel
def score_runs(tile: Any, n: int, shorts: Floats, longs: Floats, flags: Array) -> None:
    """Write each run as a share of its limit. Call it after `score_row`."""
    for k in range(n):
        value = shrunk(tile.excess[VALUE, k], tile.rounding[k], tile.rounding[k])
        short = _median_with(tile.sorted_short, SHORT, k, value)
        long = _median_with(tile.sorted_long, LONG, k, value)
        # A median outlasts a change by half its length. So it counts only as far as
        # the value and the shorter median agree with it.
        agreed = _agreed(short, value)
        shorts[k], by_short = to_score(tile, k, SHORT_RUN, agreed)
        longs[k], by_long = to_score(tile, k, LONG_RUN, _agreed(long, agreed))
        flags[k] |= by_short << SHORT_RUN | by_long << LONG_RUN
        tile.excess[SHORT_RUN, k], tile.excess[LONG_RUN, k] = short, long
        tile.entering[k] = value


@inner_kernel
def extend_runs(tile: Any, n: int) -> None:
    """Add each value that is kept to the runs, in place of their oldest."""
    _replace_oldest(tile, n, tile.sorted_short, SHORT - 1)
    _replace_oldest(tile, n, tile.sorted_long, LONG - 1)
    for k in range(n):
        value, is_kept = tile.entering[k], tile.is_kept[k] > 0
        for age in range(LONG - 1):
            older = tile.recent[age, k]
            tile.recent[age, k], value = either(is_kept, value, older), older


@inner_kernel
def _median_with(ordered: Floats, length: int, k: int, value: float) -> float:
    return least(most(value, ordered[length // 2 - 1, k]), ordered[length // 2, k])


@inner_kernel
def _agreed(one: float, other: float) -> float:
    """Return the one that is nearer 0, or 0 if they lie on opposite sides of it."""
    return most(least(one, other), 0.0) + least(most(one, other), 0.0)


@inner_kernel
def _replace_oldest(tile: Any, n: int, ordered: Floats, count: int) -> None:
    """Take the oldest of ``count`` sorted values out, and put the entering one in."""
    for k in range(n):
        oldest = tile.recent[count - 1, k]
        value, below = either(tile.is_kept[k] > 0, tile.entering[k], oldest), -math.inf
        for place in range(count - 1):
            own = ordered[place, k]
            above = either(own < oldest, own, ordered[place + 1, k])
            ordered[place, k], below = least(most(value, below), above), above
        ordered[count - 1, k] = most(value, below)


@inner_kernel
def date_runs(tile: Any, n: int, flags: Array, ages: Array) -> None:
    """Write the age of each run that is suspect. Call it after `extend_runs`."""
    seen = 0
    for k in range(n):
        ages[k] = 0
        seen |= flags[k]
    for k in range(n if seen >> SHORT_RUN else 0):
        if flags[k] >> SHORT_RUN:
            ages[k] = _age(tile, k)


@inner_kernel
def _age(tile: Any, k: int) -> int:
    """Return how many values before the newest a run began.

    It is the likeliest start of a step as high as the run, with values clipped to that
    height so that outliers count as any other.
    """
    short, long = tile.excess[SHORT_RUN, k], tile.excess[LONG_RUN, k]
    height = short if abs(short) > abs(long) else long
    total, best, found = 0.0, 0.0, 0
    for age in range(LONG - 1):
        total += min(max(tile.recent[age, k] / height, 0.0), 1.0) - 0.5
        if total > best:
            best, found = total, age
    return found
