"""What rolling bounds learn from a value: level, season, spread, and their bars.

After an alarm they *pause*, so that the incident does not become normal. If it has
not ended when their patience does, they take it up as the new level. A stream that
has gone *astray* gets a pause too: it keeps lying far out on a side that is not
watched, or on both sides by turns, so that no alarm's pause lasts.
"""

import math
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Reals
from skqcd._kernels import sizes
from skqcd._kernels.curve import IDENTITY, LOG, Normal, link_slope, shifted, spread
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
# It earns this share of the alarms that `arl` allows it, and saves up to so many. The
# rest is for those it starts with, and for an incident that alarms more than once.
_EARNED, _MOST_CREDIT = 0.6, 12.0
# Of a peak in the record, as a multiple of `Plan.spacing`.
_HALF_LIFE = 12.0
# The margin tends to the root of this over the memory: the level's error, and its lag.
_FOLLOWING = 20.0
# A residual moves the level as if it were at most this many standard deviations.
_HUBER = 3.0
# A variance that has grown this many times is new, and is learned afresh.
_NEW_VARIANCE, _FRESH_VALUES = 4.0, 50.0
# So is one under which so many values on end lie this near the level.
_CALM_VALUES, _CALM = 100.0, 0.02
# A stream is astray at this score. A far value adds 1 early in a pause, and more on a
# side that is not watched; any other value takes 1 away.
_ASTRAY, _UNWATCHED = 32.0, 4.0
# What rounding may leave of a sum, as a share; and the level of counts that died out.
_ROUNDING, _NO_EVENTS = 1e-13, 0.2
# In place of `Learning.side`, for a pause that no recovery ends.
_NO_SIDE = -1


class Learning(NamedTuple):
    """By stream, on the last axis."""

    trend: Floats  # of the level, per row, on the link's scale
    information: Floats  # what a row usually tells of that level
    fitted_margin: Floats  # the baseline's
    n_fitted: Floats  # values in the baseline
    n_spread: Floats  # values behind the present dispersion
    n_calm: Floats  # values on end that were far nearer the level than it allows
    astray: Floats  # see `_ASTRAY`
    farthest: Floats  # in standard deviations; beyond it lie error codes, not levels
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
    if plan.curve.is_count and abs(change) > 0.1 and change * skew > 0:
        # One of very few events. The next must not multiply the level again.
        learning.information[s] *= math.exp(abs(change))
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
    is_calm = abs(value.u) < _CALM and abs(skew) < 1
    learning.n_calm[s] = (learning.n_calm[s] + 1) * is_calm
    most = _FRESH_VALUES if learning.n_calm[s] > _CALM_VALUES else SLOWER * plan.memory
    learning.n_spread[s] = min(learning.n_spread[s] + 1, most)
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
    _forget_quarters(learning, s)


@kernel
def notice_straying(
    plan: Plan, normal: Normal, learning: Learning, value: Value
) -> None:
    s = value.stream
    if _winsorised(value.u, _HUBER, value.r + value.q) == value.u:
        learning.astray[s] = max(learning.astray[s] - 1, 0.0)
        return
    is_unwatched = len(plan.signs) == 1 and value.u * plan.signs[0] < 0
    if not learning.paused[s]:
        learning.astray[s] += _UNWATCHED * is_unwatched
    elif learning.paused[s] <= 2 * SHORTEST_HOLD and learning.side[s] != _NO_SIDE:
        learning.astray[s] += 1
    if learning.astray[s] >= _ASTRAY:
        # Alarms that keep coming have used up half the patience already.
        spent = 2 * _quarter(plan, normal) if learning.paused[s] else 0
        learning.paused[s], learning.side[s] = spent + 1, _NO_SIDE
        learning.astray[s] = learning.recovery[s] = 0.0
        _forget_quarters(learning, s)


@kernel
def _forget_quarters(learning: Learning, s: int) -> None:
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
    length = _quarter(plan, normal)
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
    if not is_back and _is_broken(plan, learning, s):  # Wait for the feed to return.
        learning.paused[s] = 2 * length + 1
        _forget_quarters(learning, s)
        return False
    learning.paused[s] = 0
    for size in range(N_SIZES):
        for side in range(len(plan.signs)):
            learning.cusum[size, side, s] = 0.0
    return not is_back and _take_up(plan, normal, record, learning, value, margin)


@kernel
def _is_broken(plan: Plan, learning: Learning, s: int) -> bool:
    """Whether the pause held what cannot be a level: an error code, or sizes of 0."""
    is_size = plan.curve.link == LOG and not plan.curve.is_count
    is_broken = False
    for quarter in range(2):
        late = learning.late[quarter, :, s]
        is_broken |= abs(late[MEAN]) > learning.farthest[s]
        is_broken |= is_size and late[EFFECT] < (_ROUNDING - 1) * late[TOLD]
    return is_broken


@kernel
def _take_up(
    plan: Plan,
    normal: Normal,
    record: Record,
    learning: Learning,
    value: Value,
    margin: float,
) -> bool:
    """Adopt the level and the spread of a pause that has lasted, if they are new."""
    s, late = value.stream, learning.late
    # Trust the tamer quarter, so that a spike in the other does no harm.
    first, second = late[0, MEAN, s], late[1, MEAN, s]
    tamer = int(abs(second) <= abs(first))
    shift = late[tamer, MEAN, s]
    is_moved = first * second > 0 and abs(shift) > margin + plan.min_shift / 2
    variance = min(late[0, SQUARE, s] - first**2, late[1, SQUARE, s] - second**2)
    variance -= _ROUNDING * shift**2
    variance /= max((1 + value.r * shift) * (1 + value.q * shift), 0.01)
    if variance > _NEW_VARIANCE:
        normal.dispersion[s] *= variance
    elif not is_moved:
        return False
    learning.n_spread[s] = min(learning.n_spread[s], _FRESH_VALUES)
    move = late[tamer, EFFECT, s] / late[tamer, TOLD, s] * is_moved
    mean, told = _mean_and_information(plan, normal, value)
    if plan.curve.link == LOG and move < -0.99:  # Beyond `_on_link`, so go directly.
        events = (mean - plan.curve.low) * normal.exposure[s]
        least = min(_NO_EVENTS / events, 0.01) if plan.curve.is_count else _ROUNDING
        move = math.log(max(1 + move, least))
    else:
        move = _on_link(plan, move)
    _move(plan, normal, record, learning, s, move)
    learning.information[s] *= _mean_and_information(plan, normal, value)[1] / told
    return True


@kernel
def _mean_and_information(
    plan: Plan, normal: Normal, value: Value
) -> tuple[float, float]:
    """At this value's phase and the usual exposure, with no dispersion."""
    curve, s, usual = plan.curve, value.stream, normal.exposure[value.stream]
    mean = shifted(curve, normal.level[value.phase, s], normal.drift[s])
    a, b, c = normal.a[value.phase, s], normal.b[s], normal.c[s]
    sd = spread(curve, mean, a, b, c, 1.0, usual, usual)[0]
    return mean, (link_slope(curve, mean) / sd) ** 2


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

    if abs(normal.drift[s]) > 1:  # One that began on an edge now has room both ways.
        watched = allowance.watched
        watched[0, s] = watched[-1, s] = max(watched[0, s], watched[-1, s])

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
def _quarter(plan: Plan, normal: Normal) -> int:
    """Of the rows for which a new level has to last: whole cycles, if memory allows."""
    usual = min(max(100.0, plan.memory / 5), plan.memory / 2)
    return int(max(usual, min(len(normal.level), 2 * plan.memory), 8.0)) // 4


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
