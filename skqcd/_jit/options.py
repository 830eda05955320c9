"""numba's undocumented options and hooks, each left out if this numba lacks it."""

from typing import Any

from numba import types

try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None  # type: ignore[assignment,misc]


def _known(**options: Any) -> dict[str, Any]:
    """Return those of these undocumented options that this numba has."""
    return {k: one for k, one in options.items() if hasattr(CPUTargetOptions, k)}


# Kernels allocate nothing, so they can do without numba's reference counts. Those, and
# calls between kernels, cost more than the arithmetic on a row of few streams.
LEAN = {"error_model": "numpy"} | _known(_nrt=False, forceinline=True)
INLINED = LEAN | {"fastmath": False}
NOT_FROM_C = _known(no_cfunc_wrapper=True)
# Leaving out the wrapper for calls from Python saves much of the compiling time.
NOT_FROM_PYTHON = _known(no_cpython_wrapper=True)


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
INNER = (NOT_FROM_PYTHON | _linked_only()) if NOT_FROM_PYTHON else {}


def for_any_constant(dispatcher: Any) -> Any:
    """Keep numba from compiling a kernel again for each constant passed to it."""
    template = getattr(dispatcher, "get_call_template", None)
    if template and hasattr(types, "unliteral"):
        dispatcher.get_call_template = lambda arguments, keywords: template(
            tuple(map(types.unliteral, arguments)), keywords
        )
    return dispatcher
