"""Infer each column's family or categories, and encode categories as numbers.

A category's code depends on nothing but the category. So rows can be sorted, held back
and saved like any others, long before the categories are all known.
"""

import hashlib
import math
from collections.abc import Hashable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.conversion import (
    as_numbers,
    conversion_error,
    is_mostly_numbers,
    numbers_among,
)
from skqcd._typing import Floats
from skqcd._validation import MOST_CATEGORIES
from skqcd.exceptions import BaselineWarning, DataWarning, listing, warn
from skqcd.families import FAMILIES, Family, Gaussian

AUTO, CATEGORICAL = "auto", "categorical"
#: A family, `AUTO` or `CATEGORICAL`.
ColumnType = Family | str
#: The label of each code.
Labels = dict[float, str]

# "none" and "NA" may well be categories. These are what a blank becomes as text.
_BLANKS = {"", "nan", "<NA>"}
_BOOLEANS = {"False": 0.0, "True": 1.0}
# This many values with no repeat are identifiers, whatever follows.
_ALL_DIFFERENT = 30
_MOST_RARE = 0.9


class ColumnTypes(NamedTuple):
    """An immutable record of each column's type. Its dicts are keyed by column name."""

    given: Mapping[Hashable, ColumnType]
    default: ColumnType
    guessed: dict[Hashable, str]  # what `AUTO` chose
    categories: dict[Hashable, Labels]  # those that have a stream of their own
    seen: dict[Hashable, Labels]  # labels so far, while a baseline is incomplete

    @classmethod
    def of(
        cls, given: Mapping[Hashable, ColumnType], default: ColumnType
    ) -> "ColumnTypes":
        return cls(given, default, {}, {}, {})

    @property
    def stated(self) -> list[ColumnType]:
        return [*self.given.values(), self.default]

    @property
    def needs_baseline(self) -> bool:
        return any(isinstance(one, str) for one in self.stated)

    def kind(self, name: Hashable) -> ColumnType:
        return self.given.get(name, self.default)

    def is_categorical(self, name: Hashable) -> bool:
        is_found = name in self.categories or name in self.seen
        return is_found or self.kind(name) == CATEGORICAL

    def is_undecided(self, name: Hashable) -> bool:
        is_known = name in self.guessed or name in self.categories
        return isinstance(self.kind(name), str) and not is_known

    def family(self, name: Hashable) -> Family:
        """Return a numeric column's family; until decided, one for any finite value."""
        if name in self.guessed:
            return FAMILIES[self.guessed[name]]()
        stated = self.kind(name)
        return stated if isinstance(stated, Family) else Gaussian()

    def read(
        self, column: pd.Series, name: Hashable, is_first: bool
    ) -> tuple[Floats, Labels | None]:
        """Convert a non-numeric column to numbers, or to codes with their labels."""
        if self.is_categorical(name):
            return as_codes(column, name, is_first)
        if self.kind(name) != AUTO:
            return as_numbers(column, name), None
        if has_categories(column.dtype) and name not in self.guessed:
            return as_codes(column, name, is_first)
        numbers, is_word = numbers_among(column, name)
        if not is_word.any():
            return numbers, None
        if name in self.guessed:
            warn(
                f"Column {name!r} was taken for numbers, but now holds text, which "
                "counts as missing. If it is categorical, say so in family and fit "
                "again. watch_missing=True would report such rows.",
                DataWarning,
            )
            return numbers, None
        if is_mostly_numbers(column):
            cure = (
                'If the values are categories, name the column "categorical" in family.'
            )
            raise conversion_error(name, column.tolist(), int(is_word.argmax()), cure)
        return as_codes(column, name, is_first)

    def with_labels(self, found: Mapping[Hashable, Labels]) -> "ColumnTypes":
        """Return the types with these labels recorded for the undecided columns."""
        seen = dict(self.seen)
        for name, labels in found.items():
            known = seen.get(name, {})
            if self.is_undecided(name) and len(known) <= MOST_CATEGORIES:
                seen[name] = labels | known
        return self._replace(seen=seen)

    def inferred(
        self, baselines: Mapping[Hashable, tuple[Floats, bool]], may_fail: bool
    ) -> "ColumnTypes":
        """Return the types with families and categories inferred from baselines.

        ``baselines`` maps a column to its values and whether it has an exposure. An
        inferred family is kept for as long as the values allow it.
        """
        guessed, categories = dict(self.guessed), dict(self.categories)
        for name, (values, has_exposure) in baselines.items():
            if name in categories or isinstance(self.kind(name), Family):
                continue
            if self.is_categorical(name):
                categories[name] = self._common(name, values, may_fail)
                continue
            suitable = _suitable_families(values[np.isfinite(values)], has_exposure)
            if guessed.get(name) not in suitable:
                guessed[name] = suitable[0]
        seen = {name: one for name, one in self.seen.items() if name not in baselines}
        return self._replace(guessed=guessed, categories=categories, seen=seen)

    def _common(self, name: Hashable, codes: Floats, may_fail: bool) -> Labels:
        try:
            return common_categories(codes, self.seen.get(name, {}), name)
        except ValueError as error:
            if may_fail:
                raise
            # An error would recur on every later chunk, and stop the other columns too.
            warn(f"{error} Until then, no change can be seen in it.", BaselineWarning)
            return {}


def has_categories(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary")


def as_codes(
    column: pd.Series, name: Hashable, is_first: bool
) -> tuple[Floats, Labels]:
    """Return a column's codes (NaN if blank) and labels. Size-check a first table."""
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
        raise _identifiers_error(name, len(distinct), n_values)
    coded = [_code_and_label(value) for value in distinct.tolist()]
    codes = np.array([*(code for code, _ in coded), np.nan])
    return codes[places], {code: label for code, label in coded if code == code}


def common_categories(codes: Floats, labels: Labels, name: Hashable) -> Labels:
    """Return the categories frequent enough in a baseline to estimate their share."""
    distinct, counts = np.unique(codes[np.isfinite(codes)], return_counts=True)
    n_values = counts.sum()
    is_common = counts >= max(n_values / 100, np.clip(n_values / 20, 2, 5))
    if len(distinct) > MOST_CATEGORIES or (
        counts[~is_common].sum() > _MOST_RARE * n_values > 1
    ):
        raise _identifiers_error(name, len(distinct), n_values)
    found = {
        code: labels.get(code) or _number_label(code)
        for code in distinct[is_common].tolist()
    }
    # Sort numbers first, by value, and then words alphabetically.
    return dict(sorted(found.items(), key=lambda one: (min(one[0], 2.0**52), one[1])))


def _code_and_label(value: Any) -> tuple[float, str]:
    """Return a category's code and label.

    3, 3.0 and "3" are one category, since a chunk of a file may be read as any.
    """
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    label = _number_label(value) if is_number else str(value).strip()
    if label in _BLANKS:
        return np.nan, label
    if label in _BOOLEANS:
        return _BOOLEANS[label], label
    try:
        number = float(label)
    except ValueError:
        number = np.nan
    if math.isfinite(number) and label in (_number_label(number), repr(number)):
        return number, _number_label(number)
    digest = hashlib.blake2b(label.encode(errors="replace"), digest_size=8).digest()
    return float(2**52 + int.from_bytes(digest) % 2**52), label


def _number_label(number: Any) -> str:
    is_whole = math.isfinite(number) and number == int(number)
    return str(int(number)) if is_whole else repr(float(number))


def _identifiers_error(name: Hashable, n_distinct: int, n_values: int) -> ValueError:
    return ValueError(
        f"Column {listing([name])} has {n_distinct:,} different values among "
        f"{n_values:,}, like a column of identifiers. A categorical column may have "
        f"{MOST_CATEGORIES:,} at most, and a tenth of its rows must hold common ones. "
        "Drop the column or make it the index; if they are categories, group them "
        "into fewer, or fit on more rows."
    )


def _suitable_families(values: Floats, has_exposure: bool) -> list[str]:
    """Return the families that could have given these values, narrowest first."""
    if not len(values) or values.min() < 0 or (values % 1).any():
        return ["gaussian"]
    if values.max() > 1 or has_exposure:
        return ["negative_binomial", "gaussian"]
    return ["bernoulli", "negative_binomial", "gaussian"]
