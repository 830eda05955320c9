"""Convert columns of text or objects to numbers, and explain why some cannot be."""

import re
from collections.abc import Hashable, Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.date_text import is_date
from skqcd._typing import Bools, Floats

_MISSING_WORDS = {"", "na", "n/a", "nan", "none", "null", "<na>"}
_DECORATED_NUMBER = re.compile(r"[-+(<>$€£¥\s]*\d[\d,.'\s]*[)%$€£¥]?$")
_STRAY_DATE = re.compile(r"\d+[-/.:]\w+[-/.:]\d+|\d\d?:\d\d")
_CURE = 'If it holds categories, use family="auto", or "categorical" in a dict.'
# Up to this many numbers among words may be categories, such as 1, 2, 3 and "4+".
_MOST_GRADES = 20


def as_numbers(column: pd.Series, name: Hashable) -> Floats:
    """Convert a column of text, categories or objects to numbers, or raise."""
    values = column.tolist()
    numbers = np.empty(len(values))
    for row, value in enumerate(values):
        number = as_number(value)
        if number is None:
            raise conversion_error(name, values, row)
        numbers[row] = number
    return numbers


def numbers_among(column: pd.Series, name: Hashable) -> tuple[Floats, Bools]:
    """Return the numbers, with NaN for non-numeric text, and a mask of that text."""
    try:
        places, distinct = pd.factorize(column)
    except TypeError:  # It holds lists or the like.
        return as_numbers(column, name), np.zeros(len(column), bool)
    values = [*distinct.tolist(), None]
    numbers = [as_number(value) for value in values]
    is_word = np.array([number is None for number in numbers])
    for k in np.flatnonzero(is_word).tolist():
        if not isinstance(values[k], str):
            raise conversion_error(name, column.tolist(), int(np.argmax(places == k)))
    return np.array(numbers, float)[places], is_word[places]


def is_mostly_numbers(values: Iterable[Any]) -> bool:
    """Return whether distinct values are measurements, with stray text or symbols."""
    distinct = [str(value).strip() for value in values]
    n_numbers = sum(bool(_DECORATED_NUMBER.match(value)) for value in distinct)
    return n_numbers > max(0.9 * len(distinct), _MOST_GRADES)


def conversion_error(
    name: Hashable, values: list[Any], row: int, cure: str = _CURE
) -> Exception:
    """Return the error for a non-numeric value. ``cure`` is advice for categories."""
    value = values[row]
    place = f"Column {name!r} holds {value!r:.60} in row {row}"
    if isinstance(value, pd.Timedelta):
        return ValueError(f"{place}. Convert durations with .dt.total_seconds().")
    if isinstance(value, complex):
        return ValueError(f"Complex data not supported. {place}.")
    if not isinstance(value, str):
        return TypeError(
            f"{place}, but each value of the argument must be a string or a real "
            "number. Convert the column, or drop it."
        )
    others = (one for one in values[:100] if isinstance(one, str))
    if _STRAY_DATE.match(value) or any(is_date(s) and not s.isdigit() for s in others):
        return ValueError(
            f"{place}, which cannot be read as a date. Correct it, or convert the "
            "column with pd.to_datetime and its format."
        )
    if _DECORATED_NUMBER.match(value.strip()):
        return ValueError(
            f"{place}, which is not a plain number. Take out its separators and "
            "symbols: read_csv does so with thousands= and decimal=, and a column with "
            ".str.replace and pd.to_numeric."
        )
    return ValueError(
        f"{place}, which is neither a number nor a date. {cure} Or convert it with "
        "pd.to_numeric or pd.to_datetime, or drop it. If it says which stream a row "
        "belongs to, pivot the long table first: "
        f"X.pivot(index=<time>, columns={name!r}, values=<value>)."
    )


def as_number(value: Any) -> float | None:
    """Return a value as a number: NaN if it is blank, and None if it is a word."""
    if value is None or value is pd.NA or value is pd.NaT:
        return np.nan
    if isinstance(value, str):
        if value.strip().lower() in _MISSING_WORDS:
            return np.nan
        if "_" in value:  # Python reads "1_2" as twelve.
            return None
    elif not isinstance(value, Real | Decimal | np.bool_):
        return None
    try:
        return float(value)
    except OverflowError:  # It is refused with the infinities.
        return np.inf
    except (TypeError, ValueError):
        return None
