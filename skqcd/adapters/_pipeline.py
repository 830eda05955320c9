"""`SktimePipeline`, an sktime pipeline that supports grid search and streaming."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sktime.detection.compose import DetectorPipeline
from sktime.transformations.adapt import TabularToSeriesAdaptor

from skqcd._data.column_types import ColumnTypes
from skqcd._data.containers import read
from skqcd._data.labels import read_labels
from skqcd._data.table import Layout
from skqcd._data.time_axis import TimeAxis, as_times
from skqcd._monitor.base import BaseCUSUM
from skqcd._typing import Ints
from skqcd.adapters._detector import SktimeDetector
from skqcd.adapters._history import MOST_ROWS, PastRows
from skqcd.adapters._interface import (
    TAGS,
    StreamingInterface,
    date_columns,
    parsed_index,
    points,
    segments,
)
from skqcd.adapters._step import TransformerStep
from skqcd.metrics._columns import (
    NO_SOURCE,
    FinalStep,
    compose_sources,
    context_of,
    label_columns,
    value_columns,
)


class SktimePipeline(StreamingInterface, DetectorPipeline):
    """Transformers, then a `SktimeDetector`: what ``transformer * detector`` gives.

    Unlike sktime's ``DetectorPipeline``, it obeys ``set_params``, goes into
    ``GridSearchCV``, and streams without refitting. So that a transformer which
    looks back, such as ``Differencer``, sees across chunks, it keeps the latest
    rows: as many as the baseline had, up to 2,048. ``icolumns`` and ``labels_*`` refer
    to the columns of ``X``, whatever the transformers do to their names and order.

    An array, or a chunk that numbers its rows from 0, follows the rows seen so far.
    Where the index skips rows that were due, ``Differencer`` gives a missing value.
    ``ExponentTransformer`` adapts to each input, so it streams exactly only if it is
    given an ``offset``.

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
        last = _last_estimator(steps)
        if not isinstance(last, SktimeDetector):
            raise TypeError(
                f"The last step must be SktimeDetector(detector); got {last!r}."
            )
        super().__init__(steps)

    def _fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        self._columns = X.columns
        self._withheld: list[Hashable] = []  # date columns kept from the transformers
        if dates := date_columns(X, self._layout.day_first):
            # Some transformers select a column of dates, and most cannot take one.
            with suppress(TypeError, ValueError):
                return self._fit_steps(X, y)
            self._withheld = list(dates)
        with _explain_errors(X, None, self._column_types):
            return self._fit_steps(X, y)

    @property
    def _column_types(self) -> ColumnTypes | None:
        detector = _last_estimator(self.steps).detector
        return detector._settings().types if isinstance(detector, BaseCUSUM) else None

    def _fit_steps(self, X: pd.DataFrame, y: Any) -> Self:
        # Cloned now: the clones that __init__ made know nothing of set_params.
        *transformers, (name, detector) = self._check_steps(self.steps)
        dated, offsets = self._index_by_date(X)
        transformed = dated
        sources = np.arange(dated.shape[1])
        self._transformers = [TransformerStep(one) for _, one in transformers]
        for step in self._transformers:
            given, transformed = transformed, step.fit_transform(transformed)
            sources = compose_sources(sources, step.sources(given.tail(MOST_ROWS)))
        self._history = PastRows.of(dated)
        self._source = {
            output: dated.columns[k]
            for output, k in zip(transformed.columns, sources, strict=True)
            if k != NO_SOURCE
        }
        self.steps_, self.skip_trafos_ = [*transformers, (name, detector)], False
        rows = _positions(dated.index, transformed.index)
        transformed = _with_offsets(transformed, offsets, rows)
        detector.fit(transformed, self._transform_y(y, X, transformed, rows))
        return self

    def _transform(self, X: Any = None, y: Any = None) -> pd.DataFrame:
        return self._final_step(X).X

    def _final_step(self, X: Any) -> FinalStep:
        self.check_is_fitted()
        X = self._check_X(X)
        transformed, rows, _ = self._transform_rows(X)
        return FinalStep(
            self.estimator_.detector_,
            transformed,
            rows,
            lambda: self._sources_in(X, transformed.columns),
        )

    def _predict(self, X: pd.DataFrame) -> pd.DataFrame:
        transformed, rows, _ = self._transform_rows(X)
        alarms = self.estimator_.predict(transformed)
        return self._map_alarms(alarms, X, transformed, rows)

    def _update_predict(self, X: pd.DataFrame, y: Any) -> pd.DataFrame:
        transformed, rows, aligned = self._transform_rows(X, streamed=True)
        alarms = self.estimator_.update_predict(
            transformed, self._transform_y(y, X, transformed, rows)
        )
        watermark = self.estimator_.detector_._fitted().cursor.watermark
        self._history = self._history.append(aligned, watermark)
        return self._map_alarms(alarms, X, transformed, rows)

    def _episodes(self, X: pd.DataFrame) -> pd.DataFrame | None:
        if not self.estimator_.episodes:
            return None
        transformed, rows, _ = self._transform_rows(X)
        found = self.estimator_.predict_segments(transformed)
        spans, sources = found.ilocs.array, self._sources_in(X, transformed.columns)
        columns = [_known_sources(sources[one]) for one in found.icolumns]
        return segments(rows[spans.left], rows[spans.right - 1], found.labels, columns)

    def _predict_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        return self.estimator_.predict_scores(self._transform(X))

    def _transform_scores(self, X: pd.DataFrame) -> pd.DataFrame:
        transformed, rows, _ = self._transform_rows(X)
        statistic = self.estimator_.detector_.decision_function(transformed)
        scores = np.zeros(len(X))
        np.maximum.at(scores, rows, statistic)
        return pd.DataFrame({"score": scores}, parsed_index(X))

    def _index_by_date(self, X: pd.DataFrame) -> tuple[pd.DataFrame, Ints | None]:
        """Return ``X`` indexed by its times, so no transformer can lose them.

        Also return any UTC offsets that were written, which such an index cannot hold.
        """
        dates = list(date_columns(X, self._layout.day_first).values())
        if len(dates) == 1 and dates[0].index.is_monotonic_increasing:
            X = X.set_axis(dates[0].as_index().rename(None))
        elif self._withheld and dates:
            raise ValueError(
                "X must have one column of dates, in rising order, as sktime requires "
                "of an index. Sort X, and y with it, and drop any other dates."
            )
        X = X.drop(columns=self._withheld, errors="ignore") if self._withheld else X
        axis = as_times(X.index, "The index")
        return (X, None) if axis is None else (X.set_axis(axis.index), axis.offsets)

    def _transform_rows(
        self, X: pd.DataFrame, streamed: bool = False
    ) -> tuple[pd.DataFrame, Ints, pd.DataFrame]:
        """Return the transformed rows, their positions in ``X``, and ``X`` aligned.

        Rows that the transformers add beyond its end are kept, unless ``streamed``.
        """
        run = self.estimator_.detector_._fitted()
        needed = {self._source[one] for one in run.layout.names if one in self._source}
        if not run.settings.is_open and not needed <= set(X.columns):
            # Raise, naming the missing columns, before a transformer makes them up.
            read(X, self._layout, types=self._column_types)
        X, offsets = self._index_by_date(X)
        aligned = self._history.align(X, streamed)
        transformed = self._history.with_past(aligned)
        n_past = len(transformed) - len(X)
        with _explain_errors(X, self._layout, self._column_types):
            for step in self._transformers:
                transformed = step.transform(transformed, n_past)
        if streamed:
            transformed = transformed[transformed.index.isin(aligned.index)]
        elif n_past:
            transformed = transformed[transformed.index >= aligned.index[0]]
        rows = _positions(aligned.index, transformed.index)
        if not aligned.index.equals(X.index):  # Made-up times are not for the detector.
            transformed = transformed.set_axis(X.index[rows])
        return _with_offsets(transformed, offsets, rows), rows, aligned

    def _source_names(self, X: pd.DataFrame) -> dict[Hashable, Hashable]:
        """Map outputs to inputs. A column new since fit maps only by its own name."""
        return {name: name for name in X if name not in self._columns} | self._source

    def _sources_in(self, X: pd.DataFrame, outputs: Iterable[Hashable]) -> Ints:
        """Return the position in ``X`` of the column behind each of these outputs."""
        position = {name: k for k, name in enumerate(X.columns)}
        source = self._source_names(X)
        found = {
            output: position.get(name, NO_SOURCE) for output, name in source.items()
        }
        return np.array([found.get(name, NO_SOURCE) for name in outputs], np.int64)

    def _transform_y(
        self, y: Any, X: pd.DataFrame, transformed: pd.DataFrame, rows: Ints
    ) -> Any:
        """Map ``y`` from the rows and columns of ``X`` to those of ``transformed``."""
        if y is None:
            return None
        changed = read_labels(y, len(X))[rows]
        if changed.shape[1] == 1:
            return changed
        positions = value_columns(transformed, self._layout.day_first)
        streams = transformed.columns[positions]
        streams = streams.drop(context_of(self.estimator_.detector), errors="ignore")
        sources = self._sources_in(X, streams)
        found = label_columns(dict(zip(streams, sources, strict=True)), X, y)
        if (found[sources != NO_SOURCE] == NO_SOURCE).any():
            return y.iloc[rows]  # The detector will say that the names do not match.
        # A stream made from several columns may have changed whenever any of them has.
        anywhere = changed.any(axis=1, keepdims=True)
        marks = np.where(found == NO_SOURCE, anywhere, changed[:, found])
        return pd.DataFrame(marks, columns=streams)

    def _map_alarms(
        self,
        alarms: pd.DataFrame,
        X: pd.DataFrame,
        transformed: pd.DataFrame,
        rows: Ints,
    ) -> pd.DataFrame:
        sources = self._sources_in(X, transformed.columns)
        columns = [_known_sources(sources[one]) for one in alarms.icolumns]
        return points(rows[alarms.ilocs], columns)

    def _watched(self, X: pd.DataFrame) -> list[int]:
        streams = self.estimator_.detector_._fitted().columns.watched_names
        return sorted(_known_sources(self._sources_in(X, streams)))

    def _untraced(self, X: pd.DataFrame) -> list[Hashable]:
        columns = self.estimator_.detector_._fitted().columns.watched_names
        source = self._source_names(X)
        return [name for name in columns if name not in source]

    def __rmul__(self, transformer: Any) -> Any:
        """Return the pipeline with a transformer prepended, or NotImplemented."""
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


def _last_estimator(steps: list[Any]) -> Any:
    return steps[-1][1] if isinstance(steps[-1], tuple) else steps[-1]


@contextmanager
def _explain_errors(
    X: pd.DataFrame, layout: Layout | None, types: ColumnTypes | None
) -> Iterator[None]:
    """If a transformer fails on data that a detector refuses too, raise that error."""
    try:
        yield
    except (LookupError, TypeError, ValueError):
        read(X, layout, types=types).put_in_time_order(quietly=True)
        raise


def _positions(given: pd.Index, transformed: pd.Index) -> Ints:
    """Return each transformed row's position in X: rows may be dropped or added."""
    if transformed.equals(given):
        return np.arange(len(given))
    return np.minimum(given.searchsorted(transformed), len(given) - 1)


def _with_offsets(X: pd.DataFrame, offsets: Ints | None, rows: Ints) -> pd.DataFrame:
    """Write these rows' UTC offsets back into the index that the transformers gave."""
    if offsets is None or getattr(X.index, "tz", None) is None:
        return X
    return X.set_axis(TimeAxis(X.index, offsets[rows]).as_index())


def _known_sources(sources: Ints) -> list[int]:
    return [one for one in dict.fromkeys(sources.tolist()) if one != NO_SOURCE]
