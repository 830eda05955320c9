"""The model for laws that are tables: those of `KnownBounds` and of `SigmaBounds`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from skqcd._baseline.checks import BaselineSummary, Finding, check_baseline, warn_of
from skqcd._baseline.incidents import incidents, median, usual_spread
from skqcd._baseline.moments import describe
from skqcd._data.season import ONE_PHASE
from skqcd._evidence.laws import AnyLaws, tabulated
from skqcd._evidence.stated import StatedScorer
from skqcd._evidence.subsets import Subsets
from skqcd._fitting.baseline import Baseline
from skqcd._fitting.model import Budget, Model, check_starts, choose_subsets
from skqcd._fitting.outliers import lone_outliers
from skqcd._fitting.settings import SIGNS, Settings
from skqcd._fitting.threshold import calibrate
from skqcd._typing import Floats
from skqcd.bounds import AnyOf, KnownBounds, SigmaBounds
from skqcd.exceptions import listing, warn


def state_model(
    settings: Settings, names: Sequence[Hashable], exposure: Floats | None
) -> tuple[Model, StatedScorer]:
    """For ``KnownBounds``, which take nothing from the data but the usual exposure."""
    assert isinstance(settings.bounds, KnownBounds)
    laws = settings.bounds._laws(settings.family, names, settings.max_starts)
    asked = np.resize(settings.directions or settings.direction, len(laws.sign))
    if ((asked == np.where(laws.sign > 0, "down", "up")) & (laws.weight > 0)).any():
        warn(
            f"direction={settings.parameters['direction']!r:.200} is ignored: it "
            "contradicts the order of KnownBounds' pre and post, which sets the "
            "direction. Leave it out."
        )
    return _complete(settings, names, laws, [], exposure)


def estimate_model(
    settings: Settings, names: Sequence[Hashable], baseline: Baseline
) -> tuple[Model, StatedScorer]:
    """For ``SigmaBounds``."""
    assert isinstance(settings.bounds, SigmaBounds)
    x, phases, *_ = baseline.rows
    moments = describe(settings.family, x, phases, baseline.n_phases)
    laws = settings.bounds._laws(moments, SIGNS[settings.direction])
    laws = replace(laws, weight=laws.weight * settings.watches(len(names)).ravel())
    sd = moments.sd(moments.level) * np.sqrt(np.maximum(moments.dispersion, 1e-3))
    u = (moments.x - moments.level[phases]) / sd[phases] * (moments.edge == 0)
    about_median = u - median(u)
    noise = np.maximum(usual_spread(about_median), 1e-3)
    is_skewed = settings.family.support[0] > -np.inf  # It has long runs of its own.
    noise = np.maximum(
        noise, is_skewed * 2 / np.sqrt(np.maximum(moments.dispersion, 1))
    )
    summary = BaselineSummary(
        settings.family,
        x,
        baseline.positions,
        u,
        incidents(about_median / noise, rank=3),
        moments.count,
        moments.dispersion,
        baseline.seasons_left_out(None),
        is_robust=False,
        is_rolling=False,
    )
    findings = check_baseline(summary)
    findings += lone_outliers(summary, laws, settings.arl, settings.clip)
    findings.sort(key=lambda finding: finding.stream)
    warn_of(findings, names)
    return _complete(settings, names, laws, findings, None)


def for_laws(
    settings: Settings, subsets: Subsets, laws: AnyLaws, exposure: Floats | None
) -> tuple[Budget, Model, StatedScorer]:
    """With the threshold at its bound."""
    is_any = subsets.shares is not None
    is_several = isinstance(getattr(settings.bounds, "post", None), AnyOf)
    sides = _sides(laws, subsets)
    budget = Budget.of(subsets, sides, laws.n_sizes, settings.arl)
    scorer = StatedScorer(
        laws, budget.height * is_several, is_several or is_any, exposure
    )
    sizes = budget.sizes(scorer.n_sizes, 0 if is_any else laws.n_sizes)
    return budget, budget.model(settings, subsets, sizes, []), scorer


def _sides(laws: AnyLaws, subsets: Subsets) -> list[int]:
    """The directions that count against the false-alarm rate, at each size."""
    is_used = laws.weight.reshape(laws.n_sizes, -1, subsets.n_streams) > 0
    # A side with no mean gives no evidence. In a listed subset that is one more choice.
    if laws.n_sizes == 1 or subsets.is_listed:
        return [is_used.shape[1]] * laws.n_sizes
    if subsets.shares is not None:  # Each side has its own mixture.
        return is_used.any(axis=2).sum(axis=1).tolist()
    return is_used.sum(axis=1).max(axis=1).tolist()


def _complete(
    settings: Settings,
    names: Sequence[Hashable],
    laws: AnyLaws,
    findings: list[Finding],
    exposure: Floats | None,
) -> tuple[Model, StatedScorer]:
    if not np.isfinite(laws.for_rows(0, 1, ONE_PHASE)[0].line).all():
        raise ValueError(
            "The log-likelihood ratio of the two laws is not finite. Rescale the data, "
            "or move the bounds away from the edge of what the family allows."
        )
    subsets = choose_subsets(settings, names)
    warn_of_uncovered(subsets, names)
    if subsets.shares is not None and laws.n_ages > 1:
        raise ValueError(
            'max_affected="any" needs post-change means that do not depend on the age '
            "of the change. Give post as numbers or AnyOf, or max_affected as a number."
        )
    check_starts(settings, subsets, len(laws.sign), laws.n_ages)
    budget, model, scorer = for_laws(settings, subsets, laws, exposure)
    if settings.threshold == "calibrated":
        model = model.calibrated(
            calibrate(tabulated(laws), subsets, model.sizes, settings, budget.bound)
        )
    return replace(model, findings=findings), scorer


def warn_of_uncovered(subsets: Subsets, names: Sequence[Hashable]) -> None:
    if left_out := [names[s] for s in np.flatnonzero(~subsets.covered()).tolist()]:
        warn(
            f"The streams {listing(left_out)} are in no subset, so they are not "
            "watched. Add them to subsets, or drop them from X."
        )
