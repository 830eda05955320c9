"""Kernels run with a damaged cache, without numba's private parts, and uncompiled."""

import errno
import importlib.util
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching, dispatcher

import skqcd
from skqcd import _jit

KERNELS = """
@jit.inner_kernel
def twice(x):
    return 2 * x

@jit.kernel
def plain(x):
    return twice(x) + 1

@jit.entry_kernel
def entry(x):
    return twice(x) + 2
"""
JOB = """
import numpy as np, skqcd
X = np.random.default_rng(0).normal(size=(70, 2))
X[60:, 1] += 9
X[55, 0] = np.nan
for bounds in skqcd.KnownBounds(0, 1), None, skqcd.RollingBounds():
    detector = skqcd.MultiStreamCUSUM(bounds=bounds, max_affected=2).fit(X[:50])
    alarms = detector.update_predict(X[50:])
    print(alarms.ilocs.tolist(), alarms.streams.tolist(), *alarms.statistic.round(4))
"""


def imported(path, **names):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    vars(module).update(names)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """Return a function that imports some kernels afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    path = tmp_path / "tiny_kernels.py"
    path.write_text(KERNELS)

    def load(jit=_jit):
        module = imported(path, jit=jit)
        monkeypatch.setitem(sys.modules, path.stem, module)
        return module

    return load


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: b"junk" + old],
    ids=["empty", "truncated", "garbled"],
)
def test_a_damaged_file_is_compiled_again_and_mended(kernels, tmp_path, suffix, damage):
    kernels().plain(1)
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    for is_cached in False, True:
        plain = kernels().plain
        assert plain(3) == 7
        assert bool(plain.stats.cache_hits) == is_cached


def test_a_full_disk_leaves_the_kernel_in_memory(kernels, monkeypatch, tmp_path):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    plain = kernels().plain
    monkeypatch.setattr(os, "replace", full)
    assert plain(3) == 7
    assert not list(tmp_path.rglob("*.nb*"))


def hide_module(name):
    return lambda patch: patch.setitem(sys.modules, name, None)


def hide_options(patch):
    patch.setattr("numba.core.cpu.CPUTargetOptions", object)


def hide_entry_point(patch):
    compile_ = dispatcher.Dispatcher.compile
    patch.setattr(
        dispatcher.Dispatcher,
        "compile",
        lambda self, types: (
            compile_(self, types) and None
            if self.py_func.__name__ == "entry"
            else compile_(self, types)
        ),
    )


def hide_attribute(name):
    """Make a dispatcher seem to lack it, though numba itself still has it."""

    class Without:
        def __init__(self, inner):
            self.__dict__["inner"] = inner

        def __getattr__(self, asked):
            if asked == name:
                raise AttributeError(name)
            return getattr(self.inner, asked)

        def __call__(self, *arguments):
            return self.inner(*arguments)

    njit = numba.njit
    return lambda patch: patch.setattr(
        numba, "njit", lambda **options: lambda one: Without(njit(**options)(one))
    )


HIDDEN = {
    "events": hide_module("numba.core.event"),
    "target": hide_module("numba.core.cpu"),
    "options": hide_options,
    "code library": lambda patch: patch.delattr("numba.core.codegen.JITCodeLibrary"),
    "its methods": lambda patch: patch.setattr(
        "numba.core.codegen.JITCodeLibrary", object
    ),
    "unliteral": lambda patch: patch.delattr(numba.types, "unliteral"),
    "cache's path": lambda patch: patch.delattr(caching.Cache, "cache_path"),
    "entry point": hide_entry_point,
    "_cache": hide_attribute("_cache"),
    "compile": hide_attribute("compile"),
    "get_call_template": hide_attribute("get_call_template"),
}


def decorators_afresh(patch):
    """Import the decorators and all their modules again, until the patch is undone."""
    patch.setattr(skqcd, "_jit", _jit)
    for name in [name for name in sys.modules if name.startswith("skqcd._jit")]:
        patch.delitem(sys.modules, name)
    return importlib.import_module("skqcd._jit")


@pytest.mark.parametrize("part", HIDDEN)
def test_kernels_run_without_a_private_part_of_numba(kernels, monkeypatch, part):
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.event.register", lambda *arguments: None)
        HIDDEN[part](patch)
        module = kernels(decorators_afresh(patch))
    if part == "entry point":  # It alone is looked for at the first call.
        hide_entry_point(monkeypatch)
    assert (module.plain(3), module.entry(np.float64(3))) == (7, 8)


def test_the_alarms_are_the_same_with_the_jit_off(capsys):
    exec(JOB, {})
    compiled = capsys.readouterr().out
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", JOB]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output(command, env=environment, text=True) == compiled
    assert compiled.count("[10] [(1,)]") == 3
