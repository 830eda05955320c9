"""`SktimeDetector`, which wraps a detector in sktime's interface."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from skqcd._monitor.base import BaseCUSUM
from skqcd._monitor.chunk import monitor_chunk
from skqcd._monitor.estimators import MultiStreamCUSUM, RobustCUSUM
from skqcd.adapters._interface import (
    TAGS,
    StreamingInterface,
    parsed_index,
    points,
    segments,
)
from skqcd.bounds import RollingBounds, SigmaBounds
from skqcd.metrics._columns import FinalStep, columns_of, final_step, stream_columns


class SktimeDetector(StreamingInterface):
    """Wraps a detector for sktime.

    ``predict`` gives ``ilocs``, the rows of the alarms, and ``icolumns``, the
    positions in ``X`` of the streams that each names; all of them, for ``"(all)"``.
    ``update`` and ``update_predict`` carry the evidence from chunk to chunk, and keep
    no history.

    Parameters
    ----------
    detector : RobustCUSUM or MultiStreamCUSUM
    episodes : bool, default=False
        Whether ``predict_segments`` gives the episodes, from onset to end, and
        ``transform`` marks all their rows. Otherwise both go by the alarms' rows.

    Attributes
    ----------
    detector_ : RobustCUSUM or MultiStreamCUSUM
        The fitted clone. Its ``alarms_`` is the full table for the rows of ``update``.

    Examples
    --------
    >>> import numpy as np
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> from skqcd.adapters import SktimeDetector
    >>> adapter = SktimeDetector(RobustCUSUM(bounds=KnownBounds(0, 1)))
    >>> adapter.fit(np.zeros((5, 2))).predict(np.array([[0, 0], [0, 5], [0, 5]]))
       ilocs icolumns
    0      2      [1]
    """

    _tags = TAGS

    def __init__(self, detector: BaseCUSUM, episodes: bool = False) -> None:
        self.detector = detector
        self.episodes = episodes
        super().__init__()

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        if not isinstance(self.detector, BaseCUSUM):
            raise TypeError(
                "SktimeDetector wraps a RobustCUSUM or a MultiStreamCUSUM; got "
                f"{self.detector!r}. For a pipeline, write transformer * detector."
            )
        self.detector_ = clone(self.detector).fit(X, y)
        return self

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        alarms = self.detector_.predict(X)
        return self._points(alarms.ilocs, alarms.streams, X)

    def _update_predict(self, X: pd.DataFrame, y: Any) -> pd.DataFrame:
        before = self.detector_._fitted()
        new = (
            self.detector_.partial_fit(X, y)
            ._fitted()
            .history.alarms.since(before.history.alarms.n_alarms)
        )
        ilocs = [alarm.ilocs - before.cursor.n_given for alarm in new]
        return self._points(ilocs, [alarm.streams for alarm in new], X)

    def _predict_scores(self, X: pd.DataFrame) -> pd.Series:
        return self.detector_.predict(X).statistic.rename("score")

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(
            {"score": self.detector_.decision_function(X)}, parsed_index(X)
        )

    def _final_step(self, X: Any) -> FinalStep:
        self.check_is_fitted()
        return final_step(self.detector_, self._check_X(X))

    def _episodes(self, X: pd.DataFrame) -> pd.DataFrame | None:
        if not self.episodes:
            return None
        run, table = self.detector_._afresh(X, with_episodes=True)
        monitor_chunk(run, table)
        found, end = run.episodes(), run.cursor.n_rows
        rows = [(one.onset, end - 1 if one.last is None else one.last) for one in found]
        ranks = np.array(rows, np.int64).reshape(-1, 2) - (end - len(table))
        firsts, lasts = table.positions(ranks).T
        position = stream_columns(self.detector_, X)
        columns = [
            columns_of([run.columns.names[one.stream]], position) for one in found
        ]
        return segments(firsts, lasts, [one.incident for one in found], columns)

    def _watched(self, X: pd.DataFrame) -> list[int]:
        return sorted(set(stream_columns(self.detector_, X).values()))

    def _points(self, ilocs: Any, streams: Any, X: pd.DataFrame) -> pd.DataFrame:
        position = stream_columns(self.detector_, X) if len(ilocs) else {}
        return points(ilocs, [columns_of(one, position) for one in streams])

    def __rmul__(self, transformer: Any) -> Any:
        pipeline = self.detector.__rmul__(transformer)
        if pipeline is not NotImplemented and self.episodes:
            pipeline.set_params(SktimeDetector__episodes=self.episodes)
        return pipeline

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's own checks."""
        return [
            {"detector": RobustCUSUM()},
            {"detector": RobustCUSUM(bounds=RollingBounds())},
            {"detector": MultiStreamCUSUM(bounds=SigmaBounds(0, 1), arl=10)},
        ]
