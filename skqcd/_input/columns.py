"""Which columns of a table are streams, and which are their exposure and covariates."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._input.table import Table
from skqcd.exceptions import listing
from skqcd.families import Binomial, Family

_FINITE = (-float(np.finfo(float).max), float(np.finfo(float).max))


class Columns(NamedTuple):
    """Positions among all the columns of numbers."""

    labels: tuple[Hashable, ...]  # of all the columns
    names: tuple[Hashable, ...]  # of the streams
    streams: Ints
    exposure: Ints | None  # (streams,)
    covariates: Ints | None
    family: Family
    allowed: tuple[float, float]  # for the streams' values
    n_first: int  # the columns that the parameters were read against
    is_exposure_shared: bool

    @classmethod
    def of(
        cls,
        labels: Sequence[Hashable],
        exposure: Any,
        covariates: Sequence[Hashable],
        family: Family,
    ) -> "Columns":
        place = {label: column for column, label in enumerate(labels)}
        is_shared = not isinstance(exposure, Mapping)
        given = (
            [] if exposure is None else [exposure] if is_shared else exposure.values()
        )
        amounts = [_find(one, place, "exposure") for one in given]
        explaining = [_find(one, place, "covariates") for one in covariates]
        streams = np.delete(np.arange(len(labels)), amounts + explaining)
        if not len(streams):
            raise ValueError(
                f"All the columns of X ({listing(labels)}) are exposure or covariates, "
                "so there is no stream to watch. Add the streams' own columns."
            )
        if not is_shared:
            owners = [_find(stream, place, "exposure") for stream in exposure]
            if odd := set(owners) ^ set(streams.tolist()):
                raise ValueError(
                    "exposure must map each stream, and nothing else, to a column; "
                    f"check {listing(labels[column] for column in sorted(odd))}."
                )
            by_stream = dict(zip(owners, amounts, strict=True))
            amounts = [by_stream[stream] for stream in streams.tolist()]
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
        """For more columns than before, of which the new ones are streams."""
        n_old, exposure = len(self.labels), self.exposure
        new = tuple(labels[n_old:])
        if not self.is_exposure_shared:
            raise ValueError(
                f"X has the new columns {listing(new)}, but exposure maps no column to "
                "them. Drop them, or add them to exposure and fit again."
            )
        streams = np.append(self.streams, np.arange(n_old, len(labels)))
        return self._replace(
            labels=tuple(labels),
            names=self.names + new,
            streams=streams,
            exposure=None if exposure is None else np.resize(exposure, len(streams)),
        )

    @property
    def has_context(self) -> bool:
        return self.exposure is not None or self.covariates is not None

    @property
    def context(self) -> Ints:
        """The columns that are not streams."""
        parts = [one for one in (self.exposure, self.covariates) if one is not None]
        return np.unique(np.concatenate([self.streams[:0], *parts]))

    def checked(self, table: Table, begin: int, end: int) -> tuple[Floats, bool]:
        """All columns of these rows, and whether a stream may be missing in them."""
        if self.exposure is None and self.covariates is None:
            return table.checked_rows(begin, end, self.allowed)
        values, _ = table.checked_rows(begin, end, _FINITE)
        x, (low, high) = values[:, self.streams], self.allowed
        if ((x < low) | (x > high)).any():
            lows, highs = (np.full(values.shape[1], one) for one in _FINITE)
            lows[self.streams], highs[self.streams] = low, high
            table.refuse_values(begin, end, lows, highs)
        if self.exposure is not None:
            self._check_exposure(table, begin, x, values[:, self.exposure])
        return values, True

    def split(self, values: Floats) -> tuple[Floats, Floats | None, Floats | None]:
        """The streams per unit of exposure, the exposure, and the covariates.

        A stream's value is NaN if its exposure is zero, or if that or a covariate is
        missing. A zero exposure becomes NaN too.
        """
        if self.exposure is None and self.covariates is None:
            return values, None, None
        x = np.array(values[:, self.streams], order="C")
        exposure = covariates = None
        if self.exposure is not None:
            exposure = np.array(values[:, self.exposure], order="C")
            is_void = ~(exposure > 0)
            x[is_void] = exposure[is_void] = np.nan
            if self.family.of_items == "total":
                x /= exposure
        if self.covariates is not None:
            covariates = values[:, self.covariates]
            x[np.isnan(covariates).any(axis=1)] = np.nan
        return x, exposure, covariates

    def blanked(self, values: Floats, marked: Bools | None) -> Floats:
        """With the marked values of the streams missing."""
        if marked is None:
            return values
        values = values.copy()
        values[:, self.streams] = np.where(marked, np.nan, values[:, self.streams])
        return values

    def _check_exposure(self, table: Table, begin: int, x: Floats, n: Floats) -> None:
        assert self.exposure is not None
        is_count = self.family.of_items == "total"
        is_share = isinstance(self.family, Binomial)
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


def _find(name: Any, place: dict[Hashable, int], parameter: str) -> int:
    if isinstance(name, Hashable) and name in place:
        return place[name]
    if isinstance(name, Integral) and -len(place) <= int(name) < len(place):
        return int(name) % len(place)
    raise ValueError(
        f"{parameter} names {name!r}, which is not a column of X. The columns are "
        f"{listing(place)}. Add it to X; behind a scikit-learn transformer, "
        "set_output(transform='pandas') keeps the names."
    )
