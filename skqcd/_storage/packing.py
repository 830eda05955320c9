"""A fleet's many small arrays as a few large ones, since each zip member costs time."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from skqcd._typing import Array

#: By an array's name: the member that holds it, where it starts there, and its shape.
Places = dict[str, list[Any]]


def pack(arrays: dict[str, Array]) -> tuple[Places, dict[str, Array]]:
    """The arrays' places, and one member for each dtype."""
    by_dtype: dict[np.dtype, list[str]] = {}
    for name, array in arrays.items():
        by_dtype.setdefault(array.dtype, []).append(name)
    places, members = {}, {}
    for k, names in enumerate(by_dtype.values()):
        member, start = f"packed/{k}.npy", 0
        members[member] = np.concatenate([arrays[name].ravel() for name in names])
        for name in names:
            places[name] = [member, start, arrays[name].shape]
            start += arrays[name].size
    return places, members


def unpacker(
    places: Places, read_member: Callable[[str], Array]
) -> Callable[[str], Array]:
    read_once = functools.cache(read_member)

    def read_array(name: str) -> Array:
        member, start, shape = places[name]
        return read_once(member)[start : start + math.prod(shape)].reshape(shape).copy()

    return read_array
