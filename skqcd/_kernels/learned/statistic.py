"""The stopping rules of learned bounds: the paper's for shifts, beside the jumps.

Like those in `rules`, each scans rows ``begin`` to ``end`` and returns the row at
which to go on, and whether the threshold was reached.
"""

import numpy as np

from skqcd._baseline.rows import at
from skqcd._jit import entry_kernel, inner_kernel
from skqcd._kernels.lanes import cusum_step, largest
from skqcd._kernels.learned.holding import mark_active, take_jumps
from skqcd._kernels.mixture import best_mixture, thin_by_age
from skqcd._kernels.starts import best_start, could_reach, prune, top_sum
from skqcd._kernels.state import (
    COUNT,
    PRUNE_AT,
    Collection,
    Lanes,
    Scored,
    Scratch,
    Sizes,
    Starts,
)
from skqcd._typing import Array, Floats


@entry_kernel
def tau_alone(
    block: Scored, begin: int, end: int, lanes: Lanes, holds: Array, scratch: Scratch
) -> tuple[int, bool]:
    """Each lane on its own."""
    is_active = scratch.evidence[0].view(np.uint8)
    mark_active(lanes, holds, is_active)
    z = scratch.own
    if len(holds) == 1 and len(z) == 2:  # Here the compiler can drop the inner loops.
        return _scan(block, begin, end, lanes, holds, is_active, z)
    return _scan(block, begin, end, lanes, holds, is_active, z)


@inner_kernel
def _scan(
    block: Scored,
    begin: int,
    end: int,
    lanes: Lanes,
    holds: Array,
    is_active: Array,
    z: Floats,
) -> tuple[int, bool]:
    for i in range(begin, end):
        if _take_row(block, i, lanes, holds, is_active, 1.0, z):
            return i + 1, True
    return end, False


@entry_kernel
def tau_pooled(
    block: Scored,
    begin: int,
    end: int,
    lanes: Lanes,
    holds: Array,
    scratch: Scratch,
    sizes: Sizes,
    starts: Starts,
    subsets: Collection,
) -> tuple[int, bool]:
    """With ``Ψ[n]``. Returns early, and false, when ``starts`` is full."""
    is_active, own = scratch.evidence[0].view(np.uint8), lanes.sums[0]
    mark_active(lanes, holds, is_active)
    for i in range(begin, end):
        if starts.counters[COUNT] >= starts.counters[PRUNE_AT]:
            prune(starts, 1, subsets, scratch)
        if starts.counters[COUNT] == len(starts.rows):
            return i, False
        step = starts.steps[_open_start(starts, block.first_row + i)]
        reached = _take_row(block, i, lanes, holds, is_active, sizes.alone, step)
        target = at(block.thresholds, i) / sizes.together
        # As in `tau_ms`, the lanes' own CUSUMs show when no search is needed.
        if len(block.out) or (
            could_reach(own, subsets.size, target)
            and top_sum(own, subsets, scratch.heap) >= target * (1 - 1e-9)
        ):
            floor = 0.0 if len(block.out) else target
            pooled = best_start(starts, subsets, scratch, floor)[0]
            reached |= pooled >= target
            _report(block, i, sizes.together * pooled)
        if reached:
            return i + 1, True
    return end, False


@entry_kernel
def tau_any(
    block: Scored,
    begin: int,
    end: int,
    lanes: Lanes,
    holds: Array,
    scratch: Scratch,
    sizes: Sizes,
    starts: Starts,
    shares: Floats,
) -> tuple[int, bool]:
    """With the best mixture over direction, share and start."""
    is_active = scratch.evidence[0].view(np.uint8)
    mark_active(lanes, holds, is_active)
    for i in range(begin, end):
        thin_by_age(starts, block.first_row + i)
        step = starts.steps[_open_start(starts, block.first_row + i)]
        reached = _take_row(block, i, lanes, holds, is_active, sizes.alone, step)
        target = at(block.thresholds, i) / sizes.together
        floor = 0.0 if len(block.out) else target
        pooled = best_mixture(starts, lanes.sums[0], shares, scratch, floor)[0]
        _report(block, i, sizes.together * pooled)
        if reached or pooled >= target:
            return i + 1, True
    return end, False


@inner_kernel
def _open_start(starts: Starts, row: int) -> int:
    count = starts.counters[COUNT]
    starts.rows[count], starts.counters[COUNT] = row, count + 1
    return count


@inner_kernel
def _take_row(
    block: Scored,
    i: int,
    lanes: Lanes,
    holds: Array,
    is_active: Array,
    alone: float,
    z: Floats,
) -> bool:
    """Put the row's evidence in ``z``; say whether a jump or one CUSUM alarms."""
    evidence, clip, threshold = block.x[i], block.clip, at(block.thresholds, i)
    for lane in range(len(z)):
        z[lane] = clip if evidence[lane] > clip else evidence[lane]
    jump = take_jumps(block, i, lanes, holds, is_active, alone, z)
    sums, since, row = lanes.sums[0], lanes.since, block.first_row + i
    level, n_reaching = threshold / alone, 0
    for lane in range(len(z)):
        w, since[lane] = cusum_step(sums[lane], since[lane], z[lane], row)
        sums[lane] = w
        n_reaching += w >= level
    if len(block.out):
        block.out[i] = max(jump, alone * largest(sums))
    return n_reaching > 0 or jump >= threshold


@inner_kernel
def _report(block: Scored, i: int, pooled: float) -> None:
    if len(block.out):
        block.out[i] = max(block.out[i], pooled)
