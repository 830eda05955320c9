"""The adapters' base class, and conversion to and from sktime's tables."""

from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags
from sktime.detection.base import BaseDetector

from skqcd._data import time_axis
from skqcd._data.containers import as_array_or_frame, as_matrix, read
from skqcd._data.conversion import as_numbers
from skqcd._data.labels import per_row
from skqcd._data.matching import check_clock, known_names
from skqcd._data.table import Layout
from skqcd._data.time_axis import TimeAxis
from skqcd._data.to_pandas import as_pandas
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
    """The methods of sktime's detectors, overridden to suit a streaming detector.

    Subclasses supply ``_fit``, ``_predict``, ``_update_predict`` and the like, which
    get a DataFrame whose columns are named as those of the baseline.
    """

    _layout: Layout  # of the user's baseline, before any transformer
    _text: Sequence[Hashable] = ()  # its columns of text and categories

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from a baseline. With ``y``, only the rows where it is 0 count."""
        self._is_fitted, self._text = False, ()
        frame, self._layout = sktime_frame(X, None, type(self).__name__)
        self._text = [c for c in _non_numeric(frame) if c in self._layout.names]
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
        self._warn_of_untraced(X)  # First, so that no alarm is lost if it raises.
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
        marks = np.zeros(frame.shape, np.int64)
        anywhere = np.zeros(len(frame), np.int64)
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
            final = self._final_step(X)
            return final.detector.score(final.X, y, sample_weight)
        return SCORERS["detection_score"](self, X, y)

    def _check_X(self, X: Any) -> pd.DataFrame:
        layout = self._layout if self.is_fitted else None
        return sktime_frame(X, layout, type(self).__name__, text=self._text)[0]

    def _check_update(self, X: Any) -> pd.DataFrame:
        parts = self.get_params().items()
        if any(value for name, value in parts if name.endswith("__settle")):
            raise ValueError(
                "With settle, an alarm may belong to an earlier chunk, but sktime's "
                "ilocs point into X. Use the detector's own partial_fit, or settle=0."
            )
        return sktime_frame(X, self._layout, type(self).__name__, True, self._text)[0]

    def _episodes(self, X: pd.DataFrame) -> pd.DataFrame | None:
        """Return the episodes as `segments`, or None unless ``episodes=True``."""
        raise NotImplementedError

    def _untraced(self, X: pd.DataFrame) -> list[Hashable]:
        """Return the detector's streams that come from no single column of ``X``."""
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


def sktime_frame(
    X: Any,
    layout: Layout | None,
    owner: str,
    chunk: bool = False,
    text: Collection[Hashable] = (),
) -> tuple[pd.DataFrame, Layout]:
    """Return ``X`` with a time index and the baseline's names, and its own layout.

    Columns may come and go here, since a transformer need not use them all. The
    baseline's ``text`` columns are never converted, whatever they look like.
    """
    frame, has_labels = _as_frame(as_pandas(X), layout, chunk)
    if frame.index.nlevels > 1 or not frame.columns.is_unique:
        read(frame)  # Raises an error that explains the problem.
    day_first = layout.day_first if layout else None
    axis = time_axis.as_times(frame.index, "The index", day_first, any_format=True)
    if axis is not None:
        time_axis.check_complete(axis.index, "The index")
        frame = frame.set_axis(axis.as_index())
    if not (frame if axis is None else axis).index.is_monotonic_increasing:
        raise TypeError(
            "The index of X is not in rising order, which sktime requires. Sort X, "
            "and y with it, by sort_index()."
        )
    dates = date_columns(frame.drop(columns=list(text), errors="ignore"), day_first)
    frame = _parse_numbers(frame, {*dates, *text})
    if len(dates) == 1:
        [(name, column)] = dates.items()
        time_axis.check_one_axis(axis, column, name)
    names = [name for name in frame.columns.tolist() if name not in dates]
    own = Layout.for_axis(names, next(iter(dates.values()), axis), has_labels)
    if layout is not None:
        check_clock(own.clock, layout)
        if own.names != layout.names:
            known = iter(known_names(own, layout, owner, is_open=True))
            names = [name if name in dates else next(known) for name in frame]
            frame = frame.set_axis(pd.Index(names), axis=1)
    return frame, own


def parsed_index(X: pd.DataFrame) -> pd.Index:
    """Return the index of an `sktime_frame` with no times left as text."""
    return (time_axis.as_times(X.index, "The index") or X).index


def date_columns(X: pd.DataFrame, day_first: bool | None) -> dict[Hashable, TimeAxis]:
    return {
        name: times
        for name, column in _non_numeric(X).items()
        if (times := time_axis.column_times(column, name, day_first)) is not None
    }


def _as_frame(X: Any, layout: Layout | None, chunk: bool) -> tuple[pd.DataFrame, bool]:
    """Return ``X`` as a DataFrame, and whether its columns came with names."""
    data = as_array_or_frame(X, layout, chunk)
    if not isinstance(data, np.ndarray):
        is_unnamed = isinstance(X, pd.Series) and X.name is None
        return data, not (is_unnamed and data.index.equals(X.index))
    if data.dtype.names:
        return pd.DataFrame(data), True
    return pd.DataFrame(as_matrix(data, layout, chunk)), False


def _parse_numbers(X: pd.DataFrame, kept: set[Hashable]) -> pd.DataFrame:
    """Convert decimals and numeric text, which sktime would take for categories."""
    for name, column in _non_numeric(X).items():
        if name not in kept and not isinstance(column.dtype, pd.CategoricalDtype):
            with suppress(TypeError, ValueError):  # A transformer may want it as it is.
                numbers, X = as_numbers(column, name), X.copy()
                X[name] = numbers
    return X


def _non_numeric(X: pd.DataFrame) -> pd.DataFrame:
    return X.iloc[:, [dtype.kind not in "fiub" for dtype in X.dtypes]]
