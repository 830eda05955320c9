"""The values at which a row would have raised an alarm.

Each function finds the evidence that every cell *needs* from a row, as (rows, ages,
cells); infinite where no evidence would do. `limits` turns that into values.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skqcd._evidence.lines import Lines
from skqcd._evidence.statistic import Statistic
from skqcd._kernels.holding import further_step
from skqcd._kernels.learned.state import N_JUMPS
from skqcd._kernels.state import LATELY, PIVOT, AnyBlock, Far, Scored, Weighed
from skqcd._learned.statistic import JumpStatistic
from skqcd._typing import Array, Floats, Ints


class States(NamedTuple):
    """A statistic's arrays as each row found them, with the rows as first axis."""

    sums: Floats
    release: Floats
    holds: Array
    thresholds: Floats


def need_alone(statistic: Statistic, block: AnyBlock, states: States) -> Floats:
    """For the cell's own CUSUM to alarm."""
    sums, sizes, subsets = states.sums, statistic.sizes, statistic.subsets
    before = np.zeros_like(sums)
    before[:, 1:] = sums[:, :-1]
    before[:, -1] = np.maximum(before[:, -1], sums[:, -1])
    share = np.ones((sizes.n_sizes, statistic.n_lanes))
    if subsets.is_pooled:
        share[: sizes.first_alone] = np.inf if subsets.is_listed else 1
        share[sizes.first_alone :] /= sizes.alone
    need = states.thresholds[:, None, None] * share.ravel() - before
    need[need > block.clip] = np.inf

    by_size = need.reshape(*need.shape[:2], *share.shape)
    rows, held = np.nonzero(states.release)
    if not isinstance(block, Weighed) or block.far.size < 0:
        by_size[rows, :, :, held] = np.inf
        return need
    far, depth = block.far, states.holds[rows, LATELY, held]
    further = _further(far, held, depth, by_size[rows, 0, far.size, held])
    by_size[rows, :, :, held] = np.inf
    by_size[:, :, far.size] = np.inf
    by_size[rows, 0, far.size, held] = further
    return need


def _further(far: Far, lane: Any, depth: Floats, need: Floats) -> Floats:
    """The far size's evidence for the value that gives a further move ``need``."""
    share = PIVOT + (1 - PIVOT) * need / far.height
    moved = depth + share * further_step(far, lane, depth)
    return far.height * (moved - PIVOT) / (1 - PIVOT)


def need_pooled(
    statistic: Statistic, block: AnyBlock, states: States, lines: Lines, short: Floats
) -> Floats:
    """For the pooled statistic to alarm. ``short`` is what it lacked after each row."""
    x = np.tile(lines.x, short.shape[2] // lines.x.shape[1])[:, None]
    with np.errstate(all="ignore"):
        given = np.nan_to_num(lines.slope * (x - lines.pivot))
        need = short + np.minimum(given, np.minimum(lines.cap, block.clip))
    was_held = np.tile(states.release > 0, statistic.sizes.n_sizes)[:, None]
    return np.where((need <= block.clip) & ~was_held, need, np.inf)


def need_of_jumps(statistic: JumpStatistic, block: Scored, states: States) -> Floats:
    """(rows, streams, jumps) The scores at which they alarm."""
    needed = np.empty((*states.holds.shape, N_JUMPS))
    by_side = states.release.reshape(len(needed), -1, needed.shape[1]).swapaxes(0, 1)
    for threshold in np.unique(states.thresholds).tolist():
        # Streams are held apart from each other, so further rows can pass for streams.
        rows = states.thresholds == threshold
        lanes = statistic.lanes._replace(release=by_side[:, rows].ravel())
        wide = replace(statistic, lanes=lanes, holds=states.holds[rows].ravel())
        needed[rows] = wide.scores_needed(block, threshold).reshape(
            -1, *needed.shape[1:]
        )
    return needed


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
