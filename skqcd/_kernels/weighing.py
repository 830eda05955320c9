"""From values to evidence at several sizes, where the lines are laid out already."""

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._kernels.jit import kernel
from skqcd._kernels.lanes import at, weigh
from skqcd._kernels.sizes import FAR, FARTHEST, N_SIZES, RECENCY, SUDDEN, lead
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
    values: Floats,
    z: Floats,
) -> None:
    """``lines`` is (phases or 1, 3, cells): the slope, pivot and cap of each cell.

    ``values`` is working space, like ``recent``.
    """
    width = x.shape[1]
    n_lanes = len(signs) * width
    if n_lanes == 2 and width == 1 and len(lines) == 1:
        # One stream, both ways: setting up the loops would cost more than their turns.
        line, last = lines[0], recent[0]
        for i in range(len(x)):
            phase = at(phases, i)
            u = standardise(x[i, 0], mean[phase, 0], per_sd[phase, 0])
            _weigh_lane(u, last, line, 0, 2, z[i])
            _weigh_lane(-u, -last, line, 1, 2, z[i])
            last = remembered(last, u)
        recent[0] = last
        return
    for i in range(len(x)):
        phase, out = at(phases, i), z[i]
        row, means, scales = x[i], mean[phase], per_sd[phase]
        line = lines[min(phase, len(lines) - 1)]
        for s in range(width):
            values[s] = standardise(row[s], means[s], scales[s])
        for side in range(len(signs)):
            sign, first = float(signs[side]), side * width
            for s in range(width):
                _weigh_lane(
                    sign * values[s], sign * recent[s], line, first + s, n_lanes, out
                )
        for s in range(width):
            recent[s] = remembered(recent[s], values[s])


@kernel
def _weigh_lane(
    u: float, recent: float, line: Floats, lane: int, n_lanes: int, out: Floats
) -> None:
    sudden = u - lead_or_all(recent, u)
    for size in range(N_SIZES):
        cell = np.uint64(size * n_lanes + lane)  # Unsigned, or it could wrap around.
        evidence = line[0, cell] * ((sudden if size == SUDDEN else u) - line[1, cell])
        if size < FAR:
            evidence = line[2, cell] if evidence > line[2, cell] else evidence
        out[cell] = evidence if evidence == evidence else 0.0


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
