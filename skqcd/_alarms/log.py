"""The record of alarms, and the table that users get."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._alarms.policy import Crossing
from skqcd._data.table import Table
from skqcd._typing import Ints

Place = tuple[int, Any]  # a row's position among those given, and its index label


class Alarm(NamedTuple):
    """One row of the alarm table."""

    ilocs: int
    time: Any
    onset_iloc: int
    onset_time: Any
    streams: tuple[Hashable, ...]
    direction: str
    statistic: float
    threshold: float


@dataclass(eq=False, slots=True)
class Chunk:
    """A table, and its offset among all the rows given so far."""

    table: Table
    first_row: int  # rows monitored before it
    first_iloc: int  # rows given before it, skipped ones too

    def labels(self, first_row: int, count: int) -> Sequence[Any]:
        """Return the index labels of these rows, or else their positions."""
        table, begin = self.table, first_row - self.first_row
        if table.index is None:
            return range(self.first_iloc + begin, self.first_iloc + begin + count)
        if count == 1:
            position = begin if table.order is None else table.order.item(begin)
            return [table.label(position)]
        labels: Sequence[Any] = table.index[table.positions(np.arange(count) + begin)]
        return labels

    def places(self, rows: Ints) -> dict[int, Place]:
        """Return the position and label of each of these rows that is in the chunk."""
        rows = rows[rows >= self.first_row][: 1 if len(self.table) == 1 else None]
        positions = self.table.positions(rows - self.first_row)
        ilocs = (positions + self.first_iloc).tolist()
        labels = self.table.labels(positions) or ilocs
        return dict(zip(rows.tolist(), zip(ilocs, labels, strict=True), strict=True))


class AlarmLog(NamedTuple):
    """An immutable record of the alarms so far.

    Successive logs share one list, of which each owns the first ``n_final`` entries, so
    that adding to a long log does not copy it.
    """

    shared: list[Alarm]
    n_final: int
    pending: dict[int, Alarm]  # by row: those whose streams may yet be revised
    places: dict[int, Place]  # by row: the places of past rows that may be an onset

    @classmethod
    def empty(cls) -> "AlarmLog":
        return cls([], 0, {}, {})

    @property
    def n_alarms(self) -> int:
        return self.n_final + len(self.pending)

    def since(self, first: int = 0) -> list[Alarm]:
        pending = list(self.pending.values())[max(first - self.n_final, 0) :]
        return self.shared[first : self.n_final] + pending

    def updated(
        self,
        crossings: dict[int, Crossing],
        still_open: set[int],
        places: dict[int, Place],
        names: Sequence[Hashable],
        signs: Ints,
    ) -> "AlarmLog":
        """Return the log with a block's new and revised alarms."""
        alarms = dict(self.pending)
        described: dict[tuple[int, ...], tuple[tuple[Hashable, ...], str]] = {}
        for row, crossing in crossings.items():
            if (lanes := tuple(crossing.lanes)) not in described:
                described[lanes] = _describe(lanes, names, signs)
            streams, direction = described[lanes]
            if row in alarms:
                alarms[row] = alarms[row]._replace(streams=streams, direction=direction)
                continue
            onset = places.get(crossing.onset, (crossing.onset, crossing.onset))
            alarms[row] = Alarm(
                *places[row],
                *onset,
                streams,
                direction,
                crossing.statistic,
                crossing.threshold,
            )
        shared = self.shared
        if len(shared) > self.n_final or not shared:  # Others may be using it.
            shared = shared[: self.n_final]
        pending = {row: alarms.pop(row) for row in sorted(still_open)}
        shared.extend(alarms.values())
        return AlarmLog(shared, self.n_final + len(alarms), pending, self.places)

    def locate(self, crossings: dict[int, Crossing], chunk: Chunk) -> dict[int, Place]:
        """Return the places of these alarms' rows and onsets, where they are known."""
        rows = [*crossings, *(one.onset for one in crossings.values())]
        return self.places | chunk.places(np.array(rows, np.int64))

    def remembering(self, live_starts: Ints, chunk: Chunk) -> "AlarmLog":
        """Return the log with these rows' places added, and most others dropped."""
        places = self.places
        if len(places) > len(live_starts) + 16:
            places = {row: places[row] for row in live_starts.tolist() if row in places}
        places = places | chunk.places(live_starts)
        return AlarmLog(self.shared, self.n_final, self.pending, places)

    def remembering_row(self, chunk: Chunk) -> "AlarmLog":
        """Return the log with the place of a chunk's only row added."""
        shared, n_final, pending, places = self
        [label] = chunk.labels(chunk.first_row, 1)
        places = places | {chunk.first_row: (chunk.first_iloc, label)}
        return AlarmLog(shared, n_final, pending, places)

    def __reduce__(self) -> tuple[Any, ...]:
        return AlarmLog, (self.shared[: self.n_final], *self[1:])


def _describe(
    lanes: Sequence[int], names: Sequence[Hashable], signs: Ints
) -> tuple[tuple[Hashable, ...], str]:
    """Return the names of these lanes' streams, and their joint direction."""
    ups = sum(signs.item(lane) > 0 for lane in lanes)
    direction = "up" if ups == len(lanes) else "mixed" if ups else "down"
    return tuple(names[lane % len(names)] for lane in lanes), direction


def alarm_table(alarms: Sequence[Alarm], time_dtype: Any) -> pd.DataFrame:
    """Return the alarms as a table of the caller's own."""
    if alarms:
        return _table(alarms, time_dtype)
    # Building a table takes as long as monitoring twenty rows, and most have no alarm.
    table = shared_empty_table(time_dtype)[:]  # It has no values to share.
    if isinstance(table.columns.dtype, np.dtype):  # pandas 2 lets names be written to.
        table.columns = table.columns.copy(deep=True)
    return table


@functools.lru_cache(maxsize=16)
def shared_empty_table(time_dtype: Any) -> pd.DataFrame:
    """Return the table of no alarms, which must not be changed or handed out."""
    return _table([], time_dtype).copy()  # A copy has fewer blocks to slice.


def _table(alarms: Sequence[Alarm], time_dtype: Any) -> pd.DataFrame:
    dtypes = [np.int64, time_dtype, np.int64, time_dtype, object, object, float, float]
    columns = zip(*alarms, strict=True) if alarms else [()] * len(dtypes)
    return pd.DataFrame(
        {
            name: pd.Series(list(column), dtype=dtype)
            for name, column, dtype in zip(Alarm._fields, columns, dtypes, strict=True)
        },
        copy=False,
    )
