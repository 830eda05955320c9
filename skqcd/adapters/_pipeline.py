"""An sktime pipeline that can be searched, and that streams."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sktime.detection.compose import DetectorPipeline
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.difference import Differencer

from skqcd._basics.typing import Ints
from skqcd._time.axis import TIME_INDEXES
from skqcd.adapters._detector import SktimeDetector
from skqcd.adapters._interface import TAGS, StreamingInterface

_MOST_CONTEXT = 2048


class SktimePipeline(StreamingInterface, DetectorPipeline):
    """Transformers, then a `SktimeDetector`: what ``transformer * detector`` gives.

    Unlike sktime's ``DetectorPipeline``, it obeys ``set_params``, goes into
    ``GridSearchCV``, and streams without refitting. So that a transformer which
    looks back, such as ``Differencer``, sees across chunks, it keeps the latest
    rows: as many as the baseline had, up to 2,048.

    Parameters
    ----------
    steps : list of estimators, or of (name, estimator)

    Examples
    --------
    >>> from sktime.transformations.difference import Differencer
    >>> from skqcd import RobustCUSUM
    >>> pipeline = Differencer() * RobustCUSUM()
    >>> pipeline.set_params(SktimeDetector__detector__arl=500).steps[-1]
    SktimeDetector(detector=RobustCUSUM(arl=500))
    """

    _tags = TAGS

    def __init__(self, steps: list[Any]) -> None:
        last = steps[-1][1] if isinstance(steps[-1], tuple) else steps[-1]
        if not isinstance(last, SktimeDetector):
            raise TypeError(
                f"The last step must be SktimeDetector(detector); got {last!r}."
            )
        super().__init__(steps)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        # Cloned now: the clones that __init__ made know nothing of set_params.
        *transformers, (name, detector) = self._check_steps(self.steps)
        transformed = X
        for _, transformer in transformers:
            transformed = transformer.fit_transform(transformed)
            if isinstance(transformer, Differencer):
                # It would refuse any rows that do not directly follow the baseline.
                transformer._freq = None
        detector.fit(transformed, _subset(y, X, transformed))
        self.steps_, self.skip_trafos_ = [*transformers, (name, detector)], False
        # Its length is fixed from the start; only the last few are streamed rows.
        self._context, self._n_streamed = X.tail(_MOST_CONTEXT).copy(), 0
        return self

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        transformed = self._transform(X)
        return _located(self.estimator_.predict(transformed), X, transformed)

    def _update_predict(self, X: pd.DataFrame) -> pd.DataFrame:
        size = len(self._context)
        past = self._context.iloc[size - self._n_streamed :]
        if len(past) and X.index[0] <= past.index[-1]:
            if isinstance(X.index, TIME_INDEXES):  # a retry, which the detector skips
                past = past[past.index < X.index[0]]
            else:  # a chunk that numbers its own rows
                X = X.set_axis(pd.RangeIndex(len(X)) + int(past.index[-1]) + 1)
        rows = pd.concat([past, X]) if len(past) else X
        transformed = self._transform(rows)
        transformed = transformed[transformed.index.isin(X.index)]
        alarms = self.estimator_.update_predict(transformed)

        if not self._n_streamed or X.index[-1] > self._context.index[-1]:
            self._n_streamed = min(len(rows), size)
            padded = np.maximum(np.arange(len(rows) - size, len(rows)), 0)
            self._context = rows.take(padded)
        return _located(alarms, X, transformed)

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return self.estimator_.predict_scores(self._transform(X))

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        scores = self.estimator_.transform_scores(self._transform(X))
        return scores.reindex(X.index, fill_value=0.0)

    def _score(self, X: pd.DataFrame, y: Any) -> float:
        transformed = self._transform(X)
        return self.estimator_.score(transformed, _subset(y, X, transformed))

    def _names(self) -> tuple[Hashable, ...]:
        return self.estimator_._names()

    def __rmul__(self, transformer: Any) -> Any:
        """With the transformer in front, or NotImplemented if that is none."""
        if isinstance(transformer, TransformerMixin):
            transformer = TabularToSeriesAdaptor(transformer)
        joined = DetectorPipeline(self.steps).__rmul__(transformer)
        return joined if joined is NotImplemented else SktimePipeline(joined.steps)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Parameters for sktime's own checks."""
        from sktime.transformations.exponent import ExponentTransformer

        return [
            {"steps": [ExponentTransformer(1), SktimeDetector(**parameters)]}
            for parameters in SktimeDetector.get_test_params()
        ]


def _positions(X: pd.DataFrame, transformed: pd.DataFrame) -> Ints:
    """Where each transformed row lies in X, for transformers that drop or add rows."""
    if transformed.index.equals(X.index):
        return np.arange(len(X))
    return np.minimum(X.index.searchsorted(transformed.index), len(X) - 1)


def _located(
    alarms: pd.DataFrame, X: pd.DataFrame, transformed: pd.DataFrame
) -> pd.DataFrame:
    return alarms.assign(ilocs=_positions(X, transformed)[alarms.ilocs])


def _subset(y: Any, X: pd.DataFrame, transformed: pd.DataFrame) -> Any:
    if y is None or transformed.index.equals(X.index) or len(y) != len(X):
        return y
    return np.asarray(y)[_positions(X, transformed)]
