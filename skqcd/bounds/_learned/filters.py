"""Kernels that score one row of a tile of streams, and update peaks and spreads.

These loops have no branches, and every field lies at a fixed place in the tile, so
that vector instructions take several streams at a time.
"""

import math
from typing import Any

from skqcd._baseline.level import FARTHEST
from skqcd._jit import inner_kernel
from skqcd._typing import Array, Floats
from skqcd.bounds._evidence import HUGE
from skqcd.bounds._learned.constants import FAST, LONG, RETURN, SHORT, SLOW
from skqcd.bounds._learned.laws import normalised
from skqcd.bounds._learned.records import (
    LONG_RUN,
    SHORT_RUN,
    STEP,
    SUDDEN,
    VALUE,
    WANDER,
)

#: The standard deviation of each filter, for independent rows of variance 1.
NOISE = (
    1.0,
    math.sqrt(1 + 1 / (2 * FAST - 1)),
    math.sqrt(1 / (2 * FAST - 1) + 1 / (2 * SLOW - 1) - 2 / (FAST + SLOW - 1)),
    math.sqrt(math.pi / (2 * SHORT + 1)),
    math.sqrt(math.pi / (2 * LONG + 1)),
)
#: STEP's skewness as a multiple of a row's, such that a lone value is as rare in both.
STEP_SKEW = 1 / (FAST * NOISE[STEP] ** 2)


@inner_kernel
def filter_row(tile: Any, n: int, x: Floats) -> None:
    """Compute each value's residual, and update the fast and slow means.

    A missing value gives 0 in all of ``ends``. Missing and marked values leave the
    means as they were.
    """
    for k in range(n):
        u = _within((x[k] - tile.mean[k]) * tile.per_sd[k], FARTHEST)
        before, slow, count = tile.fast[k], tile.slow[k], tile.n_averaged[k]
        is_back = (abs(before) > tile.near[k]) & (abs(u) < RETURN * abs(before))
        is_new = is_back | (count == 0)
        before, slow = u if is_new else before, u if is_new else slow
        count = least(count + 1, SLOW)
        # The means are plain averages until they reach their lengths. A new one is at
        # u already, whatever the gain, so the division need not wait for that choice.
        gain, count = 1 / count, 1.0 if is_new else count
        fast = before + most(gain, 1 / FAST) * (u - before)

        is_seen = u == u
        is_kept = is_seen & (tile.is_marked[k] == 0)
        tile.u[k], tile.is_kept[k] = u, 1.0 if is_kept else 0.0
        tile.ends[0, k] = u if is_seen else 0.0
        tile.ends[1, k] = before if is_seen else 0.0
        # The slow mean is no reference until it is longer than the fast one.
        has_step = is_seen & (count > FAST)
        tile.ends[2, k] = fast if has_step else 0.0
        tile.ends[3, k] = slow if has_step else 0.0
        tile.fast[k] = either(is_kept, fast, tile.fast[k])
        tile.slow[k] = either(is_kept, slow + gain * (u - slow), tile.slow[k])
        tile.n_averaged[k] = either(is_kept, count, tile.n_averaged[k])


@inner_kernel
def normalise_row(tile: Any, n: int) -> None:
    """Correct ``ends`` for skewness. Call it between `filter_row` and `score_row`."""
    for end in range(4):
        factor = 1.0 if end < 2 else STEP_SKEW
        for k in range(n):
            tile.ends[end, k] = normalised(tile.ends[end, k], factor * tile.skew[k])


@inner_kernel
def score_row(
    tile: Any,
    n: int,
    height: float,
    up: Floats,
    down: Floats,
    jumps: tuple[Floats, Floats, Floats],
    flags: Array,
) -> None:
    """Write the CUSUM's evidence by side, and each jump as a share of its limit."""
    values, suddens, steps = jumps
    for k in range(n):
        up[k], down[k] = _evidence(tile, k, 0, height), _evidence(tile, k, 1, height)
        above, below, value = tile.slack[0, k], tile.slack[1, k], tile.ends[0, k]
        across = above + below  # The level may move from one end to the other.
        sudden = shrunk(value - tile.ends[1, k], across, across)
        value = shrunk(value, above, below)
        step = shrunk(tile.ends[2, k] - tile.ends[3, k], across, across)
        values[k], by_value = to_score(tile, k, VALUE, value)
        suddens[k], by_sudden = to_score(tile, k, SUDDEN, sudden)
        steps[k], by_step = to_score(tile, k, STEP, step)
        flags[k] = by_value << VALUE | by_sudden << SUDDEN | by_step << STEP


@inner_kernel
def _evidence(tile: Any, k: int, side: int, height: float) -> float:
    z = tile.gain[side, k] * (tile.u[k] - tile.pivot[side, k])
    return either(z == z, least(most(z, -HUGE), tile.most[side, k] * height), 0.0)


@inner_kernel
def to_score(tile: Any, k: int, which: int, value: float) -> tuple[float, bool]:
    """Return a filter as a signed share of its limit, and whether it is suspect."""
    tile.excess[which, k], is_down = value, value < 0
    per_limit = either(
        is_down, tile.per_limit[1, which, k], tile.per_limit[0, which, k]
    )
    suspect = either(is_down, tile.suspect[1, which, k], tile.suspect[0, which, k])
    return value * per_limit, abs(value) > suspect


@inner_kernel
def clean_row(tile: Any, n: int) -> None:
    """Update the WANDER filter, with lone outliers among the residuals winsorised."""
    for k in range(n):
        u, last, second = tile.u[k], tile.previous[0, k], tile.previous[1, k]
        # A skewed law has lone values by nature, so it gets room for one more event.
        lone = tile.lone[k] + abs(tile.skew[k])
        cleaned = least(most(u, least(last, second) - lone), most(last, second) + lone)
        is_kept, wander = tile.is_kept[k] > 0, tile.wander[k]
        wander = either(
            is_kept, wander + (cleaned - wander) * tile.per_window[k], wander
        )
        tile.previous[0, k] = either(is_kept, u, last)
        tile.previous[1, k] = either(is_kept, last, second)
        tile.wander[k] = tile.slow_error[k] = wander
        tile.cleaned[k] = either(is_kept, cleaned, 0.0)


@inner_kernel
def normalise_wander(tile: Any, n: int) -> None:
    for k in range(n):
        tile.slow_error[k] = normalised(tile.wander[k], tile.skew[k])


@inner_kernel
def note_row(tile: Any, n: int) -> None:
    """Add each value to its block's peaks and, if it is a usual one, to the spreads."""
    for k in range(n):
        kept, size = tile.is_kept[k], abs(tile.ends[0, k])
        wander = shrunk(tile.slow_error[k], tile.slack[0, k], tile.slack[1, k])
        _raise_peak(tile, k, VALUE, kept * tile.excess[VALUE, k])
        _raise_peak(tile, k, SUDDEN, kept * tile.excess[SUDDEN, k])
        _raise_peak(tile, k, STEP, kept * tile.excess[STEP, k])
        _raise_peak(tile, k, SHORT_RUN, kept * tile.excess[SHORT_RUN, k])
        _raise_peak(tile, k, LONG_RUN, kept * tile.excess[LONG_RUN, k])
        _raise_peak(tile, k, WANDER, kept * wander)
        tile.n_in_block[k] += kept
        tile.size_in_block[k] += kept * size

        is_tolerated = (tile.excess[VALUE, k] == 0) & (size > tile.near[k])
        is_away = abs(wander) > tile.clip[WANDER, k]
        usual = either(is_tolerated | is_away, 0.0, kept)
        tile.n_usual[k] += usual
        _add_square(tile, k, WANDER, wander, usual)
        tile.sizes[VALUE, k] += _add_square(tile, k, VALUE, size, usual)
        sudden = tile.ends[0, k] - tile.ends[1, k]
        step = tile.ends[2, k] - tile.ends[3, k]
        tile.sizes[SUDDEN, k] += _add_square(tile, k, SUDDEN, sudden, usual)
        _add_square(tile, k, STEP, step, usual)
        _add_square(tile, k, SHORT_RUN, tile.excess[SHORT_RUN, k], usual)
        _add_square(tile, k, LONG_RUN, tile.excess[LONG_RUN, k], usual)
        cleaned = _within(tile.cleaned[k], tile.level_clip[k])
        last, second = tile.previous[2, k], tile.previous[3, k]
        tile.level_squares[k] += usual * cleaned * cleaned
        tile.step_squares[k] += usual * (cleaned - last) * (cleaned - last)
        tile.lag_squares[k] += usual * (cleaned - second) * (cleaned - second)
        tile.previous[3, k] = either(usual > 0, last, second)
        tile.previous[2, k] = either(usual > 0, cleaned, last)


@inner_kernel
def gather_row(tile: Any, n: int, x: Floats, time: float) -> None:
    """Add each value to the open mean of a rolling level."""
    for k in range(n):
        kept = tile.is_kept[k]
        value = _within(x[k], FARTHEST**1.5) - tile.origin[k]
        items = either(kept > 0, tile.items[k], 0.0)
        tile.open_total[k] += either(kept > 0, items * value, 0.0)
        tile.open_base[k] += either(kept > 0, items * tile.base[k], 0.0)
        tile.open_items[k] += items
        tile.open_time[k] += kept * time
        tile.open_count[k] += kept


@inner_kernel
def _add_square(tile: Any, k: int, which: int, value: float, weight: float) -> float:
    size = weight * least(abs(value), tile.clip[which, k])
    tile.squares[which, k] += size * size
    return size


@inner_kernel
def _raise_peak(tile: Any, k: int, which: int, value: float) -> None:
    up, down = tile.in_block[0, which, k], tile.in_block[1, which, k]
    tile.in_block[0, which, k] = either(value > up, value, up)
    tile.in_block[1, which, k] = either(-value > down, -value, down)


@inner_kernel
def shrunk(value: float, above: float, below: float) -> float:
    return value - least(most(value, -below), above)


# Unlike min and max, these are one instruction each. They keep a NaN that comes first.
@inner_kernel
def least(value: float, other: float) -> float:
    return other if other < value else value


@inner_kernel
def most(value: float, other: float) -> float:
    return other if other > value else value


@inner_kernel
def _within(value: float, size: float) -> float:
    return least(most(value, -size), size)


@inner_kernel
def either(condition: bool, value: float, other: float) -> float:
    """Return one of two values. Adding 0 avoids masked stores, slow on AMD."""
    return (value if condition else other) + 0.0
