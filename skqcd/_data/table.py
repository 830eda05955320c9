"""Hold one call's data as numbers by row and column, and the layout it must match."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data import time_axis
from skqcd._data.column_types import Labels
from skqcd._data.time_axis import TimeAxis
from skqcd._data.times import Times
from skqcd._data.watermark import (
    SEVERAL_ROWS_CURE,
    RecentRows,
    Watermark,
    check_repeats,
)
from skqcd._jit import entry_kernel
from skqcd._typing import Array, Floats, Ints
from skqcd.exceptions import DataWarning, warn

#: The dtype of the alarm table's times, where the data have no index.
POSITION_DTYPE = np.dtype(np.int64)
_NOTHING_SEEN = Watermark()
_NO_ROWS = RecentRows()


class Layout(NamedTuple):
    """The columns and the kind of time axis, as the first data fixed them."""

    names: tuple[Hashable, ...]  # positions, where the data had no names
    clock: str | None  # see `time_axis.kind`
    zone: Any
    has_labels: bool = False  # Whether the columns came with names, even 0 to n.
    day_first: bool | None = None  # of dates such as 03/04/2025

    @classmethod
    def of(cls, names: Iterable[Hashable], *rest: Any) -> "Layout":
        """Return a layout whose names compare equal across calls, even if NaN."""
        return cls(_comparable(tuple(names)), *rest)

    @classmethod
    def for_axis(
        cls, names: Iterable[Hashable], axis: TimeAxis | None, has_labels: bool
    ) -> "Layout":
        if axis is None:
            return cls.of(names, None, None, has_labels)
        clock = time_axis.kind(axis.index)
        return cls.of(names, clock, axis.zone, has_labels, axis.day_first)

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout.of, tuple(self)


@dataclass(eq=False, slots=True)
class Table:
    """A view of the caller's data that lasts for one call.

    ``len`` and the row arguments count the rows to be read, in time order.
    *Positions* point into the data as given.
    """

    values: Array  # (positions, columns) of any real dtype and memory order
    names: tuple[Hashable, ...]
    index: pd.Index | None = None  # the rows' labels
    axis: TimeAxis | None = None  # that index again, if its labels are times
    columns: Ints | None = None  # each stream's column, if they are out of order
    order: Ints | None = None  # each row's position, if any moved or was skipped
    absent: tuple[Hashable, ...] = ()  # the columns that were filled in with NaN
    has_labels: bool = False  # An array's columns have none.
    categories: dict[Hashable, Labels] | None = None  # of the columns that hold codes
    index_source: str = "The index"  # for messages
    _label: tuple[int, Any] = (-1, None)  # the cached position and its label

    def __len__(self) -> int:
        return len(self.values if self.order is None else self.order)

    @property
    def is_timed(self) -> bool:
        return self.axis is not None

    @property
    def has_dates(self) -> bool:
        """Whether its times are on the calendar, as elapsed times are not."""
        return isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex)

    @property
    def time_dtype(self) -> Any:
        return POSITION_DTYPE if self.index is None else self.index.dtype

    def layout(self) -> Layout:
        return Layout.for_axis(self.names, self.axis, self.has_labels)

    def put_in_time_order(
        self,
        watermark: Watermark = _NOTHING_SEEN,
        quietly: bool = False,
        recent: RecentRows = _NO_ROWS,
        revises: bool = False,
    ) -> Watermark:
        """Sort by timestamp, and skip repeats and rows that ``watermark`` has passed.

        Returns the watermark that the rows follow, which they may have moved back. If
        a repeat ``revises`` the row before it, it is kept, and the rows stay unsorted.
        """
        if not self.is_timed:
            return watermark
        index: pd.Index = self.index
        if len(index) == 1 and watermark.is_followed_by(self.label(0)):
            return watermark
        watermark, rollback = watermark.rolled_back(index)
        self.order, skipped = watermark.order(index, revises)
        loss = ""
        if skipped:
            if not revises and not index.is_unique:
                check_repeats(self.values, index, self.index_source)
                skipped += f" {SEVERAL_ROWS_CURE}"
            if watermark.last is not None:
                late = replace(self, order=np.flatnonzero(index <= watermark.last))
                values = late.rows(0, len(late))
                loss = recent.describe_loss(late.index_in_order(), values, self.names)
        if (rollback or skipped) and not quietly:
            warn(" ".join(filter(None, [rollback, skipped, loss])), DataWarning)
        return watermark

    def rows(self, begin: int, end: int) -> Floats:
        """Return these rows as C-ordered float64; a view where the data allow it."""
        values = self.values[self._where(begin, end)]
        if self.columns is not None:
            values = values[:, self.columns]
        if values.dtype == np.float64 and values.flags.carray:
            return values
        # Read-only rows are copied too, so that each kernel is compiled only once.
        return np.array(values, np.float64, order="C")

    def row(self, row: int) -> Floats:
        """Return a copy of one row, as float64."""
        values = self.values[row if self.order is None else self.order[row]]
        return (values if self.columns is None else values[self.columns]).astype(float)

    def checked_rows(
        self, begin: int, end: int, allowed: tuple[float, float]
    ) -> tuple[Floats, bool]:
        """Return `rows` and whether any is NaN. Raise if a value is not allowed."""
        x = self.rows(begin, end)
        outside, missing = count_outside(x.ravel(), *allowed)
        if outside:
            self.refuse_values(begin, end, *allowed)
        return x, missing > 0

    def times(self, begin: int, end: int, zone: Any) -> Times | None:
        """Return these rows' times, or None if they have none."""
        return self.axis and self.axis.times(self._where(begin, end), zone)

    def positions(self, rows: Ints) -> Ints:
        return rows if self.order is None else self.order[rows]

    def ranks(self, positions: Ints) -> Ints:
        """Return the rows at these positions: the inverse of `positions`."""
        if self.order is None:
            return positions
        rank = np.empty(len(self.values), np.int64)
        rank[self.order] = np.arange(len(self.order))
        return rank[positions]

    def label(self, position: int) -> Any:
        """Return a label, cached: a timestamp costs more than monitoring a row."""
        if position != self._label[0]:
            assert self.index is not None
            labels = self.index if self.axis is None else self.index.array
            self._label = position, labels[position]
        return self._label[1]

    def labels(self, positions: Ints) -> list[Any] | None:
        if self.index is None:
            return None
        if len(positions) == 1:  # Ten times as quick, for a stream fed row by row.
            return [self.label(positions.item())]
        return self.index[positions].tolist()

    def index_in_order(self) -> pd.Index:
        assert self.index is not None
        return self.index if self.order is None else self.index[self.order]

    def by_position(self, per_row: Floats) -> Floats:
        """Put one value per row back in the given order; repeats share theirs."""
        if self.order is None:
            return per_row
        assert self.index is not None
        stamps = self.index.asi8
        return per_row[np.searchsorted(stamps[self.order], stamps)]

    def place(self, row: int, column: int) -> str:
        """Describe a value's column and row, for a message."""
        position = int(self.positions(np.array(row)))
        place = f"column {self.names[column]!r}, row {position}"
        if self.index is not None and str(self.index[position]) != str(position):
            place += f" ({self.index[position]})"
        return place

    def refuse_values(
        self, begin: int, end: int, lows: Floats | float, highs: Floats | float
    ) -> None:
        """Raise for the first value in these rows outside its column's range."""
        x = self.rows(begin, end)
        row, column = np.argwhere((x < lows) | (x > highs))[0]
        value, place = x[row, column], self.place(begin + row, column)
        low, high = (np.broadcast_to(one, x.shape[1])[column] for one in (lows, highs))
        if np.isinf(value):
            raise ValueError(
                f"X contains infinity ({value}) in {place}. Replace it with a finite "
                "value, or with NaN to mark it as missing."
            )
        if value < 0 == low:
            raise ValueError(
                f"X has the negative value {value:g} in {place}, which this family "
                "does not allow. Clip it with X.clip(0), or set it to NaN to mark it "
                'as missing. If the columns are of different kinds, use family="auto".'
            )
        raise ValueError(
            f"X has the value {value:g} in {place}, but this family allows only "
            f"values from {low:g} to {high:g}. Clip it, set it to NaN, or choose "
            'another family: "auto" chooses one for each column.'
        )

    def _where(self, begin: int, end: int) -> slice | Ints:
        return slice(begin, end) if self.order is None else self.order[begin:end]


@entry_kernel
def count_outside(values: Floats, low: float, high: float) -> tuple[int, int]:
    """Count the flat values outside ``[low, high]``, and those that are NaN."""
    outside = missing = 0
    for i in range(len(values)):
        outside += (values[i] < low) | (values[i] > high)
        missing += values[i] != values[i]
    return outside, missing


def _comparable(names: tuple[Any, ...]) -> tuple[Any, ...]:
    """Replace missing names by the one ``np.nan``, which tuples compare by identity."""
    if set(map(type, names)) <= {str, int}:
        return names
    return tuple(map(_comparable_name, names))


def _comparable_name(name: Any) -> Any:
    if type(name) is tuple:
        return _comparable(name)
    is_missing = name is pd.NA or (isinstance(name, float) and name != name)
    return np.nan if is_missing else name
