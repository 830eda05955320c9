"""Get the arrays and tables to plot from an estimator, and bin them for heat maps."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skqcd._alarms.episode import episode_table
from skqcd._monitor.base import BaseCUSUM
from skqcd._monitor.replay import Replay
from skqcd._typing import Floats, Ints
from skqcd.plots._axes import drawable


class PlotData:
    """A detector's run over X. Arrays are (rows, streams), with rows in time order."""

    def __init__(self, estimator: Any, X: Any, *, with_limits: bool = False) -> None:
        detector, X = unwrap(estimator, X)
        run, table = detector._afresh(X, with_episodes=True)
        if not len(table):
            raise ValueError("X has no rows to plot.")
        self._first_row = run.cursor.n_rows
        self._replay = replay = Replay.of(run, table, with_limits)
        self.names = pd.Index(replay.names, tupleize_cols=False)
        self.times, self.alarms = drawable(replay.times), replay.alarms
        self.statistic = pd.Series(replay.seen.statistic, self.times)
        self.threshold = pd.Series(replay.seen.threshold, self.times)

    def explained(self, streams: list[int]) -> dict[str, pd.DataFrame]:
        """Return columns of ``explain`` for these streams, each as a table by time."""
        table, shape = self._replay.explanation(), (len(self.times), -1)
        return {
            column: pd.DataFrame(
                table[column].to_numpy().reshape(shape)[:, streams],
                self.times,
                self.names[streams],
            )
            for column in ("observed", "expected", "lower", "upper", "status")
        }

    def named(self) -> list[tuple[int, int]]:
        """Return (row, stream) for each stream that an alarm names."""
        return [(row, lane % len(self.names)) for lane, row, _ in self._replay.named]

    def episodes(self) -> pd.DataFrame:
        """Return the episode table, with ``onset_row``, ``row`` and ``end_row``."""
        run, first = self._replay.run, self._first_row
        found = run.episodes()
        return episode_table(found, run.columns.names, run.cursor.time_dtype).assign(
            onset_row=pd.array([one.onset for one in found], "int64") - first,
            row=pd.array([one.alarm for one in found], "int64") - first,
            end_row=pd.array([one.last for one in found], "Int64") - first,
        )

    def evidence(self) -> Floats:
        """Return ``explain``'s evidence: negative for a fall, NaN if not watching."""
        seen = self._replay.seen
        evidence = by_stream(seen.evidence, self._replay.sign, len(self.names))
        return np.where(seen.status == "watching", evidence, np.nan)

    def capped_cusum(self, cap: float, firsts: Ints) -> Floats:
        """Return a signed CUSUM that ignores alarms, at its peak in each row bin."""
        replay = self._replay
        gains = np.minimum(replay.seen.gain, replay.run.settings.clip)
        cusum = np.zeros(gains.shape[1])
        for gain in gains:  # Each row's gain is overwritten with the running sum.
            cusum = np.clip(cusum + gain, 0, cap, out=gain)
        peaks = np.maximum.reduceat(gains, firsts)
        return by_stream(peaks, replay.sign, len(self.names))


def unwrap(estimator: Any, X: Any) -> tuple[BaseCUSUM, Any]:
    """Return the detector in a search, pipeline or adapter, and X as it reaches it."""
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
    """Return ``episodes_`` of a monitor or a fleet, and its latest time if any."""
    # Not hasattr, which would turn "not fitted" into "not a detector".
    has_episodes = "episodes_" in dir(estimator)
    monitor: Any = estimator if has_episodes else unwrap(estimator, None)[0]
    table, latest = monitor.episodes_, getattr(monitor, "last_time_", None)
    return table, latest.max() if isinstance(latest, pd.Series) else latest


def first_streams(n_streams: int, n_own: int, n_shared: int) -> Ints:
    """Return each band's first stream: ``n_own`` have a band each, the rest share."""
    n_own = min(n_own, n_streams)
    n_shared = min(n_shared, n_streams - n_own)
    shared = np.linspace(n_own, n_streams, n_shared, endpoint=False)
    return np.append(np.arange(n_own), np.ceil(shared).astype(np.int64))


def strongest(signed: Floats, firsts: Ints, axis: int) -> Floats:
    """Return the value farthest from zero in each bin. Bins begin at ``firsts``."""
    high = np.fmax.reduceat(signed, firsts, axis)
    low = np.fmin.reduceat(signed, firsts, axis)
    return np.where(high >= -low, high, low)


def by_stream(by_lane: Floats, sign: Ints, n_streams: int) -> Floats:
    """Return the stronger of each stream's directions, negative for a fall."""
    signed = by_lane * sign
    first, second = signed[:, :n_streams], signed[:, -n_streams:]
    return np.where(abs(first) >= abs(second), first, second)
