"""Derive the bounds' specification and the stopping rule from a detector's settings."""

from collections.abc import Hashable, Sequence

import numpy as np

from skqcd._cusum.calibration import calibrate
from skqcd._cusum.subsets import Subsets
from skqcd._cusum.threshold import Correction, StoppingRule
from skqcd._monitor.settings import SIGNS, Settings
from skqcd._validation import LAW_CELLS, LIVE_STARTS, SIMULATED_VALUES
from skqcd.bounds._evidence import HUGE
from skqcd.bounds._scorer import Fitted, Scorer, Spec
from skqcd.exceptions import listing, warn


def make_spec(settings: Settings, names: Sequence[Hashable], subsets: Subsets) -> Spec:
    """Return what the bounds need to know of the settings."""
    signs = SIGNS[settings.direction]
    directions = np.resize(settings.directions or settings.direction, len(names))
    return Spec(
        names,
        settings.parents,
        settings.family,
        settings.parameters["direction"],
        signs,
        directions != [["down"], ["up"]],
        subsets.covered(),
        settings.arl,
        settings.clip,
        Correction.of(subsets, [len(signs)], settings.arl).height,
        settings.max_starts,
    )


def choose_rule(
    settings: Settings, subsets: Subsets, fitted: Fitted
) -> tuple[StoppingRule, Scorer]:
    """Return the rule that meets ``arl``, and the scorer set to its threshold."""
    scorer = fitted.scorer
    _, n_ages, n_sizes = scorer.shape
    if subsets.shares is not None and n_ages > 1:
        raise ValueError(
            'max_affected="any" needs post-change means that do not depend on the age '
            "of the change. Give post as numbers or AnyOf, or max_affected as a number."
        )
    check_starts(settings, subsets, n_sizes * len(scorer.sign), n_ages)
    correction = Correction.for_scorer(subsets, scorer, settings.arl)
    scorer = scorer.with_height(correction.height)
    together = correction.pooled_weight(subsets, fitted.residuals)
    rule = make_rule(settings, subsets, scorer, correction, together)
    if settings.threshold != "calibrated":
        return rule, scorer
    found = calibrate(
        scorer.row_laws, rule, settings.arl, correction.bound, settings.seed
    )
    height = found.threshold / rule.sizes.alone
    return rule.calibrated(found), scorer.with_height(height, is_calibrated=True)


def make_rule(
    settings: Settings,
    subsets: Subsets,
    scorer: Scorer,
    correction: Correction,
    together: float,
) -> StoppingRule:
    """Return the rule with the user's threshold, or else with the bound."""
    given, sizes = settings.threshold, correction.sizes(subsets, scorer, together)
    threshold = correction.bound if isinstance(given, str) else given
    return StoppingRule(subsets, sizes, threshold, settings.clip, settings.max_starts)


def widen_rule(
    settings: Settings, names: Sequence[Hashable], old: StoppingRule, scorer: Scorer
) -> tuple[StoppingRule, Scorer]:
    """Return the rule and scorer with the false-alarm rate shared among more streams.

    The new streams are not watched yet.
    """
    subsets, sides = choose_subsets(settings, names), [len(SIGNS[settings.direction])]
    check_starts(settings, subsets, len(names) * sides[0], 1)
    before, after = (
        Correction.of(one, sides, settings.arl) for one in (old.subsets, subsets)
    )
    rule = make_rule(settings, subsets, scorer, after, old.sizes.together)
    bound = after.bound
    if old.calibration is not None:  # Shift it by as much as the bound has moved.
        bound = old.calibration.threshold + after.bound - before.bound
        rule = rule.calibrated(old.calibration._replace(threshold=bound))
    spec = make_spec(settings, names, subsets)._replace(height=bound / rule.sizes.alone)
    return rule, settings.bounds._widen(spec, scorer)


def choose_subsets(settings: Settings, names: Sequence[Hashable]) -> Subsets:
    if settings.subsets is not None:
        return Subsets.listed(settings.subsets, names)
    if isinstance(settings.max_affected, str):
        return Subsets.any_number(len(names))
    return Subsets.up_to(settings.max_affected, len(names))


def check_sizes(settings: Settings, names: Sequence[Hashable], n_phases: int) -> None:
    """Raise before the baseline is read if the problem would be too large after it."""
    n_lanes = len(names) * len(SIGNS[settings.direction])
    LAW_CELLS.check(n_phases * n_lanes)
    subsets = choose_subsets(settings, names)
    check_starts(settings, subsets, n_lanes, 1)
    if settings.threshold == "calibrated" and (
        subsets.is_pooled or settings.clip < HUGE
    ):
        SIMULATED_VALUES.check(settings.arl * n_lanes)


def check_starts(
    settings: Settings, subsets: Subsets, n_cells: int, n_ages: int
) -> None:
    if subsets.is_pooled and subsets.shares is None:
        LIVE_STARTS.check((settings.max_starts + n_ages) * n_cells)


def warn_of_uncovered(subsets: Subsets, names: Sequence[Hashable]) -> None:
    if left_out := [names[s] for s in np.flatnonzero(~subsets.covered()).tolist()]:
        warn(
            f"The streams {listing(left_out)} are in no subset, so they are not "
            "watched. Add them to subsets, or drop them from X."
        )
