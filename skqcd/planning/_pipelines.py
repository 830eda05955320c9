"""Plant changes in the rows that go into a pipeline, and transform only those near."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skqcd._data.containers import read_frame
from skqcd._data.to_pandas import as_pandas
from skqcd._monitor.base import BaseCUSUM
from skqcd._typing import Floats, Ints
from skqcd.metrics._columns import (
    NO_SOURCE,
    FinalStep,
    as_frame,
    final_step,
    in_form_of,
    value_columns,
)
from skqcd.planning._changes import Mean, Stream, shares_of
from skqcd.planning._inputs import Column, Inputs, Unsuitable


class NoDetector(Unsuitable, TypeError):
    """The estimator is no detector, and does not end in one."""


def unwrapped(estimator: Any) -> Any:
    """Return what is in a search, an adapter, or a pipeline of one step."""
    if isinstance(estimator, Pipeline) and len(estimator) == 1:
        return unwrapped(estimator[0])
    if hasattr(estimator, "best_estimator_"):
        return unwrapped(estimator.best_estimator_)
    is_adapter = hasattr(estimator, "_final_step")
    return getattr(estimator, "detector_", estimator) if is_adapter else estimator


def inputs_of(estimator: Any, X: Any) -> Inputs:
    if isinstance(estimator, BaseCUSUM):
        return Inputs(estimator, X)
    return PipelineInputs(estimator, X)


class PipelineInputs(Inputs):
    """A detector's rows in time order, where transformers make them from the user's."""

    def __init__(self, pipeline: Any, X: Any) -> None:
        self._pipeline, self._given = pipeline, as_pandas(X)
        frame = as_frame(X)
        order, self._undated = _order_and_columns(frame)
        self._frame = frame.iloc[order]
        self._reached = final_step(pipeline, in_form_of(self._given, self._frame))
        self._detector = self._reached.detector
        if not isinstance(self._detector, BaseCUSUM):
            raise NoDetector(
                "backtest needs a fitted detector or Fleet, or a fitted pipeline or "
                f"search that ends in a detector; got {pipeline!r}."
            )
        super().__init__(self._detector, self._reached.X)
        self._kept = _rows_kept(self._reached, self._frame)[self._rows]
        self.positions = order[self._kept]
        self._margin, self._checked = 0, slice(0)
        self._categories: dict[int, Any] = {}

    def columns(self) -> list[Column]:
        """Return the columns behind the streams: no exposure, covariate or date."""
        table, layout = self.table, self.run.layout
        types = self.run.settings.types
        places = value_columns(as_frame(self._reached.X), layout.day_first, types)
        source = np.append(self._reached.sources()[places], NO_SOURCE)
        source = source[:-1] if table.columns is None else source[table.columns]
        watched = [
            k
            for k in self.run.columns.watched.tolist()
            if table.names[k] not in table.absent
        ]
        mixed = [k for k in watched if source[k] == NO_SOURCE]
        context, found = source[self.run.columns.context], []
        for position in self._undated:
            own = [k for k in watched if source[k] == position]
            if own or (mixed and position not in context):
                name, (x, streams) = (
                    self._frame.columns[position],
                    self._read(position, own),
                )
                found.append(Column(name, position, x, streams, own + mixed))
        return found

    def changed(self, column: Column, rows: slice, values: Floats) -> Floats:
        """Return the detector's rows, if the user's column has these values in them."""
        if rows != self._checked:
            while not self._is_margin_enough(rows):
                self._margin = max(2 * self._margin, 1)
            self._checked = rows
        window = self._window(rows)
        frame, inside = self._frame.iloc[window].copy(), self._kept[rows] - window.start
        given = frame.iloc[:, column.position]
        if (categories := self._categories.get(column.position)) is None:
            new = given.to_numpy(float, copy=True, na_value=np.nan)
            new[inside] = values
        else:
            new, is_known = given.array.copy(), np.isfinite(values)
            new[inside[is_known]] = categories.take(values[is_known].astype(int))
        frame.isetitem(column.position, new)
        return self._transform(frame, inside)

    def _read(self, position: int, own: list[int]) -> tuple[Floats, list[Stream]]:
        """Return a column's values, and its streams. ``own`` are made from it alone."""
        given = self._frame.iloc[self._kept, position]
        made = self.values[:, own]
        is_encoded = len(own) > 1 and np.isin(made, (0, 1)).all()
        is_categorical = any(self.family(k) is None for k in own)
        if given.dtype.kind not in "fiub" or is_categorical or is_encoded:
            places, categories = pd.factorize(given.array)
            self._categories[position] = categories
            codes = np.where(places < 0, np.nan, places)
            labels = {float(k): str(one) for k, one in enumerate(categories)}
            return codes, shares_of(given.name, codes, labels)
        x = given.to_numpy(float, na_value=np.nan)
        if own:
            return x, [self.stream_like(own[0], given.name, x)]
        return x, [Mean(given.name, x)]

    def _window(self, rows: slice) -> slice:
        first, last = self._kept[rows].min(), self._kept[rows].max()
        return slice(max(first - self._margin, 0), last + 1 + self._margin)

    def _is_margin_enough(self, rows: slice) -> bool:
        """Return whether the window gives these rows as all of ``X`` did.

        A difference or a running mean needs the rows around them.
        """
        window, expected = self._window(rows), self.values[rows]
        if window.start == 0 and window.stop >= len(self._frame):
            return True
        try:
            inside = self._kept[rows] - window.start
            values = self._transform(self._frame.iloc[window], inside)
        except Exception:  # Too few rows. Any other fault recurs with all of them.
            return False
        rounding = 1e-9 * np.nanmax(abs(expected), axis=0, initial=0)
        return bool(np.isclose(values, expected, 0, rounding, equal_nan=True).all())

    def _transform(self, frame: pd.DataFrame, wanted: Ints) -> Floats:
        """Return the detector's values for these positions in the frame."""
        reached = final_step(self._pipeline, in_form_of(self._given, frame))
        table = self._detector._read(reached.X, self.run)
        rows = _rows_kept(reached, frame).searchsorted(wanted)
        return table.rows(0, len(table))[rows]


def _order_and_columns(frame: pd.DataFrame) -> tuple[Ints, list[int]]:
    """Return the rows' positions in time order, and the columns that hold no dates."""
    order = np.arange(len(frame))
    try:
        table, columns = read_frame(frame)[0], value_columns(frame)
    except ValueError:  # Such as several date columns, which transformers may drop.
        return order, [k for k, one in enumerate(frame.dtypes) if one.kind not in "Mm"]
    if table.is_timed and table.index is not None:
        order = table.index.argsort(kind="stable")
    return order, columns


def _rows_kept(reached: FinalStep, frame: pd.DataFrame) -> Ints:
    """Return the position in ``frame`` of each row that reaches the detector."""
    rows, transformed = reached.rows, as_frame(reached.X)
    if rows is None and len(transformed) == len(frame):
        return np.arange(len(frame))
    if rows is None and hasattr(reached.X, "index") and frame.index.is_unique:
        rows = frame.index.get_indexer(transformed.index)
    if (
        rows is None
        or (rows < 0).any()
        or (len(rows) > 1 and np.median(np.diff(rows)) != 1)
    ):
        raise Unsuitable(
            f"The transformers turn {len(frame)} rows into {len(transformed)} that "
            "cannot be matched to them. Transform X first, and backtest the detector "
            "alone."
        )
    return rows
