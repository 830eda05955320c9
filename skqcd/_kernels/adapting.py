"""What rolling bounds learn from a value: level, season, spread, and their bars.

After an alarm they *pause*, so that the incident does not become normal. If it has
not ended when their patience does, they take it up as the new level.
"""

import math
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Reals
from skqcd._kernels import sizes
from skqcd._kernels.curve import IDENTITY, LOG, Normal, shifted
from skqcd._kernels.holding import SHORTEST_HOLD, head_start
from skqcd._kernels.jit import formula, kernel
from skqcd._kernels.record import Record, enter
from skqcd._kernels.sizes import FAR, N_SIZES, SMALL, SUDDEN, Allowance, Plan

#: The spread and the season remember this many times as long as the level.
SLOWER = 10.0
#: The gain of the level's slope, as a share of the square of the level's own.
TREND_GAIN = 0.1
#: A stream starts with so many alarms in hand. It asks that rank of its record, up to
#: the highest.
CREDIT, HIGHEST_RANK = 3.5, 4.0
# It earns this share of the alarms that `arl` allows it, and saves up to so many.
_EARNED, _MOST_CREDIT = 0.75, 12.0
# Of a peak in the record, as a multiple of `Plan.spacing`.
_HALF_LIFE = 12.0
# The margin tends to the root of this over the memory: the level's error, and its lag.
_FOLLOWING = 20.0
# A residual moves the level as if it were at most this many standard deviations.
_HUBER = 3.0
# A variance that has grown this many times is new, and is learned afresh.
_NEW_VARIANCE, _FRESH_VALUES = 4.0, 50.0


class Learning(NamedTuple):
    """By stream, on the last axis."""

    trend: Floats  # of the level, per row, on the link's scale
    information: Floats  # what a row usually tells of that level
    fitted_margin: Floats  # the baseline's
    n_fitted: Floats  # values in the baseline
    n_spread: Floats  # values behind the present dispersion
    previous: Floats  # the last value
    cusum: Floats  # (sizes, directions, streams) as a detector of this stream has it
    credit: Floats  # alarms in hand
    reviewed: Floats  # the count of values when the bars were last set
    is_stale: Floats  # 1 if the record or the credit has changed since
    paused: Floats  # the place of the next value in the pause, from 1; or 0
    side: Floats  # the direction of the alarm that began it
    recovery: Floats  # the CUSUM with the laws swapped, since then
    late: Floats  # (2, 4, streams) of the last two quarters of the pause
    moved: Floats  # the count of values when a new level was last taken up
    move: Floats  # its size, on the link's scale
    tops: Floats  # (sizes, directions, streams) its peaks, if not in the record


# What `Learning.late` holds: the means of the residual and of its square, and a sum
# of it on the link's scale, with the sum of its weights.
MEAN, SQUARE, EFFECT, TOLD = range(4)


class Value(NamedTuple):
    """One value of one stream, beside what was expected of it."""

    stream: int
    phase: int
    u: float  # in standard deviations from the mean
    recent: float  # the running mean of those before it
    r: float  # the two bends; see `spread`
    q: float
    step: float  # a standard deviation, on the link's scale
    worth: float  # the usual standard deviation over this row's


@kernel
def learn_level(plan: Plan, normal: Normal, learning: Learning, value: Value) -> None:
    """Holt and Winters' recursions, on the link's scale and with Huber's residual."""
    s, skew = value.stream, value.r + value.q
    # Above 1 for events so rare that most rows have none.
    rarity = 0.0 if plan.curve.link == IDENTITY else value.step**2
    if rarity > 2 * plan.memory and value.u * skew < 0:
        return  # Rarer than the memory can tell: come no nearer the edge.
    error = _winsorised(value.u, _HUBER, skew) * value.step
    # A row counts by what it tells: one event by night says little of the day.
    told = normal.dispersion[s] / value.step**2
    learning.information[s] += (told - learning.information[s]) / plan.memory
    gain = told / (plan.memory * learning.information[s])
    change = _on_link(plan, gain * error)
    learning.trend[s] = (learning.trend[s] + TREND_GAIN * gain * change) * (rarity < 1)
    normal.drift[s] += change + learning.trend[s]
    if len(normal.level) > 1:
        gain = min(len(normal.level) / plan.memory, 1.0) * min(value.worth**2, 1.0)
        gain /= SLOWER * max(rarity, 1.0)
        level = normal.level[value.phase, s]
        normal.level[value.phase, s] = shifted(
            plan.curve, level, _on_link(plan, gain * error)
        )


@kernel
def learn_spread(
    plan: Plan, normal: Normal, allowance: Allowance, learning: Learning, value: Value
) -> None:
    s, skew = value.stream, value.r + value.q
    learning.n_spread[s] = min(learning.n_spread[s] + 1, SLOWER * plan.memory)
    gain = 1 / (learning.n_spread[s] * (1 + skew**2 / 2))  # A long tail says less.
    growth = gain * (_winsorised(value.u, sizes.WINSOR, skew) ** 2 - 1)
    least = 1.0 if plan.curve.is_count else 1e-12
    normal.dispersion[s] = max(normal.dispersion[s] * (1 + growth), least)
    if value.recent == value.recent:
        jitter = allowance.jitter[s]
        error = _winsorised((value.u - value.recent) / jitter, sizes.WINSOR, skew)
        ratio = (1 + gain * (error**2 - 1)) / (1 + growth)
        allowance.jitter[s] = max(jitter * math.sqrt(ratio), sizes.least_jitter(plan))


@kernel
def pause(plan: Plan, learning: Learning, side: int, s: int) -> None:
    """As the policy holds a stream that has alarmed."""
    learning.paused[s], learning.side[s] = 1, side
    learning.recovery[s] = head_start(plan.height, learning.cusum[SMALL, side, s])
    learning.credit[s], learning.is_stale[s] = learning.credit[s] - 1, 1
    for quarter in range(2):
        for kept in (MEAN, SQUARE, EFFECT, TOLD):
            learning.late[quarter, kept, s] = 0.0


@kernel
def wait(
    plan: Plan,
    normal: Normal,
    record: Record,
    learning: Learning,
    value: Value,
    margin: float,
) -> bool:
    """Take a value during a pause. Returns whether a new level was taken up."""
    s, late = value.stream, learning.late
    length = _patience(plan, len(normal.level)) // 4
    quarter = int(learning.paused[s] - 1) // length - 2
    if 0 <= quarter < 2:
        late[quarter, MEAN, s] += value.u / length
        late[quarter, SQUARE, s] += value.u**2 / length
        late[quarter, EFFECT, s] += value.u / value.step
        late[quarter, TOLD, s] += 1 / value.step**2
    normal.drift[s] += learning.trend[s]
    is_due = learning.paused[s] >= 4 * length
    is_back = learning.paused[s] > SHORTEST_HOLD and learning.recovery[s] >= plan.height
    learning.paused[s] += 1
    if not (is_due or is_back):
        return False
    learning.paused[s] = 0
    for size in range(N_SIZES):
        for side in range(len(plan.signs)):
            learning.cusum[size, side, s] = 0.0
    if is_back:
        return False

    # Trust the tamer quarter, so that a spike in the other does no harm.
    first, second = late[0, MEAN, s], late[1, MEAN, s]
    tamer = int(abs(second) <= abs(first))
    shift = late[tamer, MEAN, s]
    is_moved = first * second > 0 and abs(shift) > margin + plan.min_shift / 2
    variance = min(late[0, SQUARE, s] - first**2, late[1, SQUARE, s] - second**2)
    variance /= max((1 + value.r * shift) * (1 + value.q * shift), 0.01)
    if variance > _NEW_VARIANCE:
        normal.dispersion[s] *= variance
    elif not is_moved:
        return False
    learning.n_spread[s] = min(learning.n_spread[s], _FRESH_VALUES)
    move = late[tamer, EFFECT, s] / late[tamer, TOLD, s] * is_moved
    _move(plan, normal, record, learning, s, _on_link(plan, move))
    return True


@kernel
def _move(
    plan: Plan, normal: Normal, record: Record, learning: Learning, s: int, move: float
) -> None:
    """A rare move is a change. Frequent ones are the stream's nature, or its trend."""
    since = record.n_values[s] - learning.moved[s]
    is_rare = since > plan.arl
    normal.drift[s] += move
    if not is_rare and 0.5 < move / learning.move[s] < 2:
        learning.trend[s] += move / since
    learning.moved[s], learning.move[s] = record.n_values[s], move
    for size in range(N_SIZES):
        for side in range(len(plan.signs)):
            cell = size, side, s
            top, record.top[cell], record.excursion[cell] = record.top[cell], 0.0, 0.0
            if not is_rare:
                enter(record, size, side, s, top)
                enter(record, size, side, s, learning.tops[cell])
            learning.tops[cell] = top * is_rare


@kernel
def review(
    plan: Plan,
    normal: Normal,
    allowance: Allowance,
    record: Record,
    learning: Learning,
    s: int,
) -> None:
    """Set a stream's bars from its record: the higher, the more it has alarmed."""
    count, passed = record.n_values[s], record.n_values[s] - learning.reviewed[s]
    learning.reviewed[s], learning.is_stale[s] = count, 0
    learning.credit[s] = credit_after(plan, learning.credit[s], passed)
    rank = int(min(max(learning.credit[s], 1.0), HIGHEST_RANK))
    share = learning.n_fitted[s] / count
    following = math.sqrt(_FOLLOWING / plan.memory)
    allowance.margin[s] = share * learning.fitted_margin[s] + (1 - share) * following

    half_life = _HALF_LIFE * plan.spacing
    fading, scale = 0.5 ** (passed / half_life), math.sqrt(normal.dispersion[s])
    excess = sizes.excess_rate(plan, rank, min(count, half_life))
    leeway = sizes.leeway(plan, excess)
    for size in range(N_SIZES):
        for side in range(len(plan.signs)):
            for place in range(len(record.peaks)):
                record.peaks[place, size, side, s] *= fading
            prior, peak = (
                allowance.prior[size, side, s],
                record.peaks[rank - 1, size, side, s],
            )
            if size < FAR:
                bar = sizes.weight(plan, prior, peak, excess, leeway)
            else:
                peak /= scale * (allowance.jitter[s] if size == SUDDEN else 1.0)
                bar = sizes.reach(plan, prior, peak, leeway)
            allowance.bars[size, side, s] = bar


@formula
def credit_after(plan: Plan, credit: Reals, n_values: Reals) -> Reals:
    """Each stream has an even part of the budget, for all its sizes and directions."""
    earned = _EARNED * n_values * len(plan.signs) / plan.spacing
    return np.minimum(np.maximum(credit + earned, 0.0), _MOST_CREDIT)


@kernel
def _patience(plan: Plan, n_phases: int) -> int:
    """The rows for which a new level has to last: whole cycles, if memory allows."""
    usual = min(max(100.0, plan.memory / 5), plan.memory / 2)
    return int(max(usual, min(n_phases, 2 * plan.memory), 8.0))


@kernel
def _winsorised(u: float, limit: float, skew: float) -> float:
    """A skewed law gets more room on its long side, so that its mean is kept."""
    return min(max(u, limit * min(skew - 1, -1.0)), limit * max(skew + 1, 1.0))


@kernel
def _on_link(plan: Plan, change: float) -> float:
    """The effect that makes this first-order change, and never crosses an edge."""
    if plan.curve.link == IDENTITY:
        return change
    if plan.curve.link == LOG:
        return math.log1p(max(change, -0.99))
    return math.copysign(math.log1p(abs(change)), change)
