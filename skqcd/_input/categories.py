"""Categories as numbers, and which of them are common enough for a stream of their own.

A category's code depends on nothing but the category. So rows can be sorted, held back
and saved like any others, long before the categories are all known.
"""

import hashlib
import math
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skqcd._basics.limits import MOST_CATEGORIES
from skqcd._basics.typing import Floats
from skqcd.exceptions import listing

#: The label of each code.
Labels = dict[float, str]

# "none" and "NA" may well be categories. These are what a blank becomes as text.
_BLANKS = {"", "nan", "<NA>"}
_TRUTHS = {"False": 0.0, "True": 1.0}
# So many values with no repeat are identifiers, whatever follows.
_ALL_DIFFERENT = 30
_MOST_RARE = 0.9


def has_categories(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary")


def as_codes(
    column: pd.Series, name: Hashable, is_first: bool
) -> tuple[Floats, Labels]:
    """A column's codes, NaN where it is blank. A first table is checked for size."""
    try:
        places, distinct = pd.factorize(column)
    except TypeError as error:
        raise TypeError(
            f"Column {name!r} holds values that cannot be categories ({error}). "
            "Convert the column, or drop it."
        ) from error
    n_values = int(np.count_nonzero(places >= 0))
    if is_first and (
        len(distinct) > MOST_CATEGORIES or len(distinct) == n_values >= _ALL_DIFFERENT
    ):
        raise _identifiers(name, len(distinct), n_values)
    coded = [_coded(value) for value in distinct.tolist()]
    codes = np.array([*(code for code, _ in coded), np.nan])
    return codes[places], {code: label for code, label in coded if code == code}


def common(codes: Floats, labels: Labels, name: Hashable) -> Labels:
    """The categories that a baseline has often enough to tell their share."""
    distinct, counts = np.unique(codes[np.isfinite(codes)], return_counts=True)
    n_values = counts.sum()
    is_common = counts >= max(n_values / 100, np.clip(n_values / 20, 2, 5))
    if len(distinct) > MOST_CATEGORIES or (
        counts[~is_common].sum() > _MOST_RARE * n_values > 1
    ):
        raise _identifiers(name, len(distinct), n_values)
    found = {
        code: labels.get(code) or _spelled(code)
        for code in distinct[is_common].tolist()
    }
    # Numbers in their order, and then words in theirs.
    return dict(sorted(found.items(), key=lambda one: (min(one[0], 2.0**52), one[1])))


def _coded(value: Any) -> tuple[float, str]:
    """3, 3.0 and "3" are one category, since a chunk of a file may be read as any."""
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    label = _spelled(value) if is_number else str(value).strip()
    if label in _BLANKS:
        return np.nan, label
    if label in _TRUTHS:
        return _TRUTHS[label], label
    try:
        number = float(label)
    except ValueError:
        number = np.nan
    if math.isfinite(number) and label in (_spelled(number), repr(number)):
        return number, _spelled(number)
    digest = hashlib.blake2b(label.encode(errors="replace"), digest_size=8).digest()
    return float(2**52 + int.from_bytes(digest) % 2**52), label


def _spelled(number: Any) -> str:
    is_whole = math.isfinite(number) and number == int(number)
    return str(int(number)) if is_whole else repr(float(number))


def _identifiers(name: Hashable, n_distinct: int, n_values: int) -> ValueError:
    return ValueError(
        f"Column {listing([name])} has {n_distinct:,} different values among "
        f"{n_values:,}, like a column of identifiers. A categorical column may have "
        f"{MOST_CATEGORIES:,} at most, and a tenth of its rows must hold common ones. "
        "Drop the column or make it the index; if they are categories, group them "
        "into fewer, or fit on more rows."
    )
