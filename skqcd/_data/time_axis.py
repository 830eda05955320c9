"""Recognise a time axis, and hold it with all that its values said of time."""

import datetime
import functools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.date_text import (
    ISO_DATE,
    in_iso_form,
    infer_day_first,
    is_date,
    is_version,
)
from skqcd._data.times import HOUR, MINUTE, Times, microseconds
from skqcd._typing import Ints

TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_NAT = pd.NaT.value
_UTC_OFFSET = r"[T ]\d.*?(Z|[+-]\d{2}(?::?\d{2})?)$"
#: Names the zone of data that state an offset on each row, and no rule for it.
_AS_WRITTEN = "as written"
_FEW = 16


class TimeAxis(NamedTuple):
    """The times of some rows.

    A pandas index has one zone and no spelling, so the rest is kept beside it.
    """

    index: pd.Index
    offsets: Ints | None = None  # each row's own from UTC, in microseconds, if written
    day_first: bool | None = None  # of dates such as 03/04/2025

    @property
    def zone(self) -> Any:
        """The time zone that the seasons of a stream with these first rows follow."""
        if self.offsets is None or not len(self.offsets):
            return getattr(self.index, "tz", None)
        offset = datetime.timedelta(microseconds=self.offsets.item(0))
        return datetime.timezone(offset, _AS_WRITTEN)

    def take(self, rows: Any) -> "TimeAxis":
        offsets = None if self.offsets is None else self.offsets[rows]
        return TimeAxis(self.index[rows], offsets, self.day_first)

    def times(self, rows: slice | Ints, zone: Any) -> Times:
        """Return the times of these rows, for a stream in ``zone``."""
        index = self.index
        is_all = isinstance(rows, slice) and rows == slice(0, len(index))
        chosen = index if is_all else index[rows]
        elapsed = microseconds(chosen)
        if getattr(index, "tz", None) is None:
            return Times(elapsed, elapsed)
        zone = zone or self.zone
        local = _local(chosen.tz_convert(zone))
        if str(zone) != _AS_WRITTEN:
            return Times(local, elapsed)
        if self.offsets is not None:
            own = elapsed + self.offsets[rows]
        else:
            own = local if str(index.tz) == "UTC" else _local(chosen)
        # An hour apart is summer time; more is the same instant in another zone.
        return Times(np.where(abs(own - local) <= HOUR, own, local), elapsed)

    def as_index(self) -> pd.Index:
        """Return an index that is read as this axis again; text, if it has offsets."""
        if self.offsets is None or not len(self.offsets):
            return self.index
        local = self.index.tz_convert(None).to_numpy() + self.offsets.view("m8[us]")
        texts = map(_with_offset, local, (self.offsets // MINUTE).tolist())
        return pd.Index(list(texts), object, name=self.index.name)


def as_times(
    values: pd.Index | pd.Series,
    what: str,
    day_first: bool | None = None,
    any_format: bool = False,
) -> TimeAxis | None:
    """Return the values as a time axis, or None if they are not times.

    Text must be in ISO form, unless ``any_format``. ``day_first`` then says how to
    read the likes of 03/04/2025, if that is known.
    """
    if isinstance(values, pd.Series):
        # Unless told, pandas 2 would turn datetime objects into a zoned index.
        values = pd.Index(values, dtype=values.dtype)
    if isinstance(values, TIME_INDEXES):
        return TimeAxis(values)
    if values.dtype.kind == "M":  # Arrow timestamps and dates
        return TimeAxis(pd.DatetimeIndex(values))
    if values.dtype.kind not in "OU":
        return None
    first = next((value for value in values if pd.notna(value) is True), None)
    if isinstance(first, pd.Period):
        return TimeAxis(pd.PeriodIndex(values))
    if isinstance(first, datetime.date | np.datetime64) or (
        isinstance(first, str) and ISO_DATE.match(first)
    ):
        return _parse(values, [str(value).strip() for value in values], what)
    if not any_format or not isinstance(first, str) or not is_date(first):
        return None
    if day_first is None and is_version(first):
        return None
    codes, distinct = pd.factorize(values.astype(object), use_na_sentinel=False)
    texts = [str(value).strip() for value in distinct]
    day_first = infer_day_first(texts, what, day_first)
    iso = [in_iso_form(text, day_first) for text in texts]
    return _parse(values, [iso[code] for code in codes], what)._replace(
        day_first=day_first
    )


def column_times(
    column: pd.Series, name: Hashable, day_first: bool | None
) -> TimeAxis | None:
    """Apply `as_times` to a column that may just as well be a stream."""
    if column.dtype.kind == "m":  # A duration is a measurement, not a time axis.
        return None
    is_number = len(column) > 0 and str(column.iloc[0]).strip().isdigit()
    return as_times(column, f"Column {name!r}", day_first, not is_number)


def check_one_axis(index: TimeAxis | None, column: TimeAxis, name: Hashable) -> None:
    """Refuse a table whose index and date column give different times."""
    if index is None:
        return
    if np.array_equal(microseconds(index.index), microseconds(column.index)):
        return
    raise ValueError(
        f"X has two time axes, which differ: its index, and the column {name!r}. Drop "
        "the column, or drop the index with reset_index(drop=True)."
    )


def check_complete(index: pd.Index, what: str) -> None:
    # For a row or two, this is far quicker than asking pandas.
    if _NAT in index.asi8.tolist() if len(index) <= 8 else index.hasnans:
        raise ValueError(
            f"{what} has no time in row {int(np.argmax(index.isna()))}. Fill it in or "
            "drop the row."
        )


def kind(index: pd.Index | None) -> str | None:
    """Name the kind of time axis. Only axes of one kind can follow each other."""
    if isinstance(index, pd.DatetimeIndex):
        return f"timestamps {'without' if index.tz is None else 'with'} a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "elapsed times" if isinstance(index, pd.TimedeltaIndex) else None


def _parse(values: pd.Index, iso: Sequence[str], what: str) -> TimeAxis:
    read = _read_few if len(iso) <= _FEW else _read_iso
    parsed, offsets, wrong = read(tuple(iso))
    if wrong is not None:
        row, problem = wrong
        raise ValueError(
            f"{what} holds dates, but {values[row]!r} in row {row} {problem}. "
            "Correct it or drop the row."
        )
    zone = getattr(values[0], "tzinfo", None)
    is_rule = zone is not None and zone.utcoffset(None) is None
    index = parsed.copy() if zone is None else parsed.tz_convert(zone)
    return TimeAxis(index, None if is_rule else offsets)


def _read_iso(
    iso: tuple[str, ...],
) -> tuple[pd.Index, Ints | None, tuple[int, str] | None]:
    """Return the times, any offsets other than "Z", and the first row that is wrong."""
    text = pd.Index(iso, dtype=object)
    suffixes = text.str.extract(_UTC_OFFSET, expand=False)
    has_offset = suffixes.notna()
    # Offsets that vary, as they do across summer time, can be combined only in UTC.
    parsed = pd.to_datetime(
        text, format="ISO8601", errors="coerce", utc=bool(has_offset.any())
    )
    for is_wrong, problem in [
        (parsed.isna(), "cannot be read as one like the others"),
        (has_offset != has_offset[0], "differs from row 0 in having a UTC offset"),
    ]:
        if is_wrong.any():
            return parsed, None, (int(np.argmax(is_wrong)), problem)
    if not has_offset[0] or (suffixes == "Z").all():
        return parsed, None, None
    codes, distinct = suffixes.factorize()
    offsets = [pd.Timestamp(f"2000-01-01T00:00{one}").utcoffset() for one in distinct]
    return parsed, np.array(offsets, "m8[us]").view(np.int64)[codes], None


# The groups of a live fleet all bring the same few times.
_read_few = functools.lru_cache(maxsize=8)(_read_iso)


def _with_offset(local: np.datetime64, minutes: int) -> str:
    hours, rest = divmod(abs(minutes), 60)
    return f"{local}{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}"


def _local(index: pd.Index) -> Ints:
    return microseconds(index.tz_localize(None))
