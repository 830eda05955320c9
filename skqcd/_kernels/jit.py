"""How the kernels are compiled."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit, typeof
from numba.core import event, types
from numba.extending import register_jitable

from skqcd._kernels.cache import KernelCache
from skqcd._kernels.notice import CompilingNotice

F = TypeVar("F", bound=Callable[..., Any])

event.register("numba:compile", CompilingNotice())


def _compile(function: F, is_inner: bool = False, **options: Any) -> F:
    # Kernels allocate nothing, so they can do without numba's reference counts. Those,
    # and calls between kernels, cost more than the arithmetic on a row of few streams.
    options.update(nogil=True, error_model="numpy", _nrt=False, forceinline=True)
    options.update(no_cfunc_wrapper=True)
    if is_inner or function.__name__.startswith("_"):
        # Only other kernels call it, and they are cached with it inside. Leaving out
        # its way in from Python saves much of the time that compiling takes.
        options.update(no_cpython_wrapper=True)
        return cast(F, _for_any_constant(njit(**options)(function)))
    dispatcher: Any = njit(**options)(function)
    if dispatcher is not function:  # It is if the JIT is off.
        with suppress(RuntimeError):  # No writable cache directory: compile in memory.
            dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def _for_any_constant(dispatcher: Any) -> Any:
    """Left alone, numba compiles a kernel once more for each constant passed to it."""
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda arguments, keywords: template(
            tuple(map(types.unliteral, arguments)), keywords
        )
    return dispatcher


def kernel(function: F) -> F:
    """Compile with strict floating point, without the GIL, cached on disk."""
    # Left unsaid, fastmath would be inherited from a `reordering_kernel` that calls it.
    return _compile(function, fastmath=False)


def inner_kernel(function: F) -> F:
    """A `kernel` that only other kernels call. So is any whose name is private."""
    return _compile(function, is_inner=True, fastmath=False)


def reordering_kernel(function: F) -> F:
    """Like `fusing_kernel`, and sums may be reordered. NaN and inf still count."""
    return _compile(function, fastmath={"reassoc", "contract"})


def fusing_kernel(function: F) -> F:
    """Like `kernel`, but a product and a sum may be rounded once, in one step."""
    return _compile(function, fastmath={"contract"})


def formula(function: F) -> F:
    """Arithmetic that kernels apply to numbers, and plain Python to whole arrays."""
    options = {"error_model": "numpy", "_nrt": False, "forceinline": True}
    return cast(F, register_jitable(fastmath=False, **options)(function))


def entry_kernel(function: F) -> F:
    """A `kernel` that only Python calls, and always with the same types.

    Working out the types of named tuples takes numba longer than a row of 100
    streams does, so only the first call is dispatched. All arrays passed to such a
    kernel must be C-contiguous, with the dtypes that `state` gives them.
    """
    dispatcher: Any = kernel(function)
    compiled: Any = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None and hasattr(dispatcher, "compile"):  # not if JIT is off
            compiled = dispatcher.compile(tuple(map(typeof, arguments)))
        return (compiled or dispatcher)(*arguments)

    return cast(F, call)
