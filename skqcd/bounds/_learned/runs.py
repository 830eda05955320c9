"""The run filters: running medians of the last 7 and the last 25 residuals.

They are the run rules of control charts: the median of 7 is beyond a limit when 4 of
the last 7 are. Lone values and short bursts do not move them, so their limits stay low
in a stream whose baseline has holidays or spikes. Counts are first moved half a count
towards what is expected, so sparse ones, which have no useful median, give runs of 0.

A stream keeps its earlier values both in a ring and sorted. The median with a new
value is then that value, clipped to the middle two of the sorted ones.
"""

from collections.abc import Callable
from typing import Any

from skqcd._jit import inner_kernel
from skqcd._typing import Array, Floats
from skqcd.bounds._learned.constants import LONG, SHORT
from skqcd.bounds._learned.filters import least, most, shrunk, to_score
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
def ring_place(age: int, n_rows: int) -> int:
    """Return where a tile has the value of this age, once it has taken ``n_rows``."""
    return (age - n_rows) % (LONG - 1)


@inner_kernel
def extend_runs(tile: Any, n: int, i: int) -> None:
    """Add each value of row ``i`` that is kept to the runs, in place of the oldest."""
    of_short = tile.recent[ring_place(SHORT - 2, i)]
    of_long = tile.recent[ring_place(LONG - 2, i)]
    n_kept = 0
    for k in range(n):
        tile.swap[0, 0, k], tile.swap[1, 0, k] = of_short[k], of_long[k]
        tile.swap[0, 1, k] = tile.swap[1, 1, k] = tile.entering[k]
        n_kept += tile.is_kept[k] > 0
    for k in range(n):
        of_long[k] = tile.entering[k]
    for k in range(n if n_kept < n else 0):
        if not tile.is_kept[k]:
            tile.swap[0, 1, k] = tile.swap[0, 0, k]
            tile.swap[1, 1, k] = of_long[k] = tile.swap[1, 0, k]
            _turn_back(tile, k)
    for k in range(n):
        _replace_in_short(tile.sorted_short, k, tile.swap[0, 0, k], tile.swap[0, 1, k])
        _replace_in_long(tile.sorted_long, k, tile.swap[1, 0, k], tile.swap[1, 1, k])


@inner_kernel
def _turn_back(tile: Any, k: int) -> None:
    """Keep a stream's values at their ages, while the ring turns for the others."""
    first = tile.recent[0, k]
    for place in range(LONG - 2):
        tile.recent[place, k] = tile.recent[place + 1, k]
    tile.recent[LONG - 2, k] = first


@inner_kernel
def _median_with(ordered: Floats, length: int, k: int, value: float) -> float:
    return least(most(value, ordered[length // 2 - 1, k]), ordered[length // 2, k])


@inner_kernel
def _agreed(one: float, other: float) -> float:
    """Return the one that is nearer 0, or 0 if they lie on opposite sides of it."""
    return most(least(one, other), 0.0) + least(most(one, other), 0.0)


def _replacer(count: int) -> Callable[[Floats, int, float, float], None]:
    """Return a kernel for ``count`` values. Only a constant lets it be vectorised."""

    @inner_kernel
    def replace(ordered: Floats, k: int, oldest: float, value: float) -> None:
        """Take ``oldest`` out of a stream's sorted values, and put ``value`` in."""
        own, lower = ordered[0, k], value
        for place in range(count - 1):
            above = ordered[place + 1, k]
            staying = own if own < oldest else above
            # Each place takes the value, clipped to its two neighbours that stay.
            ordered[place, k], lower = least(lower, staying), most(value, staying)
            own = above
        ordered[count - 1, k] = lower

    return replace


_replace_in_short, _replace_in_long = _replacer(SHORT - 1), _replacer(LONG - 1)


@inner_kernel
def date_runs(tile: Any, n: int, i: int, flags: Array, ages: Array) -> None:
    """Write the age of each run that is suspect. Call it after `extend_runs`."""
    seen = 0
    for k in range(n):
        ages[k] = 0
        seen |= flags[k]
    for k in range(n if seen >> SHORT_RUN else 0):
        if flags[k] >> SHORT_RUN:
            ages[k] = _age(tile, k, i + 1)


@inner_kernel
def _age(tile: Any, k: int, n_rows: int) -> int:
    """Return how many values before the newest a run began.

    It is the likeliest start of a step as high as the run, with values clipped to that
    height so that outliers count as any other.
    """
    short, long = tile.excess[SHORT_RUN, k], tile.excess[LONG_RUN, k]
    height = short if abs(short) > abs(long) else long
    total, best, found = 0.0, 0.0, 0
    for age in range(LONG - 1):
        total += (
            min(max(tile.recent[ring_place(age, n_rows), k] / height, 0.0), 1.0) - 0.5
        )
        if total > best:
            best, found = total, age
    return found
