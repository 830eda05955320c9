"""From values to evidence at several sizes, where the lines are laid out already."""

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._kernels.jit import kernel
from skqcd._kernels.lanes import at, weigh
from skqcd._kernels.sizes import FARTHEST, RECENCY, SUDDEN, lead
from skqcd._kernels.state import HUGE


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


@kernel
def weigh_learned(
    x: Floats,
    phases: Ints,
    mean: Floats,
    per_sd: Floats,
    signs: Ints,
    lines: Floats,
    recent: Floats,
    z: Floats,
) -> None:
    """``lines`` is (phases or 1, 3, cells): the slope, pivot and cap of each cell."""
    width = x.shape[1]
    n_lanes = len(signs) * width
    for i in range(len(x)):
        phase, out = at(phases, i), z[i]
        row, means, scales = x[i], mean[phase], per_sd[phase]
        # First each cell's value, in place of its evidence.
        for s in range(width):
            out[s] = standardise(row[s], means[s], scales[s])
        for first in range(len(out) - width, -1, -width):
            sign = signs[first // width % len(signs)]
            for s in range(width):
                out[np.uint64(first + s)] = sign * out[s]
        for side in range(len(signs)):
            first = SUDDEN * n_lanes + side * width
            for s in range(width):
                cell = np.uint64(first + s)
                out[cell] -= lead_or_all(signs[side] * recent[s], out[cell])
        for s in range(width):
            recent[s] = remembered(recent[s], signs[0] * out[s])
        own = lines[min(phase, len(lines) - 1)]
        slope, pivot, cap = own[0], own[1], own[2]
        for cell in range(len(out)):
            out[cell] = weigh(out[cell], slope[cell], pivot[cell], cap[cell])


@kernel
def standardise(x: float, mean: float, per_sd: float) -> float:
    u = (x - mean) * per_sd
    u = FARTHEST if u > FARTHEST else u
    return -FARTHEST if u < -FARTHEST else u


@kernel
def lead_or_all(recent: float, u: float) -> float:
    """`lead`; but nothing is sudden on the first row, or the first after a gap."""
    return lead(recent) if recent == recent else abs(u)


@kernel
def remembered(recent: float, u: float) -> float:
    return recent + RECENCY * (u - recent) if recent == recent else u
