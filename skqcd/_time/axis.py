"""Recognise a time axis."""

import datetime
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from skqcd._basics.typing import Ints
from skqcd._time import spelling

TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_NAT = pd.NaT.value
_ISO_DATE = re.compile(r"\s*\d{4}-\d{2}(-\d{2}([T ].*)?)?\s*$")
_UTC_OFFSET = r"[T ]\d.*?(Z|[+-]\d{2}(?::?\d{2})?)$"


def as_times(
    values: pd.Index | pd.Series,
    what: str,
    day_first: bool | None = None,
    any_spelling: bool = False,
) -> pd.Index | None:
    """The values as a time index, or None if they are not times.

    Text must be in ISO form, unless ``any_spelling``. ``day_first`` then says how to
    read the likes of 03/04/2025, if that is known.
    """
    if isinstance(values, pd.Series):
        # Unless told, pandas 2 would turn datetime objects into a zoned index.
        values = pd.Index(values, dtype=values.dtype)
    if isinstance(values, TIME_INDEXES):
        return values
    if values.dtype.kind == "M":  # Arrow timestamps and dates
        return pd.DatetimeIndex(values)
    if values.dtype.kind not in "OU":
        return None
    first = next((value for value in values if pd.notna(value) is True), None)
    if isinstance(first, pd.Period):
        return pd.PeriodIndex(values)
    if isinstance(first, datetime.date | np.datetime64) or (
        isinstance(first, str) and _ISO_DATE.match(first)
    ):
        return _parse(values, [str(value).strip() for value in values], what)
    if not any_spelling or not isinstance(first, str) or not spelling.is_date(first):
        return None
    codes, distinct = pd.factorize(values.astype(object), use_na_sentinel=False)
    texts = [str(value).strip() for value in distinct]
    day_first = spelling.is_day_first(texts, what, day_first)
    iso = [spelling.in_iso_form(text, day_first) for text in texts]
    parsed = _parse(values, [iso[code] for code in codes], what)
    parsed.day_first = day_first
    return parsed


def column_times(
    column: pd.Series, name: Hashable, day_first: bool | None
) -> pd.Index | None:
    """`as_times` for a column that may just as well be a stream."""
    if column.dtype.kind == "m":  # A duration is a measurement, not a time axis.
        return None
    is_number = len(column) > 0 and str(column.iloc[0]).strip().isdigit()
    return as_times(column, f"Column {name!r}", day_first, not is_number)


def is_day_first(index: pd.Index | None) -> bool | None:
    """How `as_times` read the likes of 03/04/2025, for the very index it returned."""
    return getattr(index, "day_first", None)


def _parse(values: pd.Index, iso: list[str], what: str) -> pd.Index:
    text = pd.Index(iso, dtype=object)
    suffixes = text.str.extract(_UTC_OFFSET, expand=False)
    has_offset = suffixes.notna()
    # Offsets that vary, as they do across summer time, meet only in UTC.
    parsed = pd.to_datetime(
        text, format="ISO8601", errors="coerce", utc=bool(has_offset.any())
    )
    for wrong, problem in [
        (parsed.isna(), "cannot be read as one like the others"),
        (has_offset != has_offset[0], "differs from row 0 in having a UTC offset"),
    ]:
        if wrong.any():
            row = int(np.argmax(wrong))
            raise ValueError(
                f"{what} holds dates, but {values[row]!r} in row {row} {problem}. "
                "Correct it or drop the row."
            )
    zone = getattr(values[0], "tzinfo", None)
    if zone is not None:
        parsed = parsed.tz_convert(zone)
    is_rule = zone is not None and zone.utcoffset(None) is None
    if has_offset[0] and not is_rule and (suffixes != "Z").any():
        # An index has one zone, so the rows' own offsets have to travel beside it.
        parsed.written_offsets = _offsets(suffixes)
    return parsed


def _offsets(suffixes: pd.Index) -> Ints:
    codes, distinct = suffixes.factorize()
    offsets = [pd.Timestamp(f"2000-01-01T00:00{one}").utcoffset() for one in distinct]
    return np.array(offsets, "m8[us]").view(np.int64)[codes]


def written_offsets(index: pd.Index | None) -> Ints | None:
    """Each row's UTC offset in microseconds, if `as_times` read it from the row.

    Only the very index that `as_times` returned has them, and none made from it.
    """
    return getattr(index, "written_offsets", None)


def with_offsets(index: pd.Index, offsets: Ints) -> pd.Index:
    """``index``, as if its rows had been written with these offsets."""
    if getattr(index, "tz", None) is not None:
        index = index.copy()
        index.written_offsets = offsets
    return index


def with_offsets_of(source: pd.Index, index: pd.Index) -> pd.Index:
    """``index``, whose times are among those of ``source``, with their offsets."""
    if (offsets := written_offsets(source)) is not None:
        is_first, index = ~source.duplicated(), index.copy()
        index.written_offsets = offsets[is_first][source[is_first].get_indexer(index)]
    return index


def check_complete(index: pd.Index, what: str) -> None:
    # For a row or two, this is far quicker than asking pandas.
    if _NAT in index.asi8.tolist() if len(index) <= 8 else index.hasnans:
        raise ValueError(
            f"{what} has no time in row {int(np.argmax(index.isna()))}. Fill it in or "
            "drop the row."
        )


def kind(index: pd.Index | None) -> str | None:
    """Time axes of the same kind can follow each other."""
    if isinstance(index, pd.DatetimeIndex):
        return f"timestamps {'without' if index.tz is None else 'with'} a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "elapsed times" if isinstance(index, pd.TimedeltaIndex) else None
