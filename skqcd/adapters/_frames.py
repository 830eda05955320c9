"""Any container as a DataFrame that sktime takes, read as the detectors read it."""

from collections.abc import Collection, Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from skqcd._input import Layout, read
from skqcd._input.containers import as_array_or_frame, as_matrix, as_pandas
from skqcd._input.matching import check_clock, known_names
from skqcd._input.numbers import as_numbers
from skqcd._time import axis
from skqcd._time.times import zone_of


def sktime_frame(
    X: Any,
    layout: Layout | None,
    owner: str,
    chunk: bool = False,
    words: Collection[Hashable] = (),
) -> tuple[pd.DataFrame, Layout]:
    """``X`` with times in its index and the baseline's names, and its own layout.

    Columns may come and go here, since a transformer need not use them all. Those
    that held ``words`` in the baseline stay as they are, whatever they look like.
    """
    frame, has_labels = _as_frame(as_pandas(X), layout, chunk)
    if frame.index.nlevels > 1 or not frame.columns.is_unique:
        read(frame)  # It says why not.
    day_first = layout.day_first if layout else None
    times = axis.as_times(frame.index, "The index", day_first, any_spelling=True)
    if times is not None:
        axis.check_complete(times, "The index")
        frame = frame.set_axis(times)
    if not frame.index.is_monotonic_increasing:
        raise TypeError(
            "The index of X is not in rising order, which sktime requires. Sort X, "
            "and y with it, by sort_index()."
        )
    dates = date_columns(frame.drop(columns=list(words), errors="ignore"), day_first)
    frame = _with_numbers(frame, {*dates, *words})
    times = next(iter(dates.values()), times)
    names = [name for name in frame.columns.tolist() if name not in dates]
    own = Layout.of(
        names, axis.kind(times), zone_of(times), has_labels, axis.is_day_first(times)
    )
    if layout is not None:
        check_clock(own.clock, layout)
        if own.names != layout.names:
            known = iter(known_names(own, layout, owner, is_open=True))
            names = [name if name in dates else next(known) for name in frame]
            frame = frame.set_axis(pd.Index(names), axis=1)
    return frame, own


def date_columns(X: pd.DataFrame, day_first: bool | None) -> dict[Hashable, pd.Index]:
    return {
        name: times
        for name, column in _other_columns(X).items()
        if (times := axis.column_times(column, name, day_first)) is not None
    }


def word_columns(X: pd.DataFrame, layout: Layout) -> list[Hashable]:
    """Those of `sktime_frame` that are neither numbers nor the time axis."""
    return [name for name in _other_columns(X) if name in layout.names]


def _as_frame(X: Any, layout: Layout | None, chunk: bool) -> tuple[pd.DataFrame, bool]:
    """The table, and whether its columns came with names."""
    data = as_array_or_frame(X, layout, chunk)
    if not isinstance(data, np.ndarray):
        is_unnamed = isinstance(X, pd.Series) and X.name is None
        return data, not (is_unnamed and data.index.equals(X.index))
    if data.dtype.names:
        return pd.DataFrame(data), True
    return pd.DataFrame(as_matrix(data, layout, chunk)), False


def _with_numbers(X: pd.DataFrame, kept: set[Hashable]) -> pd.DataFrame:
    """sktime would take decimals, and numbers stored as text, for categories."""
    for name, column in _other_columns(X).items():
        if name not in kept and not isinstance(column.dtype, pd.CategoricalDtype):
            with suppress(TypeError, ValueError):  # A transformer may want it as it is.
                numbers, X = as_numbers(column, name), X.copy()
                X[name] = numbers
    return X


def _other_columns(X: pd.DataFrame) -> pd.DataFrame:
    return X.iloc[:, [dtype.kind not in "fiub" for dtype in X.dtypes]]
