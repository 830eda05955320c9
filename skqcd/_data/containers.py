"""Convert any supported container to a `Table`, matched to the known columns."""

import datetime
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skqcd._data import time_axis
from skqcd._data.column_types import ColumnTypes
from skqcd._data.conversion import as_numbers
from skqcd._data.date_text import is_date
from skqcd._data.dict_row import read_dict_row
from skqcd._data.matching import matched
from skqcd._data.table import Layout, Table
from skqcd._data.time_axis import TimeAxis
from skqcd._data.to_pandas import as_pandas, from_records
from skqcd._data.typed_columns import Unread, read_by_type
from skqcd._typing import Array, Floats
from skqcd.exceptions import listing


def read(
    X: Any,
    layout: Layout | None = None,
    *,
    chunk: bool = False,
    owner: str = "it",
    is_open: bool = False,
    has_season: bool = False,
    types: ColumnTypes | None = None,
) -> Table:
    """Read ``X``, and match it to ``layout`` if there is one.

    A ``chunk`` may also be a single row, or empty. ``owner`` is the name of the
    estimator, for messages. If the layout ``is_open``, named columns may come and go:
    those that ``X`` lacks are NaN, and new ones follow the layout's. If the
    detector ``has_season``, text in the index is read as dates in any format. The
    columns that ``types`` takes for categories come as their codes.
    """
    day_first = layout.day_first if layout else None
    is_categorical = None if types is None else types.is_categorical
    unread: Unread = {}
    data = given = X
    if type(X) is dict and (row := read_dict_row(X, types)) is not None:
        data = row
    elif type(X) not in (np.ndarray, pd.DataFrame, Table):
        data = as_array_or_frame(given := as_pandas(X), layout, chunk)
    if type(data) is Table:
        table = data
    elif isinstance(data, np.ndarray):
        if data.dtype.names:
            options: Any = {"owner": owner, "is_open": is_open, "types": types}
            return read(pd.DataFrame(data), layout, chunk=chunk, **options)
        data = as_matrix(data, layout, chunk)
        if data.dtype.kind not in "fiub":
            table, unread = read_frame(
                pd.DataFrame(data), day_first, False, is_categorical
            )
            # An array's columns go by position, even if the streams are named 2, 0, 1.
            table.names, table.has_labels = tuple(range(len(table.names))), False
            if layout is not None and len(table.names) == len(layout.names):
                table.names = layout.names
            table.index = table.index if table.is_timed else None
        elif layout is not None and data.shape[1] == len(layout.names):
            table = Table(data, layout.names)
            return table if types is None else read_by_type(table, {}, types, False)
        else:
            table = Table(data, tuple(range(data.shape[1])))
    else:
        table, unread = read_frame(data, day_first, has_season, is_categorical)
        if (
            isinstance(given, pd.Series)
            and given.name is None
            and not (chunk and _is_row(given, layout))
        ):
            table.has_labels = False
        if table.axis is None and not isinstance(X, (pd.DataFrame, pd.Series)):
            table.index = None  # It came from the conversion, not from the caller.
    if chunk and not len(table):
        return table
    if not table.names:
        raise ValueError(
            f"X has 0 feature(s) (shape={table.values.shape}) while a minimum of 1 is "
            "required. Give it one column of numbers per stream."
        )
    if types is None:  # Report text in a column before reporting that it is new.
        for position, column in unread.items():
            table.values[:, position] = as_numbers(column, column.name)
    own = table.names
    if layout is not None:
        table = matched(table, layout, owner, is_open)
    if types is None:
        return table
    frame = data if isinstance(data, pd.DataFrame) else None
    return read_by_type(table, unread, types, layout is None, frame, own)


def read_plain(X: Any, layout: Layout, chunk: bool) -> Table | None:
    """Return `read`'s result quickly for a numeric array that fits; otherwise None."""
    if type(X) is not np.ndarray or X.dtype.kind not in "fiub":
        return None
    values = as_matrix(X, layout, chunk)
    return Table(values, layout.names) if values.shape[1] == len(layout.names) else None


def as_array_or_frame(X: Any, layout: Layout | None, chunk: bool) -> Any:
    """Convert the result of `as_pandas` to a frame if it has names, else an array."""
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, pd.Series):
        if chunk and _is_row(X, layout):
            label = 0 if X.name is None else X.name
            return X.to_frame(label).T.infer_objects()
        return X.to_frame(0 if X.name is None else X.name)
    if layout is not None and (records := _records(X, layout)) is not None:
        return records
    if sparse.issparse(X):
        raise TypeError("X is sparse, but dense data is required: use X.toarray().")
    if isinstance(X, Mapping):
        is_row = X and not any(map(pd.api.types.is_list_like, X.values()))
        try:
            return pd.DataFrame([X] if is_row else X)
        except ValueError as error:
            raise ValueError(
                f"The entries of X do not make a table ({error}). Give each column "
                "one value per row, with NaN where one is missing."
            ) from error
    if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):
        return from_records(list(X))
    if isinstance(X, np.ma.MaskedArray):
        return np.ma.filled(X.astype(float), np.nan)
    if X is None or isinstance(X, str):
        raise TypeError(f"X must be an array or a table of values; got {X!r}.")
    try:
        return np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length. Give every row one value per stream, "
            "with NaN where one is missing."
        ) from error


def as_matrix(data: Array, layout: Layout | None, chunk: bool) -> Array:
    if data.ndim == 2:
        return data
    if data.ndim > 2 or (data.ndim == 0 and not chunk):
        raise ValueError(
            f"X has shape {data.shape}, but it must be 1-D (one stream) or 2-D (rows "
            "are times and columns are streams)."
        )
    if chunk and layout is not None and len(layout.names) > 1 and data.size:
        return data.reshape(1, -1)
    return data.reshape(-1, 1)


def read_frame(
    frame: pd.DataFrame,
    day_first: bool | None = None,
    has_season: bool = False,
    is_categorical: Callable[[Hashable], bool] | None = None,
) -> tuple[Table, Unread]:
    """Return a frame as a table, and the columns that are still to be converted.

    Text in the index that is no ISO date is only a label, unless ``has_season``. A
    column that ``is_categorical`` is not the time axis, whatever it holds.
    """
    names = _names(frame.columns)
    index, what = frame.index, "The index"
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            "X has a MultiIndex, but its rows must be times and its columns streams. "
            "Pivot it with X.unstack(level), or use skqcd.predict_groups."
        )
    dates: dict[Hashable, TimeAxis] = {}
    unread: Unread = {}
    values = _plain_numbers(frame, by_dtype=is_categorical is not None)
    if values is None:
        values, dates, unread = _read_columns(frame, day_first, is_categorical)
    if len(dates) > 1:
        raise ValueError(
            f"X has several date columns: {listing(dates)}. Keep the one that is the "
            "time axis and drop the others."
        )
    axis = time_axis.as_times(index, what, day_first, has_season and not dates)
    if dates:
        [(name, column)] = dates.items()
        time_axis.check_one_axis(axis, column, name)
        axis, what = column, f"Column {name!r}"
        names = tuple(other for other in names if other != name)
    if axis is not None:
        index = axis.index
        time_axis.check_complete(index, what)
    table = Table(values, names, index, axis, has_labels=True, index_source=what)
    return table, unread


def _records(X: Any, layout: Layout) -> pd.DataFrame | None:
    """Return rows whose fields name the streams as a frame; numpy would drop names."""
    if isinstance(X, np.void) and X.dtype.names:
        return pd.DataFrame(np.array([X]))
    rows = [X] if hasattr(X, "_fields") else X
    if not isinstance(rows, list | tuple) or not rows:
        return None
    is_series = isinstance(rows[0], pd.Series)
    fields = rows[0].index if is_series else getattr(rows[0], "_fields", ())
    # itertuples can keep only those names that are identifiers.
    if not set(fields) >= set(layout.names):
        return None
    frame = pd.DataFrame(list(rows))
    if "Index" in frame and "Index" not in layout.names:
        return frame.set_index("Index")
    return frame


def _is_row(series: pd.Series, layout: Layout | None) -> bool:
    """Return whether a Series runs across the streams, as ``frame.iloc[i]`` does."""
    if isinstance(series.index, time_axis.TIME_INDEXES) or not len(series):
        return False
    if layout is None:
        is_text = all(isinstance(label, str) for label in series.index)
        return is_text and not is_date(series.index[0])
    if len(layout.names) > 1:
        return True
    is_dated = isinstance(series.name, datetime.date | pd.Period)
    return is_dated or (isinstance(layout.names[0], str) and layout.names[0] in series)


class _ColumnNames:
    """A reader of column names, which remembers the last that Arrow held.

    Live rows bring the same names each time. Arrow's are slow to become Python's, but
    quick to compare, and cannot be changed in place.
    """

    def __init__(self) -> None:
        self._last: tuple[Any, tuple[Hashable, ...]] = None, ()

    def __call__(self, columns: pd.Index) -> tuple[Hashable, ...]:
        array = None if isinstance(columns.dtype, np.dtype) else columns.array
        if not isinstance(array, pd.arrays.ArrowStringArray):
            return _distinct(columns.tolist())
        strings, (last, names) = array.__arrow_array__(), self._last
        if strings.null_count:
            return _distinct(columns.tolist())
        if last is None or not strings.equals(last):
            names = _distinct(strings.to_numpy().tolist())
            self._last = strings, names
        return names


_names = _ColumnNames()


def _distinct(names: list[Hashable]) -> tuple[Hashable, ...]:
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(
            f"X has repeated columns: {listing(repeated)}. Rename or drop the copies."
        )
    return tuple(names)


def _plain_numbers(frame: pd.DataFrame, by_dtype: bool) -> Array | None:
    """Return the values, without a copy if possible, or None unless all are numbers."""
    # For a row or two, trying is quicker than asking for the dtypes.
    if (by_dtype or len(frame.index) > 8) and not all(
        isinstance(dtype, np.dtype) and dtype.kind in "fiu"
        for dtype in set(frame.dtypes.tolist())
    ):
        return None
    values = frame.to_numpy()
    return values if values.dtype.kind in "fiub" else None


def _read_columns(
    frame: pd.DataFrame,
    day_first: bool | None,
    is_categorical: Callable[[Hashable], bool] | None,
) -> tuple[Floats, dict[Hashable, TimeAxis], Unread]:
    """Split a frame into its numbers, its date columns and its unconverted columns."""
    dates: dict[Hashable, TimeAxis] = {}
    unread: Unread = {}
    names, kinds = frame.columns.tolist(), [dtype.kind for dtype in frame.dtypes]
    is_known = [bool(is_categorical and is_categorical(name)) for name in names]
    numeric = np.isin(kinds, list("fiub")) & ~np.array(is_known, bool)
    values = np.empty(frame.shape, order="F")
    values[:, numeric] = frame.loc[:, numeric].to_numpy(float, na_value=np.nan)
    is_stream = np.ones(len(numeric), bool)
    for position in np.flatnonzero(~numeric).tolist():
        name, column = names[position], frame.iloc[:, position]
        may_be_dates = kinds[position] == "M" or not is_known[position]
        as_times = (
            time_axis.column_times(column, name, day_first) if may_be_dates else None
        )
        if as_times is None:
            unread[position - len(dates)] = column
        else:
            dates[name], is_stream[position] = as_times, False
    return values[:, is_stream], dates, unread
