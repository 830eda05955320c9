"""Recognise a time axis, parse dates written as text, and keep their UTC offsets."""

import datetime
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skqcd._typing import Ints

TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)
_NAT = pd.NaT.value
_ISO_DATE = re.compile(r"\s*\d{4}-\d{2}(-\d{2}([T ].*)?)?\s*$")
_UTC_OFFSET = r"[T ]\d.*?(Z|[+-]\d{2}(?::?\d{2})?)$"
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
_YEAR = r"(?:1[6-9]|2[01])\d\d"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)((?:,? .*)?)$")
_WEEK = re.compile(rf"{_YEAR}-?W\d\d(-?\d)?$")
_QUARTER = re.compile(rf"(Q[1-4])[- ]?({_YEAR})$")
_OTHERS = re.compile(
    "|".join(
        [
            rf"{_YEAR}([-/.])\d\d?\1\d\d?([T ].*)?$",
            rf"{_YEAR}[01]\d[0-3]\d([T ]\d.*)?$",
            rf"({_YEAR}[-/]\d\d?|\d\d?[-/]{_YEAR}|{_YEAR}-?Q[1-4])$",
            rf"(?=.*(?<!\d){_YEAR}(?!\d))([a-z]{{3,9}},? )?[\d .,/-]*(st|nd|rd|th)? ?"
            + _MONTH,
            rf"\d\d?[- ]{_MONTH}[- ]\d\d( .*)?$",
        ]
    ),
    re.IGNORECASE,
)


def as_times(
    values: pd.Index | pd.Series,
    what: str,
    day_first: bool | None = None,
    any_format: bool = False,
) -> pd.Index | None:
    """Return the values as a time index, or None if they are not times.

    Text must be in ISO form, unless ``any_format``. ``day_first`` then says how to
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
    if not any_format or not isinstance(first, str) or not is_date(first):
        return None
    codes, distinct = pd.factorize(values.astype(object), use_na_sentinel=False)
    texts = [str(value).strip() for value in distinct]
    day_first = _infer_day_first(texts, what, day_first)
    iso = [_in_iso_form(text, day_first) for text in texts]
    parsed = _parse(values, [iso[code] for code in codes], what)
    parsed.day_first = day_first
    return parsed


def column_times(
    column: pd.Series, name: Hashable, day_first: bool | None
) -> pd.Index | None:
    """Apply `as_times` to a column that may just as well be a stream."""
    if column.dtype.kind == "m":  # A duration is a measurement, not a time axis.
        return None
    is_number = len(column) > 0 and str(column.iloc[0]).strip().isdigit()
    return as_times(column, f"Column {name!r}", day_first, not is_number)


def is_day_first(index: pd.Index | None) -> bool | None:
    """Return how `as_times` read dates like 03/04/2025, given the index it returned."""
    return getattr(index, "day_first", None)


def written_offsets(index: pd.Index | None) -> Ints | None:
    """Return each row's UTC offset in microseconds, if `as_times` read one from it.

    Only the index object that `as_times` returned has them, not one derived from it.
    """
    return getattr(index, "written_offsets", None)


def with_offsets(index: pd.Index, offsets: Ints) -> pd.Index:
    """Return ``index`` as if its rows had been written with these offsets."""
    if getattr(index, "tz", None) is not None:
        index = index.copy()
        index.written_offsets = offsets
    return index


def with_offsets_of(source: pd.Index, index: pd.Index) -> pd.Index:
    """Return ``index`` with the offsets that its times have in ``source``."""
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
    """Name the kind of time axis. Only axes of one kind can follow each other."""
    if isinstance(index, pd.DatetimeIndex):
        return f"timestamps {'without' if index.tz is None else 'with'} a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr}"
    return "elapsed times" if isinstance(index, pd.TimedeltaIndex) else None


def is_date(text: str) -> bool:
    """Return whether the text has the form of a date, even an impossible one."""
    text = text.strip()
    return any(form.match(text) for form in (_YEAR_LAST, _WEEK, _QUARTER, _OTHERS))


def _parse(values: pd.Index, iso: list[str], what: str) -> pd.Index:
    text = pd.Index(iso, dtype=object)
    suffixes = text.str.extract(_UTC_OFFSET, expand=False)
    has_offset = suffixes.notna()
    # Offsets that vary, as they do across summer time, can be combined only in UTC.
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
        # An index has one zone, so the rows' own offsets are kept as an attribute.
        parsed.written_offsets = _offsets(suffixes)
    return parsed


def _offsets(suffixes: pd.Index) -> Ints:
    codes, distinct = suffixes.factorize()
    offsets = [pd.Timestamp(f"2000-01-01T00:00{one}").utcoffset() for one in distinct]
    return np.array(offsets, "m8[us]").view(np.int64)[codes]


def _infer_day_first(
    texts: Sequence[str], what: str, known: bool | None
) -> bool | None:
    """Return whether dates like 03/04/2025 begin with the day; None if none occur.

    ``known`` is how the same stream's earlier dates were written.
    """
    found = [match for text in texts if (match := _YEAR_LAST.match(text))]
    if not found:
        return known
    n_day_first = sum(int(match[1]) > 12 for match in found)
    n_month_first = sum(int(match[3]) > 12 for match in found)
    # With a year of two digits, 25/07/20 may just as well begin with the year.
    has_year = any(int(match[4]) > 31 or len(match[4]) == 4 for match in found)
    if known is None and n_month_first > n_day_first:
        known = False
    elif known is None and n_day_first > n_month_first and has_year:
        known = True
    if known is None:
        form = found[0][2].join(["%d", "%m", "%Y" if len(found[0][4]) == 4 else "%y"])
        raise ValueError(
            f"{what} holds dates such as {found[0][0]!r}, which do not show which "
            "number is the day and which the month. Convert them with pd.to_datetime "
            f"and their format, such as format={form!r}."
        )
    return known


def _in_iso_form(text: str, day_first: bool | None) -> str:
    """Rewrite a date as 2024-01-31, with any time and offset; "" if it is no date."""
    if match := _YEAR_LAST.match(text):
        day, month = (match[1], match[3]) if day_first else (match[3], match[1])
        year = match[4]
        if len(year) == 2:
            year = ("19" if year >= "69" else "20") + year  # as strptime does
        text = f"{year}-{month:0>2}-{day:0>2}{match[5].lstrip(',')}"
        if int(month) > 12:  # pandas would swap the two.
            return ""
    elif match := _QUARTER.match(text):
        text = match[2] + match[1]
    elif not is_date(text):
        return ""
    try:
        if _WEEK.match(text):
            return datetime.date.fromisoformat(text).isoformat()
        return str(pd.Timestamp(text).isoformat())
    except (ValueError, OverflowError):
        return ""
