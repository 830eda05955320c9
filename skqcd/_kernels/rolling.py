"""Weigh each value by what the earlier ones taught, and then learn from it."""

import math
from typing import Any, NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._kernels import adapting, sizes
from skqcd._kernels.adapting import Learning, Value
from skqcd._kernels.curve import IDENTITY, Normal, link_slope, shifted, spread
from skqcd._kernels.jit import entry_kernel, kernel
from skqcd._kernels.lanes import at
from skqcd._kernels.record import Record, enter, extend
from skqcd._kernels.sizes import FAR, LARGE, SMALL, SUDDEN, Allowance, Plan
from skqcd._kernels.weighing import lead_or_all, remembered, standardise

# The bars follow the record whenever it changes, and at least after so many values.
_REVIEW = 64


class Rows(NamedTuple):
    """All but the phases are (rows, streams), or empty where they do not apply."""

    x: Floats
    phases: Ints
    exposure: Floats
    effect: Floats  # of the covariates, on the link's scale
    doubt: Floats  # multiplies the margin
    is_marked: Floats  # 1 where a value is not to be learned from


class Detail(NamedTuple):
    """Room for what each row was weighed with; empty if it is not wanted."""

    mean: Floats  # (rows, streams)
    sd: Floats  # (rows, streams)
    lines: Floats  # (rows, 3, sizes, directions, streams) slope, pivot and cap


class _Line(NamedTuple):
    """Evidence is ``min(slope * (u - pivot), cap)``. The record takes ``plain``."""

    slope: float
    pivot: float
    cap: float
    plain: float
    unit: float  # of ``plain``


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
    """``z`` receives the evidence, as (rows, sizes, directions, streams)."""
    # Indices that it cannot predict keep the compiler from giving each of the many
    # arrays a pointer of its own to advance, which would cost more than the arithmetic.
    width = np.uint64(len(recent))
    for k in range(rows.x.size):
        i, s = _signed(np.uint64(k) // width), _signed(np.uint64(k) % width)
        value, mean, sd = _expect(rows, plan, normal, i, s, recent[s])
        margin = allowance.margin[s] * value.worth
        if len(rows.doubt):
            margin *= rows.doubt[i, s]
        u, scale = value.u, math.sqrt(normal.dispersion[s])
        is_taught = u == u and record.n_values[s] > 0
        if len(rows.is_marked) and rows.is_marked[i, s]:
            is_taught = False

        for sign in plan.signs:
            side = int(sign != plan.signs[0])
            lines = _lay_out(plan, allowance, value, side, margin, scale)
            is_on, v = allowance.watched[side, s] > 0 and u == u, sign * u
            small, large = (
                _evidence(lines[SMALL], v, is_on),
                _evidence(lines[LARGE], v, is_on),
            )
            far, sudden = (
                _evidence(lines[FAR], v, is_on),
                _evidence(lines[SUDDEN], v, is_on),
            )
            z[i, SMALL, side, s], z[i, LARGE, side, s] = small, large
            z[i, FAR, side, s], z[i, SUDDEN, side, s] = far, sudden
            if is_on and is_taught:
                _note(plan, record, learning, SMALL, side, s, lines[SMALL], small)
                _note(plan, record, learning, LARGE, side, s, lines[LARGE], large)
                _note(plan, record, learning, FAR, side, s, lines[FAR], far)
                _note(plan, record, learning, SUDDEN, side, s, lines[SUDDEN], sudden)
            if len(detail.mean):
                _show(detail, i, side, value, lines, allowance.watched[side, s])
                detail.mean[i, s], detail.sd[i, s] = mean, sd

        recent[s] = remembered(recent[s], u)
        if not is_taught:
            continue
        record.n_values[s] += 1
        adapting.notice_straying(plan, normal, learning, value)
        if learning.paused[s]:
            if adapting.wait(plan, normal, record, learning, value, margin):
                recent[s] = np.nan  # It was measured from the old level.
        else:
            adapting.learn_level(plan, normal, learning, value)
            # A value that only repeats says nothing of the spread.
            if plan.curve.is_count or rows.x[i, s] != learning.previous[s]:
                adapting.learn_spread(plan, normal, allowance, learning, value)
            is_due = record.n_values[s] >= learning.reviewed[s] + _REVIEW
            if is_due or learning.is_stale[s]:
                adapting.review(plan, normal, allowance, record, learning, s)
        learning.previous[s] = rows.x[i, s]


@kernel
def _signed(index: np.uint64) -> Any:
    return np.int64(index)


@kernel
def _expect(
    rows: Rows, plan: Plan, normal: Normal, i: int, s: int, recent: float
) -> tuple[Value, float, float]:
    """The value, its mean and its standard deviation."""
    curve, phase, usual = plan.curve, at(rows.phases, i), normal.exposure[s]
    exposure = rows.exposure[i, s] if len(rows.exposure) else usual
    effect = normal.drift[s] + (rows.effect[i, s] if len(rows.effect) else 0.0)
    mean = shifted(curve, normal.level[phase, s], effect)
    a, b, c, dispersion = (
        normal.a[phase, s],
        normal.b[s],
        normal.c[s],
        normal.dispersion[s],
    )
    sd, r, q = spread(curve, mean, a, b, c, dispersion, exposure, usual)
    worth = 1.0
    if len(rows.exposure):
        worth = spread(curve, mean, a, b, c, dispersion, usual, usual)[0] / sd
    u = standardise(rows.x[i, s], mean, 1 / sd)
    return (
        Value(s, phase, u, recent, r, q, sd / link_slope(curve, mean), worth),
        mean,
        sd,
    )


@kernel
def _lay_out(
    plan: Plan,
    allowance: Allowance,
    value: Value,
    side: int,
    margin: float,
    scale: float,
) -> tuple[_Line, _Line, _Line, _Line]:
    """What `tables.lay_out` gives for many rows, for one."""
    sign, s, bars = plan.signs[side], value.stream, allowance.bars
    u, r, q = sign * value.u, sign * value.r, sign * value.q
    pre, small = margin, margin + plan.min_shift
    large = margin + sizes.LARGE_SHIFT * plan.min_shift
    if plan.curve.link != IDENTITY:
        pre, small, large = sizes.laws(r, q, margin, plan.min_shift)
    stretch, jitter = sizes.stretch(r, q), allowance.jitter[s]
    start = pre * jitter + lead_or_all(sign * value.recent, u)
    return (
        _shift_line(plan, SMALL, bars[SMALL, side, s], u, r, q, pre, small),
        _shift_line(plan, LARGE, bars[LARGE, side, s], u, r, q, pre, large),
        _far_line(plan, bars[FAR, side, s], u, pre, stretch, scale),
        _far_line(
            plan, bars[SUDDEN, side, s], u, start, stretch * jitter, scale * jitter
        ),
    )


@kernel
def _shift_line(
    plan: Plan,
    size: int,
    weight: float,
    u: float,
    r: float,
    q: float,
    pre: float,
    post: float,
) -> _Line:
    slope, pivot = sizes.line(plan.curve, r, q, pre, post)
    plain = min(slope * (u - pivot), sizes.lone_row(plan, size))
    return _Line(weight * slope, pivot, sizes.cap(plan, size, weight), plain, 1.0)


@kernel
def _far_line(
    plan: Plan, reach: float, u: float, origin: float, length: float, unit: float
) -> _Line:
    slope, pivot = sizes.far_line(plan.height, origin, reach * length)
    return _Line(slope, pivot, np.inf, (u - origin) / length, unit)


@kernel
def _evidence(line: _Line, u: float, is_on: bool) -> float:
    return min(line.slope * (u - line.pivot), line.cap) if is_on else 0.0


@kernel
def _show(
    detail: Detail,
    i: int,
    side: int,
    value: Value,
    lines: tuple[_Line, ...],
    watched: float,
) -> None:
    for size, line in enumerate(lines):
        is_void = size == SUDDEN and value.recent != value.recent
        kept = detail.lines[i, :, size, side, value.stream]
        kept[0], kept[1], kept[2] = (
            0.0 if is_void else line.slope * watched,
            line.pivot,
            line.cap,
        )


@kernel
def _note(
    plan: Plan,
    record: Record,
    learning: Learning,
    size: int,
    side: int,
    s: int,
    line: _Line,
    evidence: float,
) -> None:
    """Follow a cell's excursion and its CUSUM. An incident's peak waits for its end."""
    cell = size, side, s
    excursion, top = extend(
        size, record.excursion[cell], record.top[cell], line.plain, line.unit
    )
    record.excursion[cell], record.top[cell] = excursion, top
    if learning.paused[s]:
        if size == SMALL and side == learning.side[s]:
            learning.recovery[s] = max(learning.recovery[s] - evidence, 0.0)
        return
    learning.cusum[cell] = max(learning.cusum[cell] + evidence, 0.0)
    if learning.cusum[cell] >= plan.height:
        adapting.pause(plan, learning, side, s)
    elif top > record.peaks[-1, size, side, s] and excursion == 0:
        enter(record, size, side, s, top)
        record.top[cell], learning.is_stale[s] = 0.0, 1
