"""Turn one group's rows of a long table into a detector's ``X``."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._fleet.long_table import Group, LongTable
from skqcd._typing import Array, Ints
from skqcd._validation import Limit
from skqcd.exceptions import GroupWarning, listing, warn

EMPTY_CELLS = Limit(
    "The number of cells with no row, among a group's times × streams,",
    100_000_000,
    "Check that stream names the right column, or round the times so that the streams "
    "share them.",
)


class Wide(NamedTuple):
    """What a detector is given."""

    X: pd.DataFrame
    y: Array | None
    streams: tuple[Hashable, ...]  # the first columns of X
    exposure: Any  # what the detector's parameter must be for X

    def without(self, streams: tuple[Hashable, ...]) -> "Wide":
        is_kept = [name not in streams for name in self.streams]
        columns = list(streams)
        if isinstance(self.exposure, Mapping):
            own = {name: self.exposure.get(name) for name in self.streams}
            kept = {column for name, column in own.items() if name not in streams}
            columns += [own[name] for name in streams if own[name] not in {None, *kept}]
        return self._replace(
            X=self.X.drop(columns=columns, errors="ignore"),
            y=None if self.y is None else self.y[:, is_kept],
            streams=tuple(name for name in self.streams if name not in streams),
        )


class Pivot:
    """Pivots the groups of one table."""

    def __init__(self, table: LongTable, exposure: Any, keeps_dtypes: bool) -> None:
        self.table, self.roles, self.exposure = table, table.roles, exposure
        self._numbers = None if keeps_dtypes else table.numbers
        self._indexes: dict[tuple[Hashable, ...], pd.Index] = {}

    def cells(
        self, group: Group, known: tuple[Hashable, ...]
    ) -> tuple[Ints, tuple[Hashable, ...]]:
        """Each cell's position in the table or -1, and the streams, known ones first.

        The cells have a row for each time, and a column for each stream of ``stream``.
        """
        if len(group.ticks) == 1 and self.roles.stream is not None:
            names = self.table.stream_names[self.table.stream_codes[group.positions]]
            if tuple(names.tolist()) == known:  # the usual call of a live fleet
                return group.positions[None], known
        streams, n_columns = tuple(self.roles.values), 1
        columns: Any = 0
        if self.roles.stream is not None:
            codes = self.table.stream_codes[group.positions].tolist()
            place = {name: column for column, name in enumerate(known)}
            column_of = {
                code: place.setdefault(self.table.stream_names[code], len(place))
                for code in sorted(set(codes))
            }
            columns = np.array([column_of[code] for code in codes], np.int64)
            streams, n_columns = tuple(place), len(place)
        EMPTY_CELLS.check(len(group.ticks) * n_columns - len(group.positions))
        cells = np.full((len(group.ticks), n_columns), -1)
        cells[group.rows, columns] = group.positions
        if np.count_nonzero(cells >= 0) < len(group.positions):
            self._check_repeats(group, cells[group.rows, columns])
        return cells, streams

    def wide(
        self,
        cells: Ints,
        streams: tuple[Hashable, ...],
        times: pd.Index,
        blanks: Array | None,
    ) -> Wide:
        """``blanks`` has the value, for each time, of a cell with no row."""
        table, exposure = self.table, self.exposure
        y = None if table.marks is None else table.marks[cells].reshape(len(cells), -1)
        if self.roles.stream is None:
            names = tuple(table.carried)
            sources = [(name, cells[:, 0]) for name in names]
        elif self.roles.context or self._numbers is None:
            context, exposure = self._context(cells, streams, times)
            names = (*streams, *context)
            sources = [(self.roles.values[0], column) for column in cells.T]
            sources += context.values()
        else:
            names, sources = streams, []

        if self._numbers is None:
            X = self._with_dtypes(sources, len(streams), blanks)
            X.index, X.columns = times, pd.Index(names, tupleize_cols=False)
            return Wide(X, y, streams, exposure)
        values = self._numbers[cells, 0]
        if len(names) > cells.shape[1]:
            values = np.column_stack(
                [self._numbers[at, table.carried.index(name)] for name, at in sources]
            )
        if blanks is not None:
            np.copyto(values[:, : len(streams)], blanks[:, None], where=cells < 0)
        if names not in self._indexes:
            self._indexes[names] = pd.Index(names, object, tupleize_cols=False)
        X = pd.DataFrame(values, times, self._indexes[names], copy=False)
        return Wide(X, y, streams, exposure)

    def _with_dtypes(
        self, sources: list[tuple[Hashable, Ints]], n_streams: int, blanks: Array | None
    ) -> pd.DataFrame:
        columns = {}
        for k, (name, at) in enumerate(sources):
            given = self.table.frame[name]
            is_plain = isinstance(given.dtype, np.dtype)
            array = given.to_numpy() if is_plain else given.array
            column = pd.Series(pd.api.extensions.take(array, at, allow_fill=True))
            if blanks is not None and k < n_streams:
                column = column.astype(float if given.dtype.kind in "fiub" else object)
                column = column.where(at >= 0, blanks)
            columns[k] = column
        return pd.DataFrame(columns)

    def _context(
        self, cells: Ints, streams: tuple[Hashable, ...], times: pd.Index
    ) -> tuple[dict[Hashable, tuple[Hashable, Ints]], Any]:
        """The further columns of ``X``, each as a column and positions of the table."""
        exposure = self.exposure
        is_mapped = isinstance(exposure, Mapping)
        named = exposure if is_mapped else dict.fromkeys(streams, exposure)
        exposures = set(named.values()).intersection(self.roles.context)
        added = {
            name: (name, self._shared(name, cells, times))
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

    def _shared(self, covariate: Hashable, cells: Ints, times: pd.Index) -> Ints:
        """The position of its one value at each time."""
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
        """Numbers that are equal where a column's values are, and -1 for no value."""
        codes, _ = pd.factorize(self.table.frame[name].array.take(positions.ravel()))
        return np.where(positions < 0, -1, codes.reshape(positions.shape))

    def _check_repeats(self, group: Group, kept: Ints) -> None:
        """``kept`` has, for each row, the position of the one that took its cell."""
        pairs = np.stack([group.positions, kept])
        n_rows, n_lost = len(kept), np.count_nonzero(kept != group.positions)
        for name in self.table.carried:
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
