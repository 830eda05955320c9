"""Tell a user who is watching why the first call takes so long."""

import multiprocessing
import sys
import threading
import time
from typing import Any

try:
    from numba.core.event import Listener, register
except ImportError:  # There will be no notice of the wait.
    Listener, register = object, None  # type: ignore[assignment,misc]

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


def listen() -> None:
    """Have numba report each compilation to a `CompilingNotice`."""
    if register is not None:
        register("numba:compile", CompilingNotice())
