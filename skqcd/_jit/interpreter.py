"""Run kernels uncompiled, under ``NUMBA_DISABLE_JIT=1``."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run a kernel in Python as numba would: with fields as attributes, and quietly."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_with_attributes, arguments))

    return call


def _with_attributes(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_with_attributes, value))
    has_fields = isinstance(value, np.ndarray | np.void) and value.dtype.names
    return _Records(value) if has_fields else value


class _Records:
    """A record or an array of them. In `numpy.record`, methods would hide fields."""

    def __init__(self, records: Any) -> None:
        vars(self)["_records"] = records

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, key: Any) -> Any:
        return _with_attributes(self._records[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self._records[key] = value._records if type(value) is _Records else value

    def __getattr__(self, name: str) -> Any:
        is_field = name in self._records.dtype.names
        return self[name] if is_field else getattr(self._records, name)

    __setattr__ = __setitem__
