"""One value of one stream: its three jumps, and what it adds to the spreads."""

import math
from typing import Any

from skqcd._kernels.jit import kernel
from skqcd._kernels.learned.constants import FAST, RETURN, SLOW
from skqcd._kernels.learned.laws import normalised
from skqcd._kernels.learned.state import STEP, SUDDEN, VALUE, WANDER, Plan

Three = tuple[float, float, float]

#: The standard deviation of each jump, for independent rows with 1.
NOISE = (
    1.0,
    math.sqrt(1 + 1 / (2 * FAST - 1)),
    math.sqrt(1 / (2 * FAST - 1) + 1 / (2 * SLOW - 1) - 2 / (FAST + SLOW - 1)),
)
#: The most that each shows of a step of 1.
RESPONSE = 1.0, 1.0, max((1 - 1 / SLOW) ** n - (1 - 1 / FAST) ** (n + 1) for n in range(SLOW))
#: STEP's skewness over a row's, at which a lone value is as rare in both.
STEP_SKEW = 1 / (FAST * NOISE[STEP] ** 2)


@kernel
def jumps(stream: Any, u: float, skew: float, is_kept: bool) -> Three:
    """VALUE, SUDDEN and STEP. The running means take ``u`` if it ``is_kept``."""
    before, slow, count = stream.fast, stream.slow, stream.n_averaged
    is_back = abs(before) > stream.near and abs(u) < RETURN * abs(before)
    if is_back or count == 0:
        before, slow, count = u, u, 0.0
    fast_gain, slow_gain = 1 / FAST, 1 / SLOW
    if count < SLOW:  # Plain means, until they have their lengths.
        count += 1
        fast_gain, slow_gain = max(fast_gain, 1 / count), 1 / count
    fast = before + fast_gain * (u - before)
    if is_kept:
        stream.fast, stream.slow = fast, slow + slow_gain * (u - slow)
        stream.n_averaged = count
    value = normalised(u, skew)
    # The slow mean is no reference until it is longer than the fast one.
    step = normalised(fast, STEP_SKEW * skew) - normalised(slow, STEP_SKEW * skew)
    return value, value - normalised(before, skew), step if count > FAST else 0.0


@kernel
def beyond(law: Any, found: Three) -> Three:
    """The jumps less the tolerance, across the whole of which the level may move."""
    up, down = law.tolerance[0], law.tolerance[1]
    if up == 0 and down == 0:
        return found
    across = up + down
    return (
        _shrunk(found[VALUE], up, down),
        _shrunk(found[SUDDEN], across, across),
        _shrunk(found[STEP], across, across),
    )


@kernel
def note(
    plan: Plan, stream: Any, law: Any, u: float, found: Three, excess: Three
) -> None:
    """Add a value to its block's peaks and, if its row is a usual one, the spreads."""
    room = 1 + abs(law.skew)  # A skewed law has lone values by its nature.
    last, second, lone = stream.previous[0], stream.previous[1], stream.lone * room
    cleaned = min(max(u, min(last, second) - lone), max(last, second) + lone)
    stream.previous[0], stream.previous[1] = u, last
    stream.wander += (cleaned - stream.wander) * (1 / plan.window)
    wander = normalised(stream.wander, law.skew)
    wander = _shrunk(wander, law.tolerance[0], law.tolerance[1])

    _raise_peak(stream, VALUE, excess[VALUE])
    _raise_peak(stream, SUDDEN, excess[SUDDEN])
    _raise_peak(stream, STEP, excess[STEP])
    _raise_peak(stream, WANDER, wander)
    stream.n_in_block += 1
    stream.size_in_block += abs(found[VALUE])
    stream.squares[WANDER] += min(abs(wander), stream.clip[WANDER]) ** 2

    is_tolerated = excess[VALUE] == 0 and abs(found[VALUE]) > stream.near
    if is_tolerated or abs(wander) > stream.clip[WANDER]:
        return
    value = min(abs(found[VALUE]), stream.clip[VALUE])
    sudden = min(abs(found[SUDDEN]), stream.clip[SUDDEN])
    clip = stream.level_clip
    cleaned = min(max(normalised(cleaned, law.skew), -clip), clip)
    stream.n_usual += 1
    stream.sizes[VALUE] += value
    stream.sizes[SUDDEN] += sudden
    stream.squares[VALUE] += value**2
    stream.squares[SUDDEN] += sudden**2
    stream.squares[STEP] += min(abs(found[STEP]), stream.clip[STEP]) ** 2
    stream.level_squares += cleaned**2
    stream.step_squares += (cleaned - stream.previous[2]) ** 2
    stream.previous[2] = cleaned


@kernel
def _shrunk(value: float, up: float, down: float) -> float:
    return max(value - up, 0.0) + min(value + down, 0.0)


@kernel
def _raise_peak(stream: Any, which: int, value: float) -> None:
    stream.in_block[0, which] = max(stream.in_block[0, which], value)
    stream.in_block[1, which] = max(stream.in_block[1, which], -value)
