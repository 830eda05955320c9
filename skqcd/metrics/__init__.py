"""Judge an alarm table against the truth.

``y_true`` has a row for each row of ``X``, in time order: 1 inside a change and 0
elsewhere, in one column or in one per stream. A change begins where a column turns
to 1, and lasts until the next begins or all columns are 0. An alarm inside a change
catches it, and any other alarm is false.

Where there is nothing to get wrong, a metric has its best value, so every one is
defined on a fold with no change and on an empty table.

Examples
--------
>>> import pandas as pd
>>> y = [0, 0, 0, 0, 1, 1, 1, 1, 0, 0]
>>> alarms = pd.DataFrame({"ilocs": [1, 6]})
>>> detection_delay(y, alarms), event_precision(y, alarms), event_recall(y, alarms)
(2.0, 0.5, 1.0)
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.columns import position_of
from skqcd._data.containers import read
from skqcd._data.labels import per_row, read_labels
from skqcd._data.to_pandas import as_pandas
from skqcd._typing import Bools
from skqcd.exceptions import listing
from skqcd.metrics._columns import (
    NO_SOURCE,
    FinalStep,
    as_frame,
    columns_of,
    final_step,
    label_columns,
    stream_columns,
)
from skqcd.metrics._events import Events, correctly_named, match

__all__ = [
    "SCORERS",
    "detection_delay",
    "detection_score",
    "event_precision",
    "event_recall",
    "false_alarm_rate",
    "stream_accuracy",
]


def detection_score(y_true: Any, alarms: Any) -> float:
    """The detectors' default score, above 0 and at most 1.

    It is ``(1 + earliness) / (1 + changes + false alarms)``. A change earns an
    earliness of 1 if caught on its first row, falling evenly to 0 at its end.
    """
    return _match(y_true, alarms)[1].score()


def detection_delay(y_true: Any, alarms: Any) -> float:
    """Mean rows from a change's first row to its first alarm; 0 if on that row.

    A change that is missed counts with its whole length.
    """
    events = _match(y_true, alarms)[1]
    delays = np.fmin(events.delay, events.end - events.begin)
    return _ratio(delays.sum(), len(delays), best=0)


def false_alarm_rate(y_true: Any, alarms: Any) -> float:
    """False alarms per quiet row. The promise is at most ``1 / arl``."""
    changed, events = _match(y_true, alarms)
    return _ratio(events.n_false, np.sum(~changed.any(axis=1)), best=0)


def event_precision(y_true: Any, alarms: Any) -> float:
    """Changes caught, as a share of those plus the false alarms."""
    events = _match(y_true, alarms)[1]
    return _ratio(events.n_caught, events.n_caught + events.n_false, best=1)


def event_recall(y_true: Any, alarms: Any) -> float:
    """The share of changes that are caught."""
    events = _match(y_true, alarms)[1]
    return _ratio(events.n_caught, len(events.begin), best=1)


def stream_accuracy(
    y_true: Any, alarms: Any, names: Sequence[Hashable] | None = None
) -> float:
    """The share of changes whose streams are all named, and no quiet stream.

    A change's streams may be named by several alarms, up to the row on which they
    return to normal. ``y_true`` needs one column per stream; if those have no
    names, ``names`` gives them.
    """
    changed, events = _match(y_true, alarms)
    if names is None:
        names = list(getattr(as_pandas(y_true), "columns", range(changed.shape[1])))
    if len(names) != changed.shape[1]:
        raise ValueError(
            f"stream_accuracy needs one column of y_true for each of the {len(names)} "
            f"streams; got {changed.shape[1]}."
        )
    named = np.zeros_like(changed)
    positions = {name: k for k, name in enumerate(names)}
    is_sktime = "icolumns" in alarms
    for row, streams in zip(
        alarms["ilocs"], alarms["icolumns" if is_sktime else "streams"], strict=True
    ):
        for one in streams:
            column = one if is_sktime else position_of(one, positions, "An alarm")
            named[row, column] = True

    is_right = correctly_named(changed, named, events)
    return _ratio(is_right.sum(), len(is_right), best=1)


@dataclass(frozen=True)
class _Scorer:
    """A scorer of the rows that the detector reads, in its order, like ``score``."""

    metric: Callable[..., float]
    sign: int = 1

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        X = as_pandas(X)
        n_rows = len(as_frame(X))
        y = per_row(as_pandas(y), n_rows)
        changed, reached = read_labels(y, n_rows), final_step(estimator, X)
        if not hasattr(reached.detector, "_read"):  # a third-party wrapper
            alarms = estimator.predict(X)
            if self.metric is stream_accuracy and not hasattr(y, "columns"):
                return stream_accuracy(y, alarms, read(X).names)
            return self.sign * self.metric(y, alarms)

        alarms = reached.detector.predict(reached.X)
        table = reached.detector._read(reached.X, reached.detector._fitted())
        table.put_in_time_order(quietly=True)  # predict has warned already.
        kept = changed if reached.rows is None else changed[reached.rows]
        in_order = table.positions(np.arange(len(table)))
        changed = read_labels(kept, len(table.values))[in_order]
        alarms["ilocs"] = table.ranks(alarms.ilocs.to_numpy())
        if self.metric is stream_accuracy:
            column = _columns_of_y(reached, as_frame(X), y)
            alarms["icolumns"] = [columns_of(one, column) for one in alarms.streams]
        return self.sign * self.metric(changed, alarms)


def _backtest_score(estimator: Any, X: Any, y: Any = None) -> float:
    """Score `skqcd.planning.backtest` on ``X``, from 0 to 1. It needs no ``y``.

    The score is the mean earliness of the planted changes, as in `detection_score`.
    Where the untouched rows' alarms, plus one standard error, are more than ``arl``
    allows, it is divided by the square root of their ratio.
    """
    from skqcd.planning._score import backtest_score  # It runs the detectors.

    # With y it is likely one of all the scorers, and must not stop the others.
    return backtest_score(estimator, X, is_optional=y is not None)


#: For ``scoring=``, one at a time or all together. Higher is better. Like ``score``,
#: they take the rows in any order, and ``y`` as an sktime table of events. "backtest"
#: does not read ``y``: it plants changes in ``X``, by `skqcd.planning.backtest`.
SCORERS: dict[str, Callable[..., float]] = {
    "detection_score": _Scorer(detection_score),
    "neg_detection_delay": _Scorer(detection_delay, -1),
    "neg_false_alarm_rate": _Scorer(false_alarm_rate, -1),
    "event_precision": _Scorer(event_precision),
    "event_recall": _Scorer(event_recall),
    "stream_accuracy": _Scorer(stream_accuracy),
    "backtest": _backtest_score,
}


def _columns_of_y(reached: FinalStep, X: pd.DataFrame, y: Any) -> dict[Hashable, int]:
    origins, columns = reached.sources(), stream_columns(reached.detector, reached.X)
    sources = {stream: int(origins[k]) for stream, k in columns.items()}
    found = dict(zip(sources, label_columns(sources, X, y).tolist(), strict=True))
    if lost := [stream for stream, k in found.items() if k == NO_SOURCE]:
        raise ValueError(
            f"stream_accuracy finds no column of y for the streams {listing(lost)}. "
            "Name the columns of y as those of X. If the transformers make a stream "
            "from several columns, score with another metric."
        )
    return found


def _match(y_true: Any, alarms: Any) -> tuple[Bools, Events]:
    if "ilocs" not in getattr(alarms, "columns", ()):
        raise TypeError(
            "The second argument must be an alarm table, with the column ilocs, as "
            f"predict returns it; got {type(alarms).__name__}. y_true comes first."
        )
    changed, rows = read_labels(y_true), np.asarray(alarms["ilocs"], np.int64)
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(changed):
        raise ValueError(
            f"There are alarms in rows {rows.min()} to {rows.max()}, but y_true has "
            f"{len(changed)} rows. Give it one row for each row of X."
        )
    return changed, match(changed, rows)


def _ratio(part: Any, whole: Any, best: float) -> float:
    return float(part / whole if whole else best)
