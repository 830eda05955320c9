"""Turn one group's rows of a long table into a detector's ``X``."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.spelling import match_labels
from skqcd._data.table import Table
from skqcd._data.time_axis import TIME_INDEXES, TimeAxis
from skqcd._fleet.long_table import GroupRows, LongTable
from skqcd._typing import Array, Floats, Ints
from skqcd._validation import Limit
from skqcd.exceptions import GroupWarning, listing, warn

EMPTY_CELLS = Limit(
    "The number of cells with no row, among a group's times × streams,",
    100_000_000,
    "Check that stream names the right column, or round the times so that the streams "
    "share them.",
)


class Numbers(NamedTuple):
    """The parts of a frame of floats, which takes longer to build than to monitor."""

    values: Floats
    index: pd.Index
    names: tuple[Hashable, ...]

    def frame(self) -> pd.DataFrame:
        columns = pd.Index(self.names, object, tupleize_cols=False)
        return pd.DataFrame(self.values, self.index, columns, copy=False)

    def table(self) -> Table | pd.DataFrame:
        """Return what a detector would read from the frame, if that needs no checks."""
        values, index, names = self
        is_dated = isinstance(index, TIME_INDEXES)
        if not (is_dated or index.dtype.kind in "iuf") or len({*names}) < len(names):
            return self.frame()
        axis = TimeAxis(index) if is_dated else None
        return Table(values, names, index, axis, has_labels=True)


class WideTable(NamedTuple):
    """A detector's input: one group's rows, with a column for each stream."""

    rows: pd.DataFrame | Numbers
    y: Array | None
    streams: tuple[Hashable, ...]  # the first columns of X
    exposure: Any  # the detector's exposure parameter, renamed to suit X

    @property
    def X(self) -> pd.DataFrame:
        return self.rows.frame() if isinstance(self.rows, Numbers) else self.rows

    def in_own_words(self, message: str) -> str:
        """Return a detector's message with the exposure named as the user has it."""
        for stream, column in (
            self.exposure.items() if isinstance(self.exposure, Mapping) else ()
        ):
            if isinstance(column, str) and column.endswith(suffix := f" of {stream}"):
                own = f"{column.removesuffix(suffix)!r} of the stream {stream!r}"
                message = message.replace(repr(column), own)
        return message

    def without(self, streams: tuple[Hashable, ...]) -> "WideTable":
        is_kept = [name not in streams for name in self.streams]
        columns = list(streams)
        if isinstance(self.exposure, Mapping):
            own = {name: self.exposure.get(name) for name in self.streams}
            kept = {column for name, column in own.items() if name not in streams}
            columns += [own[name] for name in streams if own[name] not in {None, *kept}]
        return self._replace(
            rows=self.X.drop(columns=columns, errors="ignore"),
            y=None if self.y is None else self.y[:, is_kept],
            streams=tuple(name for name in self.streams if name not in streams),
        )


class Pivot:
    """Pivots the groups of one table."""

    def __init__(self, table: LongTable, exposure: Any, keeps_dtypes: bool) -> None:
        self.table, self.roles, self.exposure = table, table.roles, exposure
        self._numbers = None if keeps_dtypes else table.numbers

    def cells(
        self, rows: GroupRows, known: tuple[Hashable, ...]
    ) -> tuple[Ints, tuple[Hashable, ...]]:
        """Return each cell's table position or -1, and the streams, known ones first.

        The cells have a row for each time, and a column for each stream of ``stream``.
        """
        if len(rows.ticks) == 1 and self.roles.stream is not None:
            names = self.table.stream_names[self.table.stream_codes[rows.positions]]
            if tuple(names.tolist()) == known:  # the usual call of a live fleet
                return rows.positions[None], known
        streams, n_columns = tuple(self.roles.values), 1
        columns: Any = 0
        if self.roles.stream is not None:
            codes = self.table.stream_codes[rows.positions].tolist()
            distinct = sorted(set(codes))
            given = self.table.stream_names[distinct].tolist()
            place = {name: column for column, name in enumerate(known)}
            if not place.keys() >= set(given):
                found = zip(given, match_labels(given, known), strict=True)
                given = [name if k < 0 else known[k] for name, k in found]
            column_of = {
                code: place.setdefault(name, len(place))
                for code, name in zip(distinct, given, strict=True)
            }
            columns = np.array([column_of[code] for code in codes], np.int64)
            streams, n_columns = tuple(place), len(place)
        EMPTY_CELLS.check(len(rows.ticks) * n_columns - len(rows.positions))
        cells = np.full((len(rows.ticks), n_columns), -1)
        cells[rows.ranks, columns] = rows.positions
        if np.count_nonzero(cells >= 0) < len(rows.positions):
            self._check_repeats(rows, cells[rows.ranks, columns])
        return cells, streams

    def wide(
        self,
        cells: Ints,
        streams: tuple[Hashable, ...],
        times: pd.Index,
        fills: Array | None,
    ) -> WideTable:
        """Build the wide table. ``fills`` has each time's value for absent cells."""
        table, exposure = self.table, self.exposure
        y = None if table.y is None else table.y[cells].reshape(len(cells), -1)
        if self.roles.stream is None:
            names = tuple(table.data_columns)
            sources = [(name, cells[:, 0]) for name in names]
        elif self.roles.context or self._numbers is None:
            context, exposure = self._context(cells, streams, times)
            names = (*streams, *context)
            sources = [(self.roles.values[0], column) for column in cells.T]
            sources += context.values()
        else:
            names, sources = streams, []

        if self._numbers is None:
            X = self._with_dtypes(sources, len(streams), fills)
            X.index, X.columns = times, pd.Index(names, tupleize_cols=False)
            return WideTable(X, y, streams, exposure)
        values = self._numbers[cells, 0]
        if len(names) > cells.shape[1]:
            pairs = [(at, table.data_columns.index(name)) for name, at in sources]
            values = np.column_stack([self._numbers[at, k] for at, k in pairs])
        if fills is not None:
            np.copyto(values[:, : len(streams)], fills[:, None], where=cells < 0)
        return WideTable(Numbers(values, times, names), y, streams, exposure)

    def _with_dtypes(
        self, sources: list[tuple[Hashable, Ints]], n_streams: int, fills: Array | None
    ) -> pd.DataFrame:
        columns = {}
        for k, (name, at) in enumerate(sources):
            given = self.table.frame[name]
            is_plain = isinstance(given.dtype, np.dtype)
            array = given.to_numpy() if is_plain else given.array
            column = pd.Series(pd.api.extensions.take(array, at, allow_fill=True))
            if fills is not None and k < n_streams:
                column = column.astype(float if given.dtype.kind in "fiub" else object)
                column = column.where(at >= 0, fills)
            columns[k] = column
        return pd.DataFrame(columns)

    def _context(
        self, cells: Ints, streams: tuple[Hashable, ...], times: pd.Index
    ) -> tuple[dict[Hashable, tuple[Hashable, Ints]], Any]:
        """Return each context column's (name, positions), and the new ``exposure``."""
        exposure = self.exposure
        is_mapped = isinstance(exposure, Mapping)
        named = exposure if is_mapped else dict.fromkeys(streams, exposure)
        exposures = set(named.values()).intersection(self.roles.context)
        added = {
            name: (name, self._covariate(name, cells, times))
            for name in self.roles.context
            if name not in exposures
        }
        if exposures:
            exposure = {stream: named[stream] for stream in streams if stream in named}
            for stream, at in zip(streams, cells.T, strict=True):
                if (name := exposure.get(stream)) in exposures:
                    exposure[stream] = f"{name} of {stream}"
                    added[exposure[stream]] = name, at
        return added, exposure

    def _covariate(self, covariate: Hashable, cells: Ints, times: pd.Index) -> Ints:
        """Return the position of the covariate's single value at each time."""
        codes = self._codes(covariate, cells)
        chosen = np.arange(len(cells)), codes.argmax(axis=1)
        differs = ((codes >= 0) & (codes != codes[chosen][:, None])).any(axis=1)
        if differs.any():
            raise ValueError(
                f"The covariate {covariate!r} differs between streams at "
                f"{times[differs.argmax()]}, but a group's streams share their "
                f"covariates. Average it for each time, or move {self.roles.stream!r} "
                "from stream to by."
            )
        return np.asarray(cells[chosen])

    def _codes(self, name: Hashable, positions: Ints) -> Ints:
        """Return a column's values at these positions as codes, with -1 for none."""
        codes, _ = pd.factorize(self.table.frame[name].array.take(positions.ravel()))
        return np.where(positions < 0, -1, codes.reshape(positions.shape))

    def _check_repeats(self, rows: GroupRows, kept: Ints) -> None:
        """Raise if rows that share a cell differ, and otherwise warn.

        ``kept`` has, for each row, the position of the row that took its cell.
        """
        pairs = np.stack([rows.positions, kept])
        n_rows, n_lost = len(kept), np.count_nonzero(kept != rows.positions)
        for name in self.table.data_columns:
            if (clash := np.not_equal(*self._codes(name, pairs))).any():
                first = self.table.frame[self.roles.cell].iloc[kept[clash][0]]
                raise ValueError(
                    f"There are several values for {listing(first)}, and one row for "
                    f"each would lose {n_lost:,} of {n_rows:,} rows. If they are "
                    "different streams, name the column that tells them apart in "
                    "stream= or by=. If they are events, sum them for each time, and "
                    "give their number as the exposure."
                )
        warn(
            f"Skipped {n_lost} repeated row(s), of {n_rows}. If each is an event of "
            "its own, sum them for each time.",
            GroupWarning,
        )
