"""From whatever wraps a detector to the run that a plot shows."""

from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from skqcd._detectors.base import BaseCUSUM
from skqcd._explaining.episodes import episode_table, episodes
from skqcd._explaining.trace import Trace, trace


def unwrap(estimator: Any, X: Any) -> tuple[BaseCUSUM, Any]:
    """The fitted detector in a search, pipeline or adapter, and X as it reaches it."""
    if isinstance(estimator, BaseCUSUM):
        return estimator, X
    if isinstance(estimator, Pipeline):
        if X is not None and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        return unwrap(estimator[-1], X)
    if hasattr(estimator, "steps_"):
        return unwrap(estimator.estimator_, X if X is None else estimator._transform(X))
    for inner in ("best_estimator_", "detector_"):
        if hasattr(estimator, inner):
            return unwrap(getattr(estimator, inner), X)
    raise TypeError(
        f"Expected a fitted detector, or a pipeline of one; got {estimator!r}."
    )


def follow(estimator: Any, X: Any, *, with_limits: bool) -> Trace:
    detector, X = unwrap(estimator, X)
    run, table = detector._rehearse(X)
    if not len(table):
        raise ValueError("X has no rows to plot.")
    return trace(run, table, with_limits)


def episodes_by_row(traced: Trace) -> pd.DataFrame:
    """The detector's table of episodes, with ``onset_row``, ``row`` and ``end_row``."""
    found = episodes(traced)
    return episode_table(traced).assign(
        onset_row=pd.array([one.onset for one in found], "int64"),
        row=pd.array([one.alarm for one in found], "int64"),
        end_row=pd.array([one.last for one in found], "Int64"),
    )
