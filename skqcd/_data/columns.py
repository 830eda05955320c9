"""Map a table's columns to streams, 0/1 indicators, exposure and covariates."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.categories import Labels, recoded
from skqcd._data.spelling import KnownLabels
from skqcd._data.table import Table
from skqcd._mixed_family import ask
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import listing
from skqcd.families import Binomial, Family

OTHER, MISSING = "other", "missing"
#: The stream of the peers' common movement, which has no column.
ALL = "(all)"
FINITE = (-float(np.finfo(float).max), float(np.finfo(float).max))
#: In place of a column, for a stream that has no exposure while others do.
NO_EXPOSURE = -1
#: In place of a column, as the source of the stream `ALL`.
NO_COLUMN = -1


class Stream(NamedTuple):
    name: Hashable
    source: int  # its column's position among the watched columns
    #: A category's code, `OTHER`, `MISSING` or `ALL`; None for the column's own values.
    shows: float | str | None


def streams_of(
    name: Hashable, source: int, categories: Labels | None, watch_missing: bool
) -> list[Stream]:
    """Return a column's streams: its values or categories, and maybe its blanks."""
    streams = [Stream(name, source, None)]
    if categories is not None:
        streams = [
            Stream(f"{name}={_quote_reserved(str(label))}", source, code)
            for code, label in categories.items()
        ]
        streams.append(Stream(f"{name}={OTHER}", source, OTHER))
    if watch_missing:
        streams.append(Stream(f"{name}={MISSING}", source, MISSING))
    return streams


class Indicators(NamedTuple):
    """The one-hot encoding of watched columns. Its positions index the streams."""

    sources: Ints  # (streams,)
    categories: Ints
    codes: Floats  # the code of each of `categories`
    others: Ints
    members: Ints  # for each of `categories`, the stream of its column's other values
    blanks: Ints

    @classmethod
    def of(cls, streams: Sequence[Stream]) -> "Indicators":
        shows = [stream.shows for stream in streams]
        other = {one.source: k for k, one in enumerate(streams) if one.shows == OTHER}
        categories = [k for k, one in enumerate(shows) if isinstance(one, float)]
        return cls(
            np.array([stream.source for stream in streams], np.int64),
            np.array(categories, np.int64),
            np.array([shows[k] for k in categories], float),
            np.array(list(other.values()), np.int64),
            np.array([other[streams[k].source] for k in categories], np.int64),
            np.flatnonzero([one == MISSING for one in shows]),
        )

    def fill(self, x: Floats) -> None:
        """Encode ``x`` in place. On entry, each stream holds its column's values.

        An infinite value was kept out of the baseline, so it does not count as blank.
        """
        is_blank, is_void = np.isnan(x[:, self.blanks]), ~np.isfinite(x)
        is_void[:, self.blanks] &= ~is_blank
        is_hit = x[:, self.categories] == self.codes
        x[:, self.categories] = is_hit
        x[:, self.others] = 1
        x[:, self.blanks] = is_blank
        rows, hits = np.nonzero(is_hit)
        x[rows, self.members[hits]] = 0
        x[is_void] = np.nan


class Columns(NamedTuple):
    """The role of each numeric column, as positions among all of them.

    Each watched column is one stream, unless there are ``indicators``.
    """

    labels: tuple[Hashable, ...]  # of all the columns
    names: tuple[Hashable, ...]  # of the streams
    watched: Ints
    exposure: Ints | None  # (streams,)
    covariates: Ints | None
    family: Family
    allowed: tuple[Any, Any]  # for the watched values: numbers, or arrays by column
    n_first: int  # the number of columns when the parameters were resolved
    is_exposure_shared: bool
    indicators: Indicators | None = None
    common: int | None = None  # the position of the stream `ALL`, if there is one
    #: By column, the meaning of codes that were read before its type was known.
    recodings: tuple[tuple[int, dict[float, float]], ...] = ()

    @classmethod
    def of(
        cls,
        labels: Sequence[Hashable],
        exposure: Any,
        covariates: Sequence[Hashable],
        family: Family,
        is_uniform: bool = True,
    ) -> "Columns":
        """Assign the roles. If ``is_uniform``, all streams or none have an exposure."""
        place = {label: column for column, label in enumerate(labels)}
        is_shared = not isinstance(exposure, Mapping)
        given = (
            [] if exposure is None else [exposure] if is_shared else exposure.values()
        )
        amounts = [find_column(one, place, "exposure") for one in given]
        explaining = [find_column(one, place, "covariates") for one in covariates]
        streams = np.delete(np.arange(len(labels)), amounts + explaining)
        if not len(streams):
            raise ValueError(
                f"All the columns of X ({listing(labels)}) are exposure or covariates, "
                "so there is no stream to watch. Add the streams' own columns."
            )
        if not is_shared:
            owners = [find_column(stream, place, "exposure") for stream in exposure]
            odd = set(owners) ^ set(streams.tolist())
            if odd := odd if is_uniform else odd & set(owners):
                raise ValueError(
                    "exposure must map each stream, and nothing else, to a column; "
                    f"check {listing(labels[column] for column in sorted(odd))}."
                )
            by_stream = dict(zip(owners, amounts, strict=True))
            amounts = [by_stream.get(one, NO_EXPOSURE) for one in streams.tolist()]
        return cls(
            tuple(labels),
            tuple(labels[column] for column in streams.tolist()),
            streams,
            np.resize(amounts, len(streams)) if amounts else None,
            np.array(list(dict.fromkeys(explaining))) if explaining else None,
            family,
            family.data_range(),
            len(labels),
            is_shared,
        )

    def widened(self, labels: Sequence[Hashable]) -> "Columns":
        """Return the columns extended to ``labels``; the new ones are watched."""
        n_old, exposure = len(self.labels), self.exposure
        new = tuple(labels[n_old:])
        if not self.is_exposure_shared:
            raise ValueError(
                f"X has the new columns {listing(new)}, but exposure maps no column to "
                "them. Drop them, or add them to exposure and fit again."
            )
        watched = np.append(self.watched, np.arange(n_old, len(labels)))
        return self._replace(
            labels=tuple(labels),
            names=self.names + new,
            watched=watched,
            exposure=None if exposure is None else np.resize(exposure, len(watched)),
        )

    @property
    def has_context(self) -> bool:
        return self.exposure is not None or self.covariates is not None

    @property
    def context(self) -> Ints:
        """The columns that are not watched."""
        return np.delete(np.arange(len(self.labels)), self.watched)

    @property
    def watched_names(self) -> tuple[Hashable, ...]:
        if self.indicators is None:
            return self.names
        return tuple(self.labels[column] for column in self.watched.tolist())

    @property
    def sources(self) -> Ints:
        """The column behind each stream."""
        return self.by_stream(self.watched, NO_COLUMN)

    def by_stream(self, by_column: Any, of_all: Any = None) -> Any:
        """Expand the last axis from one entry per watched column to one per stream.

        The stream `ALL` gets ``of_all``, if that is given.
        """
        if self.indicators is None or by_column is None:
            return by_column
        by_stream = by_column.take(self.indicators.sources, axis=-1)
        if self.common is not None and of_all is not None:
            by_stream[..., self.common] = of_all
        return by_stream

    def marks_by_stream(self, marked: Bools | None) -> Bools | None:
        """Return marks by stream. The stream `ALL` is marked where most columns are."""
        if marked is None or self.common is None:
            return self.by_stream(marked)
        return self.by_stream(marked, marked.mean(axis=1) > 0.5)

    def checked(self, table: Table, begin: int, end: int) -> tuple[Floats, bool]:
        """Return these rows, validated, and whether a stream may be missing in them."""
        low, high = self.allowed
        is_plain = (
            self.exposure is None and self.covariates is None and type(low) is float
        )
        values, has_nan = table.checked_rows(
            begin, end, self.allowed if is_plain else FINITE
        )
        if self.recodings and (new := self.decoded(values)) is not values:
            values, has_nan = new, bool(np.isnan(new).any())
        if is_plain:
            return values, has_nan
        x = values[:, self.watched]
        if ((x < low) | (x > high)).any():
            lows, highs = (np.full(values.shape[1], one) for one in FINITE)
            lows[self.watched], highs[self.watched] = low, high
            table.refuse_values(begin, end, lows, highs)
        if self.exposure is not None:
            n = np.where(self.exposure == NO_EXPOSURE, np.nan, values[:, self.exposure])
            self._check_exposure(table, begin, self.by_stream(x), n)
        return values, has_nan or self.has_context

    def decoded(self, values: Floats) -> Floats:
        """Return the values as they are read now that the columns' types are known."""
        for column, new in self.recodings:
            if not new.keys().isdisjoint(values[:, column].tolist()):
                values = values.copy()
                values[:, column] = recoded(values[:, column], new)
        return values

    def observed(self, values: Floats) -> Floats:
        """Return a copy of the streams' values, with the indicators encoded.

        The stream `ALL` is 0, until the monitor has found the common movement.
        """
        x = values.take(self.sources, axis=1)
        if self.indicators is not None:
            self.indicators.fill(x)
        if self.common is not None:
            x[:, self.common] = 0
        return x

    def split(self, values: Floats) -> tuple[Floats, Floats | None, Floats | None]:
        """Return the streams per unit of exposure, the exposure, and the covariates.

        A stream's value is NaN if its exposure is zero, or if that or a covariate is
        missing. A zero exposure becomes NaN too.
        """
        if self.exposure is None and self.covariates is None and not self.indicators:
            return values, None, None
        x = self.observed(values)
        exposure = covariates = None
        if self.exposure is not None:
            exposure = values.take(self.exposure, axis=1)
            exposure[:, self.exposure == NO_EXPOSURE] = 1
            is_void = ~(exposure > 0)
            x[is_void] = exposure[is_void] = np.nan
            np.divide(x, exposure, out=x, where=self.is_total)
        if self.covariates is not None:
            covariates = values[:, self.covariates]
            x[np.isnan(covariates).any(axis=1)] = np.nan
        return x, exposure, covariates

    @property
    def is_total(self) -> Any:
        """Whether values are totals over their exposure: for all streams, or each."""
        return ask(self.family, lambda family: family.of_items == "total")

    def blanked(self, values: Floats, marked: Bools | None) -> Floats:
        """Return the values with the marked cells of the watched columns missing."""
        values = self.decoded(values)
        if marked is None:
            return values
        # Where blanks are watched, a marked value must not pass for one.
        has_blanks = self.indicators is not None and len(self.indicators.blanks) > 0
        values, void = values.copy(), np.inf if has_blanks else np.nan
        values[:, self.watched] = np.where(marked, void, values[:, self.watched])
        return values

    def _check_exposure(self, table: Table, begin: int, x: Floats, n: Floats) -> None:
        assert self.exposure is not None
        # An inferred family allows any value, so it must not cause an error.
        is_stated = np.broadcast_to(self.allowed[0], len(self.watched)) > FINITE[0]
        is_count = self.is_total & self.by_stream(is_stated)
        is_share = ask(self.family, lambda family: isinstance(family, Binomial))
        for is_wrong, problem in [
            (n < 0, "An exposure cannot be negative"),
            (is_count & (x > 0) & (n == 0), "There can be no events without exposure"),
            (is_share & (x > n), "There cannot be more successes than trials"),
        ]:
            if is_wrong.any():
                row, stream = np.argwhere(is_wrong)[0]
                place = table.place(begin + row, self.exposure[stream])
                raise ValueError(
                    f"{problem}, but X has the exposure {n[row, stream]:g} in {place}, "
                    f"where {self.names[stream]!r} is {x[row, stream]:g}. Correct it, "
                    "or set it to NaN to leave that row out."
                )


def position_of(stream: Any, positions: dict[Hashable, int], parameter: str) -> int:
    if (found := _locate(stream, positions, 0)) is not None:
        return found
    raise ValueError(
        f"{parameter} names {stream!r}, which is neither a column nor a position below "
        f"{len(positions)}. The columns are {listing(positions)}."
    )


def find_column(name: Any, place: dict[Hashable, int], parameter: str) -> int:
    if (found := _locate(name, place, -len(place))) is not None:
        return found
    raise ValueError(
        f"{parameter} names {name!r}, which is not a column of X. The columns are "
        f"{listing(place)}. Add it to X; behind a scikit-learn transformer, "
        "set_output(transform='pandas') keeps the names."
    )


def _locate(name: Any, positions: dict[Hashable, int], least: int) -> int | None:
    """Find a name as it is, else as a position from ``least``, else by spelling."""
    if not pd.api.types.is_hashable(name):
        return None
    if name in positions:
        return positions[name]
    if isinstance(name, Integral) and least <= int(name) < len(positions):
        return int(name) % len(positions)
    found = KnownLabels(positions).find(name)
    return None if found < 0 else list(positions.values())[found]


def _quote_reserved(label: str) -> str:
    return repr(label) if label in (OTHER, MISSING) else label
