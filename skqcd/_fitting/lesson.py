"""From a baseline to all that window and rolling bounds know of its streams."""

from typing import NamedTuple

import numpy as np

from skqcd._basics.by_stream import joined
from skqcd._basics.typing import Bools, Floats
from skqcd._evidence import tables
from skqcd._evidence.learned import Centre, Knowledge
from skqcd._expected.classical import Fit
from skqcd._expected.drift import without_drift
from skqcd._expected.normal import Expected, by_phase, by_row
from skqcd._expected.robust import fit_robustly, standardised
from skqcd._expected.rows import Rows
from skqcd._kernels.curve import Normal
from skqcd._kernels.repeats import FROZEN_AFTER, Repeats
from skqcd._kernels.rolling import Learning
from skqcd._kernels.sizes import FAR, N_SIZES, Allowance, Plan, rank, stretch
from skqcd._quiet import allowance as quiet
from skqcd._quiet.memory import Memory, measure_memory
from skqcd.families import Family, Gaussian

# Streams are fitted a few at a time, about this many values in all.
_BATCH_VALUES = 2**18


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
    tails: Floats  # (2, directions, streams) see `tail_weights`
    aside: Bools  # (rows, streams)
    residuals: Floats  # (rows, streams) standardised, tamed, and NaN where set aside


def learn(recipe: Recipe, rows: Rows) -> Lesson:
    n_rows, n_streams = rows.x.shape
    step = max(_BATCH_VALUES // n_rows, 1)
    batches = (slice(first, first + step) for first in range(0, n_streams, step))
    lesson = joined([_learn(recipe, rows.of_streams(batch)) for batch in batches])
    known = lesson.known
    known.allowance.prior[FAR:] = quiet.heaviness(recipe.plan, lesson.tails)
    return lesson._replace(known=with_bars(recipe.plan, known))


def with_bars(plan: Plan, known: Knowledge) -> Knowledge:
    """With the bars that the record calls for under this plan."""
    allowance = quiet.with_bars(
        plan,
        known.allowance,
        known.record,
        _units(known.normal, known.allowance),
        known.learning.n_fitted,
    )
    _, _, r, q = (part.mean(axis=0) for part in by_phase(plan.curve, known.normal))
    r, q = plan.signs[:, None] * r, plan.signs[:, None] * q
    shape = np.stack([r, q, allowance.bars[FAR] * stretch(r, q)])
    return known._replace(allowance=allowance._replace(shape=shape))


def _learn(recipe: Recipe, rows: Rows) -> Lesson:
    family, plan, n_phases, window, confidence = recipe
    rows = rows._replace(x=np.array(rows.x, order="C"))
    repeats, n_streams = _repeats(rows.x), rows.x.shape[1]
    habit = max(3, int(rank(plan, np.array(len(rows.x)))))
    centre = Centre(np.empty((0, n_streams)), *np.zeros((2, n_streams)))
    effects = None
    if family.squared:
        about = fit_robustly(Gaussian(), rows, n_phases, habit).fit
        centre = Centre(about.normal.level, np.zeros(n_streams), 3 * about.normal.scale)
        effects = about.effects
        distance = rows.x - centre.level[rows.phases] - effects.of(rows.covariates)
        rows = Rows(np.square(np.clip(distance, -1e75, 1e75)), rows.phases)
    robust = fit_robustly(family, rows, n_phases, habit)
    fit = robust.fit
    residuals = standardised(
        robust.tamed, by_row(plan.curve, fit.normal, fit.effects, rows)
    )
    normal, rows, u, drift, trend = without_drift(plan, fit, rows, residuals)

    memory = measure_memory(u, window or round(np.sqrt(len(u))), confidence, plan.t)
    n = np.maximum(fit.count, 2)
    # Rows that are alike stay near their own mean, and so hide some of their spread.
    hidden = (1 - 1 / n) / (1 - memory.rows_per_value / n)
    normal = normal._replace(dispersion=normal.dispersion * hidden)
    cells = N_SIZES, len(plan.signs), n_streams
    allowance = Allowance(
        margin=memory.error + memory.wander + np.sqrt((fit.n_parameters - 1) / n),
        jitter=np.maximum(memory.jitter, plan.t[5] * plan.min_shift),
        prior=np.zeros(cells),
        bars=np.ones(cells),
        watched=((fit.count >= 2) & (fit.edge != plan.signs[:, None])).astype(float),
        shape=np.zeros((3, *cells[1:])),
    )
    places, expected, margin = tables.expect(
        plan, normal, fit.effects, allowance.margin, rows
    )
    lines = tables.lay_out(plan, allowance, expected, margin, plain=True)
    recent = np.full(n_streams, np.nan)
    evidence = tables.weigh(plan, rows.x, places, expected, lines, recent.copy())
    evidence = evidence.reshape(-1, *cells)
    record = quiet.keep_record(evidence, np.isfinite(rows.x).sum(axis=0))
    record.peaks[:, FAR:] *= _units(normal, allowance)
    # An incident says that single rows can be wild, so its wildest row counts.
    is_counted = np.isfinite(rows.x) & (~robust.aside | robust.summits)
    usual = evidence[:, :FAR] * is_counted[:, None, None]
    allowance.prior[:FAR] = quiet.prior_weights(plan, usual, memory, allowance.margin)
    expected = Expected(*(part[places] for part in expected))
    wild = np.where(robust.summits, standardised(rows.x, expected), u)
    tails = quiet.tail_weights(plan, wild, expected, allowance.jitter)

    learning = _learning(plan, record.count, trend, cells)
    normal, effects = normal._replace(drift=drift), effects or fit.effects
    known = Knowledge(
        normal, effects, centre, allowance, record, learning, repeats, recent
    )
    return Lesson(known, fit, memory, tails, robust.aside, residuals)


def _units(normal: Normal, allowance: Allowance) -> Floats:
    """Of the far sizes' record, which must outlast a change in the spread."""
    sd = np.sqrt(normal.dispersion)
    return np.stack([sd, sd * allowance.jitter])[:, None]


def _repeats(x: Floats) -> Repeats:
    """A stream that was often constant never counts as frozen."""
    is_same = x[1:] == x[:-1]
    total = np.cumsum(is_same, axis=0)
    longest = (total - np.maximum.accumulate(total * ~is_same, axis=0)).max(axis=0)
    is_often = (longest >= 12) | (2 * total[-1] >= np.isfinite(x).sum(axis=0))
    patience = np.where(is_often, np.inf, FROZEN_AFTER)
    last, zero = np.full(x.shape[1], np.nan), np.zeros(x.shape[1])
    return Repeats(last, zero, longest.astype(float), patience, zero.copy())


def _learning(
    plan: Plan, count: Floats, trend: Floats, cells: tuple[int, int, int]
) -> Learning:
    n_streams = len(count)
    return Learning(
        trend=trend,
        n_fitted=count.copy(),
        n_spread=count.copy(),
        previous=np.full(n_streams, np.nan),
        cusum=np.zeros(cells),
        paused=np.zeros(n_streams),
        side=np.zeros(n_streams),
        recovery=np.zeros(n_streams),
        since_pause=np.zeros((2, 2, n_streams)),
        credit=np.minimum(rank(plan, count), 8) + 0.5,
        last_move=np.full(n_streams, -np.inf),
        last_tops=np.zeros(cells),
    )
