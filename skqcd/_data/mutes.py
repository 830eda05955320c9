"""Track which streams are muted, so that their values are ignored, and when.

A row's *place* is its time in microseconds; failing that its label, if that is a
number; and otherwise the number of rows before it.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._data.columns import NO_COLUMN, Columns
from skqcd._data.table import Table
from skqcd._data.times import Times
from skqcd._typing import Bools, Floats


class Mute(NamedTuple):
    """One stream's mute, for the rows strictly between two places."""

    stream: Hashable
    since: float
    until: float
    has_begun: bool = True  # False for a planned one, until a row falls inside it


class Mutes(NamedTuple):
    """An immutable set of mutes. A stream may have several."""

    all: tuple[Mute, ...] = ()

    def begun(self, names: Iterable[Hashable], now: float, until: float) -> "Mutes":
        """Return the mutes with these in force. One that is already keeps its start."""
        names = dict.fromkeys(names)
        old = [one for one in self._in_force(now) if one.stream in names]
        starts, replaced = {one.stream: one.since for one in old}, set(old)
        new = (Mute(name, starts.get(name, now), until) for name in names)
        return Mutes((*(one for one in self.all if one not in replaced), *new))

    def planned(self, names: Iterable[Hashable], first: float, until: float) -> "Mutes":
        """Return the mutes with these added, for the rows from ``first`` on."""
        since = float(np.nextafter(first, -np.inf))
        new = (Mute(name, since, until, False) for name in names)
        return Mutes(tuple(dict.fromkeys([*self.all, *new])))

    def without(self, names: Iterable[Hashable]) -> "Mutes":
        gone = set(names)
        return Mutes(tuple(one for one in self.all if one.stream not in gone))

    def for_streams(self, columns: Columns) -> "Mutes":
        """Pass a column's mutes on to its streams, once it has categories."""
        if not (columns.indicators and {m.stream for m in self.all} - {*columns.names}):
            return self
        streams: dict[Hashable, list[Hashable]] = {}
        for name, k in zip(columns.names, columns.sources.tolist(), strict=True):
            if k != NO_COLUMN and columns.labels[k] not in columns.names:
                streams.setdefault(columns.labels[k], []).append(name)
        return Mutes(
            tuple(
                one._replace(stream=name)
                for one in self.all
                for name in streams.get(one.stream, [one.stream])
            )
        )

    def after(self, place: float) -> "Mutes":
        """Return the mutes that have not ended by ``place``."""
        return Mutes(tuple(one for one in self.all if one.until > place))

    def streams(self, names: Sequence[Hashable], now: float) -> list[int]:
        """Return the positions of the streams that are muted at ``now``."""
        muted = {one.stream for one in self._in_force(now)}
        return [s for s, name in enumerate(names) if name in muted]

    def mask(self, places: Floats, names: Sequence[Hashable]) -> Bools:
        """Return a (rows, streams) mask of the values that are muted."""
        is_muted = np.zeros((len(places), len(names)), bool)
        position = {name: s for s, name in enumerate(names)}
        known = [one for one in self.all if one.stream in position]
        streams = np.array([position[one.stream] for one in known], np.int64)
        np.logical_or.at(is_muted.T, streams, _covers(known, places).T)
        return is_muted

    def rows_to_next(self, places: Floats) -> int:
        """Count the rows before the first on which a planned mute begins."""
        waiting = [one for one in self.all if not one.has_begun]
        begins = _covers(waiting, places).any(axis=1)
        return int(begins.argmax()) if begins.any() else len(places)

    def beginning(self, place: float) -> tuple["Mutes", set[Hashable]]:
        """Begin the planned mutes that cover ``place``; also return their streams."""
        due = {m for m in self.all if not m.has_begun and m.since < place < m.until}
        mutes = (m._replace(has_begun=True) if m in due else m for m in self.all)
        return Mutes(tuple(mutes)), {one.stream for one in due}

    def _in_force(self, now: float) -> list[Mute]:
        return [one for one in self.all if one.has_begun and now < one.until]


def places_of(
    table: Table, begin: int, end: int, times: Times | None, first_row: int
) -> Floats:
    """Return these rows' places. ``first_row`` counts the rows before the first."""
    if times is not None:
        return times.elapsed[: end - begin].astype(float)
    if table.index is not None and table.index.dtype.kind in "iuf":
        return np.asarray(table.index[begin:end], float)
    return np.arange(end - begin, dtype=float) + first_row


def marked_or_muted(marks: Bools | None, muted: Bools, columns: Columns) -> Bools:
    """Return a mask by watched column: marked, or feeding a muted stream."""
    is_out = np.zeros((len(muted), len(columns.labels) + 1), bool)  # with `NO_COLUMN`
    np.logical_or.at(is_out.T, columns.sources, muted.T)
    is_out = is_out[:, columns.watched]
    return is_out if marks is None else is_out | marks


def _covers(mutes: Sequence[Mute], places: Floats) -> Bools:
    """Return a (rows, mutes) mask of the rows that each mute covers."""
    since, until = np.reshape([(one.since, one.until) for one in mutes], (-1, 2)).T
    return (since < places[:, None]) & (places[:, None] < until)
