"""Weigh each value by what the earlier ones taught, and then learn from it."""

import math
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._kernels import sizes
from skqcd._kernels.curve import IDENTITY, LOG, Normal, link_slope, shifted, spread
from skqcd._kernels.jit import entry_kernel, formula, kernel
from skqcd._kernels.lanes import at
from skqcd._kernels.record import HIGHEST_RANK, Record, enter, extend, forget
from skqcd._kernels.sizes import FAR, N_SIZES, SMALL, SUDDEN, Allowance, Plan
from skqcd._kernels.weighing import lead_or_all, remembered, standardise

#: The spread and the season remember this many times as long as the level.
SLOWER = 10.0
# The bars follow the record at every so many values.
_REVIEW = 8
# A residual moves the level as if it were at most this many standard deviations.
_HUBER = 3.0


class Rows(NamedTuple):
    """All but the phases are (rows, streams), or empty where they do not apply."""

    x: Floats
    phases: Ints
    exposure: Floats
    effect: Floats  # of the covariates, on the link's scale
    doubt: Floats  # multiplies the error of the level
    is_marked: Floats  # 1 where a value is not to be learned from


class Learning(NamedTuple):
    """By stream, on the last axis."""

    trend: Floats  # of the level, per row, on the link's scale
    n_fitted: Floats  # values in the baseline
    n_spread: Floats  # values behind the present dispersion
    previous: Floats  # the last value
    cusum: Floats  # (sizes, directions, streams) as a detector of this stream has it
    paused: Floats  # values since it alarmed, if learning has not resumed; or 0
    side: Floats  # the direction of that alarm
    recovery: Floats  # the CUSUM with the laws swapped, since then
    since_pause: Floats  # (2, 2, streams) sums of u and u², in two late stretches
    credit: Floats  # the rank in the record that a peak has to beat
    last_move: Floats  # the count of values when a new level was last taken up
    last_tops: Floats  # (sizes, directions, streams) of that move, if not in the record


class Detail(NamedTuple):
    """Room for what each row was weighed with; empty if it is not wanted."""

    mean: Floats  # (rows, streams)
    sd: Floats  # (rows, streams)
    lines: Floats  # (rows, 3, sizes, directions, streams) slope, pivot and cap


@entry_kernel
def follow(
    rows: Rows,
    plan: Plan,
    normal: Normal,
    allowance: Allowance,
    record: Record,
    learning: Learning,
    recent: Floats,
    z: Floats,
    detail: Detail,
) -> None:
    """``z`` is (rows, sizes, directions, streams), and starts as zeros."""
    curve = plan.curve
    for i in range(len(rows.x)):
        phase = at(rows.phases, i)
        for s in range(len(recent)):
            x, usual = rows.x[i, s], normal.exposure[s]
            exposure = rows.exposure[i, s] if len(rows.exposure) else usual
            effect = normal.drift[s] + (rows.effect[i, s] if len(rows.effect) else 0.0)
            mean = shifted(curve, normal.level[phase, s], effect)
            a, b, c = normal.a[phase, s], normal.b[s], normal.c[s]
            dispersion = normal.dispersion[s]
            sd, r, q = spread(curve, mean, a, b, c, dispersion, exposure, usual)
            bound = margin(plan, allowance.margin[s], _fade(plan, record, learning, s))
            if len(rows.doubt):
                bound *= rows.doubt[i, s]
            worth = 1.0
            if len(rows.exposure):  # The error is one of the rate, whatever the volume.
                worth = spread(curve, mean, a, b, c, dispersion, usual, usual)[0] / sd
            u = standardise(x, mean, 1 / sd)
            is_taught = u == u and not (len(rows.is_marked) and rows.is_marked[i, s])
            for side in range(len(plan.signs)):
                if allowance.watched[side, s]:
                    _weigh(
                        plan, allowance, record, learning, z, detail, i, side, s,
                        u, recent[s], math.sqrt(dispersion), r, q, bound * worth, is_taught,
                    )  # fmt: skip
            if len(detail.mean):
                detail.mean[i, s], detail.sd[i, s] = mean, sd
            if is_taught and record.count[s] > 0:
                record.count[s] += 1
                step = sd / link_slope(curve, mean)
                if learning.paused[s]:
                    if _wait(plan, normal, record, learning, s, u, step, bound, r, q):
                        u = np.nan  # It was measured from the old level.
                else:
                    _learn_level(
                        plan, normal, learning, s, phase, u, step, r + q, worth
                    )
                    if curve.is_count or x != learning.previous[s]:
                        _learn_spread(
                            plan, normal, allowance, learning, s, u, recent[s], r + q
                        )
                    if int(record.count[s]) % _REVIEW == 0:
                        review(plan, normal, allowance, record, learning, s)
                learning.previous[s] = x
            recent[s] = remembered(recent[s], u)


@kernel
def _fade(plan: Plan, record: Record, learning: Learning, s: int) -> float:
    """How much the baseline still counts, beside the record since."""
    return learning.n_fitted[s] / max(record.count[s], 1.0)


@formula
def margin(plan: Plan, fitted: Floats, fade: Floats) -> Floats:
    """From the baseline's margin to the error of a level that is followed."""
    return fade * fitted + (1 - fade) * np.sqrt(plan.t[10] / plan.memory)


@kernel
def _weigh(
    plan: Plan,
    allowance: Allowance,
    record: Record,
    learning: Learning,
    z: Floats,
    detail: Detail,
    i: int,
    side: int,
    s: int,
    u: float,
    recent: float,
    scale: float,
    r: float,
    q: float,
    margin: float,
    is_taught: bool,
) -> None:
    """One value's evidence in one direction, and what the stream's record makes of it."""
    sign = plan.signs[side]
    u, r, q = sign * u, sign * r, sign * q
    if plan.curve.link == IDENTITY:
        pre, small = margin, margin + plan.min_shift
        large = margin + plan.t[19] * plan.min_shift
    else:
        pre, small, large = sizes.laws(r, q, margin, plan.min_shift, plan.t[19])
    for size in range(N_SIZES):
        bar, kept = allowance.bars[size, side, s], 1.0
        if size < FAR:
            slope, pivot = sizes.line(plan.curve, r, q, pre, large if size else small)
            most = sizes.lone_row(plan, size)
            plain = min(slope * (u - pivot), most)
            slope, cap = bar * slope, min(bar * most, sizes.LONE_SHARE * plan.height)
        else:
            unit = allowance.jitter[s] if size == SUDDEN else 1.0
            origin = pre * unit
            if size == SUDDEN:
                origin += lead_or_all(sign * recent, u)
            kept = scale * unit
            unit *= sizes.stretch(r, q)
            plain = (u - origin) / unit
            slope, pivot = sizes.far_line(plan.height, origin, bar * unit)
            cap = np.inf
        if len(detail.mean):
            line = detail.lines[i, :, size, side, s]
            is_void = size == SUDDEN and recent != recent
            line[0], line[1], line[2] = slope * (not is_void), pivot, cap
        if u != u:
            continue
        evidence = z[i, size, side, s] = min(slope * (u - pivot), cap)
        if is_taught:
            _note(plan, record, learning, size, side, s, plain, kept, evidence)


@kernel
def _note(
    plan: Plan,
    record: Record,
    learning: Learning,
    size: int,
    side: int,
    s: int,
    plain: float,
    kept: float,
    evidence: float,
) -> None:
    cell = size, side, s
    excursion, top = extend(size, record.excursion[cell], record.top[cell], plain, kept)
    record.excursion[cell], record.top[cell] = excursion, top
    if learning.paused[s]:
        if size == SMALL and side == learning.side[s]:
            learning.recovery[s] = max(learning.recovery[s] - evidence, 0.0)
        return
    learning.cusum[cell] = max(learning.cusum[cell] + evidence, 0.0)
    if learning.cusum[cell] >= plan.height:
        learning.paused[s], learning.side[s], learning.recovery[s] = 1, side, 0.0
        learning.since_pause[:, :, s] = 0.0
        learning.credit[s] -= plan.t[9]
    elif top > record.peaks[-1, size, side, s] and excursion == 0:
        enter(record, size, side, s, top)
        record.top[cell] = 0.0


@kernel
def _winsorised(u: float, limit: float, skew: float) -> float:
    """A skewed law gets more room on its long side, so that its mean is kept."""
    return min(max(u, limit * min(skew - 1, -1.0)), limit * max(skew + 1, 1.0))


@kernel
def _on_link(plan: Plan, change: float) -> float:
    """The effect that changes the mean by this much, to first order and never past 0."""
    if plan.curve.link == IDENTITY:
        return change
    if plan.curve.link == LOG:
        return math.log1p(max(change, -0.99))
    return math.copysign(math.log1p(abs(change)), change)


@kernel
def _learn_level(
    plan: Plan,
    normal: Normal,
    learning: Learning,
    s: int,
    phase: int,
    u: float,
    step: float,
    skew: float,
    worth: float,
) -> None:
    """``step`` is a standard deviation on the link's scale."""
    if plan.curve.link != IDENTITY and step * step > 8 * plan.memory and u * skew < 0:
        return  # An event is rarer than the memory can tell. Come no nearer the edge.
    error = _winsorised(u, _HUBER, skew) * step
    gain = worth * worth / (plan.memory + worth * worth - 1)
    change = _on_link(plan, gain * error)
    if plan.curve.link == IDENTITY or step < 1:
        learning.trend[s] += plan.t[11] * gain * change
    else:
        learning.trend[s] = 0.0
    normal.drift[s] += change + learning.trend[s]
    if len(normal.level) > 1:
        gain = min(1 / SLOWER, gain * len(normal.level) / SLOWER) / max(
            step * step * (plan.curve.link != IDENTITY), 1.0
        )
        change = _on_link(plan, gain * error)
        normal.level[phase, s] = shifted(plan.curve, normal.level[phase, s], change)


@kernel
def _learn_spread(
    plan: Plan,
    normal: Normal,
    allowance: Allowance,
    learning: Learning,
    s: int,
    u: float,
    recent: float,
    skew: float,
) -> None:
    learning.n_spread[s] = min(learning.n_spread[s] + 1, SLOWER * plan.memory)
    # A long tail makes a square say less.
    gain = 1 / learning.n_spread[s] / (1 + skew * skew / 2)
    near = _winsorised(u, sizes.WINSOR, skew)
    growth = 1 + gain * (near * near - 1)
    dispersion = normal.dispersion[s] * growth
    normal.dispersion[s] = max(dispersion, 1.0 if plan.curve.is_count else 1e-12)
    if recent == recent:
        jitter = allowance.jitter[s]
        near = _winsorised((u - recent) / jitter, sizes.WINSOR, skew)
        jitter *= math.sqrt((1 + gain * (near * near - 1)) / growth)
        allowance.jitter[s] = max(jitter, plan.t[5] * plan.min_shift)


@kernel
def _wait(
    plan: Plan,
    normal: Normal,
    record: Record,
    learning: Learning,
    s: int,
    u: float,
    step: float,
    margin: float,
    r: float,
    q: float,
) -> bool:
    """After an alarm: resume if the stream is back, or take up a level that lasts."""
    normal.drift[s] += learning.trend[s]
    stretch = max(int(plan.memory * plan.t[13] / 4), 2)
    late = int(learning.paused[s] - 1) // stretch - 2
    learning.paused[s] += 1
    sums = learning.since_pause[:, :, s]
    if late >= 0:
        sums[late, 0] += u / stretch
        sums[late, 1] += u * u / stretch
    is_due = learning.paused[s] > 4 * stretch
    if not is_due and learning.recovery[s] < plan.height:
        return False
    learning.paused[s] = 0
    learning.cusum[:, :, s] = 0.0
    if not is_due:
        return False
    # Of the two stretches trust the tamer, so that a spike in one does no harm.
    first, second = sums[0, 0], sums[1, 0]
    move = (first if abs(first) < abs(second) else second) * (first * second > 0)
    move *= abs(move) > margin + plan.min_shift / 2
    variance = min(sums[0, 1] - first * first, sums[1, 1] - second * second)
    variance /= max((1 + r * move) * (1 + q * move), 0.01)
    if not move and variance < 4:
        return False
    normal.drift[s] += _on_link(plan, move * step)
    normal.dispersion[s] *= max(variance, 1.0)
    learning.n_spread[s] = min(learning.n_spread[s], plan.memory * plan.t[14])
    record.excursion[:, :, s] = 0.0
    # A rare move is a change. Only frequent ones are the stream's nature.
    is_rare = record.count[s] - learning.last_move[s] > plan.spacing / 2 * plan.t[15]
    for size in range(N_SIZES):
        for side in range(len(plan.signs)):
            cell = size, side, s
            top, record.top[cell] = record.top[cell], 0.0
            if not is_rare:
                enter(record, size, side, s, top)
                enter(record, size, side, s, learning.last_tops[cell])
            learning.last_tops[cell] = top * is_rare
    learning.last_move[s] = record.count[s]
    return True


@kernel
def review(
    plan: Plan,
    normal: Normal,
    allowance: Allowance,
    record: Record,
    learning: Learning,
    s: int,
) -> None:
    """Set a stream's bars from its record."""
    horizon = (HIGHEST_RANK - 2) * plan.t[0] * plan.spacing
    count, fade = record.count[s], _fade(plan, record, learning, s)
    seen = min(count, horizon)
    earned = _REVIEW * plan.t[12] * len(plan.signs) / plan.spacing
    learning.credit[s] = min(max(learning.credit[s] + earned, 0.0), plan.t[24])
    k = max(int(learning.credit[s]), 1)
    for size in range(N_SIZES):
        for side in range(len(plan.signs)):
            if count > horizon and int(count) % (64 * _REVIEW) == 0:
                forget(record, size, side, s, count - horizon)
            prior, peak = (
                allowance.prior[size, side, s],
                record.peaks[k - 1, size, side, s],
            )
            if size < FAR:
                bar = sizes.weight(plan, prior, fade, peak)
            else:
                peak /= math.sqrt(normal.dispersion[s]) * (
                    allowance.jitter[s] if size == SUDDEN else 1.0
                )
                bar = sizes.reach(plan, prior, peak, k / seen)
            allowance.bars[size, side, s] = bar
