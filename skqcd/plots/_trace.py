"""Run a detector over data, and keep what the plots need to see of it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skqcd._alarms.log import alarm_table
from skqcd._basics.typing import Floats, Ints
from skqcd._detectors.base import BaseCUSUM
from skqcd._fitting.model import Model
from skqcd._input import Table


class Stretch(NamedTuple):
    """Consecutive rows that were monitored under one model."""

    rows: slice  # of the table, in time order
    model: Model
    phases: Ints
    first_row: int  # as the model counts


@dataclass
class Trace:
    table: Table
    times: pd.Index  # in time order, as matplotlib can draw them
    statistic: Floats
    alarms: pd.DataFrame  # with the columns `row` and `onset_row`, in time order
    stretches: list[Stretch]
    clip: float

    @property
    def names(self) -> tuple[Hashable, ...]:
        return self.table.names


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


def trace(estimator: Any, X: Any) -> Trace:
    detector, X = unwrap(estimator, X)
    run, table = detector._rehearse(X)
    if not len(table):
        raise ValueError("X has no rows to plot.")
    statistic, stretches, origin = np.zeros(len(table)), [], run.n_rows

    def observe(model: Model, phases: Ints, first_row: int, count: int) -> None:
        rows = slice(first_row - origin, first_row - origin + count)
        stretches.append(Stretch(rows, model, phases[:count], first_row))

    run.take(table, statistic, observe)
    alarms = alarm_table(run.log.since(), run.time_dtype)
    alarms["row"] = table.ranks(alarms.ilocs.to_numpy())
    alarms["onset_row"] = table.ranks(alarms.onset_iloc.to_numpy())
    return Trace(table, _times(table), statistic, alarms, stretches, run.settings.clip)


def _times(table: Table) -> pd.Index:
    rows = pd.RangeIndex(len(table), name="row")
    if table.index is None:
        return rows
    index = table.index[table.positions(rows.to_numpy())]
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().rename("seconds")
    if isinstance(index, pd.DatetimeIndex):
        return index
    is_axis = index.dtype.kind in "iuf" and index.is_monotonic_increasing
    return index.rename(index.name or "row") if is_axis and index.is_unique else rows
