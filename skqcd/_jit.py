"""Decorators that compile the kernels, with their cache and a notice of the wait."""

import functools
import hashlib
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, typeof
from numba.core import event, types
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.event import Event, Listener
from numba.extending import overload, register_jitable


def _kernel_sources(folder: Traversable) -> Iterator[bytes]:
    """Yield the source of each file that a kernel's compiled code may depend on.

    Those are the files that import this one, and the constants and records.
    """
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _kernel_sources(entry)
        elif entry.name.endswith(".py") and entry.is_file():
            source = entry.read_bytes()
            if b"skqcd._jit" in source or entry.name in (
                "constants.py",
                "records.py",
            ):
                yield f"{folder.name}/{entry.name}".encode() + source


# Read on import: a process that outlives an upgrade still holds the old source.
_KEY = hashlib.sha256(b"".join(_kernel_sources(files("skqcd")))).hexdigest()[:12]


class _KeyedNames(CompileResultCacheImpl):
    # The key is in the files' names, and not in numba's index, since numba unpickles
    # an index before it checks it, and an old one may name classes that are gone.
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{_KEY}-{super().get_filename_base(fullname, abiflags)}"


class KernelCache(FunctionCache):
    """numba's cache on disk, keyed on the source of all the kernels.

    numba keys a function on its own file alone, though the code that it stores includes
    the helpers and constants of other files. pip leaves that cache in place, so an
    upgrade would run old code. Raises RuntimeError if no folder can be written to.
    """

    _impl_class = _KeyedNames

    def save_overload(self, sig: Any, data: Any) -> None:
        super().save_overload(sig, data)
        # Each folder of source has a cache folder to itself.
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            if not path.name.startswith(_KEY):
                with suppress(OSError):  # Another process got there first, or owns it.
                    path.unlink()


PATIENCE = 3.0  # seconds
MESSAGE = "skqcd is compiling its kernels for their first use. This can take a minute."


class CompilingNotice(Listener):
    """A listener that prints `MESSAGE` once compiling has taken `PATIENCE` in all.

    numba compiles under one lock, so events never come from two threads at once.
    """

    def __init__(self) -> None:
        self._depth = 0  # A kernel's helpers are compiled within its own compilation.
        self._spent = self._began = 0.0
        self._timer: threading.Timer | None = None
        self._has_printed = False

    def on_start(self, event: Event) -> None:
        if not _is_ours(event):
            return
        self._depth += 1
        if self._depth == 1 and not self._has_printed and _is_watched():
            self._began = time.monotonic()
            self._timer = threading.Timer(PATIENCE - self._spent, self._print)
            self._timer.daemon = True
            self._timer.start()

    def on_end(self, event: Event) -> None:
        if not _is_ours(event):
            return
        self._depth -= 1
        if self._depth == 0 and self._timer is not None:
            self._timer.cancel()
            self._timer.join()
            self._timer = None
            self._spent += time.monotonic() - self._began

    def _print(self) -> None:
        self._has_printed = True
        print(MESSAGE, file=sys.stderr, flush=True)


def _is_ours(event: Event) -> bool:
    function = getattr(event.data["dispatcher"], "py_func", None)
    return str(getattr(function, "__module__", "")).startswith("skqcd.")


def _is_watched() -> bool:
    """Say whether the standard error goes to a terminal or a notebook."""
    # A pool's workers share one terminal, so only the first prints.
    process = multiprocessing.current_process().name
    if process != "MainProcess" and not process.endswith("-1"):
        return False
    try:
        return (
            type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
        )
    except (AttributeError, ValueError):  # There is none, or it is closed.
        return False


F = TypeVar("F", bound=Callable[..., Any])
_INLINED = {
    "fastmath": False,
    "error_model": "numpy",
    "_nrt": False,
    "forceinline": True,
}

event.register("numba:compile", CompilingNotice())


def _compile(function: F, is_inner: bool = False, **options: Any) -> F:
    # Kernels allocate nothing, so they can do without numba's reference counts. Those,
    # and calls between kernels, cost more than the arithmetic on a row of few streams.
    options.update(nogil=True, error_model="numpy", _nrt=False, forceinline=True)
    options.update(no_cfunc_wrapper=True)
    if is_inner or function.__name__.startswith("_"):
        # Only other kernels call it, and their cached code includes it. Leaving out the
        # wrapper for calls from Python saves much of the compiling time.
        options.update(no_cpython_wrapper=True)
        return cast(F, _for_any_constant(njit(**options)(function)))
    dispatcher: Any = njit(**options)(function)
    if dispatcher is not function:  # They are the same if the JIT is off.
        with suppress(RuntimeError):  # No writable cache directory: compile in memory.
            dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def _for_any_constant(dispatcher: Any) -> Any:
    """Keep numba from compiling a kernel again for each constant passed to it."""
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda arguments, keywords: template(
            tuple(map(types.unliteral, arguments)), keywords
        )
    return dispatcher


def kernel(function: F) -> F:
    """Compile with strict floating point, without the GIL, cached on disk."""
    # Unless it is set, fastmath is inherited from a calling `reordering_kernel`.
    return _compile(function, fastmath=False)


def inner_kernel(function: F) -> F:
    """Compile a `kernel` that only kernels call. A private name implies this too."""
    return _compile(function, is_inner=True, fastmath=False)


def reordering_kernel(function: F) -> F:
    """Compile a `fusing_kernel` whose sums may be reordered. NaN and inf are kept."""
    return _compile(function, fastmath={"reassoc", "contract"})


def fusing_kernel(function: F) -> F:
    """Compile a `kernel` that may fuse a product and a sum, and round them once."""
    return _compile(function, fastmath={"contract"})


def formula(function: F) -> F:
    """Let kernels call a function on numbers, and plain Python on whole arrays."""
    return cast(F, register_jitable(**_INLINED)(function))


def entry_kernel(function: F, variant: Callable[..., Hashable] | None = None) -> F:
    """Compile a `kernel` that only Python calls, skipping numba's dispatch.

    Working out the types of named tuples takes numba longer than a row of 100 streams
    does. So all calls must have the same types, unless ``variant`` maps their arguments
    to different keys. Arrays must be C-contiguous.
    """
    dispatcher: Any = kernel(function)
    if dispatcher is function:  # The JIT is off.
        return function
    compiled: dict[Hashable, Any] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        key = variant and variant(*arguments)
        if key not in compiled:
            compiled[key] = dispatcher.compile(tuple(map(typeof, arguments)))
        return compiled[key](*arguments)

    return cast(F, call)


def generic_kernel(function: Callable[..., Any]) -> Any:
    """Make a `functools.singledispatch` function that kernels can call.

    Its first argument is a named tuple, whose class selects the code when the caller
    is compiled. So the choice costs nothing at run time.
    """
    generic = functools.singledispatch(function)
    options: Any = _INLINED | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

    @overload(generic, jit_options=options, strict=False)
    def select(first: Any, *others: Any) -> Callable[..., Any]:
        return generic.dispatch(first.instance_class)

    return generic
