"""Track which streams are muted, so that their values are ignored, and until when."""

import datetime
import re
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.columns import Columns
from skqcd._data.table import Table
from skqcd._data.times import Times, microseconds
from skqcd._typing import Bools, Floats

_SPAN = re.compile(r"\s*[\d.]+\s*[a-zA-Z]+\s*")


class Mutes(NamedTuple):
    """An immutable set of mutes. A stream is muted strictly between two places.

    A row's *place* is its time in microseconds; failing that its label, if that is a
    number; and otherwise the number of rows before it.
    """

    spans: dict[Hashable, tuple[float, float]]

    def with_streams(
        self, names: Iterable[Hashable], since: float, until: float
    ) -> "Mutes":
        """Return the mutes with these added. One that exists keeps its start."""
        begun = {name: self.spans.get(name, (since,))[0] for name in names}
        return Mutes(self.spans | {name: (one, until) for name, one in begun.items()})

    def without(self, names: Iterable[Hashable]) -> "Mutes":
        gone = set(names)
        return Mutes(
            {name: one for name, one in self.spans.items() if name not in gone}
        )

    def streams(self, names: Sequence[Hashable]) -> list[int]:
        return [s for s, name in enumerate(names) if name in self.spans]

    def mask(self, places: Floats, names: Sequence[Hashable]) -> Bools:
        """Return a (rows, streams) mask of the values that are muted."""
        is_muted = np.zeros((len(places), len(names)), bool)
        streams = self.streams(names)
        since, until = np.reshape([self.spans[names[s]] for s in streams], (-1, 2)).T
        is_muted[:, streams] = (since < places[:, None]) & (places[:, None] < until)
        return is_muted

    def after(self, place: float) -> "Mutes":
        """Return the mutes that have not ended by ``place``."""
        return self.without(name for name, one in self.spans.items() if one[1] <= place)


NO_MUTES = Mutes({})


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
    is_out = np.zeros((len(muted), len(columns.watched)), bool)
    np.logical_or.at(is_out.T, columns.by_stream(np.arange(is_out.shape[1])), muted.T)
    return is_out if marks is None else is_out | marks


def place_of(time: Any) -> float:
    return float(microseconds(pd.Index([time])).item())


def read_until(until: Any, dtype: Any, is_dated: bool, zone: Any, last: Any) -> float:
    """Return the place where a mute ends. ``last`` is the last row's time, or None."""
    if until is None:
        return np.inf
    is_number = isinstance(until, Real) and not isinstance(until, bool)
    if not is_dated:
        if not is_number or np.isnan(until):
            raise ValueError(
                "The rows have no timestamps, so until must be a number, as in the "
                f"alarms' column 'time'; got {until!r}."
            )
        return float(until)
    try:
        time = pd.NaT if is_number else _as_time(until, dtype, zone, last)
    except (TypeError, ValueError):
        time = pd.NaT
    if time is pd.NaT:
        raise ValueError(
            "until must be a time such as '2025-03-01 06:00' or, once partial_fit has "
            f"had a row, a span from last_time_ such as '2h'; got {until!r}."
        )
    return place_of(time)


def _as_time(until: Any, dtype: Any, zone: Any, last: Any) -> Any:
    if dtype.kind == "m":
        return pd.Timedelta(until)
    if isinstance(until, datetime.timedelta | np.timedelta64) or (
        isinstance(until, str) and _SPAN.fullmatch(until)
    ):
        start = last.to_timestamp() if isinstance(last, pd.Period) else last
        return start + pd.Timedelta(until)
    time = until.to_timestamp() if isinstance(until, pd.Period) else pd.Timestamp(until)
    if zone is None and time.tz is not None:
        raise ValueError("The rows have no time zone.")
    if zone is None or time.tz is not None:
        return time
    return time.tz_localize(zone, ambiguous=False, nonexistent="shift_forward")
