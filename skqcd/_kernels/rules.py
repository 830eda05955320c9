"""The paper's three stopping rules.

Each scans rows ``begin`` to ``end`` of a block and stops after the first one at
which its statistic reaches the threshold. It returns the row at which to go on,
and whether the threshold was reached.
"""

from skqcd._baseline.rows import at
from skqcd._jit import entry_kernel
from skqcd._kernels.lanes import (
    add_plain_row,
    add_row,
    any_held,
    count_reaching,
    cusum_step,
    largest,
    weigh,
)
from skqcd._kernels.starts import add_start, best_start, could_reach, prune, top_sum
from skqcd._kernels.state import (
    COUNT,
    PRUNE_AT,
    Block,
    Collection,
    Lanes,
    Scratch,
    Starts,
)


@entry_kernel
def tau_ss(block: Block, begin: int, end: int, lanes: Lanes) -> tuple[int, bool]:
    """One stream: ``W[n] = max(W[n - 1], 0) + z[n]``.

    This is `tau_mc` for one lane and one age, with its state kept in registers.
    """
    w, since = lanes.sums[0, 0], lanes.since[0]
    release, recovery = lanes.release[0], lanes.recovery[0]
    is_steady = len(block.phases) == len(block.thresholds) == 1
    phase, threshold = at(block.phases, begin), at(block.thresholds, begin)
    slope, pivot = block.slope[phase, 0, 0], block.pivot[phase, 0, 0]
    i, reached = begin, False
    for x in block.x[begin:end, 0]:
        if not is_steady:
            phase, threshold = at(block.phases, i), at(block.thresholds, i)
            slope, pivot = block.slope[phase, 0, 0], block.pivot[phase, 0, 0]
        z = weigh(x, slope, pivot, block.clip)
        if release > 0:
            recovery = max(recovery + min(-z, block.clip), 0.0)
            if recovery >= release:
                release = 0.0
            z = 0.0
        w, since = cusum_step(w, since, z, block.first_row + i)
        if len(block.out):
            block.out[i] = max(w, 0.0)
        i += 1
        if w >= threshold:
            reached = True
            break
    lanes.sums[0, 0], lanes.since[0] = w, since
    lanes.release[0], lanes.recovery[0] = release, recovery
    return i, reached


@entry_kernel
def tau_mc(
    block: Block, begin: int, end: int, lanes: Lanes, scratch: Scratch
) -> tuple[int, bool]:
    """Many streams, each on its own: ``Φ[n]``, the largest of their ``W[n]``."""
    holding = any_held(lanes)
    own = lanes.sums[0] if len(lanes.sums) == 1 else scratch.own
    for i in range(begin, end):
        if holding or len(lanes.sums) > 1:
            holding = add_row(block, i, lanes, holding, scratch.evidence, own)
            reached = count_reaching(own, at(block.thresholds, i)) > 0
        else:
            reached = add_plain_row(block, i, lanes, scratch.own[:0])
        if len(block.out):
            block.out[i] = largest(own)
        if reached:
            return i + 1, True
    return end, False


@entry_kernel
def tau_ms(
    block: Block,
    begin: int,
    end: int,
    lanes: Lanes,
    starts: Starts,
    subsets: Collection,
    scratch: Scratch,
) -> tuple[int, bool]:
    """Streams that change together: ``Ψ[n]``, the best subset's sum from one start.

    Returns early, with the threshold not reached, when ``starts`` is full.
    """
    n_ages = len(lanes.sums)
    holding = any_held(lanes)
    own = lanes.sums[0] if n_ages == 1 else scratch.own
    for i in range(begin, end):
        if starts.counters[COUNT] >= starts.counters[PRUNE_AT]:
            prune(starts, n_ages, subsets, scratch)
        count = starts.counters[COUNT]
        if count == len(starts.rows):
            return i, False
        z = starts.steps[count : count + 1] if n_ages == 1 else scratch.evidence
        if holding or n_ages > 1:
            holding = add_row(block, i, lanes, holding, z, own)
        else:
            add_plain_row(block, i, lanes, z[0])
        add_start(starts, block.first_row + i, z)

        threshold = at(block.thresholds, i)
        if len(block.out):
            block.out[i] = best_start(starts, subsets, scratch, 0.0)[0]
            if block.out[i] >= threshold:
                return i + 1, True
        # Letting each stream pick its own start can only raise the sum, so on most
        # rows the streams' own CUSUMs show that there is nothing to search for.
        elif (
            could_reach(own, subsets.size, threshold)
            and top_sum(own, subsets, scratch.heap) >= threshold * (1 - 1e-9)
            and best_start(starts, subsets, scratch, threshold)[0] >= threshold
        ):
            return i + 1, True
    return end, False
