"""A detector in sktime's clothes."""

from collections.abc import Hashable
from typing import Any, Self

import pandas as pd
from sklearn.base import clone

from skqcd._detectors.base import BaseCUSUM
from skqcd._detectors.cusum import MultiStreamCUSUM, RobustCUSUM
from skqcd.adapters._interface import TAGS, StreamingInterface, points
from skqcd.bounds import SigmaBounds


class SktimeDetector(StreamingInterface):
    """Wraps a detector for sktime.

    ``predict`` gives ``ilocs``, the rows of the alarms, and ``icolumns``, the
    positions of the streams that each names. ``update`` and ``update_predict`` carry
    the evidence from chunk to chunk, and keep no history.

    Parameters
    ----------
    detector : RobustCUSUM or MultiStreamCUSUM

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

    def __init__(self, detector: BaseCUSUM) -> None:
        self.detector = detector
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
        return self._points(self.detector_.predict(X), X, 0)

    def _update_predict(self, X: pd.DataFrame) -> pd.DataFrame:
        before = self.detector_._fitted().n_given
        return self._points(self.detector_.update_predict(X), X, before)

    def _predict_scores(self, X: pd.DataFrame) -> pd.Series:
        return self.detector_.predict(X).statistic.rename("score")

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"score": self.detector_.decision_function(X)}, X.index)

    def _score(self, X: pd.DataFrame, y: Any) -> float:
        return self.detector_.score(X, y)

    def _names(self) -> tuple[Hashable, ...]:
        return self.detector_._fitted().layout.names

    def _points(
        self, alarms: pd.DataFrame, X: pd.DataFrame, first: int
    ) -> pd.DataFrame:
        position = {name: k for k, name in enumerate(self._names_in(X))}
        columns = [[position[name] for name in streams] for streams in alarms.streams]
        return points(alarms.ilocs - first, columns)

    def __rmul__(self, transformer: Any) -> Any:
        return self.detector.__rmul__(transformer)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's own checks."""
        return [
            {"detector": RobustCUSUM()},
            {"detector": MultiStreamCUSUM(bounds=SigmaBounds(0, 1), arl=10)},
        ]
