"""The cache of compiled kernels across upgrades, and the notice while compiling.

Each test runs the package's own decorators on a few tiny kernels, in fresh processes.
"""

import io
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from skqcd import _jit
from skqcd._jit import notice

CALLER = """
from skqcd._jit import kernel
from skqcd._kernels.inner.helper import Pair, rate

@kernel
def scaled(pair):
    return pair.x * rate()

def run():
    print(scaled(Pair(10)), "cached" if scaled.stats.cache_hits else "compiled")
"""
HELPER = """
from collections import namedtuple
from skqcd._jit import kernel

Pair = namedtuple("Pair", "x")

@kernel
def rate():
    return 2
"""
JOB = "from skqcd._kernels.caller import run; run()"


@pytest.fixture
def kernels(tmp_path):
    folder = tmp_path / "skqcd" / "_kernels"
    (folder / "inner").mkdir(parents=True)
    for package in folder.parent, folder, folder / "inner":
        (package / "__init__.py").touch()
    source, caches = Path(_jit.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, folder.parent / "_jit", ignore=caches)
    (folder / "caller.py").write_text(CALLER)
    (folder / "inner" / "helper.py").write_text(HELPER)
    return folder


def run(kernels, job=JOB, stderr=None, **variables):
    site = kernels.parents[1]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"PYTHONPATH": str(site), **variables}
    command = [sys.executable, "-B", "-c", job]
    return subprocess.check_output(
        command, cwd=site, env=environment, stderr=stderr, text=True
    ).strip()


def test_a_change_to_a_helper_is_compiled_and_leaves_no_old_files(kernels):
    assert run(kernels) == "20 compiled"
    assert run(kernels) == "20 cached"
    old = set(kernels.rglob("*.nb[ic]"))
    (kernels / "__pycache__" / "gone.kernel-7.py311.nbi").touch()  # A release's.

    (kernels / "inner" / "helper.py").write_text(HELPER.replace("return 2", "return 3"))
    assert run(kernels) == "30 compiled"
    new = set(kernels.rglob("*.nb[ic]"))
    assert len(new) == len(old) == 4
    assert not new & old


def test_an_upgrade_may_remove_a_module_that_the_old_cache_names(kernels, tmp_path):
    cache = str(tmp_path / "elsewhere")
    run(kernels, NUMBA_CACHE_DIR=cache)
    (kernels / "inner" / "helper.py").rename(kernels / "inner" / "moved.py")
    (kernels / "caller.py").write_text(CALLER.replace("helper", "moved"))
    assert run(kernels, NUMBA_CACHE_DIR=cache) == "20 compiled"
    assert len(list(Path(cache).rglob("*.nb[ic]"))) == 4


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_is_told_once_of_a_real_compilation(kernels):
    reader, terminal = os.openpty()
    hurried = f"from skqcd._jit import notice; notice.PATIENCE = 0; {JOB}"
    for _ in range(2):  # The second run finds the cache.
        run(kernels, hurried, stderr=terminal)
    os.write(terminal, b"end")
    said = b""
    while not said.endswith(b"end"):
        said += os.read(reader, 1000)
    os.close(terminal)
    os.close(reader)
    assert said.decode().splitlines() == [notice.MESSAGE, "end"]


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def compile_for(listener, seconds, module="skqcd._cusum.rules"):
    function = SimpleNamespace(__module__=module)
    event = SimpleNamespace(data={"dispatcher": SimpleNamespace(py_func=function)})
    listener.on_start(event)
    time.sleep(seconds)
    listener.on_end(event)


@pytest.mark.parametrize(
    ("stream", "module", "patience", "n_said"),
    [
        pytest.param(Terminal, "skqcd._cusum.rules", 0.05, 1, id="terminal"),
        pytest.param(Notebook, "skqcd._cusum.rules", 0.05, 1, id="notebook"),
        pytest.param(io.StringIO, "skqcd._cusum.rules", 0.05, 0, id="log"),
        pytest.param(Terminal, "skqcd._cusum.rules", 60, 0, id="quick"),
        pytest.param(Terminal, "another.package", 0.05, 0, id="not ours"),
    ],
)
def test_short_compilations_add_up_to_one_notice_where_someone_watches(
    monkeypatch, stream, module, patience, n_said
):
    monkeypatch.setattr(notice, "PATIENCE", patience)
    monkeypatch.setattr(sys, "stderr", stream())
    listener = notice.CompilingNotice()
    for _ in range(10):
        compile_for(listener, 0.02, module)
    assert sys.stderr.getvalue().count("compiling") == n_said


def test_compiling_needs_no_standard_error(monkeypatch, capsys):
    monkeypatch.setattr(notice, "PATIENCE", 0)
    monkeypatch.setattr(sys, "stderr", None)
    compile_for(notice.CompilingNotice(), 0.02)
    assert not capsys.readouterr().out
