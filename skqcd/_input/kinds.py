"""What kind of values each column holds: as the user said, or as its baseline shows."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from skqcd._basics.limits import MOST_CATEGORIES
from skqcd._basics.typing import Floats
from skqcd._input.categories import Labels, as_codes, common, has_categories
from skqcd._input.numbers import as_numbers, is_mostly_numbers, numbers_among, refusal
from skqcd.exceptions import BaselineWarning, DataWarning, warn
from skqcd.families import FAMILIES, Family, Gaussian

AUTO, CATEGORICAL = "auto", "categorical"

#: A family, `AUTO` or `CATEGORICAL`.
Kind = Family | str


class Kinds(NamedTuple):
    """Never changed. All its dicts are by the name of a column."""

    given: Mapping[Hashable, Kind]
    default: Kind
    guessed: dict[Hashable, str]  # what `AUTO` chose
    categories: dict[Hashable, Labels]  # those that have a stream of their own
    seen: dict[Hashable, Labels]  # in the columns whose baseline is not yet complete

    @classmethod
    def of(cls, given: Mapping[Hashable, Kind], default: Kind) -> "Kinds":
        return cls(given, default, {}, {}, {})

    @property
    def stated(self) -> list[Kind]:
        return [*self.given.values(), self.default]

    @property
    def needs_baseline(self) -> bool:
        return any(isinstance(kind, str) for kind in self.stated)

    def kind(self, name: Hashable) -> Kind:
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

    def noting(self, found: Mapping[Hashable, Labels]) -> "Kinds":
        """With the labels that the streams of undecided columns may come to need."""
        seen = dict(self.seen)
        for name, labels in found.items():
            known = seen.get(name, {})
            if self.is_undecided(name) and len(known) <= MOST_CATEGORIES:
                seen[name] = labels | known
        return self._replace(seen=seen)

    def decided(
        self, baselines: Mapping[Hashable, tuple[Floats, bool]], may_fail: bool
    ) -> "Kinds":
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
