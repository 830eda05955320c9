"""The stopping rules over several stated sizes of change, on rows already weighed.

Like those in `rules`, each scans rows ``begin`` to ``end`` and returns the row at
which to go on, and whether the threshold was reached.
"""

from skqcd._baseline.rows import at
from skqcd._jit import entry_kernel, kernel
from skqcd._kernels.holding import hold_row
from skqcd._kernels.lanes import any_held, cusum_step, largest
from skqcd._kernels.mixture import best_mixture, thin_by_age
from skqcd._kernels.starts import best_start, could_reach, prune, top_sum
from skqcd._kernels.state import (
    COUNT,
    PRUNE_AT,
    Collection,
    Lanes,
    Scratch,
    Sizes,
    Starts,
    Weighed,
)
from skqcd._typing import Floats


@entry_kernel
def tau_alone(
    block: Weighed, begin: int, end: int, lanes: Lanes, depth: Floats, scratch: Scratch
) -> tuple[int, bool]:
    """Each cell on its own: the largest of their CUSUMs."""
    holding, own = any_held(lanes), lanes.sums[0]
    for i in range(begin, end):
        z = block.x[i, : _n_watching(block, lanes)]
        if holding:
            z = scratch.own
            holding = hold_row(block, i, lanes, depth, z)
        reached = _add_row(block, i, z, lanes, 0, at(block.thresholds, i))
        if len(block.out):
            block.out[i] = largest(own)
        if reached:
            return i + 1, True
    return end, False


@entry_kernel
def tau_pooled(
    block: Weighed,
    begin: int,
    end: int,
    lanes: Lanes,
    depth: Floats,
    scratch: Scratch,
    sizes: Sizes,
    starts: Starts,
    subsets: Collection,
) -> tuple[int, bool]:
    """``Ψ[n]`` at the best size. Returns early, and false, when ``starts`` is full."""
    holding, own, width = any_held(lanes), lanes.sums[0], starts.n_lanes
    for i in range(begin, end):
        if starts.counters[COUNT] >= starts.counters[PRUNE_AT]:
            prune(starts, 1, subsets, scratch)
        if starts.counters[COUNT] == len(starts.rows):
            return i, False
        holding, reached = _open_row(
            block, i, lanes, depth, scratch, sizes, starts, holding
        )
        target = at(block.thresholds, i) / sizes.together
        # As in `tau_ms`, the lanes' own CUSUMs show when no search is needed.
        is_near = len(block.out) > 0
        for first in range(0, sizes.n_pooled * width, width):
            one_size = own[first : first + width]
            is_near = is_near or (
                could_reach(one_size, subsets.size, target)
                and top_sum(one_size, subsets, scratch.heap) >= target * (1 - 1e-9)
            )
        if is_near:
            floor = 0.0 if len(block.out) else target
            pooled = best_start(starts, subsets, scratch, floor)[0]
            reached |= pooled >= target
            _report(block, i, own, sizes, pooled)
        if reached:
            return i + 1, True
    return end, False


@entry_kernel
def tau_any(
    block: Weighed,
    begin: int,
    end: int,
    lanes: Lanes,
    depth: Floats,
    scratch: Scratch,
    sizes: Sizes,
    starts: Starts,
    shares: Floats,
) -> tuple[int, bool]:
    """Any number of streams: the best mixture over size, direction, share and start."""
    holding, own = any_held(lanes), lanes.sums[0]
    for i in range(begin, end):
        thin_by_age(starts, block.first_row + i)
        holding, reached = _open_row(
            block, i, lanes, depth, scratch, sizes, starts, holding
        )
        target = at(block.thresholds, i) / sizes.together
        floor = 0.0 if len(block.out) else target
        pooled = best_mixture(starts, own, shares, scratch, floor)[0]
        _report(block, i, own, sizes, pooled)
        if reached or pooled >= target:
            return i + 1, True
    return end, False


@kernel
def _open_row(
    block: Weighed,
    i: int,
    lanes: Lanes,
    depth: Floats,
    scratch: Scratch,
    sizes: Sizes,
    starts: Starts,
    holding: bool,
) -> tuple[bool, bool]:
    """Add row ``i`` to the CUSUMs, and open a start at it.

    Returns whether a lane is still held, and whether one alarms on its own.
    """
    z = block.x[i, : _n_watching(block, lanes)]
    if holding:
        z = scratch.own
        holding = hold_row(block, i, lanes, depth, z)
    count = starts.counters[COUNT]
    step = starts.steps[count]
    for cell in range(len(step)):
        step[cell] = block.clip if z[cell] > block.clip else z[cell]
    starts.rows[count] = block.first_row + i
    starts.counters[COUNT] = count + 1
    first, level = sizes.first_alone * starts.n_lanes, at(block.thresholds, i)
    return holding, _add_row(block, i, z, lanes, first, level / sizes.alone)


@kernel
def _add_row(
    block: Weighed, i: int, z: Floats, lanes: Lanes, first: int, level: float
) -> bool:
    """Advance the CUSUMs; say whether one from cell ``first`` on is at ``level``."""
    n_cells, sums = len(z), lanes.sums[0]
    since, clip, row, n_reaching = lanes.since, block.clip, block.first_row + i, 0
    for cell in range(n_cells):
        evidence = clip if z[cell] > clip else z[cell]
        w, since[cell] = cusum_step(sums[cell], since[cell], evidence, row)
        sums[cell] = w
        n_reaching += (w >= level) & (cell >= first)
    return n_reaching > 0


@kernel
def _n_watching(block: Weighed, lanes: Lanes) -> int:
    """The cells before a far size that is off, which is always the last."""
    return len(lanes.since) - (block.far.size >= 0) * len(lanes.release)


@kernel
def _report(block: Weighed, i: int, own: Floats, sizes: Sizes, pooled: float) -> None:
    if len(block.out):
        first = sizes.first_alone * (len(own) // sizes.n_sizes)
        block.out[i] = max(sizes.together * pooled, sizes.alone * largest(own[first:]))
