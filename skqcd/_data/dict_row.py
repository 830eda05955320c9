"""Read a dict of plain numbers as one row, without the cost of a DataFrame."""

import datetime
import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.column_types import ColumnTypes
from skqcd._data.table import Table
from skqcd._data.time_axis import TimeAxis

_NAMES = {str, int}
_NUMBERS = {float, int, np.float64, np.float32, np.int64, np.int32}
# These stand for 0, 1 and NaN, unless a column's type is inferred from them.
_LIKE_NUMBERS = _NUMBERS | {bool, np.bool_, type(None)}
_TIMES = {pd.Timestamp, datetime.datetime}


def read_dict_row(row: dict[Any, Any], types: ColumnTypes | None) -> Table | None:
    """Return the table that a DataFrame of this row gives, or None if in doubt.

    It reads numbers and one timestamp. Text and categories are left to pandas.
    """
    names, values = list(row), list(row.values())
    kinds = list(map(type, values))
    odd = set(kinds) - (_LIKE_NUMBERS if types is None else _NUMBERS)
    if (
        not row
        or len(odd) > 1
        or not odd <= _TIMES
        or not {*map(type, names)} <= _NAMES
    ):
        return None
    if types is not None and any(map(types.is_categorical, names)):
        return None
    try:
        if not odd:
            return Table(np.array([values], float), tuple(names), has_labels=True)
        [kind] = odd
        position = kinds.index(kind)
        if kind in set(kinds[position + 1 :]):
            return None
        name, time = names.pop(position), pd.Timestamp(values.pop(position))
        index, source = _index_of(time, name), f"Column {name!r}"
        numbers = np.array([values], float)
    except (OverflowError, TypeError, ValueError):  # out of range, or an unusual zone
        return None
    return Table(
        numbers,
        tuple(names),
        index,
        TimeAxis(index),
        has_labels=True,
        index_source=source,
        _label=(0, time),
    )


def _index_of(time: pd.Timestamp, name: Hashable) -> pd.Index:
    """Return an index of one time. Filling in a copy spares pandas' inference."""
    times = _one_time(time.unit, time.tzinfo, str(time.tzinfo)).copy()
    times[0] = time
    return pd.DatetimeIndex(times, copy=False, name=name)


@functools.lru_cache(maxsize=16)
def _one_time(unit: Any, zone: Any, zone_name: str) -> Any:
    """Return an array of one time. Zones of different names may compare equal."""
    return pd.Series([pd.Timestamp(0, tz=zone).as_unit(unit)]).array
