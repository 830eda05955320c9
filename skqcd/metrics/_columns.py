"""Follow data through pipelines, to match the streams to the columns of ``y``.

Names are not enough. Transformers rename columns, and sktime gives the input's names
to any output of the same width, be it reordered or principal components. So the
inputs are perturbed, to see which outputs change.
"""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skqcd._data.column_types import ColumnTypes
from skqcd._data.columns import ALL, NO_COLUMN
from skqcd._data.containers import read_frame
from skqcd._data.date_text import is_date
from skqcd._data.matching import is_numbering
from skqcd._data.to_pandas import as_pandas
from skqcd._typing import Bools, Ints
from skqcd.exceptions import collected

#: The source of an output that is made from several columns, or from none.
NO_SOURCE = -1


class FinalStep(NamedTuple):
    """A pipeline's last step, and the user's data as they reach it."""

    detector: Any
    X: Any
    rows: Ints | None  # each row's position in the user's X, if any was dropped
    sources: Callable[[], Ints]  # the same for columns; lazy, since it is slow


def final_step(estimator: Any, X: Any) -> FinalStep:
    """Transform ``X`` up to a fitted estimator's last step, and return both."""
    if hasattr(estimator, "best_estimator_"):
        return final_step(estimator.best_estimator_, X)
    if hasattr(estimator, "_final_step"):  # the sktime adapters
        return estimator._final_step(X)
    if not isinstance(estimator, Pipeline):
        return FinalStep(estimator, X, None, lambda: np.arange(as_frame(X).shape[1]))
    if len(estimator) == 1:
        return final_step(estimator[-1], X)
    front = estimator[:-1]
    transformed = as_pandas(front.transform(X))
    inner = final_step(estimator[-1], transformed)

    def transform(rows: pd.DataFrame) -> Any:
        return front.transform(in_form_of(as_pandas(X), rows))

    def sources() -> Ints:
        keeps_names = hasattr(transformed, "columns")
        own = find_sources(transform, as_frame(X), keeps_names)
        return compose_sources(own, inner.sources())

    return inner._replace(sources=sources)


def find_sources(
    transform: Callable[[pd.DataFrame], Any], X: pd.DataFrame, keeps_names: bool
) -> Ints:
    """Return the position of the one column of ``X`` that each output depends on.

    If the transformer ``keeps_names`` truthfully, an output with no single source,
    such as cases divided by population, is traced to the column of the same name.
    """
    output = as_frame(transform(X))
    position = {name: k for k, name in enumerate(X.columns)} if keeps_names else {}
    by_name = np.array([position.get(name, NO_SOURCE) for name in output.columns])
    if NO_SOURCE not in by_name and all(isinstance(name, str) for name in position):
        return by_name  # Only for strings: numbered columns match by accident.

    sources = np.zeros(output.shape[1], np.int64)
    is_single = np.ones(len(sources), bool)
    other, columns = _perturb(X), np.arange(X.shape[1])
    # Halve the columns by each bit of their position. An output with one source moves
    # with exactly one half each time, and so spells that position out.
    for bit in range((len(columns) - 1).bit_length()):
        half = (columns >> bit) % 2 == 1
        with_ones, with_zeros = (
            _changed_outputs(transform, _swap_columns(X, other, chosen), output)
            for chosen in (half, ~half)
        )
        is_single &= with_ones != with_zeros
        sources |= with_ones.astype(np.int64) << bit
    is_single &= sources < len(columns)
    return np.where(is_single, sources, by_name)


def compose_sources(earlier: Ints, later: Ints) -> Ints:
    """Return the sources of two consecutive steps, taken as one."""
    return np.where(later == NO_SOURCE, NO_SOURCE, earlier[later])


def context_of(detector: Any) -> list[Hashable]:
    """Return the columns that a detector takes as exposure or covariates."""
    parameters = detector.get_params(deep=False)
    exposure, covariates = parameters.get("exposure"), parameters.get("covariates")
    columns = list(exposure.values()) if isinstance(exposure, Mapping) else [exposure]
    is_list = pd.api.types.is_list_like(covariates)
    columns += list(covariates) if is_list else [covariates]
    return [name for name in dict.fromkeys(columns) if name is not None]


def value_columns(
    X: pd.DataFrame, day_first: bool | None = None, types: ColumnTypes | None = None
) -> list[int]:
    """Return the positions of all columns but the time axis."""
    table, _ = read_frame(X, day_first, False, types.is_categorical if types else None)
    names = set(table.names)
    return [k for k, name in enumerate(X.columns) if name in names]


def stream_columns(detector: Any, X: Any) -> dict[Hashable, int]:
    """Map each stream that ``X`` holds to its position among all columns of ``X``."""
    run = detector._fitted()
    with collected():  # The detector has warned already.
        table = detector._read(X, run)
    types, given = run.settings.types, table.columns
    places = np.array(value_columns(as_frame(X), run.layout.day_first, types))
    places = places if given is None else places[given]
    others = {*table.absent, *(table.names[k] for k in run.columns.context.tolist())}
    pairs = zip(table.names, places.tolist(), strict=True)
    found = {name: place for name, place in pairs if name not in others}
    if run.columns.indicators is None:
        return found
    sources = zip(run.columns.names, run.columns.sources.tolist(), strict=True)
    own = [(stream, table.names[k]) for stream, k in sources if k != NO_COLUMN]
    return found | {stream: found[name] for stream, name in own if name in found}


def columns_of(
    streams: Iterable[Hashable], column: Mapping[Hashable, int]
) -> list[int]:
    """Return these streams' distinct columns. The common movement stands for all."""
    named = [
        column.values() if one == ALL and one not in column else [column[one]]
        for one in streams
    ]
    return list(dict.fromkeys(k for some in named for k in some))


def label_columns(sources: Mapping[Hashable, int], X: pd.DataFrame, y: Any) -> Ints:
    """Return the column of ``y`` for each stream, or `NO_SOURCE`.

    ``sources`` has the position in ``X`` of the column behind each stream.
    """
    if isinstance(y, pd.DataFrame) and (
        set(y.columns) == set(X.columns) or _have_names(list(y), list(X))
    ):
        position = {name: k for k, name in enumerate(y.columns)}
        # A stream's own name counts only if it is not one that X uses otherwise.
        own = {name: k for name, k in position.items() if name not in X}
        of_source = {k: position[name] for k, name in enumerate(X) if name in position}
        found = [of_source.get(k, own.get(s, NO_SOURCE)) for s, k in sources.items()]
        return np.array(found, np.int64)
    return _by_position(list(sources.values()), X, as_frame(y).shape[1])


def as_frame(X: Any) -> pd.DataFrame:
    X = as_pandas(X)
    return X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)


def in_form_of(X: Any, frame: pd.DataFrame) -> Any:
    """Return rows of ``as_frame(X)`` as a table, a series or an array, like ``X``."""
    if isinstance(X, pd.Series):
        return frame.iloc[:, 0].rename(X.name)
    if isinstance(X, pd.DataFrame | Mapping):
        return frame
    return frame.to_numpy().reshape(len(frame), *np.shape(X)[1:])


def _perturb(X: pd.DataFrame) -> pd.DataFrame:
    """Return ``X`` with values swapped within columns, so logarithms still work."""
    columns = []
    for _, column in X.items():
        if column.dtype.kind in "fiub":
            values = column.to_numpy(float, na_value=np.nan)
            known = ~np.isnan(values)
            distinct, rank = np.unique(values[known], return_inverse=True)
            is_filled = known | (not known.any())
            other = np.where(is_filled, np.nan_to_num(values) + 1, np.nan)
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


def _swap_columns(X: pd.DataFrame, other: pd.DataFrame, chosen: Bools) -> pd.DataFrame:
    both = pd.concat([X, other], axis=1)
    return both.iloc[:, np.arange(len(chosen)) + len(chosen) * chosen]


def _changed_outputs(
    transform: Callable[[pd.DataFrame], Any], X: pd.DataFrame, before: pd.DataFrame
) -> Bools:
    """Return a mask of the outputs for ``X`` that differ from those ``before``."""
    try:
        # Warnings about made-up rows would only confuse the user.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            after = as_frame(transform(X))
        same = (after == before).fillna(False) | (after.isna() & before.isna())
    except Exception:  # It refuses such rows, so nothing can be told from them.
        return np.ones(before.shape[1], bool)
    return ~same.all().to_numpy(bool)


def _by_position(sources: Sequence[int], X: pd.DataFrame, n_labels: int) -> Ints:
    """Match by position: ``y`` has all the columns of ``X``, or the watched ones."""
    is_traced = np.not_equal(sources, NO_SOURCE)
    for columns in (value_columns(X), sorted({*sources} - {NO_SOURCE})):
        if len(columns) == n_labels:
            return np.where(is_traced, np.searchsorted(columns, sources), NO_SOURCE)
    if len(sources) == n_labels:
        return np.arange(n_labels)
    raise ValueError(
        f"y has {n_labels} column(s) for {len(sources)} streams. Give it one column "
        "per stream, named or ordered as those of X."
    )


def _have_names(one: list[Hashable], other: list[Hashable]) -> bool:
    return not is_numbering(one, other) and not is_numbering(other, one)
