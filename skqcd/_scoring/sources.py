"""Find which of its input's columns each of a transformer's outputs comes from.

Names cannot always tell. Transformers rename columns, and sktime gives the input's
names to any output of the same width, be it reordered or principal components. So the
inputs are disturbed, to see which outputs move.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skqcd._basics.typing import Bools, Ints
from skqcd._input.containers import as_pandas
from skqcd._time.spelling import is_date

#: The source of an output that is made from several columns, or from none.
NO_SOURCE = -1


def as_frame(X: Any) -> pd.DataFrame:
    X = as_pandas(X)
    return X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)


def find_sources(
    transform: Callable[[pd.DataFrame], Any], X: pd.DataFrame, keeps_names: bool
) -> Ints:
    """For each output, the position of the one column of ``X`` that moves it.

    If the transformer ``keeps_names`` truthfully, an output that no single column
    moves, such as cases divided by population, is its namesake's.
    """
    output = as_frame(transform(X))
    position = {name: k for k, name in enumerate(X.columns)} if keeps_names else {}
    namesakes = np.array([position.get(name, NO_SOURCE) for name in output.columns])
    if NO_SOURCE not in namesakes and all(isinstance(name, str) for name in position):
        return namesakes  # Numbers could be the same by mere counting.

    sources = np.zeros(output.shape[1], np.int64)
    is_single = np.ones(len(sources), bool)
    other, columns = _disturbed(X), np.arange(X.shape[1])
    # Halve the columns by each bit of their position. An output with one source moves
    # with exactly one half each time, and so spells that position out.
    for bit in range((len(columns) - 1).bit_length()):
        half = (columns >> bit) % 2 == 1
        with_ones, with_zeros = (
            _moved(transform, _mixed(X, other, chosen), output)
            for chosen in (half, ~half)
        )
        is_single &= with_ones != with_zeros
        sources |= with_ones.astype(np.int64) << bit
    is_single &= sources < len(columns)
    return np.where(is_single, sources, namesakes)


def through(earlier: Ints, later: Ints) -> Ints:
    """The sources of two steps in a row."""
    return np.where(later == NO_SOURCE, NO_SOURCE, earlier[later])


def _disturbed(X: pd.DataFrame) -> pd.DataFrame:
    """Each value swapped for another of its column, so that logarithms still work."""
    columns = []
    for _, column in X.items():
        if column.dtype.kind in "fiub":
            values = column.to_numpy(float, na_value=np.nan)
            known = ~np.isnan(values)
            distinct, rank = np.unique(values[known], return_inverse=True)
            other = np.where(
                known | (not known.any()), np.nan_to_num(values) + 1, np.nan
            )
            if len(distinct) > 1:
                other[known] = distinct[(rank + len(distinct) // 2) % len(distinct)]
            column = pd.Series(other, X.index, name=column.name)
        elif _holds_categories(column):
            places, distinct = pd.factorize(column)
            swapped = distinct.take((places + 1) % len(distinct))
            column = pd.Series(swapped, X.index, name=column.name).where(places >= 0)
        columns.append(column)
    # The copy joins the columns into few blocks, without which wide tables crawl.
    return pd.concat(columns, axis=1).set_axis(X.columns, axis=1).copy()


def _holds_categories(column: pd.Series) -> bool:
    first = column.dropna().head(1).tolist()
    return any(isinstance(value, str) and not is_date(value) for value in first)


def _mixed(X: pd.DataFrame, other: pd.DataFrame, chosen: Bools) -> pd.DataFrame:
    both = pd.concat([X, other], axis=1)
    return both.iloc[:, np.arange(len(chosen)) + len(chosen) * chosen]


def _moved(
    transform: Callable[[pd.DataFrame], Any], X: pd.DataFrame, before: pd.DataFrame
) -> Bools:
    try:
        # What a transformer says about made-up rows is nothing for the user.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            after = as_frame(transform(X))
        same = (after == before).fillna(False) | (after.isna() & before.isna())
    except Exception:  # It refuses such rows, so nothing can be told from them.
        return np.ones(before.shape[1], bool)
    return ~same.all().to_numpy(bool)
