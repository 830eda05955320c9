"""Encode categories as numbers, and choose those that get a stream of their own.

Until a baseline has fixed the categories, a code depends on nothing but the value. So
rows can be sorted, held back and saved like any others. Afterwards, a value takes the
code of the category that it spells. Codes are saved in files.
"""

import hashlib
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.spelling import EXACT_FLOATS, KnownLabels, label_key
from skqcd._typing import Floats
from skqcd._validation import MOST_CATEGORIES
from skqcd.exceptions import listing

#: The label of each code: text, or the number or boolean that it came as.
Labels = dict[float, Any]
# A number is its own code. The codes of other labels are hashes, from here on.
_FIRST_HASH = EXACT_FLOATS // 2

# "none" and "NA" may well be categories. These are what a blank becomes as text.
_BLANKS = {None, "", "nan", "<NA>"}
# This many values with no repeat are identifiers, whatever follows.
_ALL_DIFFERENT = 30
_MOST_RARE = 0.9


def as_codes(
    column: pd.Series, name: Hashable, known: Labels, is_first: bool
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
    labels = joined({}, (one for one in coded if one[0] == one[0]))
    new = known_codes(labels, known)
    codes = np.array([*(new.get(code, code) for code, _ in coded), np.nan])
    labels = {code: label for code, label in labels.items() if code not in new}
    return codes[places], labels | {code: known[code] for code in new.values()}


def is_hash(code: float) -> bool:
    return _FIRST_HASH <= code < EXACT_FLOATS


def joined(labels: Labels, more: Iterable[tuple[float, Any]]) -> Labels:
    """Return the labels with more added. A code keeps its first text, if it has any."""
    labels = dict(labels)
    for code, label in more:
        if code not in labels or not isinstance(labels[code], str):
            labels[code] = label
    return labels


def known_codes(labels: Labels, known: Labels) -> dict[float, float]:
    """Map the codes of those labels that spell a known one to that one's code."""
    found = {code: code for code in labels if code in known}
    if known and len(found) < len(labels):
        codes, lookup = list(known), KnownLabels(map(_as_given, known.items()))
        for code, label in labels.items():
            if code not in found and (k := lookup.find(_as_given((code, label)))) >= 0:
                found[code] = codes[k]
    return found


def labels_of(codes: Floats, seen: Labels) -> Labels:
    """Return the labels of these codes. Those that came as plain numbers have none."""
    distinct = np.unique(codes[np.isfinite(codes)]).tolist()
    unseen = {code: _code_and_label(code)[1] for code in distinct if code not in seen}
    return {code: seen[code] for code in distinct if code in seen} | unseen


def recoded(codes: Floats, new: dict[float, float]) -> Floats:
    """Return a copy of the codes, with those in ``new`` replaced."""
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([new.get(code, code) for code in distinct.tolist()])[places]


def common_categories(codes: Floats, labels: Labels, name: Hashable) -> Labels:
    """Return the categories frequent enough in a baseline to estimate their share."""
    codes = codes[np.isfinite(codes)]
    if len(labels) <= 2 * MOST_CATEGORIES:
        codes = recoded(codes, known_codes(labels, _one_spelling_each(labels)))
    distinct, counts = np.unique(codes, return_counts=True)
    is_common = counts >= max(len(codes) / 100, np.clip(len(codes) / 20, 2, 5))
    if len(distinct) > MOST_CATEGORIES or (
        counts[~is_common].sum() > _MOST_RARE * len(codes) > 1
    ):
        raise _identifiers_error(name, len(distinct), len(codes))
    common = sorted(distinct[is_common].tolist(), key=lambda one: _rank(labels[one]))
    return {code: labels[code] for code in common}


def _one_spelling_each(labels: Labels) -> Labels:
    """Drop the labels that only spell another, as those of different chunks may."""
    by_key: dict[Hashable, float] = {}
    for code in sorted(labels, key=lambda code: not isinstance(labels[code], str)):
        by_key.setdefault(label_key(labels[code]), code)
    written: Labels = {}
    converted: Labels = {}
    for code in by_key.values():
        is_text = isinstance(_as_given((code, labels[code])), str)
        (written if is_text or is_hash(code) else converted)[code] = labels[code]
    # 7 is "007". But if it could be "07" too, those two cannot be counted apart.
    for some, others in [(converted, written), (written, converted)]:
        for code in known_codes(some, others):
            del some[code]
    return written | converted


def _code_and_label(value: Any) -> tuple[float, Any]:
    key = label_key(value)
    if key in _BLANKS:
        return np.nan, None
    if isinstance(value, bool | np.bool_):
        return float(value), bool(value)
    label: Any = str(value).strip()
    if type(key) is int or (type(key) is float and np.isfinite(key)):
        label = str(key) if isinstance(value, str) else key
        if abs(key) < EXACT_FLOATS or isinstance(value, float):
            return float(value), label
    digest = hashlib.blake2b(str(label).encode(errors="replace"), digest_size=8)
    return float(_FIRST_HASH + int.from_bytes(digest.digest()) % _FIRST_HASH), label


def _as_given(category: tuple[float, Any]) -> Any:
    """Return a category's label, or its code if that is a float that lost digits."""
    code, label = category
    return code if abs(code) >= EXACT_FLOATS else label


def _rank(label: Any) -> tuple[float, str]:
    """Return a key that sorts numbers first, by value, and then words."""
    key = {"False": 0, "True": 1}.get(str(label), label_key(label))
    return key if isinstance(key, int | float) else np.inf, str(label)


def _identifiers_error(name: Hashable, n_distinct: int, n_values: int) -> ValueError:
    return ValueError(
        f"Column {listing([name])} has {n_distinct:,} different values among "
        f"{n_values:,}, like a column of identifiers. A categorical column may have "
        f"{MOST_CATEGORIES:,} at most, and a tenth of its rows must hold common ones. "
        "Drop the column or make it the index; if they are categories, group them "
        "into fewer, or fit on more rows."
    )
