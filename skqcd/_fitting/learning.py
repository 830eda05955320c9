"""The model for window and rolling bounds, and how it changes with its streams."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from skqcd._basics.by_stream import joined, replaced
from skqcd._evidence.learned import Knowledge, LearnedWeigher
from skqcd._evidence.subsets import Subsets
from skqcd._expected.normal import curve_of
from skqcd._expected.rows import Rows
from skqcd._fitting.baseline import Baseline
from skqcd._fitting.lesson import Lesson, Recipe, learn, with_bars
from skqcd._fitting.model import Budget, Model, check_starts, choose_subsets
from skqcd._fitting.settings import SIGNS, Settings
from skqcd._fitting.stating import warn_of_uncovered
from skqcd._fitting.threshold import calibrate
from skqcd._kernels.sizes import FAR, N_SIZES, Plan
from skqcd._quiet.allowance import memory_room
from skqcd._quiet.checks import Finding, Survey, check_baseline, warn_of
from skqcd._quiet.pooling import inflation
from skqcd._quiet.sight import nearly_blind, wild_tails
from skqcd.bounds import WindowBounds
from skqcd.bounds._robust import RobustBounds


def plan_for(settings: Settings, n_streams: int, height: float, memory: float) -> Plan:
    assert isinstance(settings.bounds, RobustBounds)
    signs = np.array(SIGNS[settings.direction], np.int64)
    spacing = settings.arl * n_streams * len(signs)
    shift = float(settings.bounds.min_shift)
    return Plan(
        curve_of(settings.family),
        signs,
        shift,
        float(height),
        settings.arl,
        spacing,
        float(memory),
    )


def learn_model(
    settings: Settings, names: Sequence[Hashable], baseline: Baseline, memory: float
) -> tuple[Model, LearnedWeigher]:
    """``memory`` is infinite for bounds that learn no more after this."""
    subsets = choose_subsets(settings, names)
    budget = Budget.for_learned(subsets, settings)
    plan = plan_for(settings, len(names), budget.height, memory)
    check_starts(settings, subsets, len(names) * len(plan.signs), 1)
    lesson, findings = _study(settings, plan, baseline)
    warn_of(findings, names)
    warn_of_uncovered(subsets, names)
    lesson.known.allowance.watched[:, ~subsets.covered()] = 0
    weigher = LearnedWeigher(settings.family, plan, lesson.known)

    sizes = budget.sizes(N_SIZES, 0, _together(subsets, budget, lesson, plan.min_shift))
    model = budget.model(settings, subsets, sizes, findings)
    if settings.threshold != "calibrated":
        return model, weigher
    laws = weigher.row_laws
    calibration = calibrate(laws, subsets, sizes, settings, budget.bound)
    # A far value alarms where it did: only the lasting shifts gain from calibration.
    plan = plan._replace(height=calibration.threshold / sizes.alone)
    return model.calibrated(calibration), LearnedWeigher(
        settings.family, plan, lesson.known
    )


def relearn(
    settings: Settings,
    model: Model,
    weigher: LearnedWeigher,
    stream: int,
    name: Hashable,
    baseline: Baseline,
) -> tuple[Model, LearnedWeigher]:
    """With one stream learned anew, from a baseline that holds it alone."""
    known = weigher.known
    lesson, findings = _study(settings, weigher.plan, baseline)
    warn_of(findings, [name])
    lesson.known.allowance.watched[:] *= model.subsets.covered()[stream]
    if len(known.recent) > 2:  # The streams inform each other of their tails.
        tails = lesson.known.allowance.prior[FAR:]
        typical = np.median(known.allowance.prior[FAR:], axis=-1, keepdims=True)
        np.maximum(tails, typical, out=tails)
    known = replaced(known, np.array([stream]), with_bars(weigher.plan, lesson.known))
    findings = [one._replace(stream=stream) for one in findings]
    findings += [one for one in model.findings if one.stream != stream]
    findings.sort(key=lambda finding: finding.stream)
    return replace(model, findings=findings), weigher.knowing(known)


def widen(
    settings: Settings, model: Model, weigher: LearnedWeigher, names: Sequence[Hashable]
) -> tuple[Model, LearnedWeigher]:
    """With further streams at the end, which share the budget and are not watched."""
    known, subsets = weigher.known, choose_subsets(settings, names)
    before, budget = (
        Budget.for_learned(one, settings) for one in (model.subsets, subsets)
    )
    check_starts(settings, subsets, len(names) * len(weigher.plan.signs), 1)
    sizes = budget.sizes(N_SIZES, 0, model.sizes.together)
    wider = budget.model(settings, subsets, sizes, model.findings)
    height = budget.height
    if model.calibration is not None:  # It moves as the bound does.
        threshold = model.calibration.threshold + budget.bound - before.bound
        wider = wider.calibrated(model.calibration._replace(threshold=threshold))
        height = threshold / sizes.alone
    plan = plan_for(settings, len(names), height, weigher.plan.memory)

    n_phases, n_covariates = len(known.normal.level), len(known.effects.slopes)
    n_new = len(names) - len(known.recent)
    blank = blank_knowledge(settings, plan, n_phases, n_covariates, n_new)
    return wider, LearnedWeigher(settings.family, plan, joined([known, blank]))


def blank_knowledge(
    settings: Settings, plan: Plan, n_phases: int, n_covariates: int, n_streams: int
) -> Knowledge:
    """Of streams that have had no values, and so are not watched."""
    covariates = np.zeros((2, n_covariates)) if n_covariates else None
    rows = Rows(
        np.full((2, n_streams), np.nan), np.zeros(2, np.int64), covariates=covariates
    )
    return learn(Recipe(settings.family, plan, n_phases, 1, 0.95), rows).known


def _recipe(settings: Settings, plan: Plan, n_phases: int) -> Recipe:
    bounds = (
        settings.bounds if isinstance(settings.bounds, WindowBounds) else WindowBounds()
    )
    return Recipe(settings.family, plan, n_phases, bounds.window, bounds.confidence)


def _study(
    settings: Settings, plan: Plan, baseline: Baseline
) -> tuple[Lesson, list[Finding]]:
    rows, recipe = baseline.rows, _recipe(settings, plan, baseline.n_phases)
    if recipe.window is not None and len(rows.x) < 2 * recipe.window:
        raise ValueError(
            f"window={recipe.window} needs a baseline of at least {2 * recipe.window} "
            f"rows; got {len(rows.x)}. Give more rows, or a shorter window."
        )
    lesson = learn(recipe, rows)
    weigher = LearnedWeigher(settings.family, plan, lesson.known)
    given = rows.x
    if rows.exposure is not None and settings.family.of_items == "total":
        given = np.round(rows.x * rows.exposure, 6)
    survey = Survey(
        settings.family,
        given,
        baseline.positions,
        lesson.residuals,
        lesson.aside,
        lesson.known.record.n_values,
        lesson.fit.found_dispersion,
        baseline.seasons_left_out(lesson.residuals),
        is_robust=True,
        is_rolling=weigher.is_rolling,
    )
    findings = check_baseline(survey)
    findings += [
        *nearly_blind(survey, weigher),
        *wild_tails(survey, weigher, settings.clip),
    ]
    return lesson, sorted(findings, key=lambda finding: finding.stream)


def _together(subsets: Subsets, budget: Budget, lesson: Lesson, shift: float) -> float:
    """The weight of pooled evidence, at which streams that move as one count as one."""
    if not subsets.is_pooled:
        return 1.0
    times = inflation(lesson.residuals, subsets.arrays.size)
    # What the margins have to spare, once each stream's own memory is allowed for.
    spare = memory_room(
        lesson.known.allowance.margin, shift, lesson.memory.rows_per_value
    )
    room = max(budget.bound / budget.height, 1.0) * max(float(np.median(spare)), 1.0)
    return min(room / times, 1.0)
