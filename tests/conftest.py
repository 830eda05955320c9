import ctypes
import gc
import os
import platform
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("SKQCD_EXAMPLES", 150)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


def pytest_configure():
    # The tests already fill the cores, so further threads of BLAS and OpenMP would only
    # spin. The variable is for subprocesses, and for libraries not yet loaded.
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    if platform.libc_ver()[0] == "glibc":
        # Reuse freed memory, or each large array is paged in from the system anew.
        m_trim_threshold, m_mmap_max = -1, -4
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(m_trim_threshold, 2**30)
        mallopt(m_mmap_max, 0)


def freeze_survivors():
    """Keep the collector from walking the same modules and kernels again and again."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    gc.disable()  # Nearly all that importing makes is there to stay.
    try:
        return (yield)
    finally:
        freeze_survivors()
        gc.set_threshold(20_000)
        gc.enable()


@pytest.fixture(scope="module", autouse=True)
def _freeze_between_modules():
    yield
    freeze_survivors()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("SKQCD_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"The real data is not in {folder}; set SKQCD_DATA to its folder.")
    return folder
