"""The values at which a row would have raised an alarm.

Each function finds the evidence that every cell *needs* from a row, as (ages, cells);
infinite where no evidence would do. `limits` turns that into values.
"""

import numpy as np

from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._evidence.lines import Lines
from skqcd._evidence.statistic import Statistic
from skqcd._evidence.subsets import Subsets, mixture_terms
from skqcd._kernels.holding import further_step
from skqcd._kernels.state import COUNT, LATELY, PIVOT, AnyBlock, Far, Weighed


def need_alone(statistic: Statistic, block: AnyBlock, threshold: float) -> Floats:
    """Before the row is taken: for the cell's own CUSUM to alarm."""
    sums, sizes, subsets = statistic.lanes.sums, statistic.sizes, statistic.subsets
    before = np.zeros_like(sums)
    before[1:] = sums[:-1]
    before[-1] = np.maximum(before[-1], sums[-1])
    level = np.full((sizes.n_sizes, statistic.n_lanes), threshold)
    if subsets.is_pooled:
        level[: sizes.first_alone] = np.inf if subsets.is_listed else threshold
        level[sizes.first_alone :] /= sizes.alone
    need = level.ravel() - before
    need[need > block.clip] = np.inf

    by_size = need.reshape(len(need), sizes.n_sizes, -1)
    held = np.flatnonzero(statistic.lanes.release)
    if not isinstance(block, Weighed) or block.far.size < 0:
        by_size[:, :, held] = np.inf
        return need
    far = block.far
    further = [
        _further(far, lane, statistic.holds[LATELY, lane], by_size[0, far.size, lane])
        for lane in held.tolist()
    ]
    by_size[:, :, held] = np.inf
    by_size[:, far.size] = np.inf
    by_size[0, far.size, held] = further
    return need


def _further(far: Far, lane: int, depth: Floats, need: Floats) -> Floats:
    """The far size's evidence for the value that gives a further move ``need``."""
    share = PIVOT + (1 - PIVOT) * need / far.height
    moved = depth + share * further_step(far, lane, depth)
    return far.height * (moved - PIVOT) / (1 - PIVOT)


def need_pooled(
    statistic: Statistic, block: AnyBlock, i: int, threshold: float, was_held: Bools
) -> Floats:
    """After row ``i`` is taken: for the pooled statistic to alarm, given the others."""
    starts, sizes, subsets = statistic.starts, statistic.sizes, statistic.subsets
    assert starts is not None
    n_ages, count = len(statistic.lanes.sums), starts.counters[COUNT]
    sums = np.cumsum(starts.steps[:count][::-1], axis=0)
    ages = np.minimum(block.first_row + i - starts.rows[:count][::-1], n_ages - 1)
    before = sums - block.evidence(i, i + 1, ages)[:, : sums.shape[1]]

    sums = sums.reshape(count, sizes.n_pooled, -1, subsets.n_streams)
    find = _share_of_subset if subsets.shares is None else _share_of_mixture
    wanted = np.broadcast_to(
        find(sums, subsets, threshold / sizes.together), sums.shape
    )
    need = np.full_like(statistic.lanes.sums, np.inf)
    firsts = np.flatnonzero(np.diff(ages, prepend=-1))  # The ages never fall.
    by_start = wanted.reshape(before.shape) - before
    need[ages[firsts], : before.shape[1]] = np.minimum.reduceat(by_start, firsts)
    need[(need > block.clip) | np.tile(was_held, sizes.n_sizes)] = np.inf
    return need


def _share_of_subset(sums: Floats, subsets: Subsets, target: float) -> Floats:
    """The sum that each stream must bring; infinite if the others alarm without it."""
    best = sums.max(axis=2)
    if subsets.is_listed:
        members, ends = subsets.arrays.members, subsets.arrays.ends
        lengths = np.diff(ends, prepend=0)
        finite = np.maximum(best, -1e12)[..., members]
        totals = np.add.reduceat(finite, ends - lengths, axis=-1)
        rest = np.full((subsets.n_streams, *best.shape[:2]), -np.inf)
        others = np.repeat(totals, lengths, axis=-1) - finite
        np.maximum.at(rest, members, np.moveaxis(others, -1, 0))
        return (target - np.moveaxis(rest, 0, -1))[:, :, None]
    size, best = subsets.arrays.size, np.maximum(best, 0)
    ordered = np.pad(-np.sort(-best, axis=-1), [(0, 0), (0, 0), (0, 1)])
    last, runner_up = ordered[..., size - 1 : size], ordered[..., size : size + 1]
    rest = ordered[..., :size].sum(axis=-1, keepdims=True) - np.maximum(best, last)
    without = rest + np.where(best >= last, runner_up, last)
    return np.where(without >= target, np.inf, target - rest)[:, :, None]


def _share_of_mixture(sums: Floats, subsets: Subsets, target: float) -> Floats:
    assert subsets.shares is not None
    p = subsets.shares.reshape(-1, 1, 1, 1, 1)
    terms = mixture_terms(sums, subsets.shares)
    wanted = target - (terms.sum(axis=-1, keepdims=True) - terms)
    with np.errstate(all="ignore"):
        evidence = wanted + np.log1p(-(1 - p) * np.exp(-wanted)) - np.log(p)
    return np.where(wanted > np.log1p(-p), evidence, np.inf).min(axis=0)


def limits(lines: Lines, need: Floats, sign: Ints) -> tuple[Floats, Floats]:
    """The lower and upper limit by row and stream. ``need`` is (rows, ages, cells)."""
    n_rows, n_streams = lines.x.shape
    sign = np.resize(sign, need.shape[2])
    with np.errstate(all="ignore"):
        outward = sign * (lines.pivot + need / lines.slope)
    is_possible = (need <= lines.cap) & (sign * lines.slope > 0) & np.isfinite(outward)
    outward = np.where(is_possible, outward, np.inf)
    lower, upper = (
        np.where(sign == side, outward, np.inf)
        .reshape(n_rows, -1, n_streams)
        .min(axis=1)
        for side in (-1, 1)
    )
    return -lower, upper
