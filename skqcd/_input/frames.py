"""Split a DataFrame into its numbers and its time axis."""

from collections import Counter
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from skqcd._basics.typing import Array, Floats
from skqcd._input.table import Table
from skqcd._time import axis
from skqcd.exceptions import listing

#: Columns that are yet to become numbers, by their position in a table's values.
Unread = dict[int, pd.Series]


def read_frame(
    frame: pd.DataFrame,
    day_first: bool | None = None,
    has_season: bool = False,
    is_categorical: Callable[[Hashable], bool] | None = None,
) -> tuple[Table, Unread]:
    """Text in the index that is no ISO date is only a label, unless ``has_season``.

    A column that ``is_categorical`` is not the time axis, whatever it holds.
    """
    names = _names(frame.columns)
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(
            f"X has repeated columns: {listing(repeated)}. Rename or drop the copies."
        )
    index, what = frame.index, "The index"
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            "X has a MultiIndex, but its rows must be times and its columns streams. "
            "Pivot it with X.unstack(level), or use skqcd.predict_groups."
        )
    dates: dict[Hashable, pd.Index] = {}
    unread: Unread = {}
    values = _plain_numbers(frame, by_dtype=is_categorical is not None)
    if values is None:
        values, dates, unread = _read_columns(frame, day_first, is_categorical)
    if len(dates) > 1:
        raise ValueError(
            f"X has several date columns: {listing(dates)}. Keep the one that is the "
            "time axis and drop the others."
        )
    if dates:
        [(name, index)] = dates.items()
        what, names = f"Column {name!r}", [other for other in names if other != name]
    elif (as_times := axis.as_times(index, what, day_first, has_season)) is not None:
        index = as_times
    if isinstance(index, axis.TIME_INDEXES):
        axis.check_complete(index, what)
    return Table(
        values, tuple(names), index, has_labels=True, index_source=what
    ), unread


def _names(columns: pd.Index) -> list[Hashable]:
    """Arrow lists its own strings in half the time that pandas takes."""
    if isinstance(columns.values, pd.arrays.ArrowStringArray):
        strings = columns.values.__arrow_array__()
        if not strings.null_count:
            return list(strings.to_numpy().tolist())
    return list(columns.tolist())


def _plain_numbers(frame: pd.DataFrame, by_dtype: bool) -> Array | None:
    """The values, with no copy if pandas can help it, provided they are all numbers."""
    # For a row or two, trying is quicker than asking for the dtypes.
    if (by_dtype or len(frame) > 8) and not all(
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
) -> tuple[Floats, dict[Hashable, pd.Index], Unread]:
    dates: dict[Hashable, pd.Index] = {}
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
        as_times = axis.column_times(column, name, day_first) if may_be_dates else None
        if as_times is None:
            unread[position - len(dates)] = column
        else:
            dates[name], is_stream[position] = as_times, False
    return values[:, is_stream], dates, unread
