"""The methods of sktime's detectors that must be redone for a streaming one."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags
from sktime.detection.base import BaseDetector

from skqcd._input import Layout
from skqcd._input.containers import as_pandas
from skqcd._input.labels import per_row
from skqcd.adapters._frames import sktime_frame, word_columns
from skqcd.exceptions import listing, warn
from skqcd.metrics import SCORERS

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
    """Needs ``_fit``, ``_predict``, ``_update_predict``, and the like.

    They get a DataFrame whose columns are named as those of the baseline.
    """

    _layout: Layout  # of the user's baseline, before any transformer
    _words: Sequence[Hashable] = ()  # its columns of text and categories

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from a baseline. With ``y``, only the rows where it is 0 count."""
        self._is_fitted, self._words = False, ()
        frame, self._layout = sktime_frame(X, None, type(self).__name__)
        self._words = word_columns(frame, self._layout)
        super().fit(frame, per_row(as_pandas(y), len(frame)))
        self._X = self._y = None  # sktime keeps them for an update that refits.
        return self

    def predict(self, X: Any) -> pd.DataFrame:
        """The alarms: ``ilocs`` are rows of ``X``, and ``icolumns`` its columns."""
        alarms = super().predict(X)
        self._warn_of_untraced(self._check_X(X))
        return alarms

    def update(self, X: Any, y: Any = None) -> Self:
        """Monitor the next rows, carrying the evidence. ``y`` is as in partial_fit."""
        self.check_is_fitted()
        if len(X := as_pandas(X)):
            X = self._check_update(X)
            self._update_predict(X, per_row(y, len(X)))
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Monitor the next rows, and return their alarms; ``ilocs`` point into X."""
        self.check_is_fitted()
        if not len(X := as_pandas(X)):
            return points([], [])
        X = self._check_update(X)
        self._warn_of_untraced(X)  # First: as an error, it must not lose the alarms.
        return self._update_predict(X, per_row(y, len(X)))

    def predict_points(self, X: Any) -> pd.DataFrame:
        """The rows of the alarms."""
        return super().predict(X)[["ilocs"]]

    def predict_segments(self, X: Any) -> pd.DataFrame:
        """The stretches between the alarms; or, with ``episodes=True``, the episodes.

        An episode has its rows as ``ilocs``, its incident as ``labels``, and its
        column as ``icolumns``. Those of different streams may overlap.
        """
        self.check_is_fitted()
        frame = self._check_X(X)
        episodes = self._episodes(frame)
        if episodes is None:
            return super().predict_segments(frame)
        self._warn_of_untraced(frame)
        return episodes

    def transform(self, X: Any) -> pd.DataFrame:
        """A column ``labels_<name>`` per stream, with 1 where an alarm names it.

        With ``episodes=True``, all the rows of its episodes are marked. If some streams
        are no single column of ``X``, ``labels`` marks the rows of them all.
        """
        self.check_is_fitted()
        frame = self._check_X(X)
        if (found := self._episodes(frame)) is None:
            found = self.predict(X)
            spans = [slice(row, row + 1) for row in found.ilocs]
        else:
            self._warn_of_untraced(frame)
            spans = [slice(one.left, one.right) for one in found.ilocs]
        marks, anywhere = (
            np.zeros(frame.shape, np.int64),
            np.zeros(len(frame), np.int64),
        )
        for rows, columns in zip(spans, found.icolumns, strict=True):
            marks[rows, columns] = anywhere[rows] = 1
        watched = self._watched(frame)
        names = [f"labels_{name}" for name in frame.columns[watched]]
        index = X.index if isinstance(X, pd.DataFrame | pd.Series) else frame.index
        labels = pd.DataFrame(marks[:, watched], index, names)
        if self._untraced(frame):
            labels["labels"] = anywhere
        return labels

    def fit_transform(self, X: Any, y: Any = None) -> pd.DataFrame:
        """``fit``, then ``transform`` on the same rows."""
        return self.fit(X, y).transform(X)

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """The wrapped detector's score; higher is better."""
        if y is None or sample_weight is not None:
            reached = self._arrival(X)
            return reached.detector.score(reached.X, y, sample_weight)
        return SCORERS["detection_score"](self, X, y)

    def _check_X(self, X: Any) -> pd.DataFrame:
        layout = self._layout if self.is_fitted else None
        return sktime_frame(X, layout, type(self).__name__, words=self._words)[0]

    def _check_update(self, X: Any) -> pd.DataFrame:
        parts = self.get_params().items()
        if any(value for name, value in parts if name.endswith("__settle")):
            raise ValueError(
                "With settle, an alarm may belong to an earlier chunk, but sktime's "
                "ilocs point into X. Use the detector's own partial_fit, or settle=0."
            )
        return sktime_frame(X, self._layout, type(self).__name__, True, self._words)[0]

    def _episodes(self, X: pd.DataFrame) -> pd.DataFrame | None:
        """As `segments`; None unless episodes were asked for."""
        raise NotImplementedError

    def _untraced(self, X: pd.DataFrame) -> list[Hashable]:
        """The detector's streams that stand for no single column of the user's."""
        return []

    def _warn_of_untraced(self, X: pd.DataFrame) -> None:
        if untraced := self._untraced(X):
            warn(
                f"The transformers make the streams {listing(untraced)} from no single "
                "column of X, so icolumns and labels_<name> leave them out. Their "
                "alarms are all there. For the rows alone, use predict_points."
            )

    def __sklearn_tags__(self) -> Tags:
        return Tags(
            None, TargetTags(required=False), input_tags=InputTags(allow_nan=True)
        )

    def __sklearn_is_fitted__(self) -> bool:
        return self.is_fitted


def segments(
    firsts: Any, lasts: Any, incidents: Any, icolumns: list[list[int]]
) -> pd.DataFrame:
    left, right = np.asarray(firsts, np.int64), np.asarray(lasts, np.int64) + 1
    return pd.DataFrame(
        {
            "ilocs": pd.IntervalIndex.from_arrays(left, right, "left"),
            "labels": np.asarray(incidents, np.int64),
            "icolumns": pd.Series(icolumns, dtype=object),
        }
    )


def points(ilocs: Any, icolumns: list[list[int]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "ilocs": np.asarray(ilocs, np.int64),
            "icolumns": pd.Series(icolumns, dtype=object),
        }
    )
