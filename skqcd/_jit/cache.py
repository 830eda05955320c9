"""Keep compiled kernels on disk, under one key for all of their source."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from numba import njit


def _kernel_sources(folder: Traversable) -> Iterator[bytes]:
    """Yield the source of each file that a kernel's compiled code may depend on.

    Those are the decorators, the files that import them, and the constants and records.
    """
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _kernel_sources(entry)
        elif entry.name.endswith(".py") and entry.is_file():
            source = entry.read_bytes()
            is_read = entry.name in ("constants.py", "records.py")
            if is_read or folder.name == "_jit" or b"skqcd._jit" in source:
                yield f"{folder.name}/{entry.name}".encode() + source


# Read on import: a process that outlives an upgrade still holds the old source.
_KEY = hashlib.sha256(b"".join(_kernel_sources(files("skqcd")))).hexdigest()[:12]


def cached(function: Any, options: dict[str, Any]) -> Any:
    """Return a dispatcher whose cache on disk is keyed on all the kernels' source.

    numba keys a function on its own file alone, though the code that it stores includes
    the helpers and constants of other files. pip leaves that cache in place, so an
    upgrade would run old code.
    """
    # The key is in the files' names, and not in numba's index, since numba unpickles
    # an index before it checks it, and an old one may name classes that are gone.
    name = function.__qualname__
    function.__qualname__ = keyed_name = f"{name}-{_KEY}"
    try:
        dispatcher = njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written to: compile in memory.
        return njit(**options)(function)
    finally:
        function.__qualname__ = name
    cache = getattr(dispatcher, "_cache", None)
    if all(hasattr(cache, part) for part in _ForgivingCache.NEEDS):
        dispatcher._cache = _ForgivingCache(cache, keyed_name)
    return dispatcher


class _ForgivingCache:
    """numba's cache of one kernel, in which a file that fails is only a miss."""

    NEEDS = "load_overload", "save_overload", "cache_path"

    def __init__(self, cache: Any, keyed_name: str) -> None:
        self._cache, self._keyed_name = cache, keyed_name

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._remove(lambda name: f".{self._keyed_name}-" in name)
            return None

    def save_overload(self, *arguments: Any) -> None:
        # The disk may be full, or a damaged index still there.
        with suppress(Exception):
            self._cache.save_overload(*arguments)
        # Each folder of source has a cache folder to itself.
        self._remove(lambda name: _KEY not in name)

    def _remove(self, is_unwanted: Callable[[str], bool]) -> None:
        for path in Path(self._cache.cache_path).glob("*.nb[ic]"):
            if is_unwanted(path.name):
                with suppress(OSError):  # Another process got there first, or owns it.
                    path.unlink()
