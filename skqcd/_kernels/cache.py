"""numba's cache on disk, keyed on the source of all the kernels.

numba keys a function on its own file alone, though the code that it stores includes
the helpers and constants of other files. pip leaves that cache in place, so an upgrade
would run old code.
"""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache


def _sources(folder: Traversable) -> Iterator[tuple[str, bytes]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from ((f"{entry.name}/{n}", text) for n, text in _sources(entry))
        elif entry.name.endswith(".py") and entry.is_file():
            yield entry.name, entry.read_bytes()


# Read on import: a process that outlives an upgrade still holds the old source.
_KEY = hashlib.sha256(repr([*_sources(files(__package__))]).encode()).hexdigest()[:12]


class _KeyedNames(CompileResultCacheImpl):
    # The key is in the files' names, and not in numba's index, since numba unpickles
    # an index before it checks it, and an old one may name classes that are gone.
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{_KEY}-{super().get_filename_base(fullname, abiflags)}"


class KernelCache(FunctionCache):
    """Raises RuntimeError if there is no folder that it can write to."""

    _impl_class = _KeyedNames

    def save_overload(self, sig: Any, data: Any) -> None:
        super().save_overload(sig, data)
        # Each folder of source has a cache folder to itself.
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            if not path.name.startswith(_KEY):
                with suppress(OSError):  # Another process got there first, or owns it.
                    path.unlink()
