"""Decorators that compile the kernels.

numba has no upper pin, so each private part of it is looked for before it is used.
Without one, the kernels are slower or the cache is less forgiving, but they still run.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from numba import config, njit, typeof
from numba.extending import overload, register_jitable

from skqcd._jit.cache import cached
from skqcd._jit.interpreter import interpreted
from skqcd._jit.notice import listen
from skqcd._jit.options import (
    INLINED,
    INNER,
    LEAN,
    NOT_FROM_C,
    NOT_FROM_PYTHON,
    for_any_constant,
)

F = TypeVar("F", bound=Callable[..., Any])

listen()


def _compile(function: F, is_inner: bool = False, **options: Any) -> F:
    is_inner |= function.__name__.startswith("_")
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function if is_inner else cast(F, interpreted(function))
    options |= LEAN | NOT_FROM_C | {"nogil": True}
    if is_inner:  # Only other kernels call it, and their cached code includes it.
        dispatcher = njit(**options, **INNER)(function)
        return cast(F, for_any_constant(dispatcher))
    return cast(F, cached(function, options))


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
    return cast(F, register_jitable(**INLINED)(function))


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
    options: Any = INLINED | NOT_FROM_C | NOT_FROM_PYTHON

    @overload(generic, jit_options=options, strict=False)
    def select(first: Any, *others: Any) -> Callable[..., Any]:
        return generic.dispatch(first.instance_class)

    return generic
