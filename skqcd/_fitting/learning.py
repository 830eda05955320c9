"""The model for window and rolling bounds, and how it changes with its streams."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from skqcd._baseline.checks import BaselineSummary, Finding, check_baseline, warn_of
from skqcd._baseline.rows import Rows
from skqcd._by_stream import joined, replaced
from skqcd._evidence.subsets import Subsets
from skqcd._fitting.baseline import Baseline
from skqcd._fitting.model import Budget, Model, check_starts, choose_subsets
from skqcd._fitting.settings import SIGNS, Settings
from skqcd._fitting.stating import warn_of_uncovered
from skqcd._fitting.threshold import calibrate
from skqcd._kernels.learned.state import STREAM, Plan
from skqcd._kernels.repeats import Repeats
from skqcd._learned.fitting import Baselines, learn
from skqcd._learned.pooling import inflation
from skqcd._learned.scorer import LearnedScorer, members
from skqcd._learned.sight import check_sight
from skqcd._learned.state import make_plan
from skqcd._mixed_family import ask
from skqcd._typing import Array, Floats
from skqcd.bounds import WindowBounds
from skqcd.bounds._robust import RobustBounds
from skqcd.families import Family


def describe_streams(
    settings: Settings, names: Sequence[Hashable]
) -> tuple[tuple[Family, ...], Array]:
    """Each stream's family, and a `STREAM` with what the user asked of it."""
    bounds, asked = settings.bounds, np.zeros(len(names), STREAM)
    assert isinstance(bounds, RobustBounds)
    directions = np.reshape(settings.directions or settings.direction, (-1, 1))
    asked["watched"] = directions != ["down", "up"]
    by_name = any(
        isinstance(one, Mapping) for one in (bounds.min_shift, bounds.tolerance)
    )
    terms = [
        bounds._of_stream(name, settings.parents.get(name, name))
        for name in (names if by_name else names[:1])
    ]
    asked["min_shift"], asked["tolerance"], asked["tolerance_share"] = np.transpose(
        terms
    )
    return members(settings.family, len(names)), asked


def plan_for(settings: Settings, n_streams: int, height: float, memory: float) -> Plan:
    signs, bounds = SIGNS[settings.direction], settings.bounds
    shared = signs, n_streams, settings.arl, height, memory
    if isinstance(bounds, WindowBounds):
        return make_plan(*shared, bounds.window, bounds.confidence)
    return make_plan(*shared)


def learn_model(
    settings: Settings, names: Sequence[Hashable], baseline: Baseline, memory: float
) -> tuple[Model, LearnedScorer]:
    """``memory`` is infinite for bounds that learn no more after this."""
    subsets = choose_subsets(settings, names)
    budget = Budget.for_learned(subsets, settings)
    plan = plan_for(settings, len(names), budget.height, memory)
    check_starts(settings, subsets, len(names) * plan.n_sides, 1)
    families, asked = describe_streams(settings, names)
    asked["watched"][~subsets.covered()] = 0
    scorer, residuals, findings = _study(
        settings, settings.family, families, asked, plan, baseline
    )
    warn_of(findings, names)
    warn_of_uncovered(subsets, names)

    sizes = budget.sizes(1, 0, _together(subsets, budget, residuals))
    scorer.at_limit = plan.height * sizes.alone
    model = budget.model(settings, subsets, sizes, findings)
    if settings.threshold != "calibrated":
        return model, scorer
    calibration = calibrate(scorer.row_laws, subsets, sizes, settings, budget.bound)
    # A jump alarms where it did: only lasting shifts gain from calibration.
    plan = plan._replace(height=calibration.threshold / sizes.alone)
    return model.calibrated(calibration), scorer.changed(
        plan=plan, at_limit=plan.height * sizes.alone
    )


def relearn(
    settings: Settings,
    model: Model,
    scorer: LearnedScorer,
    stream: int,
    names: Sequence[Hashable],
    baseline: Baseline,
) -> tuple[Model, LearnedScorer]:
    """With one stream learned anew, from a baseline that holds it alone."""
    families, asked = describe_streams(settings, names)
    family, place = families[stream], np.array([stream])
    asked["watched"][stream] *= model.subsets.covered()[stream]
    new, _, findings = _study(
        settings, family, [family], asked[place], scorer.plan, baseline
    )
    warn_of(findings, [names[stream]])
    centre = new.centre or new.learned.fork(True)
    for streams in (new.learned.streams, centre.streams):
        streams["anchor"] += scorer.timing.now
        streams["times"] += scorer.timing.now
    findings = [one._replace(stream=stream) for one in findings]
    findings += [one for one in model.findings if one.stream != stream]
    findings.sort(key=lambda finding: finding.stream)
    return replace(model, findings=findings), scorer.changed(
        family=settings.family,
        learned=scorer.learned.replaced(place, new.learned),
        centre=scorer.centre and scorer.centre.replaced(place, centre),
        repeats=replaced(scorer.repeats, place, new.repeats),
    )


def widen(
    settings: Settings, model: Model, scorer: LearnedScorer, names: Sequence[Hashable]
) -> tuple[Model, LearnedScorer]:
    """With further streams at the end, which share the budget and are not watched."""
    subsets, learned = choose_subsets(settings, names), scorer.learned
    before, budget = (
        Budget.for_learned(one, settings) for one in (model.subsets, subsets)
    )
    check_starts(settings, subsets, len(names) * scorer.plan.n_sides, 1)
    sizes = budget.sizes(1, 0, model.sizes.together)
    wider, bound = (
        budget.model(settings, subsets, sizes, model.findings),
        budget.bound,
    )
    if model.calibration is not None:  # It moves as the bound does.
        bound = model.calibration.threshold + budget.bound - before.bound
        wider = wider.calibrated(model.calibration._replace(threshold=bound))
    plan = plan_for(settings, len(names), bound / sizes.alone, scorer.plan.memory)

    new = slice(scorer.n_streams, None)
    families, asked = describe_streams(settings, names)
    families, asked = families[new], asked[new]
    x, n_covariates = np.full((2, len(asked)), np.nan), len(learned.effects.slopes)
    covariates = np.zeros((2, n_covariates)) if n_covariates else None
    rows = Rows(x, np.zeros(2, np.int64), covariates=covariates)
    blank = learn(plan, families, asked, rows, len(learned.season))
    has_centre = scorer.centre or any(family.squared for family in families)
    return wider, scorer.changed(
        family=settings.family,
        plan=plan,
        at_limit=plan.height * sizes.alone,
        learned=learned.joined(blank.learned),
        centre=(scorer.centre or learned).joined(blank.centre) if has_centre else None,
        repeats=joined([scorer.repeats, Repeats.of(x)]),
    )


def _study(
    settings: Settings,
    family: Family,
    families: Sequence[Family],
    asked: Array,
    plan: Plan,
    baseline: Baseline,
) -> tuple[LearnedScorer, Floats, list[Finding]]:
    """A weigher for these streams, their residuals, and what is amiss with them."""
    rows, window = baseline.rows, getattr(settings.bounds, "window", None)
    if window is not None and len(rows.x) < 2 * window:
        raise ValueError(
            f"window={window} needs a baseline of at least {2 * window} rows; got "
            f"{len(rows.x)}. Give more rows, or a shorter window."
        )
    found = learn(plan, families, asked, rows, baseline.n_phases)
    centre = found.centre if any(one.squared for one in families) else None
    parts = found.learned, centre, Repeats.of(rows.x), baseline.timing
    scorer = LearnedScorer(family, plan, plan.height, *parts)
    summary = _summary(family, found, baseline, scorer.is_rolling)
    findings = check_baseline(summary)
    findings += check_sight(summary, scorer, rows.phases, settings.clip)
    return scorer, found.residuals, sorted(findings, key=lambda one: one.stream)


def _summary(
    family: Family, found: Baselines, baseline: Baseline, is_rolling: bool
) -> BaselineSummary:
    given, exposure = baseline.rows.x, baseline.rows.exposure
    is_total = ask(family, lambda one: one.of_items == "total")
    if exposure is not None and np.any(is_total):
        given = np.where(is_total, np.round(given * exposure, 6), given)
    return BaselineSummary(
        family,
        given,
        baseline.positions,
        found.residuals,
        found.aside,
        np.isfinite(given).sum(axis=0).astype(float),
        found.dispersion,
        baseline.seasons_left_out(found.residuals),
        is_robust=True,
        is_rolling=is_rolling,
    )


def _together(subsets: Subsets, budget: Budget, residuals: Floats) -> float:
    """The weight of pooled evidence, at which streams that move as one count as one."""
    if not subsets.is_pooled:
        return 1.0
    room = max(budget.bound / budget.height, 1.0)
    return min(room / inflation(residuals, subsets.arrays.size), 1.0)
