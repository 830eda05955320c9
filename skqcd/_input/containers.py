"""Turn whatever holds the data into a table whose columns are the known streams."""

import datetime
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skqcd._basics.typing import Array
from skqcd._input.frames import read_frame
from skqcd._input.table import Layout, Table
from skqcd._time import axis
from skqcd.exceptions import listing


def read(
    X: Any,
    layout: Layout | None = None,
    *,
    chunk: bool = False,
    owner: str = "it",
    is_open: bool = False,
) -> Table:
    """Read ``X``, and match it to ``layout`` if there is one.

    A ``chunk`` may also be a single row, or empty. ``owner`` is the name of the
    estimator, for messages. If the layout ``is_open``, named columns may come and go:
    those that ``X`` lacks are NaN, and new ones follow the layout's.
    """
    data = X if type(X) is np.ndarray else _as_array_or_frame(X, layout, chunk)
    if isinstance(data, np.ndarray):
        if data.dtype.names:
            return read(
                pd.DataFrame(data), layout, chunk=chunk, owner=owner, is_open=is_open
            )
        data = _as_matrix(data, layout, chunk)
        if data.dtype.kind not in "fiub":
            table = read_frame(pd.DataFrame(data))
            # An array's columns go by position, even if the streams are named 2, 0, 1.
            table.names = tuple(range(len(table.names)))
            if layout is not None and len(table.names) == len(layout.names):
                table.names = layout.names
            table.index = table.index if table.is_timed else None
        elif layout is not None and data.shape[1] == len(layout.names):
            return Table(data, layout.names)
        else:
            table = Table(data, tuple(range(data.shape[1])))
    else:
        table = read_frame(data)
        if not table.is_timed and not isinstance(X, pd.DataFrame | pd.Series):
            table.index = None  # It was made on the way here, and labels nothing.
    if chunk and not len(table):
        return table
    if not table.names:
        raise ValueError(
            f"X has 0 feature(s) (shape={table.values.shape}) while a minimum of 1 is "
            "required. Give it one column of numbers per stream."
        )
    return table if layout is None else _matched(table, layout, owner, is_open)


def as_pandas(X: Any) -> Any:
    """A polars or Arrow container as its pandas twin; anything else as it is."""
    library = type(X).__module__.partition(".")[0]
    if library == "pyarrow":
        return X.to_pandas()
    if library != "polars":
        return X
    if hasattr(X, "collect"):
        X = X.collect()
    if hasattr(X, "get_columns"):
        return pd.DataFrame({one.name: as_pandas(one) for one in X.get_columns()})
    # Through numpy, because polars' own conversion needs pyarrow.
    series = pd.Series(X.to_numpy(), name=X.name or None)
    zone = getattr(X.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def _as_array_or_frame(X: Any, layout: Layout | None, chunk: bool) -> Any:
    if isinstance(X, pd.DataFrame):
        return X
    X = as_pandas(X)
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, pd.Series):
        if chunk and _is_row(X, layout):
            label = 0 if X.name is None else X.name
            return X.to_frame(label).T.infer_objects()
        return X.to_frame(0 if X.name is None else X.name)
    if sparse.issparse(X):
        raise TypeError("X is sparse, but dense data is required: use X.toarray().")
    if isinstance(X, Mapping):
        is_row = X and not any(map(pd.api.types.is_list_like, X.values()))
        return pd.DataFrame([X] if is_row else X)
    if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):
        return pd.DataFrame(list(X))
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


def _is_row(series: pd.Series, layout: Layout | None) -> bool:
    """Whether a Series runs across the streams, as ``frame.iloc[i]`` does."""
    if isinstance(series.index, axis.TIME_INDEXES) or not len(series):
        return False
    if layout is None:
        is_text = all(isinstance(label, str) for label in series.index)
        return is_text and axis.as_times(series.index, "The index") is None
    if len(layout.names) > 1:
        return True
    is_dated = isinstance(series.name, datetime.date | pd.Period)
    return is_dated or (isinstance(layout.names[0], str) and layout.names[0] in series)


def _as_matrix(data: Array, layout: Layout | None, chunk: bool) -> Array:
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


def _matched(table: Table, layout: Layout, owner: str, is_open: bool) -> Table:
    given = table.layout()
    if given.clock and layout.clock and given.clock != layout.clock:
        raise ValueError(
            f"X has {given.clock}, but the earlier data had {layout.clock}. Convert "
            "its time axis to match, with tz_localize, to_period or to_timestamp."
        )
    if given.names == layout.names:
        return table
    known, found = set(layout.names), set(given.names)
    if known == found:
        position = {name: column for column, name in enumerate(given.names)}
        table.columns = np.array([position[name] for name in layout.names])
    elif is_open and given.is_named and layout.is_named:
        return _opened(table, given.names, layout.names)
    elif given.is_named and (layout.is_named or known & found):
        problems = [
            f"{word}: {listing(names)}"
            for word, names in [
                ("missing", [name for name in layout.names if name not in found]),
                ("new", [name for name in given.names if name not in known]),
            ]
            if names
        ]
        raise ValueError(
            f"The columns of X differ from those seen in fit ({'; '.join(problems)}). "
            "Fill a missing stream with NaN, and drop a new one or fit again."
        )
    elif len(found) != len(known):
        raise ValueError(
            f"X has {len(found)} features, but {owner} is expecting {len(known)} "
            f"features as input. Reshape your data from {table.values.shape} so that "
            "rows are times and each stream has one column."
        )
    table.names = layout.names
    return table


def _opened(
    table: Table, given: tuple[Hashable, ...], known: tuple[Hashable, ...]
) -> Table:
    table.names = tuple(dict.fromkeys([*known, *given]))
    position = {name: column for column, name in enumerate(given)}
    table.absent = tuple(name for name in known if name not in position)
    table.columns = np.array([position.get(name, -1) for name in table.names])
    if table.absent:
        table.values = np.column_stack(
            [table.values, np.full(len(table.values), np.nan)]
        )
    return table
