"""The columns to plant in, and the rows that a detector then gets."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.columns import NO_EXPOSURE
from skqcd._data.table import Table
from skqcd._monitor.base import BaseCUSUM
from skqcd._monitor.new_streams import admit_columns
from skqcd._monitor.settings import read_family
from skqcd._typing import Floats, Ints
from skqcd.families import Binomial, Family
from skqcd.planning._changes import Mean, Stream, Variance, shares_of


class Unsuitable(ValueError):
    """No change can be planted in these rows, or for this estimator."""


class Column(NamedTuple):
    """One of the user's columns. Its values are in the order of the detector's rows."""

    name: Hashable
    position: int
    values: Floats
    streams: list[Stream]
    feeds: list[int]  # the detector's columns that depend on it


class Inputs:
    """A detector's rows in time order, where they are the user's own."""

    def __init__(self, detector: BaseCUSUM, X: Any) -> None:
        #: As `predict` begins: with all that was learned, and a statistic of zero.
        self.run, self.table = detector._afresh(X)
        admit_columns(self.run, self.table)
        self.values = self.table.rows(0, len(self.table))
        self._rows = self.table.positions(np.arange(len(self.table)))
        #: Each row's position in the user's ``X``.
        self.positions: Ints = self._rows

    def columns(self) -> list[Column]:
        """Return the watched columns: no exposure, covariate or date."""
        found = []
        for k in self.run.columns.watched.tolist():
            name, x = self.table.names[k], self.values[:, k]
            if self.family(k) is None:
                labels = (self.table.categories or {}).get(name, {})
                streams = shares_of(name, x, labels)
            else:
                streams = [self.stream_like(k, name, x)]
            found.append(Column(name, k, x, streams, [k]))
        return found

    def changed(self, column: Column, rows: slice, values: Floats) -> Floats:
        """Return the detector's rows, if the column has these values in them."""
        changed = self.values[rows].copy()
        changed[:, column.position] = values
        return changed

    def chunk(self, rows: slice, values: Floats) -> Table:
        """Return a table of these rows alone, with these values."""
        table, positions = self.table, self._rows[rows]
        axis = table.axis and table.axis.take(positions)
        index = (
            axis.index
            if axis
            else None
            if table.index is None
            else table.index[positions]
        )
        return Table(values, table.names, index, axis, has_labels=table.has_labels)

    def times(self, rows: Ints) -> pd.Index:
        """Return these rows' labels, as the alarms give them."""
        index = self.table.index
        return (
            pd.Index(self.positions[rows]) if index is None else index[self._rows[rows]]
        )

    def family(self, k: int) -> Family | None:
        """Return the family of the detector's column, or None if it has categories."""
        settings, name = self.run.settings, self.table.names[k]
        if settings.types is None:
            return read_family(settings.parameters["family"])
        is_coded = name in (self.table.categories or {})
        if is_coded or settings.types.is_categorical(name):
            return None
        return settings.types.family(name)

    def stream_like(self, k: int, name: Hashable, x: Floats) -> Stream:
        """Return ``x`` as a stream of the kind of the detector's column ``k``."""
        family, columns = self.family(k), self.run.columns
        assert family is not None
        if family.squared:
            return Variance(name, x)
        if not np.array_equal(x, self.values[:, k], equal_nan=True):
            return Mean(
                name, x
            )  # The family's range is that of the transformed values.
        exposure = None
        if columns.exposure is not None and family.of_items == "total":
            place = columns.exposure[np.argmax(columns.sources == k)]
            exposure = None if place == NO_EXPOSURE else self.values[:, place]
        low, high = family.data_range()
        if exposure is not None and isinstance(family, Binomial):
            return Mean(name, x, exposure, low, exposure)
        return Mean(name, x, exposure, low, high)
