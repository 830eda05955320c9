"""Read ``y``, which marks the rows inside a change."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.columns import Columns
from skqcd._data.matching import is_numbering
from skqcd._data.spelling import respelled
from skqcd._data.table import Table
from skqcd._data.to_pandas import as_pandas
from skqcd._typing import Bools, Floats
from skqcd.exceptions import BaselineWarning, listing, warn

_MEANING = "y must be 0 on quiet rows and 1 on rows inside a change"


def read_labels(
    y: Any, n_rows: int | None = None, names: Sequence[Hashable] | None = None
) -> Bools:
    """Return where ``y`` is not 0, with one column for all streams or one for each.

    Without ``names``, the columns stay as ``y`` has them.
    """
    y = per_row(as_pandas(y), n_rows)
    is_table = names is not None and isinstance(y, pd.DataFrame) and y.shape[1] > 1
    values = _numbers(y)
    shape, changed = values.shape, values != 0
    if changed.ndim == 1:
        changed = changed[:, None]
    if is_table and names is not None:
        changed = _by_stream(changed, y.columns.tolist(), names)
    if (
        changed.ndim != 2
        or n_rows not in (None, len(changed))
        or (names is not None and changed.shape[1] not in (1, len(names)))
    ):
        raise ValueError(
            f"{_MEANING}, with one row for each row of X and either one column or one "
            f"per stream; got shape {shape}"
            + ("." if n_rows is None else f" for {n_rows} rows.")
        )
    if np.isnan(values).any():
        row = np.argwhere(np.isnan(values))[0, 0]
        raise ValueError(f"{_MEANING}, but it is NaN in row {row}. Fill it in.")
    return changed


def read_marks(y: Any, table: Table, columns: Columns) -> Bools | None:
    """Return where ``y`` marks a change, as (rows in time order, watched columns)."""
    if y is None:
        return None
    n_given, n_streams = len(table.values), len(columns.watched)
    y = _align(y, table)
    if columns.has_context and np.shape(y)[1:] == (len(table.names),):
        marks = read_labels(y, n_given, table.names)
        marks = marks if marks.shape[1] == 1 else marks[:, columns.watched]
    else:
        marks = read_labels(y, n_given, columns.watched_names)
    marks = np.broadcast_to(marks, (n_given, n_streams))
    return marks if table.order is None else marks[table.order]


def check_leaves_baseline(marks: Bools | None, y: Any) -> Bools | None:
    """Return ``marks`` if they leave a baseline; else raise, or warn and drop them."""
    if marks is None or not marks.all():
        return marks
    if isinstance(y, Mapping) or np.all(np.asarray(y, float) == 1):
        raise ValueError(
            f"y marks all {len(marks)} sample(s) of X as changed, which leaves no "
            "baseline. It must be 0 on quiet rows."
        )
    warn("y is never 0, so it marks no quiet rows, and was ignored.", BaselineWarning)
    return None


def per_row(y: Any, n_rows: int | None) -> Any:
    """Convert sktime's table of events to one label per row; leave any other ``y``."""
    if not isinstance(y, pd.DataFrame) or "ilocs" not in y:
        return y
    if n_rows is None:
        raise ValueError(
            "y_true is a table of events, which does not say how many rows X has. Give "
            "one label per row, or use a scorer from skqcd.metrics.SCORERS."
        )
    if not isinstance(y.ilocs.dtype, pd.IntervalDtype):
        # Change points alternate between the start of a change and its end.
        return np.searchsorted(np.sort(y.ilocs), np.arange(n_rows), side="right") % 2
    labels = _numbers(y["labels"]) if "labels" in y else np.ones(len(y))
    dense = np.zeros(n_rows)
    for segment, label in zip(y.ilocs, labels, strict=True):
        if label:
            begin = segment.left + segment.open_left
            end = segment.right + segment.closed_right
            dense[max(int(begin), 0) : max(int(end), 0)] = label
    return dense


def _numbers(y: Any) -> Floats:
    try:
        return np.asarray(y, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{_MEANING}, but it is not numeric: {error}.") from error


def _by_stream(
    changed: Bools, columns: list[Hashable], names: Sequence[Hashable]
) -> Bools:
    """Reorder the columns of ``y`` to match the streams, as far as names can tell."""
    position = {name: k for k, name in enumerate(columns)}
    if is_named := not is_numbering(columns, names):
        position = respelled(position, names)
    # Streams 0 and 1 out of a transformer need not be its input's columns 0 and 1.
    could_be_any = len(names) < len(columns) and list(names) == list(range(len(names)))
    found = [_find_column(name, position) for name in names]
    if -1 not in found and len(position) == len(columns) and not could_be_any:
        return changed[:, found]
    if not is_named:
        return changed
    anywhere = np.asarray(changed.any(axis=1, keepdims=True))
    if (changed != anywhere).any():
        warn(
            f"The columns of y ({listing(columns)}) do not name the streams "
            f"({listing(names)}), so a row that any of them marks counts as changed in "
            "every stream. Name them alike; in a pipeline, "
            "set_output(transform='pandas') keeps the names. Or give y as an array in "
            "the order of the streams."
        )
    return anywhere


def _find_column(stream: Hashable, position: dict[Hashable, int]) -> int:
    """Return the column of ``y`` for a stream, or -1."""
    # scikit-learn and sktime put "<step>__" before the name of a step's input.
    while stream not in position and isinstance(stream, str) and "__" in stream:
        stream = stream.partition("__")[2]
    return position.get(stream, -1)


def _align(y: Any, table: Table) -> Any:
    """Align ``y`` with the table. It too may be one row, named, or lack columns."""
    y, n_given = as_pandas(y), len(table.values)
    if n_given == 1 and isinstance(y, pd.Series) and len(y) > 1:
        y = y.to_dict()
    if isinstance(y, Mapping):
        y = y if y.keys() <= {*table.names} else respelled(y, table.names)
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
        if not table.absent:
            return y
        own = respelled(dict.fromkeys(y.columns), table.names)
        lacking = [name for name in table.absent if name not in own]
        return y.reindex(columns=[*y.columns, *lacking], fill_value=0)
    if np.shape(y)[1] == len(table.names) - len(table.absent):
        # The table, too, takes its absent columns from one more at the end.
        y = np.pad(y, [(0, 0), (0, 1)])[:, table.columns]
    return y
