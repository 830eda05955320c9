"""Fill in the columns of a table whose numbers depend on their type."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skqcd._data.categories import Labels
from skqcd._data.column_types import AUTO, ColumnTypes
from skqcd._data.spelling import EXACT_FLOATS
from skqcd._data.table import Table
from skqcd._typing import Array

#: Columns that are yet to become numbers, by their position in a table's values.
Unread = dict[int, pd.Series]


def read_by_type(
    table: Table,
    unread: Unread,
    types: ColumnTypes,
    is_first: bool,
    frame: pd.DataFrame | None = None,
    own: Sequence[Hashable] = (),
) -> Table:
    """Convert the unread columns, and any numbers that stand for other categories.

    If the table came from a ``frame``, ``own`` names its values' columns there.
    """
    if not unread and (
        len(types.guessed) == len(table.names) or not types.needs_baseline
    ):
        return table
    types, order = types.spelled_as(table.names), table.columns
    places = range(len(table.names)) if order is None else order.tolist()
    names, columns = dict(zip(places, table.names, strict=True)), dict(unread)
    dtypes = None
    for position, name in names.items():
        if position < 0 or position in unread or name in types.guessed:
            continue
        if types.is_categorical(name):
            known = types.categories.get(name)
        elif frame is not None and types.kind(name) == AUTO:
            # If booleans turn out to be categories, these are not to be named 0 and 1.
            dtypes = dtypes or dict(zip(frame.columns, frame.dtypes, strict=True))
            if getattr(dtypes.get(own[position]), "kind", None) != "b":
                continue
            known = types.seen.get(name, {})
        else:
            continue
        if not _are_codes(numbers := table.values[:, position], known):
            columns[position] = (
                pd.Series(numbers) if frame is None else frame[own[position]]
            )
    if len(columns) > len(unread):  # The values may be the caller's own.
        table.values = table.values.astype(float)
    for position, column in columns.items():
        name = names[position]
        table.values[:, position], labels = types.read(column, name, is_first)
        if labels is not None:
            table.categories = {**(table.categories or {}), name: labels}
    return table


def _are_codes(numbers: Array, known: Labels | None) -> bool:
    """Return whether numbers can stand as their categories' codes, which is quicker."""
    distinct = numbers.tolist() if len(numbers) < 64 else np.unique(numbers).tolist()
    return all(
        abs(one) < EXACT_FLOATS and (known is None or one in known)
        for one in distinct
        if one == one
    )
