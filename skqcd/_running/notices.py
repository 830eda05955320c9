"""Warn when learned bounds meet what their baseline never showed."""

from collections.abc import Hashable, Sequence

import numpy as np

from skqcd._baseline.regression import Effects
from skqcd._kernels.repeats import FROZEN_AFTER
from skqcd._learned.scorer import LearnedScorer
from skqcd._typing import Floats
from skqcd.exceptions import DataWarning, listing, warn


def report_frozen(scorer: LearnedScorer, names: Sequence[Hashable]) -> None:
    """Warn of the streams that have frozen since the last call."""
    n_frozen = scorer.repeats.n_frozen
    if not np.count_nonzero(n_frozen):
        return
    streams = np.flatnonzero(n_frozen * scorer.can_freeze).tolist()
    n_frozen[:] = 0
    if streams:
        warn(
            f"The streams {listing(names[s] for s in streams)} are frozen: each has "
            f"repeated one value {FROZEN_AFTER} times, as it never did in its "
            "baseline. Check the sensor or the feed, since a stuck value hides any "
            "change.",
            DataWarning,
        )


def report_extrapolation(
    effects: Effects,
    covariates: Floats,
    names: Sequence[Hashable],
    reported: tuple[int, ...],
) -> tuple[int, ...]:
    """Warn once of each covariate that leaves its range by as much again."""
    is_fitted = (effects.highest > effects.lowest).any(axis=0)
    streams = is_fitted if is_fitted.any() else slice(1)
    low = effects.lowest[:, streams].min(axis=1)
    high = effects.highest[:, streams].max(axis=1)
    is_far = (covariates < 2 * low - high) | (covariates > 2 * high - low)
    for k in np.flatnonzero(is_far.any(axis=0)).tolist():
        if k not in reported:
            reported += (k,)
            value = covariates[is_far[:, k], k][0]
            warn(
                f"The covariate {names[k]!r} reaches {value:g}, far outside the "
                f"baseline's range of {low[k]:g} to {high[k]:g}. What is expected "
                "there is a guess, and the bounds may be wide or wrong. Check the "
                "value, or fit on rows that cover it.",
                DataWarning,
            )
    return reported


def report_newcomers(
    new: Sequence[Hashable], absent: Sequence[Hashable], n_values: int
) -> None:
    warn(
        f"X has the new columns {listing(new)}. Each is taken for a new stream, and "
        f"is watched once it has {n_values} values. "
        + (f"X lacks {listing(absent)}: if" if absent else "If")
        + " a name is mistyped, correct it.",
        DataWarning,
    )
