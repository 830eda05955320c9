"""From a baseline to all that window and rolling bounds know of its streams."""

from typing import NamedTuple

import numpy as np

from skqcd._basics.by_stream import joined
from skqcd._basics.typing import Bools, Floats
from skqcd._evidence import tables
from skqcd._evidence.learned import Knowledge
from skqcd._expected.classical import Fit
from skqcd._expected.drift import without_drift
from skqcd._expected.incidents import median
from skqcd._expected.level import TOO_LARGE
from skqcd._expected.normal import Expected, by_phase, by_row, curve_of
from skqcd._expected.regression import Effects
from skqcd._expected.robust import RobustFit, fit_robustly, standardised
from skqcd._expected.rows import Rows
from skqcd._kernels.adapting import CREDIT, HIGHEST_RANK, Learning, credit_after
from skqcd._kernels.centre import Centre
from skqcd._kernels.curve import Normal, link_slope
from skqcd._kernels.record import Record
from skqcd._kernels.repeats import FROZEN_AFTER, Repeats
from skqcd._kernels.sizes import (
    FAR,
    FARTHEST,
    LARGE,
    N_SIZES,
    Allowance,
    Plan,
    least_jitter,
    n_streams_of,
    stretch,
)
from skqcd._quiet import allowance as quiet
from skqcd._quiet.memory import Memory, measure_memory
from skqcd.families import Family, Gaussian

# Streams are fitted a few at a time, about this many values in all.
_BATCH_VALUES = 2**17
# A stream whose baseline has this many repeats on end is often constant.
_OFTEN_CONSTANT = 12
# In any other, a value so many standard deviations out is an error code.
_ERROR_CODE = 1e9
# The sizes of values whose variance a float can hold.
_SMALLEST, _LARGEST = 1e-140, 1e152


class Recipe(NamedTuple):
    family: Family
    plan: Plan
    n_phases: int
    window: int | None
    confidence: float


class Lesson(NamedTuple):
    """By stream: what was learned, and what the checks of the baseline need."""

    known: Knowledge
    fit: Fit
    memory: Memory
    aside: Bools  # (rows, streams)
    residuals: Floats  # (rows, streams) standardised, tamed, and NaN where set aside


def learn(recipe: Recipe, rows: Rows) -> Lesson:
    n_rows, n_streams = rows.x.shape
    step = max(_BATCH_VALUES // n_rows, 32)
    batches = (slice(first, first + step) for first in range(0, n_streams, step))
    lesson = joined([_learn(recipe, rows.of_streams(batch)) for batch in batches])
    prior = lesson.known.allowance.prior
    prior[FAR:] = quiet.heaviness(prior[FAR:])
    prior[LARGE] = np.minimum(
        prior[LARGE], quiet.two_row_weight(recipe.plan, prior[FAR])
    )
    return lesson._replace(known=with_bars(recipe.plan, lesson.known))


def with_bars(plan: Plan, known: Knowledge) -> Knowledge:
    """With the bars that the baseline's record calls for under this plan."""
    normal, _, _, allowance, record, *_ = known
    rank = quiet.habit(plan, record.n_values)
    if plan.memory < np.inf:
        rank = np.minimum(np.floor(known.learning.credit), HIGHEST_RANK)
    bars = quiet.bars(plan, allowance, record, rank, _units(normal, allowance))
    _, _, r, q = (part.mean(axis=0) for part in by_phase(plan.curve, normal))
    r, q = plan.signs[:, None] * r, plan.signs[:, None] * q
    shape = np.stack([r, q, bars[FAR] * stretch(r, q)])
    return known._replace(allowance=allowance._replace(bars=bars, shape=shape))


def _learn(recipe: Recipe, rows: Rows) -> Lesson:
    family, plan, n_phases, window, confidence = recipe
    rows = rows._replace(x=np.array(rows.x, order="C"))
    _check_size(rows.x, 2 if family.squared else 1)
    repeats, n_streams = _repeats(rows.x), rows.x.shape[1]
    habit = int(quiet.habit(plan, np.array(len(rows.x))))
    centre, effects = Centre(np.empty((0, n_streams)), *np.zeros((4, n_streams))), None
    if family.squared:
        centre, effects, rows = _squared(plan, rows, n_phases, habit)

    robust = fit_robustly(family, rows, n_phases, habit)
    fit = robust.fit
    expected = by_row(plan.curve, fit.normal, fit.effects, rows)
    residuals = standardised(robust.tamed, expected)
    normal, rows, u, drift, trend = without_drift(plan, fit, rows, residuals)

    memory = measure_memory(
        u, window or round(np.sqrt(len(u))), confidence, n_streams_of(plan)
    )
    n = np.maximum(fit.count, 2)
    # Rows that are alike stay near their own mean, and so hide some of their spread.
    hidden = (1 - 1 / n) / (1 - memory.rows_per_value / n)
    hidden = np.where(memory.rows_per_value > 1.1, hidden, 1)
    normal = normal._replace(dispersion=normal.dispersion * hidden)
    margin = memory.error + memory.wander + np.sqrt((fit.n_parameters - 1) / n)
    # Of the margin, only the level's own error grows with a covariate's distance.
    covariance = fit.effects.covariance * (memory.error / margin) ** 2
    fit = fit._replace(
        normal=normal, effects=fit.effects._replace(covariance=covariance)
    )
    allowance, record = _replayed(
        plan, robust._replace(fit=fit), rows, u, memory, margin
    )

    known = Knowledge(
        normal._replace(drift=drift),
        effects or fit.effects,
        centre,
        allowance,
        record,
        _learning(plan, normal, allowance, record, repeats, trend),
        repeats,
        recent=np.full(n_streams, np.nan),
    )
    return Lesson(known, fit, memory, robust.aside, residuals)


def _check_size(x: Floats, power: int) -> None:
    """Each is raised to ``power`` before its variance is taken."""
    size = np.fmax.reduce(abs(x), axis=0)
    if ((size > 0) & (size < _SMALLEST ** (1 / power))).any():
        raise ValueError("The baseline's values are too small to square. Rescale them.")
    largest = _LARGEST ** (1 / power)
    if (median(abs(x[:, size > largest])) > largest).any():
        raise ValueError(TOO_LARGE)


def _squared(
    plan: Plan, rows: Rows, n_phases: int, habit: int
) -> tuple[Centre, Effects, Rows]:
    """For a family of squares: the level, and the squared distances from it."""
    robust, curve = (
        fit_robustly(Gaussian(), rows, n_phases, habit),
        curve_of(Gaussian()),
    )
    fit = robust.fit
    expected = by_row(curve, fit.normal, fit.effects, rows)
    normal, rows, _, drift, trend = without_drift(
        plan._replace(curve=curve), fit, rows, standardised(robust.tamed, expected)
    )
    distance = np.clip(rows.x - expected.mean, -1e76, 1e76)
    limit = 3 * normal.scale * np.sqrt(normal.dispersion)
    centre = Centre(normal.level, limit, drift, trend, np.zeros_like(trend))
    return centre, fit.effects, Rows(np.square(distance), rows.phases)


def _replayed(
    plan: Plan, robust: RobustFit, rows: Rows, u: Floats, memory: Memory, margin: Floats
) -> tuple[Allowance, Record]:
    """What the baseline's own rows give as evidence. The bars are left for later."""
    fit, cells = robust.fit, (N_SIZES, len(plan.signs), rows.x.shape[1])
    normal = fit.normal
    allowance = Allowance(
        margin=margin,
        jitter=np.maximum(memory.jitter, least_jitter(plan)),
        prior=np.zeros(cells),
        bars=np.ones(cells),
        watched=((fit.count >= 2) & (fit.edge != plan.signs[:, None])).astype(float),
        shape=np.zeros((3, *cells[1:])),
    )
    places, expected, by_place = tables.expect(plan, normal, fit.effects, margin, rows)
    lines = tables.lay_out(plan, allowance, expected, by_place, plain=True)
    unknown = np.full(cells[-1], np.nan)
    evidence = tables.weigh(plan, rows.x, places, expected, lines, unknown).reshape(
        -1, *cells
    )
    record = quiet.keep_record(evidence, np.isfinite(rows.x).sum(axis=0))
    record.peaks[:, FAR:] *= _units(normal, allowance)

    # An incident says that single rows can be wild, so its wildest row counts.
    latest = slice(-quiet.SHAPE_ROWS, None)
    is_counted = (~robust.aside | robust.summits)[latest]
    usual = evidence[latest, :FAR] * is_counted[:, None, None]
    allowance.prior[:FAR] = quiet.prior_weights(plan, usual, memory, allowance.margin)
    expected = Expected(*(part[places[latest]] for part in expected))
    wild = np.where(
        robust.summits[latest], standardised(rows.x[latest], expected), u[latest]
    )
    allowance.prior[FAR:] = quiet.tail_weights(plan, wild, expected, allowance.jitter)
    return allowance, record


def _units(normal: Normal, allowance: Allowance) -> Floats:
    """Of the far sizes' record, which must outlast a change in the spread."""
    sd = np.sqrt(normal.dispersion)
    return np.stack([sd, sd * allowance.jitter])[:, None]


def _repeats(x: Floats) -> Repeats:
    """A stream that was often constant never counts as frozen."""
    is_same, longest = x[1:] == x[:-1], np.zeros(x.shape[1])
    total = np.cumsum(is_same[:, is_same.any(axis=0)], axis=0)
    ended = np.maximum.accumulate(total * ~is_same[:, is_same.any(axis=0)], axis=0)
    longest[is_same.any(axis=0)] = (total - ended).max(axis=0, initial=0)
    is_often = 2 * is_same.sum(axis=0) >= np.isfinite(x).sum(axis=0)
    patience = np.where(is_often | (longest >= _OFTEN_CONSTANT), np.inf, FROZEN_AFTER)
    run, n_frozen = np.zeros((2, x.shape[1]))
    return Repeats(np.full_like(run, np.nan), run, longest, patience, n_frozen)


def _learning(
    plan: Plan,
    normal: Normal,
    allowance: Allowance,
    record: Record,
    repeats: Repeats,
    trend: Floats,
) -> Learning:
    count, (mean, sd, *_) = record.n_values, by_phase(plan.curve, normal)
    return Learning(
        trend=trend,
        information=((link_slope(plan.curve, mean) / sd) ** 2).mean(axis=0)
        * normal.dispersion,
        fitted_margin=allowance.margin.copy(),
        n_fitted=count.copy(),
        n_spread=count.copy(),
        n_calm=np.zeros_like(count),
        astray=np.zeros_like(count),
        farthest=np.where(repeats.patience < np.inf, _ERROR_CODE, FARTHEST / 2),
        previous=np.full_like(count, np.nan),
        cusum=np.zeros_like(record.top),
        credit=credit_after(plan, np.full_like(count, CREDIT), count),
        reviewed=count.copy(),
        is_stale=np.zeros_like(count),
        paused=np.zeros_like(count),
        side=np.zeros_like(count),
        recovery=np.zeros_like(count),
        late=np.zeros((2, 4, len(count))),
        moved=np.full_like(count, -np.inf),
        move=np.zeros_like(count),
        tops=np.zeros_like(record.top),
    )
