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

    names: tuple[Hashable, ...]  # of the streams
    streams: Ints
    exposure: Ints | None  # (streams,)
    covariates: Ints | None
    family: Family
    allowed: tuple[float, float]  # for the streams' values
    n_first: int  # the columns that the parameters were read against
    is_exposure_shared: bool = True

    @classmethod
    def of(
        cls, names: Sequence[Hashable], exposure: Any, covariates: Any, family: Family
    ) -> "Columns":
        if exposure is None and not covariates:
            everything = np.arange(len(names))
            return cls(
                tuple(names),
                everything,
                None,
                None,
                family,
                family.data_range(),
                len(names),
            )
        place = {name: column for column, name in enumerate(names)}
        given = dict(exposure) if isinstance(exposure, Mapping) else None
        amounts = (
            [exposure] * (exposure is not None) if given is None else given.values()
        )
        of_amount = {one: _find(one, place, "exposure") for one in amounts}
        explaining = [_find(one, place, "covariates") for one in covariates or ()]
        streams = np.setdiff1d(
            np.arange(len(names)), [*of_amount.values(), *explaining]
        )
        if not len(streams):
            raise ValueError(
                f"All the columns of X ({listing(names)}) are exposure or covariates, "
                "so there is no stream to watch. Add the streams' own columns."
            )
        by_stream = dict.fromkeys(streams.tolist(), exposure)
        if given is not None:
            by_stream = {_find(s, place, "exposure"): one for s, one in given.items()}
            if odd := set(by_stream) ^ set(streams.tolist()):
                raise ValueError(
                    "exposure must map each stream, and nothing else, to a column; "
                    f"check {listing(names[column] for column in sorted(odd))}."
                )
        return cls(
            tuple(names[column] for column in streams.tolist()),
            streams.astype(np.int64),
            np.array([of_amount[by_stream[s]] for s in streams]) if amounts else None,
            np.array(list(dict.fromkeys(explaining))) if explaining else None,
            family,
            family.data_range(),
            len(names),
            given is None,
        )

    def widened(self, names: Sequence[Hashable]) -> "Columns":
        """For more columns than before, of which the new ones are streams."""
        new, exposure = (
            np.arange(len(self.streams) + len(self.context), len(names)),
            self.exposure,
        )
        if exposure is not None:
            if not self.is_exposure_shared:
                raise ValueError(
                    f"X has the new columns {listing(names[k] for k in new)}, but "
                    "exposure maps no column to them. Drop them, or add them to "
                    "exposure and fit again."
                )
            exposure = np.resize(exposure, len(exposure) + len(new))
        streams = np.append(self.streams, new)
        return self._replace(
            names=tuple(names[k] for k in streams), streams=streams, exposure=exposure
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
        x, exposure, covariates = (
            np.array(values[:, self.streams], order="C"),
            None,
            None,
        )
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
        is_count, is_share = (
            self.family.of_items == "total",
            isinstance(self.family, Binomial),
        )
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
