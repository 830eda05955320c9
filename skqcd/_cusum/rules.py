"""The three stopping rules of Hou, Bidkhori and Banerjee, and the loop that runs them.

Every detector runs `scan`, whatever its bounds. z is a row's log-likelihood ratio.
"""

import functools
from typing import Any

import numpy as np

from skqcd._baseline.rows import at
from skqcd._cusum.mixture import best_mixture, thin_by_age
from skqcd._cusum.records import COUNT, Collection, Cusums, Scratch, Sizes, Starts
from skqcd._cusum.starts import (
    add_start,
    best_start,
    could_reach,
    make_room,
    top_sum,
)
from skqcd._jit import entry_kernel, generic_kernel, inner_kernel, kernel
from skqcd._typing import Floats
from skqcd.bounds._evidence import (
    TIE,
    Block,
    Holds,
    LinearEvidence,
    any_held,
    end_hold,
    linear_log_ratio,
    read_row,
)


@inner_kernel
def tau_ss(w: float, since: int, z: float, row: int) -> tuple[float, int]:
    """One stream: return ``W[n] = max(W[n - 1], 0) + z[n]``, and its start."""
    return (w if w > 0.0 else 0.0) + z, _later(since, row, w <= TIE)


@inner_kernel
def tau_mc(cusums: Cusums, z: Floats, row: int, first: int, level: float) -> bool:
    """Many streams, each on its own: say whether ``Φ[n] = max W[n]`` reaches a level.

    All the cells of ``z`` are updated. Those before ``first`` only serve pooling.
    """
    sums, since, n_reaching = cusums.sums[0], cusums.since, 0
    for cell in range(len(z)):
        w, since[cell] = tau_ss(sums[cell], since[cell], z[cell], row)
        sums[cell] = w
        n_reaching += w >= level
    return n_reaching > 0 and largest(sums[first : len(z)]) >= level


@inner_kernel
def tau_ms(
    own: Floats, starts: Starts, subsets: Collection, scratch: Scratch, floor: float
) -> float:
    """Streams that change together: return ``Ψ[n]``, the best subset's sum.

    The sum runs from one shared start. It is exact if it reaches ``floor``. ``own`` has
    each cell's W.
    """
    # Letting each stream pick its own start can only raise the sum, so on most rows
    # the streams' own CUSUMs show that there is nothing to search for.
    is_near = floor == 0
    for first in range(0, starts.steps.shape[1], starts.n_lanes):
        one_size = own[first : first + starts.n_lanes]
        is_near = is_near or (
            could_reach(one_size, subsets.size, floor)
            and top_sum(one_size, subsets, scratch.heap) >= floor * (1 - 1e-9)
        )
    return best_start(starts, subsets, scratch, floor)[0] if is_near else 0.0


def _variant(block: Block, holds: Holds, *others: Any) -> tuple[type, ...]:
    return type(block.evidence), type(holds), type(others[-2]), type(others[-1])


@functools.partial(entry_kernel, variant=_variant)
def scan(
    block: Block,
    holds: Holds,
    begin: int,
    end: int,
    cusums: Cusums,
    scratch: Scratch,
    sizes: Sizes,
    starts: Any,
    subsets: Collection | None,
    shares: Floats | None,
) -> tuple[int, bool, int]:
    """Take rows until the statistic reaches the threshold, or ``starts`` is full.

    Streams are pooled over ``subsets``, or mixed over ``shares``, or else watched each
    on its own. Returns the next row, whether the threshold was reached, and how many
    holds ended; ``holds.ended`` lists them.
    """
    state = cusums, scratch, sizes, starts, subsets, shares
    if starts is None:
        is_one_stream = len(holds.is_active) == 1
        if is_one_stream and cusums.sums.shape == scratch.evidence.shape == (1, 2):
            # The same call, but here the compiler can drop the loops over streams.
            return _scan(block, holds, begin, end, *state)
    return _scan(block, holds, begin, end, *state)


@kernel
def _scan(
    block: Block,
    holds: Holds,
    begin: int,
    end: int,
    cusums: Cusums,
    scratch: Scratch,
    sizes: Sizes,
    starts: Any,
    subsets: Collection | None,
    shares: Floats | None,
) -> tuple[int, bool, int]:
    (sums, since), evidence = cusums, block.evidence
    n_ages, is_wanted = len(sums), len(block.statistic) > 0
    own = sums[0] if n_ages == 1 else scratch.own
    first = 0 if starts is None else sizes.first_alone * len(holds.release)
    holding, holds.ended[-1, 0] = any_held(evidence, holds), 0
    i, reached = begin, False
    while i < end and not reached:
        row, z = block.first_row + i, scratch.evidence
        level = threshold = at(block.thresholds, i)
        if subsets is not None and not make_room(starts, n_ages, subsets, scratch):
            break
        if shares is not None:
            thin_by_age(starts, row)
        if starts is not None:
            level = threshold / block.alone
            if z.size == starts.steps.shape[1]:  # Write it where it will be kept.
                z = starts.steps[starts.counters[COUNT] :][:1]

        # Each stream on its own.
        jump, is_done = 0.0, False
        if n_ages == 1 and not holding:
            kept = z[0, :0] if starts is None else z[0]
            is_done, reached = _fast_row(evidence, block, i, cusums, kept, first, level)
        if not is_done:
            holding, n_cells, jump = read_row(
                evidence, block, i, holds, holding, sums, since, z
            )
            if n_ages == 1:
                reached = tau_mc(cusums, z[0, :n_cells], row, first, level)
            else:
                _accumulate_by_age(cusums, z, row, own)
                reached = starts is None and largest(own) >= level
        reached |= jump >= threshold

        # The streams together.
        pooled = 0.0
        if starts is not None:
            add_start(starts, row, z)
            target = threshold / sizes.together
            floor = 0.0 if is_wanted else target
            if subsets is not None:
                pooled = tau_ms(own, starts, subsets, scratch, floor)
            if shares is not None:
                pooled = best_mixture(starts, own, shares, scratch, floor)[0]
            reached |= pooled >= target

        if is_wanted:
            alone = block.alone * largest(own[first:])
            block.statistic[i] = max(alone, sizes.together * pooled, jump)
        i += 1
    return i, reached, holds.ended[-1, 0]


@kernel
def _later(since: int, row: int, is_restart: bool) -> int:
    """Return ``row if is_restart else since``, with no branch to mispredict."""
    return max(since, row * is_restart)


@kernel
def _accumulate_by_age(cusums: Cusums, z: Floats, row: int, own: Floats) -> None:
    """Update the CUSUMs of laws that age. ``own`` gets each lane's best over ages."""
    last = len(z) - 1
    old, ageing, since = cusums.sums[last], cusums.sums[last - 1], cusums.since
    for lane in range(len(own)):
        w, rival = old[lane], ageing[lane]
        since[lane] = _later(since[lane], row - last, w <= rival + TIE)
        old[lane] = own[lane] = (w if w > rival else rival) + z[last, lane]
    for age in range(last - 1, -1, -1):
        sums, before, step = cusums.sums[age], cusums.sums[max(age - 1, 0)], z[age]
        for lane in range(len(own)):
            w, best = step[lane], own[lane]
            if age:
                w += before[lane]
            sums[lane] = w
            own[lane] = w if w > best else best


@inner_kernel
def largest(values: Floats) -> float:
    """Return the largest value, or 0 if that is larger."""
    found = 0.0
    for value in values:
        found = max(found, value)
    return found


# Two fast paths follow, both for `LinearEvidence` of one age.


@entry_kernel
def scan_one(
    block: Block, holds: Holds, begin: int, end: int, cusums: Cusums
) -> tuple[int, bool, int]:
    """Do as `scan` does for one cell of `LinearEvidence`, five times as fast.

    It gains by keeping its state in registers.
    """
    w = cusums.sums[0, 0]
    since = cusums.since[0]
    x, phases, slopes, pivots = block.evidence
    release, recovery, holds.ended[-1, 0] = holds.release[0], holds.recovery[0], 0
    is_steady = len(phases) == len(block.thresholds) == 1
    slope = slopes[phases[0], 0, 0]
    pivot = pivots[phases[0], 0, 0]
    threshold = block.thresholds[0]
    i, reached = begin, False
    for value in x[begin:end, 0]:
        if not is_steady:
            phase, threshold = at(phases, i), at(block.thresholds, i)
            slope, pivot = slopes[phase, 0, 0], pivots[phase, 0, 0]
        z = linear_log_ratio(value, slope, pivot, block.clip)
        if release > 0:
            recovery, z = max(recovery + min(-z, block.clip), 0.0), 0.0
            if recovery >= release:
                release = 0.0
                end_hold(holds, 0, block.first_row + i)
        w, since = tau_ss(w, since, z, block.first_row + i)
        if len(block.statistic):
            block.statistic[i] = max(w, 0.0)
        i += 1
        if w >= threshold:
            reached = True
            break
    cusums.sums[0, 0], cusums.since[0] = w, since
    holds.release[0], holds.recovery[0] = release, recovery
    return i, reached, holds.ended[-1, 0]


@generic_kernel
def _fast_row(
    evidence: Any,
    block: Block,
    i: int,
    cusums: Cusums,
    z: Floats,
    first: int,
    level: float,
) -> tuple[bool, bool]:
    """Do `read_row` and `tau_mc` in one pass, if this kind of evidence can.

    ``z`` is empty if no start needs the evidence. Returns whether it could, and
    whether the level was reached.
    """
    return False, False


@_fast_row.register(LinearEvidence)
def _linear_row(
    evidence: LinearEvidence,
    block: Block,
    i: int,
    cusums: Cusums,
    z: Floats,
    first: int,
    level: float,
) -> tuple[bool, bool]:
    """Do both steps in one pass, which saves a tenth of the time on 1,000 streams."""
    x = evidence.x[i]
    phase = at(evidence.phases, i)
    row = block.first_row + i
    clip = block.clip
    slope, pivot = evidence.slope[phase, 0], evidence.pivot[phase, 0]
    sums, since, n_reaching = cusums.sums[0], cusums.since, 0
    for begin in range(0, len(sums), len(x)):
        for s in range(len(x)):
            cell = np.uint64(begin + s)  # Unsigned, or it could wrap around.
            ratio = linear_log_ratio(x[s], slope[cell], pivot[cell], clip)
            if len(z):
                z[cell] = ratio
            w, since[cell] = tau_ss(sums[cell], since[cell], ratio, row)
            sums[cell] = w
            n_reaching += w >= level
    return True, n_reaching > 0 and largest(sums[first:]) >= level
