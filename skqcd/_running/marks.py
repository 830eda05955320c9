"""The values that ``y`` keeps out of what is learned."""

from typing import Any

import numpy as np

from skqcd._basics.typing import Bools
from skqcd._input import Columns, Table, read_labels
from skqcd.exceptions import BaselineWarning, warn


def read_marks(y: Any, table: Table, columns: Columns) -> Bools | None:
    """Where ``y`` marks a change, as (rows in time order, streams)."""
    if y is None:
        return None
    n_given, n_streams = len(table.values), len(columns.names)
    if n_given == 1 and np.ndim(y) < 2 and np.size(y) in (1, n_streams):
        y = np.reshape(y, (1, -1))  # One row, given as its values were.
    if columns.has_context and np.shape(y)[1:] == (len(table.names),):
        marks = read_labels(y, n_given, table.names)
        marks = marks if marks.shape[1] == 1 else marks[:, columns.streams]
    else:
        marks = read_labels(y, n_given, columns.names)
    marks = np.broadcast_to(marks, (n_given, n_streams))
    return marks if table.order is None else marks[table.order]


def not_baseline(marks: Bools | None, y: Any) -> Bools | None:
    """``marks``, provided that they leave a baseline."""
    if marks is None or not marks.all():
        return marks
    if np.all(np.asarray(y, float) == 1):
        raise ValueError(
            f"y marks all {len(marks)} sample(s) of X as changed, which leaves no "
            "baseline. It must be 0 on quiet rows."
        )
    warn("y is never 0, so it marks no quiet rows, and was ignored.", BaselineWarning)
    return None
