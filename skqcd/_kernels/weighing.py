"""From values to evidence at several sizes, where the lines are laid out already."""

import numpy as np

from skqcd._baseline.rows import at
from skqcd._jit import kernel
from skqcd._kernels.lanes import weigh
from skqcd._kernels.state import HUGE
from skqcd._typing import Floats, Ints


@kernel
def weigh_stated(
    x: Floats, phases: Ints, slope: Floats, pivot: Floats, z: Floats
) -> None:
    """``slope`` and ``pivot`` are (phases, cells). The cells cycle through ``x``."""
    width = x.shape[1]
    for i in range(len(x)):
        phase, row, out = at(phases, i), x[i], z[i]
        slopes, pivots = slope[phase], pivot[phase]
        for first in range(0, len(out), width):
            for s in range(width):
                cell = np.uint64(first + s)  # Unsigned, or it could wrap around.
                out[cell] = weigh(row[s], slopes[cell], pivots[cell], HUGE)
