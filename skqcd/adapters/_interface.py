"""The methods of sktime's detectors that must be redone for a streaming one."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags
from sktime.detection.base import BaseDetector

TAGS = {
    "authors": "skqcd developers",
    "maintainers": "skqcd developers",
    "task": "change_point_detection",
    "learning_type": "unsupervised",
    "capability:multivariate": True,
    "capability:missing_values": True,
    "capability:update": True,
    "capability:variable_identification": True,
}


class StreamingInterface(BaseDetector):
    """Needs ``_fit``, ``_predict``, ``_update_predict``, ``_score`` and ``_names``."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from a baseline. With ``y``, only the rows where it is 0 count."""
        super().fit(X, _dense(y, len(X)))
        self._X = self._y = None  # sktime keeps them for an update that refits.
        return self

    def update(self, X: Any, y: Any = None) -> Self:
        """Monitor the next rows, carrying the evidence."""
        self.update_predict(X)
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Monitor the next rows, and return their alarms; ``ilocs`` point into X."""
        self.check_is_fitted()
        if not len(X):
            return points([], [])
        return self._update_predict(self._check_X(X))

    def predict_points(self, X: Any) -> pd.DataFrame:
        """The rows of the alarms."""
        return self.predict(X)[["ilocs"]]

    def transform(self, X: Any) -> pd.DataFrame:
        """A column ``labels_<name>`` per stream, with 1 where an alarm names it."""
        alarms = self.predict(X)
        names = [f"labels_{name}" for name in self._names_in(X)]
        labels = np.zeros((len(X), len(names)), np.int64)
        for row, columns in zip(alarms.ilocs, alarms.icolumns, strict=True):
            labels[row, columns] = 1
        return pd.DataFrame(labels, getattr(X, "index", None), names)

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """``fit``, then ``transform`` on the same rows."""
        return self.fit(X, y).transform(X)

    def score(self, X: Any, y: Any = None) -> float:
        """The wrapped detector's score; higher is better."""
        self.check_is_fitted()
        return self._score(self._check_X(X), _dense(y, len(X)))

    def _names_in(self, X: Any) -> Sequence[Hashable]:
        """The streams in the order that ``icolumns`` counts them for ``X``."""
        names = self._names()
        is_named = isinstance(X, pd.DataFrame) and set(X.columns) == set(names)
        return X.columns if is_named else names

    def __sklearn_tags__(self) -> Tags:
        return Tags(
            None, TargetTags(required=False), input_tags=InputTags(allow_nan=True)
        )

    def __sklearn_is_fitted__(self) -> bool:
        return self.is_fitted


def points(ilocs: Any, icolumns: list[list[int]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "ilocs": np.asarray(ilocs, np.int64),
            "icolumns": pd.Series(icolumns, dtype=object),
        }
    )


def _dense(y: Any, n_rows: int) -> Any:
    """sktime's table of events as one label per row; any other ``y`` as it is."""
    if not isinstance(y, pd.DataFrame) or "ilocs" not in y:
        return y
    if not isinstance(y.ilocs.dtype, pd.IntervalDtype):
        # Change points alternate between the start of a change and its end.
        return np.searchsorted(np.sort(y.ilocs), np.arange(n_rows), side="right") % 2
    changed = np.zeros(n_rows, bool)
    for interval in y.ilocs:
        changed[
            interval.left + interval.open_left : interval.right + interval.closed_right
        ] = True
    return changed
