"""Split a DataFrame into its numbers and its time axis."""

from collections import Counter
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skqcd._basics.typing import Array, Floats
from skqcd._input.table import Table
from skqcd._time import axis
from skqcd.exceptions import listing

_MISSING_WORDS = {"", "na", "n/a", "nan", "none", "null", "<na>"}


def read_frame(frame: pd.DataFrame) -> Table:
    names = frame.columns.tolist()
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
    values = _plain_numbers(frame)
    if values is None:
        values, dates = _read_columns(frame)
    if len(dates) > 1:
        raise ValueError(
            f"X has several date columns: {listing(dates)}. Keep the one that is the "
            "time axis and drop the others."
        )
    if dates:
        [(name, index)] = dates.items()
        what, names = f"Column {name!r}", [other for other in names if other != name]
    elif (as_times := axis.as_times(index, what)) is not None:
        index = as_times
    if isinstance(index, axis.TIME_INDEXES):
        axis.check_complete(index, what)
    return Table(values, tuple(names), index)


def _plain_numbers(frame: pd.DataFrame) -> Array | None:
    """The values, with no copy if pandas can help it, provided they are all numbers."""
    # For a row or two, trying is quicker than asking for the dtypes.
    if len(frame) > 8 and not all(
        isinstance(dtype, np.dtype) and dtype.kind in "fiu"
        for dtype in set(frame.dtypes.tolist())
    ):
        return None
    values = frame.to_numpy()
    return values if values.dtype.kind in "fiub" else None


def _read_columns(frame: pd.DataFrame) -> tuple[Floats, dict[Hashable, pd.Index]]:
    dates = {}
    numeric = np.array([dtype.kind in "fiub" for dtype in frame.dtypes])
    values = np.empty(frame.shape, order="F")
    values[:, numeric] = frame.loc[:, numeric].to_numpy(float, na_value=np.nan)
    is_stream = np.ones(len(numeric), bool)
    for position in np.flatnonzero(~numeric):
        name, column = frame.columns[position], frame.iloc[:, position]
        as_times = None
        if column.dtype.kind != "m":  # A duration is a measurement, not a time axis.
            as_times = axis.as_times(column, f"Column {name!r}")
        if as_times is None:
            values[:, position] = [
                _number(value, name, row) for row, value in enumerate(column.tolist())
            ]
        else:
            dates[name], is_stream[position] = as_times, False
    return values[:, is_stream], dates


def _number(value: Any, name: Hashable, row: int) -> float:
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return np.nan
    place = f"Column {name!r} holds {value!r:.60} in row {row}"
    if isinstance(value, pd.Timedelta):
        raise ValueError(f"{place}. Convert durations with .dt.total_seconds().")
    if isinstance(value, complex):
        raise ValueError(f"Complex data not supported. {place}.")
    if not isinstance(value, str):
        raise TypeError(
            f"{place}, but each value of the argument must be a string or a real "
            "number."
        )
    if value.strip().lower() in _MISSING_WORDS:
        return np.nan
    try:
        if "_" not in value:  # Python reads "1_2" as twelve.
            return float(value)
    except ValueError:
        pass
    raise ValueError(
        f"{place}, which is neither a plain number nor an ISO date. Convert the "
        "column with pd.to_numeric or pd.to_datetime, or drop it. If it says which "
        "stream a row belongs to, pivot the long table first: "
        f"X.pivot(index=<time>, columns={name!r}, values=<value>)."
    )
