"""The values that ``y`` keeps out of what is learned."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skqcd._basics.typing import Bools
from skqcd._input import Columns, Table, read_labels
from skqcd._input.containers import as_pandas
from skqcd.exceptions import BaselineWarning, listing, warn


def read_marks(y: Any, table: Table, columns: Columns) -> Bools | None:
    """Where ``y`` marks a change, as (rows in time order, watched columns)."""
    if y is None:
        return None
    n_given, n_streams = len(table.values), len(columns.watched)
    y = _as_table(y, table)
    if columns.has_context and np.shape(y)[1:] == (len(table.names),):
        marks = read_labels(y, n_given, table.names)
        marks = marks if marks.shape[1] == 1 else marks[:, columns.watched]
    else:
        marks = read_labels(y, n_given, columns.watched_names)
    marks = np.broadcast_to(marks, (n_given, n_streams))
    return marks if table.order is None else marks[table.order]


def _as_table(y: Any, table: Table) -> Any:
    """``y`` may come as the table did: as one row, by name, or with fewer columns."""
    y, n_given = as_pandas(y), len(table.values)
    if n_given == 1 and isinstance(y, pd.Series) and len(y) > 1:
        y = y.to_dict()
    if isinstance(y, Mapping):
        if unknown := [name for name in y if name not in table.names]:
            raise ValueError(
                f"y marks {listing(unknown)}, but the columns of X are "
                f"{listing(table.names)}. Name them alike."
            )
        unmarked = np.zeros(n_given)
        return np.column_stack([y.get(name, unmarked) for name in table.names])
    if n_given == 1 and np.ndim(y) < 2:
        y = np.reshape(y, (1, -1))
    if table.columns is None or np.ndim(y) != 2 or np.shape(y)[1] == 1:
        return y
    if isinstance(y, pd.DataFrame):
        names = dict.fromkeys([*y.columns, *table.absent])
        return y.reindex(columns=list(names), fill_value=0) if table.absent else y
    if np.shape(y)[1] == len(table.names) - len(table.absent):
        # The table, too, takes its absent columns from one more at the end.
        y = np.pad(y, [(0, 0), (0, 1)])[:, table.columns]
    return y


def not_baseline(marks: Bools | None, y: Any) -> Bools | None:
    """``marks``, provided that they leave a baseline."""
    if marks is None or not marks.all():
        return marks
    if isinstance(y, Mapping) or np.all(np.asarray(y, float) == 1):
        raise ValueError(
            f"y marks all {len(marks)} sample(s) of X as changed, which leaves no "
            "baseline. It must be 0 on quiet rows."
        )
    warn("y is never 0, so it marks no quiet rows, and was ignored.", BaselineWarning)
    return None
