"""Read a long table once, and find each group's rows and times in it."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.date_text import infer_day_first
from skqcd._data.labels import read_labels
from skqcd._data.spelling import label_key, match_labels
from skqcd._data.time_axis import TimeAxis, column_times
from skqcd._data.to_pandas import as_pandas, from_records
from skqcd._fleet.timeline import ticks_of
from skqcd._typing import Array, Floats, Ints
from skqcd.exceptions import listing


class ColumnRoles(NamedTuple):
    """The role of each column of a long table."""

    by: list[Hashable]
    time: Hashable
    values: list[Hashable]
    stream: Hashable | None
    context: list[Hashable]  # the detector's exposure and covariates

    @property
    def cell(self) -> list[Hashable]:
        """The columns that tell one of a group's rows from another."""
        return [self.time] if self.stream is None else [self.time, self.stream]


class Known(NamedTuple):
    """What a fleet's earlier tables have settled."""

    groups: Iterable[Hashable] = ()
    day_first: bool | None = None  # of dates such as 03/04/2025


class GroupRows(NamedTuple):
    """One group's rows of a long table, and their times."""

    positions: Ints  # of its rows in the table
    ranks: Ints  # of each row among its times
    times: TimeAxis  # distinct, and in order; its index may be of numbers
    ticks: Floats


class LongTable:
    """The caller's table, split into groups for the length of one call.

    pandas is slow on a few rows, so its work is done here for all groups at once.
    Arrays indexed by position in the table have an extra entry at the end, which a
    cell with no row reads at position -1.
    """

    def __init__(self, X: Any, roles: ColumnRoles, known: Known, y: Any = None) -> None:
        self.frame = X = _check_table(X, roles)
        # A transformer may add a column that X lacks. If not, the detector raises.
        self.roles = roles._replace(context=[one for one in roles.context if one in X])
        self.data_columns = list(dict.fromkeys([*roles.values, *self.roles.context]))
        self.numbers = _numbers(X[self.data_columns])
        self.y = None if y is None else _read_y(y, len(X), roles)

        self.stream_codes = np.zeros(len(X), np.int64)
        self.stream_names: Array = np.empty(0, object)
        if roles.stream is not None:
            codes, names = pd.factorize(X[roles.stream], sort=True)
            merged, distinct = _merged(names.tolist(), ())
            self.stream_codes = np.append(merged, -1)[codes]
            self.stream_names = np.fromiter(distinct, object)

        grouped = X.groupby(roles.by, dropna=False, observed=True)
        labels = grouped.size().index
        given = [key_of(label) for label in labels]
        merged, self.keys = _merged(given, known.groups)
        #: The groups' labels as an index; None if the fleet knows some by other ones.
        is_same = [*map(repr, given)] == [*map(repr, self.keys)]
        self.labels = labels if is_same else None
        self.day_first = known.day_first
        self.group_rows: dict[Hashable, GroupRows] = {}
        self.errors: dict[Hashable, Exception] = {}
        self._split(merged[grouped.ngroup().to_numpy()])

    def digests(self, with_marks: bool) -> Array:
        """Return a hash of each row's stream and values, by position."""
        parts = self.frame[self.data_columns]
        if self.numbers is not None:  # 1 and 1.0 are the same value.
            parts = pd.DataFrame(self.numbers[:-1])
        if self.roles.stream is not None:
            names = np.array([*map(str, self.stream_names), ""], object)
            parts = parts.assign(_stream=pd.util.hash_array(names)[self.stream_codes])
        digests = pd.util.hash_pandas_object(parts, index=False).to_numpy()
        digests = np.append(digests.view(np.int64), 0)
        if with_marks and self.y is not None:
            digests += self.y @ (1 + np.arange(self.y.shape[1])) ** 3
        return digests

    def _split(self, groups: Ints) -> None:
        column = self.frame[self.roles.time]
        # Equal instants may be in different zones, and each group keeps its own.
        exact = column.map(repr) if column.dtype == object else column
        codes, _ = pd.factorize(exact, use_na_sentinel=False)
        distinct = column.iloc[np.unique(codes, return_index=True)[1]]
        if (
            self.day_first is None
            and len(distinct)
            and isinstance(distinct.iloc[0], str)
        ):
            with suppress(ValueError):  # One group's dates may show it for all.
                self.day_first = infer_day_first([*map(str, distinct)], "", None)
        is_blank = column.isna().to_numpy() | (self.stream_codes < 0)
        has_blanks = set(groups[is_blank].tolist())

        order = np.lexsort((codes, groups))
        codes, groups = codes[order], groups[order]
        is_first = (np.diff(codes, prepend=-1) != 0) | (np.diff(groups, prepend=-1) > 0)
        rank, firsts = np.cumsum(is_first) - 1, codes[is_first]
        edges = groups.searchsorted(np.arange(len(self.keys) + 1)).tolist()
        cache: dict[bytes, tuple[Ints, TimeAxis, Floats]] = {}  # Groups share times.
        for k, key in enumerate(self.keys):
            part = slice(edges[k], edges[k + 1])
            ranks = rank[part]
            own = firsts[ranks[0] : ranks[-1] + 1]
            try:
                if k in has_blanks:
                    raise ValueError(
                        f"Some rows have no {listing(self.roles.cell)}. Fill it in or "
                        "drop them."
                    )
                if (name := own.tobytes()) not in cache:
                    cache[name] = _read_times(
                        distinct.iloc[own], self.roles.time, self.day_first
                    )
            except (TypeError, ValueError) as error:
                self.errors[key] = error
                continue
            sorted_ranks, times, ticks = cache[name]
            ranks = sorted_ranks[ranks - ranks[0]]
            self.group_rows[key] = GroupRows(order[part], ranks, times, ticks)


def key_of(label: Any) -> Hashable:
    """Return the label as a dict key. NaN becomes None, which equals itself."""
    if isinstance(label, tuple):
        return tuple(map(key_of, label))
    return label if isinstance(label, str) or not pd.isna(label) else None


def _merged(
    given: list[Hashable], known: Iterable[Hashable]
) -> tuple[Ints, list[Hashable]]:
    """Return each label's place among the distinct ones, and their known spelling."""
    known = list(known)
    distinct: dict[Hashable, tuple[int, Hashable]] = {}
    places = []
    for label, k in zip(given, match_labels(given, known), strict=True):
        key, name = ((k,), known[k]) if k >= 0 else ((k, label_key(label)), label)
        places.append(distinct.setdefault(key, (len(distinct), name))[0])
    return np.array(places, np.int64), [name for _, name in distinct.values()]


def _check_table(X: Any, roles: ColumnRoles) -> pd.DataFrame:
    columns = [*roles.by, *roles.cell, *roles.values]
    if len(set(columns)) < len(columns):
        raise ValueError("by, time, value and stream must name different columns.")
    if roles.stream is not None and len(roles.values) > 1:
        raise ValueError("With stream, value must be one column.")
    X = _as_frame(X)
    wanted = columns + roles.context
    if any(name in wanted and name not in X for name in X.index.names):
        X = X.reset_index()
    if not len(X):  # A query that found nothing may not even name its columns.
        return pd.DataFrame(columns=columns)
    if missing := [name for name in columns if name not in X]:
        raise ValueError(
            f"X has no column {listing(missing)}. Its columns are {listing(X, 20)}."
        )
    if repeated := [one for one in X.columns[X.columns.duplicated()] if one in wanted]:
        raise ValueError(
            f"X has repeated columns: {listing(repeated)}. Rename or drop the copies."
        )
    return X.set_axis(pd.RangeIndex(len(X)))  # An index may share a column's name.


def _as_frame(X: Any) -> pd.DataFrame:
    X = as_pandas(X)
    if isinstance(X, Mapping):
        X = pd.DataFrame(X if any(map(pd.api.types.is_list_like, X.values())) else [X])
    elif isinstance(X, list) and all(isinstance(row, Mapping) for row in X):
        X = from_records(X)
    if not isinstance(X, pd.DataFrame):
        raise ValueError(
            "X must be a DataFrame, a polars or Arrow table, or rows as dicts; got "
            f"{X!r:.200}."
        )
    return X


def _numbers(columns: pd.DataFrame) -> Floats | None:
    """Return the columns as floats, or None to leave other types to the detector."""
    if any(dtype.kind not in "fiub" for dtype in columns.dtypes):
        return None
    numbers = np.full((len(columns) + 1, columns.shape[1]), np.nan)
    numbers[:-1] = columns.to_numpy(float, na_value=np.nan)
    is_whole = [dtype.kind in "iu" for dtype in columns.dtypes]
    # Large integers may be categories, which floats would not tell apart.
    return None if (abs(numbers[:, is_whole]) >= 2**53).any() else numbers


def _read_y(y: Any, n_rows: int, roles: ColumnRoles) -> Array:
    changed = read_labels(y, n_rows, roles.values)
    return np.vstack([changed, np.zeros(changed.shape[1], bool)])


def _read_times(
    values: pd.Series, name: Hashable, day_first: bool | None
) -> tuple[Ints, TimeAxis, Floats]:
    """Return each value's rank among the distinct times, those times, and ticks."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.cat.categories.dtype)
    if values.dtype.kind in "iufm":
        given: TimeAxis | None = TimeAxis(pd.Index(values))
    else:
        given = column_times(values, name, day_first)
    if given is None:
        raise ValueError(  # Other text would be sorted by the alphabet.
            f"Column {name!r} holds {values.iloc[0]!r}, which is neither a number "
            "nor a date. Convert it with pd.to_datetime or pd.to_numeric."
        )
    ranks, _ = given.index.factorize(sort=True)
    times = given.take(np.unique(ranks, return_index=True)[1])
    return ranks, times._replace(index=times.index.rename(name)), ticks_of(times.index)
