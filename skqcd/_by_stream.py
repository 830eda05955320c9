"""Operate on trees: nested named tuples of arrays, with streams on the last axis."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from skqcd._typing import Array, Ints

T = TypeVar("T")


def each(function: Callable[..., Array], *trees: T) -> T:
    """Apply ``function`` to the arrays that stand in the same place in the trees."""
    first: Any = trees[0]
    if isinstance(first, np.ndarray):
        return np.ascontiguousarray(function(*trees))  # type: ignore[return-value]
    return type(first)(*(each(function, *parts) for parts in zip(*trees, strict=True)))


def joined(trees: Sequence[T]) -> T:
    """Concatenate the trees along the stream axis."""
    if len(trees) == 1:
        return trees[0]
    return each(lambda *arrays: np.concatenate(arrays, axis=-1), *trees)


def replaced(tree: T, streams: Ints, new: T) -> T:
    """Return a copy with these streams taken from ``new``, which holds only them."""

    def put(array: Array, part: Array) -> Array:
        array = array.copy()
        array[..., streams] = part
        return array

    return each(put, tree, new)
