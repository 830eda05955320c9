"""Turn one group's rows of a long table into a detector's ``X``."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from skqcd._time.axis import as_times, with_offsets_of
from skqcd.exceptions import GroupWarning, listing, warn


class LongTable(NamedTuple):
    """What its columns are for."""

    time: Hashable
    values: list[Hashable]
    stream: Hashable | None
    context: list[Hashable]  # those of the detector's exposure and covariates

    @property
    def cell(self) -> list[Hashable]:
        """The columns that tell one row from another."""
        return [self.time] if self.stream is None else [self.time, self.stream]

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.cell, *self.values, *self.context]))

    def widened(self, rows: pd.DataFrame, exposure: Any) -> tuple[pd.DataFrame, Any]:
        """A row per time, and what the detector's ``exposure`` must be for them."""
        if rows[self.cell].isna().any(axis=None):
            raise ValueError(
                f"Some rows have no {listing(self.cell)}. Fill it in or drop them."
            )
        times = _times(rows[self.time], self.time)
        rows = rows.copy()
        rows[self.time] = times
        X, exposure = self._pivoted(self._distinct(rows), exposure)
        X.index = with_offsets_of(times, X.index)
        return X, exposure

    def _pivoted(self, rows: pd.DataFrame, exposure: Any) -> tuple[pd.DataFrame, Any]:
        if self.stream is None:
            is_covariate = self.time in self.context
            X = rows.set_index(self.time, drop=not is_covariate)
            return X.sort_index(), exposure

        cells = rows.set_index(self.cell, drop=False)
        X = cells[self.values[0]].unstack().sort_index()
        named = (
            exposure if isinstance(exposure, Mapping) else dict.fromkeys(X, exposure)
        )
        exposures = set(named.values()).intersection(self.context)
        added = {
            name: self._shared(cells[name])
            for name in self.context
            if name not in exposures
        }
        if exposures:
            pivoted = {name: cells[name].unstack() for name in exposures}
            exposure = {stream: named[stream] for stream in X if stream in named}
            for stream, name in exposure.items():
                if name in pivoted:
                    exposure[stream] = f"{name} of {stream}"
                    added[exposure[stream]] = pivoted[name][stream]
        return X.join(pd.DataFrame(added)) if added else X, exposure

    def _shared(self, covariate: pd.Series) -> pd.Series:
        """Its one value at each time."""
        by_time = covariate.groupby(level=0)
        if (differs := by_time.nunique() > 1).any():
            raise ValueError(
                f"The covariate {covariate.name!r} differs between streams at "
                f"{differs.idxmax()}, but a group's streams share their covariates. "
                f"Average it for each time, or move {self.stream!r} from stream to by."
            )
        return by_time.first()

    def _distinct(self, rows: pd.DataFrame) -> pd.DataFrame:
        cell, distinct = self.cell, rows.drop_duplicates()
        if (clash := distinct.duplicated(cell)).any():
            first = listing(distinct[cell][clash].iloc[0])
            raise ValueError(
                f"There are several values for {first}. Sum them, or name with "
                "stream= the column that tells them apart."
            )
        if len(distinct) < len(rows):
            warn(f"Skipped {len(rows) - len(distinct)} repeated row(s).", GroupWarning)
        return distinct


def _times(values: pd.Series, name: Hashable) -> pd.Index:
    if values.dtype.kind in "iuf":
        return pd.Index(values)
    times = as_times(values, f"Column {name!r}")
    if times is None:  # Other text would be sorted by the alphabet.
        raise ValueError(
            f"Column {name!r} holds {values.iloc[0]!r}, which is neither a number "
            "nor an ISO date. Convert it with pd.to_datetime."
        )
    return times
