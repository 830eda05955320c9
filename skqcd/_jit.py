"""Decorators that compile the kernels, with their cache and a notice of the wait.

numba has no upper pin, so each private part of it is looked for before it is used.
Without one, the kernels are slower or the cache is less forgiving, but they still run.
"""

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

import numpy as np
from numba import config, njit, typeof, types
from numba.extending import overload, register_jitable

try:
    from numba.core.event import Listener, register
except ImportError:  # There will be no notice of the wait.
    Listener, register = object, None  # type: ignore[assignment,misc]
try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None  # type: ignore[assignment,misc]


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


def _cached(function: Any, options: dict[str, Any]) -> Any:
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

    def on_start(self, event: Any) -> None:
        if not _is_ours(event):
            return
        self._depth += 1
        if self._depth == 1 and not self._has_printed and _is_watched():
            self._began = time.monotonic()
            self._timer = threading.Timer(PATIENCE - self._spent, self._print)
            self._timer.daemon = True
            self._timer.start()

    def on_end(self, event: Any) -> None:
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


def _is_ours(event: Any) -> bool:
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

if register is not None:
    register("numba:compile", CompilingNotice())


def _known(**options: Any) -> dict[str, Any]:
    """Return those of these undocumented options that this numba has."""
    return {k: one for k, one in options.items() if hasattr(CPUTargetOptions, k)}


# Kernels allocate nothing, so they can do without numba's reference counts. Those, and
# calls between kernels, cost more than the arithmetic on a row of few streams.
_LEAN = {"error_model": "numpy"} | _known(_nrt=False, forceinline=True)
_INLINED = _LEAN | {"fastmath": False}
_NOT_FROM_C = _known(no_cfunc_wrapper=True)
# Leaving out the wrapper for calls from Python saves much of the compiling time.
_NOT_FROM_PYTHON = _known(no_cpython_wrapper=True)


def _linked_only() -> dict[str, Any]:
    """Return the option under which a kernel gets no machine code of its own.

    Its callers link its optimised LLVM code into theirs, so its own would never run.
    Making it takes a sixth of the time to compile.
    """
    try:
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}
    replaced = "_finalize_final_module", "get_pointer_to_function", "codegen"
    if not all(hasattr(JITCodeLibrary, one) for one in replaced):
        return {}

    class Codegen:
        def __init__(self, codegen: Any) -> None:
            self._codegen = codegen

        def __getattr__(self, name: str) -> Any:
            return getattr(self._codegen, name)

        def set_env(self, *arguments: Any) -> None:
            """Leave out the Python objects that a kernel uses, as ours use none."""

    class Library(JITCodeLibrary):
        @property
        def codegen(self) -> Any:
            return Codegen(super().codegen)

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self.finalize()
            return 0

    class Pipeline(Compiler):
        def compile_extra(self, function: Any) -> Any:
            codegen = self.state.targetctx.codegen()
            self.state.library = Library(codegen, function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": Pipeline}


# A wrapper for calls from Python would need the machine code.
_INNER = (_NOT_FROM_PYTHON | _linked_only()) if _NOT_FROM_PYTHON else {}


def _compile(function: F, is_inner: bool = False, **options: Any) -> F:
    is_inner |= function.__name__.startswith("_")
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function if is_inner else _interpreted(function)
    options |= _LEAN | _NOT_FROM_C | {"nogil": True}
    if is_inner:  # Only other kernels call it, and their cached code includes it.
        dispatcher = njit(**options, **_INNER)(function)
        return cast(F, _for_any_constant(dispatcher))
    return cast(F, _cached(function, options))


def _for_any_constant(dispatcher: Any) -> Any:
    """Keep numba from compiling a kernel again for each constant passed to it."""
    template = getattr(dispatcher, "get_call_template", None)
    if template and hasattr(types, "unliteral"):
        dispatcher.get_call_template = lambda arguments, keywords: template(
            tuple(map(types.unliteral, arguments)), keywords
        )
    return dispatcher


def _interpreted(function: F) -> F:
    """Run a kernel in Python as numba would: with fields as attributes, and quietly."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_with_attributes, arguments))

    return cast(F, call)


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
    if not hasattr(dispatcher, "compile"):  # as when the JIT is off
        return cast(F, dispatcher)
    compiled: dict[Hashable, Any] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        key = variant and variant(*arguments)
        if key not in compiled:
            entry = dispatcher.compile(tuple(map(typeof, arguments)))
            compiled[key] = entry if callable(entry) else dispatcher
        return compiled[key](*arguments)

    return cast(F, call)


def generic_kernel(function: Callable[..., Any]) -> Any:
    """Make a `functools.singledispatch` function that kernels can call.

    Its first argument is a named tuple, whose class selects the code when the caller
    is compiled. So the choice costs nothing at run time.
    """
    generic = functools.singledispatch(function)
    options: Any = _INLINED | _NOT_FROM_C | _NOT_FROM_PYTHON

    @overload(generic, jit_options=options, strict=False)
    def select(first: Any, *others: Any) -> Callable[..., Any]:
        return generic.dispatch(first.instance_class)

    return generic
