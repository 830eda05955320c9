"""What importing the package does, and where it can run."""

import os
import subprocess
import sys


def run(code, **environment):
    command = [sys.executable, "-c", code]
    result = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | environment
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_import_loads_neither_sktime_nor_matplotlib():
    code = "import sys, skqcd; print({'sktime', 'matplotlib'} & set(sys.modules))"
    assert run(code) == "set()"


def test_it_works_with_nowhere_to_cache_the_kernels():
    code = """
from numba.core import caching
caching.CacheImpl._locator_classes = []  # what numba finds in a read-only install
import skqcd
print(skqcd.RobustCUSUM(bounds=skqcd.KnownBounds(0, 1)).fit_predict([0, 9]).ilocs[0])
"""
    assert run(code) == "1"
