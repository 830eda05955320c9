"""Read a long table once, and find each group's rows and times in it."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.containers import as_pandas
from skqcd._data.labels import read_labels
from skqcd._data.time_axis import as_times, with_offsets_of
from skqcd._fleet.timeline import ticks_of
from skqcd._typing import Array, Floats, Ints
from skqcd.exceptions import listing


class Roles(NamedTuple):
    """What the table's columns are for."""

    by: list[Hashable]
    time: Hashable
    values: list[Hashable]
    stream: Hashable | None
    context: list[Hashable]  # those of the detector's exposure and covariates

    @property
    def cell(self) -> list[Hashable]:
        """The columns that tell one of a group's rows from another."""
        return [self.time] if self.stream is None else [self.time, self.stream]


class Group(NamedTuple):
    """One group's part of the table."""

    positions: Ints  # of its rows in the table
    rows: Ints  # the place of each among its times
    times: pd.Index  # distinct, and in order
    ticks: Floats


class LongTable:
    """A view of the caller's table that lasts for one call.

    pandas is slow on a few rows, so whatever it does is done here for all groups at
    once. Arrays by position have one more entry at the end, which a cell with no row
    finds at position -1.
    """

    def __init__(self, X: Any, roles: Roles, y: Any = None) -> None:
        self.frame = X = _checked(X, roles)
        # A transformer may make a column that X lacks. If not, the detector will say.
        self.roles = roles._replace(context=[one for one in roles.context if one in X])
        self.carried = list(dict.fromkeys([*roles.values, *self.roles.context]))
        self.numbers = _numbers(X[self.carried])
        self.marks = None if y is None else _marks(y, len(X), roles)

        self.stream_codes = np.zeros(len(X), np.int64)
        self.stream_names: Array = np.empty(0, object)
        if roles.stream is not None:
            self.stream_codes, names = pd.factorize(X[roles.stream], sort=True)
            self.stream_names = np.fromiter(names.tolist(), object)

        grouped = X.groupby(roles.by, dropna=False, observed=True)
        self.labels = grouped.size().index
        self.keys = [key_of(label) for label in self.labels]
        self.groups: dict[Hashable, Group] = {}
        self.errors: dict[Hashable, Exception] = {}
        self._split(grouped.ngroup().to_numpy())

    def digests(self) -> Array:
        """A checksum of each row's stream and values, by position."""
        parts = self.frame[self.carried]
        if self.numbers is not None:  # 1 and 1.0 are the same value.
            parts = pd.DataFrame(self.numbers[:-1])
        if self.roles.stream is not None:
            names = np.array([*map(str, self.stream_names), ""], object)
            parts = parts.assign(_stream=pd.util.hash_array(names)[self.stream_codes])
        digests = pd.util.hash_pandas_object(parts, index=False).to_numpy()
        return np.append(digests.view(np.int64), 0)

    def _split(self, owners: Ints) -> None:
        column = self.frame[self.roles.time]
        # Equal instants may be in different zones, and each group keeps its own.
        spelled = column.map(repr) if column.dtype == object else column
        codes, _ = pd.factorize(spelled, use_na_sentinel=False)
        distinct = column.iloc[np.unique(codes, return_index=True)[1]]
        is_blank = column.isna().to_numpy() | (self.stream_codes < 0)
        has_blanks = set(owners[is_blank].tolist())

        order = np.lexsort((codes, owners))
        codes, owners = codes[order], owners[order]
        is_first = (np.diff(codes, prepend=-1) != 0) | (np.diff(owners, prepend=-1) > 0)
        rank, firsts = np.cumsum(is_first) - 1, codes[is_first]
        edges = owners.searchsorted(np.arange(len(self.keys) + 1)).tolist()
        read: dict[bytes, tuple[Ints, pd.Index, Floats]] = {}  # Groups share times.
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
                if (name := own.tobytes()) not in read:
                    read[name] = _in_order(distinct.iloc[own], self.roles.time)
            except (TypeError, ValueError) as error:
                self.errors[key] = error
                continue
            rows, times, ticks = read[name]
            self.groups[key] = Group(order[part], rows[ranks - ranks[0]], times, ticks)


def key_of(label: Any) -> Hashable:
    """A label that equals itself from one call to the next, as NaN does not."""
    if isinstance(label, tuple):
        return tuple(map(key_of, label))
    return label if isinstance(label, str) or not pd.isna(label) else None


def _checked(X: Any, roles: Roles) -> pd.DataFrame:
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
        X = pd.DataFrame(X)
    if not isinstance(X, pd.DataFrame):
        raise ValueError(
            "X must be a DataFrame, a polars or Arrow table, or rows as dicts; got "
            f"{X!r:.200}."
        )
    return X


def _numbers(columns: pd.DataFrame) -> Floats | None:
    """None unless all are numbers. The detector reads anything else."""
    if any(dtype.kind not in "fiub" for dtype in columns.dtypes):
        return None
    numbers = np.full((len(columns) + 1, columns.shape[1]), np.nan)
    numbers[:-1] = columns.to_numpy(float, na_value=np.nan)
    return numbers


def _marks(y: Any, n_rows: int, roles: Roles) -> Array:
    marks = read_labels(y, n_rows, roles.values)
    return np.vstack([marks, np.zeros(marks.shape[1], bool)])


def _in_order(values: pd.Series, name: Hashable) -> tuple[Ints, pd.Index, Floats]:
    """The place of each value among the distinct times; those; and their ticks."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(values.cat.categories.dtype)
    if values.dtype.kind in "iuf":
        given = pd.Index(values)
    elif (given := as_times(values, f"Column {name!r}")) is None:
        raise ValueError(  # Other text would be sorted by the alphabet.
            f"Column {name!r} holds {values.iloc[0]!r}, which is neither a number "
            "nor an ISO date. Convert it with pd.to_datetime."
        )
    rows, times = given.factorize(sort=True)
    times = with_offsets_of(given, times.rename(name))
    return rows, times, ticks_of(times)
