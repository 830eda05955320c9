"""From whatever wraps a detector to the plain arrays and tables that a plot shows."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skqcd._basics.typing import Floats, Ints
from skqcd._detectors.base import BaseCUSUM
from skqcd._explaining.episodes import episode_table, episodes
from skqcd._explaining.trace import Trace, explanation, trace
from skqcd.plots._pooling import by_stream
from skqcd.plots._time_axis import drawable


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


def live_episodes(estimator: Any) -> tuple[pd.DataFrame, Any]:
    """``episodes_`` of a monitor or a fleet, and its latest time if it has one."""
    # Not hasattr, which would turn "not fitted" into "not a detector".
    monitor: Any = (
        estimator if "episodes_" in dir(estimator) else unwrap(estimator, None)[0]
    )
    table, latest = monitor.episodes_, getattr(monitor, "last_time_", None)
    return table, latest.max() if isinstance(latest, pd.Series) else latest


class Replay:
    """A detector's run over X. Arrays are (rows, streams), with rows in time order."""

    def __init__(self, estimator: Any, X: Any, *, with_limits: bool = False) -> None:
        detector, X = unwrap(estimator, X)
        run, table = detector._rehearse(X)
        if not len(table):
            raise ValueError("X has no rows to plot.")
        self._traced = traced = trace(run, table, with_limits)
        self.names = pd.Index(traced.names, tupleize_cols=False)
        self.times, self.alarms = drawable(traced.times), traced.alarms
        self.statistic = pd.Series(traced.statistic, self.times)
        self.threshold = pd.Series(traced.seen.threshold, self.times)

    def explained(self, streams: list[int]) -> dict[str, pd.DataFrame]:
        """Columns of ``explain`` for these streams, each as a table by time."""
        table, shape = explanation(self._traced), (len(self.times), -1)
        return {
            column: pd.DataFrame(
                table[column].to_numpy().reshape(shape)[:, streams],
                self.times,
                self.names[streams],
            )
            for column in ("observed", "expected", "lower", "upper", "status")
        }

    def named(self) -> list[tuple[int, int]]:
        """The row and stream of each naming in an alarm."""
        return [(row, lane % len(self.names)) for lane, row, _ in self._traced.named]

    def episodes(self) -> pd.DataFrame:
        """The detector's table, with ``onset_row``, ``row`` and ``end_row``."""
        found = episodes(self._traced)
        table = episode_table(self._traced).assign(
            onset_row=pd.array([one.onset for one in found], "int64"),
            row=pd.array([one.alarm for one in found], "int64"),
            end_row=pd.array([one.last for one in found], "Int64"),
        )
        return table.assign(size=_sizes(self._traced, table))

    def evidence(self) -> Floats:
        """That of ``explain``, negative for a fall, and NaN where not watching."""
        seen = self._traced.seen
        evidence = by_stream(seen.evidence, self._traced.sign, len(self.names))
        return np.where(seen.status == "watching", evidence, np.nan)

    def capped_cusum(self, cap: float, firsts: Ints) -> Floats:
        """A signed CUSUM that ignores alarms, at its peak in each group of rows."""
        traced = self._traced
        gains = np.minimum(traced.seen.small, traced.run.settings.clip)
        cusum = np.zeros(gains.shape[1])
        for gain in gains:  # Each row's gain gives way to its sum.
            cusum = np.clip(cusum + gain, 0, cap, out=gain)
        peaks = np.maximum.reduceat(gains, firsts)
        return by_stream(peaks, traced.sign, len(self.names))


def _sizes(traced: Trace, table: pd.DataFrame) -> Floats:
    """Each episode's mean distance from expected, in its stream's standard deviations.

    Those are measured on the rows outside its episodes, and are NaN if there are none.
    """
    errors = traced.seen.value - traced.seen.mean
    streams = [traced.names.index(name) for name in table.stream]
    ends = table.end_row.fillna(len(errors)) + 1
    for stream, onset, end in zip(streams, table.onset_row, ends, strict=True):
        errors[onset:end, stream] = np.nan
    spread = pd.DataFrame(errors[:, streams]).std()
    return ((table.observed - table.expected).abs() / spread).to_numpy()
