"""The warnings that skqcd gives."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

__all__ = ["BaselineWarning", "DataWarning", "GroupWarning", "SkqcdWarning"]


class SkqcdWarning(UserWarning):
    """Base class of every warning from this package."""


class BaselineWarning(SkqcdWarning):
    """The baseline cannot support the false-alarm promise."""


class DataWarning(SkqcdWarning):
    """Rows were skipped, or a stream cannot be watched well."""


class GroupWarning(SkqcdWarning):
    """A group of a fleet failed, or had repeated rows."""


_collected: ContextVar[list[SkqcdWarning] | None] = ContextVar("warnings", default=None)


@contextmanager
def collected() -> Iterator[list[SkqcdWarning]]:
    """Collect warnings instead of issuing them. Thread-safe, unlike filters."""
    gathered: list[SkqcdWarning] = []
    token = _collected.set(gathered)
    try:
        yield gathered
    finally:
        _collected.reset(token)


def warn(message: str, category: type[SkqcdWarning] = SkqcdWarning) -> None:
    """Warn at the first caller outside the package."""
    if (gathered := _collected.get()) is not None:
        gathered.append(category(message))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("skqcd."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 5) -> str:
    """Format the first few items for a message."""
    return first_few([repr(item) for item in items], most)


def first_few(words: list[str], most: int) -> str:
    """Join the first ``most`` words, and say how many more there are."""
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
