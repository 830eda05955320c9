"""Infer each column's family or categories, and read its values accordingly.

Only a baseline decides what a column is. Until then its text is kept as codes, since
"none" may turn out to be a category or a blank, and "007" a category or a number.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.categories import Labels as Labels
from skqcd._data.categories import (
    as_codes,
    common_categories,
    is_hash,
    joined,
    known_codes,
    labels_of,
    recoded,
)
from skqcd._data.conversion import (
    as_number,
    as_numbers,
    conversion_error,
    is_mostly_numbers,
    numbers_among,
)
from skqcd._data.spelling import respelled
from skqcd._typing import Floats
from skqcd._validation import MOST_CATEGORIES
from skqcd.exceptions import BaselineWarning, DataWarning, warn
from skqcd.families import FAMILIES, Family, Gaussian

AUTO, CATEGORICAL = "auto", "categorical"
#: A family, `AUTO` or `CATEGORICAL`.
ColumnType = Family | str

# A code that no row has. It is among a column's labels if its dtype was categorical.
_DECLARED = np.inf


class ColumnTypes(NamedTuple):
    """An immutable record of each column's type. Its dicts are keyed by column name."""

    given: Mapping[Hashable, ColumnType]
    default: ColumnType
    guessed: dict[Hashable, str]  # what `AUTO` chose
    categories: dict[Hashable, Labels]  # those that have a stream of their own
    seen: dict[Hashable, Labels]  # of the codes given out before the type was known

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
        """Return whether the column holds categories, as far as the rows show yet."""
        if name in self.categories or self.kind(name) == CATEGORICAL:
            return True
        is_open = name in self.seen and self.is_undecided(name)
        return is_open and has_words(self.seen[name])

    def is_undecided(self, name: Hashable) -> bool:
        is_known = name in self.guessed or name in self.categories
        return isinstance(self.kind(name), str) and not is_known

    def family(self, name: Hashable) -> Family:
        """Return a numeric column's family; until decided, one for any finite value."""
        if name in self.guessed:
            return FAMILIES[self.guessed[name]]()
        stated = self.kind(name)
        return stated if isinstance(stated, Family) else Gaussian()

    def spelled_as(self, names: Sequence[Hashable]) -> "ColumnTypes":
        """Return the types with the given ones under these columns' names."""
        if not self.given or self.given.keys() <= set(names):
            return self
        return self._replace(given=respelled(self.given, names))

    def read(
        self, column: pd.Series, name: Hashable, is_first: bool
    ) -> tuple[Floats, Labels | None]:
        """Convert a column to numbers, or to codes with their labels."""
        if name in self.categories or self.kind(name) == CATEGORICAL:
            return as_codes(column, name, self.categories.get(name, {}), is_first)
        if self.kind(name) != AUTO:
            return as_numbers(column, name), None
        if name in self.guessed:
            numbers, is_word = numbers_among(column, name)
            if is_word.any():
                _warn_of_text(name)
            return numbers, None
        if has_categories(column.dtype):
            codes, labels = as_codes(column, name, {}, is_first)
            return codes, labels | {_DECLARED: CATEGORICAL}
        if self.is_categorical(name):
            return as_codes(column, name, {}, is_first)
        numbers, is_word = numbers_among(column, name)
        if not is_word.any():
            n_distinct = len(self.seen.get(name, ())) + column.nunique()
            if n_distinct > MOST_CATEGORIES or np.isinf(numbers).any():
                return numbers, None
        elif is_mostly_numbers(column.head(10_000).unique()):
            cure = (
                'If the values are categories, name the column "categorical" in family.'
            )
            raise conversion_error(name, column.tolist(), int(is_word.argmax()), cure)
        return as_codes(column, name, {}, is_first and bool(is_word.any()))

    def with_labels(self, found: Mapping[Hashable, Labels]) -> "ColumnTypes":
        """Return the types with these labels recorded for the undecided columns."""
        seen = dict(self.seen)
        for name, labels in found.items():
            known = seen.get(name, {})
            if self.is_undecided(name) and len(known) <= 2 * MOST_CATEGORIES:
                seen[name] = joined(known, labels.items())
        return self._replace(seen=seen)

    def inferred(
        self, baselines: Mapping[Hashable, tuple[Floats, bool]], may_fail: bool
    ) -> "ColumnTypes":
        """Return the types with families and categories inferred from baselines.

        ``baselines`` maps a column to its values and whether it has an exposure. An
        inferred family is kept for as long as the values allow it.
        """
        guessed, categories = dict(self.guessed), dict(self.categories)
        seen = dict(self.seen)
        for name, (values, has_exposure) in baselines.items():
            if name in categories or isinstance(self.kind(name), Family):
                continue
            is_stated = self.kind(name) == CATEGORICAL
            if is_stated or (name in seen and name not in guessed):
                early = seen.pop(name, {})
                labels = labels_of(values, early)
                if is_stated or _DECLARED in early or _are_categories(labels):
                    categories[name] = _common(values, labels, name, may_fail)
                    early = labels | early
                    found = known_codes(early, categories[name])
                    new = {code: to for code, to in found.items() if to != code}
                else:
                    new = numbers_of(early)
                    values = recoded(values, new)
                    if has_words(early):
                        _warn_of_text(name)
                if new:
                    seen[name] = {code: early[code] for code in new}
            if name not in categories:
                suitable = _suitable_families(values[np.isfinite(values)], has_exposure)
                if guessed.get(name) not in suitable:
                    guessed[name] = suitable[0]
        return self._replace(guessed=guessed, categories=categories, seen=seen)

    def recodings(self) -> dict[Hashable, dict[float, float]]:
        """Return by column what the codes from before its type was known now mean."""
        return {
            name: known_codes(labels, self.categories[name])
            if name in self.categories
            else numbers_of(labels)
            for name, labels in self.seen.items()
            if not self.is_undecided(name)
        }


def has_categories(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary")


def has_words(labels: Labels) -> bool:
    """Return whether some label is neither a number nor a word for a blank."""
    return any(as_number(label) is None for label in labels.values())


def numbers_of(labels: Labels) -> dict[float, float]:
    """Map each code that is a hash to the number that its label writes, or to NaN."""
    codes = [code for code in labels if is_hash(code)]
    numbers = np.array([as_number(labels[code]) for code in codes], float)
    return dict(zip(codes, numbers.tolist(), strict=True))


def _are_categories(labels: Labels) -> bool:
    """Return whether a baseline with these labels is one of categories."""
    if has_words(labels):
        return not is_mostly_numbers(labels.values())
    # Among numbers, "none" is a blank. Without any, it is an answer.
    numbers = np.array([as_number(one) for one in labels.values()], float)
    has_none = any(str(one).lower() == "none" for one in labels.values())
    return has_none and not np.isfinite(numbers).any()


def _common(codes: Floats, labels: Labels, name: Hashable, may_fail: bool) -> Labels:
    try:
        return common_categories(codes, labels, name)
    except ValueError as error:
        if may_fail:
            raise
        # An error would recur on every later chunk, and stop the other columns too.
        warn(f"{error} Until then, no change can be seen in it.", BaselineWarning)
        return {}


def _warn_of_text(name: Hashable) -> None:
    warn(
        f"Column {name!r} was taken for numbers, but now holds text, which counts as "
        "missing. If it is categorical, say so in family and fit again. "
        "watch_missing=True would report such rows.",
        DataWarning,
    )


def _suitable_families(values: Floats, has_exposure: bool) -> list[str]:
    """Return the families that could have given these values, narrowest first."""
    if not len(values) or values.min() < 0 or (values % 1).any():
        return ["gaussian"]
    if values.max() > 1 or has_exposure:
        return ["negative_binomial", "gaussian"]
    return ["bernoulli", "negative_binomial", "gaussian"]
