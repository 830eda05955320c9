"""Recognise dates that are written as text, and rewrite them in ISO form."""

import datetime
import re
from collections.abc import Sequence

import pandas as pd

ISO_DATE = re.compile(r"\s*\d{4}-\d{2}(-\d{2}([T ].*)?)?\s*$")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
_YEAR = r"(?:1[6-9]|2[01])\d\d"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)((?:,? .*)?)$")
_WEEK = re.compile(rf"{_YEAR}-?W\d\d(-?\d)?$")
_QUARTER = re.compile(
    rf"(?=.*Q([1-4]))(?:Q\d[- ]?)?({_YEAR})(?:-?Q\d)?$", re.IGNORECASE
)
# Three numbers with dots are a version, unless they look like 20.07.25 or 1.7.95.
_VERSION = re.compile(r"\d\d?\.\d\d?\.\d\d$")
_DOTTED_DATE = re.compile(
    r"\d\d\.(0\d|1[0-2])\.\d\d$|\d\d?\.(0?\d|1[0-2])\.(3[2-9]|[4-9]\d)$"
)
_OTHERS = re.compile(
    "|".join(
        [
            rf"{_YEAR}([-/.])\d\d?\1\d\d?([T ].*)?$",
            rf"{_YEAR}[01]\d[0-3]\d([T ]\d.*)?$",
            rf"({_YEAR}[-/]\d\d?|\d\d?[-/]{_YEAR})$",
            rf"(?=.*(?<!\d){_YEAR}(?!\d))([a-z]{{3,9}},? )?[\d .,/-]*(st|nd|rd|th)? ?"
            + _MONTH,
            rf"\d\d?[- ]{_MONTH}[- ]\d\d( .*)?$",
        ]
    ),
    re.IGNORECASE,
)


def is_date(text: str) -> bool:
    """Return whether the text has the form of a date, even an impossible one."""
    text = text.strip()
    return any(form.match(text) for form in (_YEAR_LAST, _WEEK, _QUARTER, _OTHERS))


def is_version(text: str) -> bool:
    """Return whether the text is likelier a version, as 1.14.10 is, than a date."""
    return bool(_VERSION.match(text := text.strip()) and not _DOTTED_DATE.match(text))


def infer_day_first(texts: Sequence[str], what: str, known: bool | None) -> bool | None:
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


def in_iso_form(text: str, day_first: bool | None) -> str:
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
        text = f"{match[2]}-{3 * int(match[1]) - 2:02}-01"
    elif not is_date(text):
        return ""
    try:
        if _WEEK.match(text):
            return datetime.date.fromisoformat(text).isoformat()
        return str(pd.Timestamp(text).isoformat())
    except (ValueError, OverflowError):
        return ""
