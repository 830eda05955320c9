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

from skqcd._data.conversion import as_numbers, is_mostly_numbers, numbers_among, refusal
from skqcd._typing import Floats
from skqcd._validation import MOST_CATEGORIES
from skqcd.exceptions import BaselineWarning, DataWarning, listing, warn
from skqcd.families import FAMILIES, Family, Gaussian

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


AUTO, CATEGORICAL = "auto", "categorical"

#: A family, `AUTO` or `CATEGORICAL`.
ColumnType = Family | str


class ColumnTypes(NamedTuple):
    """Never changed. All its dicts are by the name of a column."""

    given: Mapping[Hashable, ColumnType]
    default: ColumnType
    guessed: dict[Hashable, str]  # what `AUTO` chose
    categories: dict[Hashable, Labels]  # those that have a stream of their own
    seen: dict[Hashable, Labels]  # in the columns whose baseline is not yet complete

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
        return any(isinstance(kind, str) for kind in self.stated)

    def kind(self, name: Hashable) -> ColumnType:
        return self.given.get(name, self.default)

    def is_categorical(self, name: Hashable) -> bool:
        is_found = name in self.categories or name in self.seen
        return is_found or self.kind(name) == CATEGORICAL

    def is_undecided(self, name: Hashable) -> bool:
        is_known = name in self.guessed or name in self.categories
        return isinstance(self.kind(name), str) and not is_known

    def family(self, name: Hashable) -> Family:
        """Of a column of numbers. Until it is decided, any finite value will do."""
        if name in self.guessed:
            return FAMILIES[self.guessed[name]]()
        kind = self.kind(name)
        return kind if isinstance(kind, Family) else Gaussian()

    def read(
        self, column: pd.Series, name: Hashable, is_first: bool
    ) -> tuple[Floats, Labels | None]:
        """A column that is not plain numbers, as numbers or as codes."""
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
            raise refusal(name, column.tolist(), int(is_word.argmax()), cure)
        return as_codes(column, name, is_first)

    def noting(self, found: Mapping[Hashable, Labels]) -> "ColumnTypes":
        """With the labels that the streams of undecided columns may come to need."""
        seen = dict(self.seen)
        for name, labels in found.items():
            known = seen.get(name, {})
            if self.is_undecided(name) and len(known) <= MOST_CATEGORIES:
                seen[name] = labels | known
        return self._replace(seen=seen)

    def decided(
        self, baselines: Mapping[Hashable, tuple[Floats, bool]], may_fail: bool
    ) -> "ColumnTypes":
        """Given these columns' baselines, and whether each has an exposure.

        A guess stands for as long as the values allow it.
        """
        guessed, categories = dict(self.guessed), dict(self.categories)
        for name, (values, has_exposure) in baselines.items():
            if name in categories or isinstance(self.kind(name), Family):
                continue
            if self.is_categorical(name):
                categories[name] = self._common(name, values, may_fail)
                continue
            suitable = _suitable(values[np.isfinite(values)], has_exposure)
            if guessed.get(name) not in suitable:
                guessed[name] = suitable[0]
        seen = {name: one for name, one in self.seen.items() if name not in baselines}
        return self._replace(guessed=guessed, categories=categories, seen=seen)

    def _common(self, name: Hashable, codes: Floats, may_fail: bool) -> Labels:
        try:
            return common(codes, self.seen.get(name, {}), name)
        except ValueError as error:
            if may_fail:
                raise
            # An error would meet every later chunk, and leave the rest unwatched too.
            warn(f"{error} Until then, no change can be seen in it.", BaselineWarning)
            return {}


def _suitable(values: Floats, has_exposure: bool) -> list[str]:
    """The families that could have given these values, the narrowest first."""
    if not len(values) or values.min() < 0 or (values % 1).any():
        return ["gaussian"]
    if values.max() > 1 or has_exposure:
        return ["negative_binomial", "gaussian"]
    return ["bernoulli", "negative_binomial", "gaussian"]
