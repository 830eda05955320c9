"""The lines of learned bounds, laid out for whole tables of phases or rows."""

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._expected.normal import Expected, at_mean, by_phase, by_row
from skqcd._expected.regression import Effects
from skqcd._expected.rows import Rows
from skqcd._kernels import sizes
from skqcd._kernels.curve import IDENTITY, Normal
from skqcd._kernels.sizes import FAR, LARGE, N_SIZES, SMALL, SUDDEN, Allowance, Plan
from skqcd._kernels.state import HUGE
from skqcd._kernels.weighing import weigh_learned

SLOPE, PIVOT, CAP = range(3)


def expect(
    plan: Plan, normal: Normal, effects: Effects, margin: Floats, rows: Rows
) -> tuple[Ints, Expected, Floats]:
    """Each row's place in a table by phase or by row; that table; and its margins."""
    if not rows.has_context:
        return rows.phases, by_phase(plan.curve, normal), margin
    expected = by_row(plan.curve, normal, effects, rows)
    if rows.covariates is not None:
        margin = margin * effects.doubt(rows.covariates)
    if rows.exposure is not None:  # The error is one of the rate, whatever the volume.
        a = normal.a[rows.phases]
        usual = at_mean(plan.curve, normal, expected.mean, a, normal.exposure)
        margin = margin * usual.sd / expected.sd
    expected = Expected(*np.broadcast_arrays(*expected))
    return np.arange(len(rows.x)), expected, margin


def lay_out(
    plan: Plan,
    allowance: Allowance,
    expected: Expected,
    margin: Floats,
    plain: bool = False,
) -> Floats:
    """Slope, pivot and cap, as (phases or rows, 3, sizes, directions, streams).

    ``plain`` leaves out the bars, to give the evidence that the record is kept in.
    """
    r, q, margin = _by_direction(plan, expected, margin)
    pre, *posts = sizes.laws(r, q, margin, plan.min_shift)
    lines = np.full((len(pre), 3, N_SIZES, *pre.shape[1:]), HUGE)
    for size, post in zip((SMALL, LARGE), posts, strict=True):
        slope, pivot = sizes.line(plan.curve, r, q, pre, post)
        cap = sizes.lone_row(plan, size)
        if not plain:
            slope, cap = (
                allowance.bars[size] * slope,
                sizes.cap(plan, size, allowance.bars[size]),
            )
        lines[:, SLOPE, size], lines[:, PIVOT, size], lines[:, CAP, size] = (
            slope,
            pivot,
            cap,
        )
    for size, unit in ((FAR, 1.0), (SUDDEN, allowance.jitter)):
        pivot, unit = pre * unit, unit * sizes.stretch(r, q)
        slope = 1 / unit
        if not plain:
            slope, pivot = sizes.far_line(
                plan.height, pivot, allowance.bars[size] * unit
            )
        lines[:, SLOPE, size], lines[:, PIVOT, size] = slope, pivot
    lines[:, SLOPE] *= allowance.watched
    return lines


def law_means(plan: Plan, expected: Expected, margin: Floats) -> list[Floats]:
    """`sizes.laws` in the data's units, each as (phases, directions, streams)."""
    step = plan.signs[:, None] * expected.sd[:, None]
    lengths = sizes.laws(*_by_direction(plan, expected, margin), plan.min_shift)
    return [expected.mean[:, None] + step * length for length in lengths]


def weigh(
    plan: Plan,
    x: Floats,
    phases: Ints,
    expected: Expected,
    lines: Floats,
    recent: Floats,
) -> Floats:
    """The evidence as (rows, cells). ``recent`` is brought up to date."""
    z = np.empty((len(x), lines[0, 0].size))
    mean, per_sd = (
        np.array(expected.mean, order="C"),
        np.ascontiguousarray(1 / expected.sd),
    )
    flat = lines.reshape(len(lines), 3, -1)
    weigh_learned(
        x, phases, mean, per_sd, plan.signs, flat, recent, np.empty_like(recent), z
    )
    return z


def _by_direction(
    plan: Plan, expected: Expected, margin: Floats
) -> tuple[Floats, Floats, Floats]:
    r, q = expected.r, expected.q
    if plan.curve.link == IDENTITY:  # The same at every phase.
        r, q = r[:1], q[:1]
    signs = plan.signs[:, None]
    return signs * r[:, None], signs * q[:, None], np.atleast_2d(margin)[:, None]
