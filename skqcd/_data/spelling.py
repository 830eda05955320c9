"""Decide when two labels are the same, be they columns, categories or groups.

A label's dtype depends on the reader, and on the other rows of its chunk. So labels are
compared in three steps, and the first that finds anything decides:

1. They are equal.
2. They spell the same value, as 101, 101.0 and "101" do. See `label_key`.
3. One is what a conversion makes of the other: 7 of "007", 1.1 of "1.10", 1 of True, or
   a rounded float of a large integer. Two texts, or two integers, never match this way.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

#: Integers from here on may lose digits as floats.
EXACT_FLOATS = 2**53

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,299})(\.0)?")
_NUMERAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_BOOLEANS = {"true": "True", "false": "False"}
# Every float32 from here on is a whole number.
_WHOLE_FLOAT32 = 2**23


def label_key(value: Any) -> Hashable:
    """Return a key that is equal for labels that spell the same value.

    It is None for a null, "True" or "False" for a boolean, and an int or a float for a
    number. Text is a number only if that is how Python writes it: "007" stays text.
    """
    if isinstance(value, str):
        text = str(value).strip()
        if whole := _WHOLE.fullmatch(text):
            return int(whole[1])
        if _NUMERAL.fullmatch(text) and repr(float(text)) == text:
            return label_key(float(text))
        return _BOOLEANS.get(text.lower(), text)
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, tuple):
        return tuple(map(label_key, value))
    if pd.isna(value) is True:
        return None
    is_number = isinstance(value, Real | Decimal)
    if not is_number or isinstance(value, np.timedelta64):
        return value
    if isinstance(value, Integral) or (math.isfinite(value) and value == int(value)):
        return int(value)
    number = float(value)
    # The float32 0.1 is 0.10000000149 once it has been taken out of its column.
    is_single = abs(number) < _WHOLE_FLOAT32 and float(np.float32(number)) == number
    return float(str(np.float32(number))) if is_single else number


class KnownLabels:
    """The labels of earlier data, among which later ones are looked up."""

    def __init__(self, known: Iterable[Hashable]) -> None:
        self.known = list(known)
        self._equal = self._by(_typed)

    def find(self, label: Any) -> int:
        """Return the position of the one known label that this is, or -1."""
        return self.search(label)[1]

    def search(self, label: Any) -> tuple[int, int]:
        """Return the step that decided, and the position or -1."""
        if found := self._equal.get(_typed(label)):
            return 1, found[0]
        step, found = 2, self._spelled.get(label_key(label))
        if not found:
            near = self._rounded.get(_as_float(label), [])
            step, found = 3, [k for k in near if _converts(label, self.known[k])]
        return step, found[0] if len(found) == 1 else -1

    @cached_property
    def _spelled(self) -> dict[Hashable, list[int]]:
        return self._by(label_key)

    @cached_property
    def _rounded(self) -> dict[Hashable, list[int]]:
        return self._by(_as_float)

    def _by(self, key: Callable[[Any], Hashable]) -> dict[Hashable, list[int]]:
        positions = defaultdict(list)
        for position, label in enumerate(self.known):
            positions[key(label)].append(position)
        return positions


def match_labels(
    given: Iterable[Hashable], known: Iterable[Hashable], *, one_each: bool = False
) -> list[int]:
    """Return each given label's position among the known; -1 if new or ambiguous.

    Given labels share a position only if they spell the same value, and never if there
    must be ``one_each``. Otherwise the closest match takes it, or none if they tie.
    """
    labels, lookup = list(given), KnownLabels(known)
    found = [lookup.search(label) for label in labels]
    claims: dict[int, list[int]] = defaultdict(list)
    for k, (_, position) in enumerate(found):
        claims[position].append(k)
    positions = [position for _, position in found]
    for rivals in (one for one in claims.values() if len(one) > 1):
        keys = {k: k if one_each else label_key(labels[k]) for k in rivals}
        first = min(found[k] for k in rivals)
        closest = {keys[k] for k in rivals if found[k] == first}
        for k in rivals:
            if closest != {keys[k]}:
                positions[k] = -1
    return positions


def respelled(
    entries: Mapping[Hashable, Any], names: Iterable[Hashable]
) -> dict[Hashable, Any]:
    """Return a dict with each key that is one of the names spelled as that name."""
    names = list(names)
    found = match_labels(entries.keys(), names, one_each=True)
    pairs = zip(found, entries.items(), strict=True)
    return {key if k < 0 else names[k]: value for k, (key, value) in pairs}


def _typed(label: Any) -> Hashable:
    """Return a key under which True is not 1."""
    return label, isinstance(label, bool | np.bool_)


def _as_number(label: Any) -> Any:
    """Return the exact number that a label can be read as, or else its key."""
    key = label_key(label)
    if key in ("True", "False"):
        return int(key == "True")
    return Decimal(key) if isinstance(key, str) and _NUMERAL.fullmatch(key) else key


def _as_float(label: Any) -> Hashable:
    if isinstance(label, tuple):
        return tuple(map(_as_float, label))
    number = _as_number(label)
    return float(Decimal(number)) if type(number) in (int, Decimal) else number


def _converts(one: Any, other: Any) -> bool:
    """Return whether a conversion explains two labels that are equal as floats."""
    if isinstance(one, tuple):
        return all(map(_converts, one, other))
    if label_key(one) == label_key(other):
        return True
    if isinstance(one, str) and isinstance(other, str):
        return False
    is_rounded = any(isinstance(label, float | np.floating) for label in (one, other))
    return is_rounded or bool(_as_number(one) == _as_number(other))
