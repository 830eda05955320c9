"""Held lanes, at several sizes: silent while they stay changed, but not blind."""

import numpy as np

from skqcd._baseline.link import stretch
from skqcd._jit import formula, kernel
from skqcd._kernels.state import (
    AT_ALARM,
    LATELY,
    PIVOT,
    ROWS_HELD,
    SETTLED,
    Far,
    Lanes,
    Weighed,
)
from skqcd._typing import Floats, Reals

# A change has this many rows to show its size. From then on, growth is news.
_SETTLING_ROWS = 16
# No lane is released within so many values.
_SHORTEST_HOLD = 8
# A lane recovers by undoing so many times what its smallest size had gathered.
_UNDO = 3.0
# What is left, after a row, of a depth that the stream no longer reaches.
_FADING = 0.98


@formula
def head_start(release: float, gathered: Reals) -> Reals:
    """The recovery to begin with: a brief change has less to undo than a long one."""
    return np.minimum(np.maximum(release - _UNDO * gathered, 0.0), release)


def far_line(height: float, origin: Reals, reach: Reals) -> tuple[Reals, Reals]:
    """Slope and pivot at which one value alarms, ``reach`` beyond ``origin``."""
    return height / (1 - PIVOT) / reach, origin + PIVOT * reach


def textbook_reach(height: float) -> float:
    """A normal value lies this far out a thousandth as often as a cell may alarm."""
    return np.sqrt(2.7 * height + 3.8)


@formula
def distance(far: Far, evidence: Reals) -> Reals:
    """From normal, in reaches, of the value that gives this evidence."""
    return PIVOT + (1 - PIVOT) * evidence / far.height


@formula
def further_step(far: Far, lane: int, depth: Reals) -> Reals:
    """What is clearly further: as far again, and a whole reach at the new level."""
    r, q, reach = far.shape[0, lane], far.shape[1, lane], far.shape[2, lane]
    by_r, by_q = (
        np.maximum(1 + r * depth * reach, 1e-9),
        np.maximum(1 + q * depth * reach, 1e-9),
    )
    sd = np.sqrt(by_r * by_q)
    there = sd * stretch(r * sd / by_r, q * sd / by_q) / stretch(r, q)
    if far.is_count:  # A few events say little of the dispersion of many.
        there = np.minimum(there, 3 * depth)
    return np.maximum(depth, np.maximum(there, 1.0))


@kernel
def hold_row(block: Weighed, i: int, lanes: Lanes, depth: Floats, z: Floats) -> bool:
    """Put row ``i``'s evidence in ``z``, with that of held lanes replaced.

    A held lane is released when its smallest size, with the two laws swapped, has
    gathered enough. Returns whether any lane is still held.
    """
    row, far, n_lanes = block.x[i], block.far, len(lanes.release)
    n_on = len(z) if far.size < 0 else len(z) - n_lanes
    for cell in range(len(z)):
        z[cell] = row[cell] if cell < n_on else 0.0
    still_held = False
    for lane in range(n_lanes):
        if lanes.release[lane] == 0:
            continue
        for cell in range(lane, len(z), n_lanes):
            z[cell] = 0.0
        back = min(-min(row[lane], block.clip), block.clip)
        lanes.recovery[lane] = max(lanes.recovery[lane] + back, 0.0)
        cell = far.size * n_lanes + lane
        is_over = far.size < 0 or depth[ROWS_HELD, lane] >= _SHORTEST_HOLD
        if is_over and lanes.recovery[lane] >= lanes.release[lane]:
            lanes.release[lane] = 0.0
            if far.size >= 0:
                lanes.sums[0, cell] = 0.0
            continue
        still_held = True
        if far.size >= 0 and row[cell] != 0:  # A missing value gives exactly 0.
            z[cell] = _further(far, lane, distance(far, row[cell]), depth)
    return still_held


@kernel
def _further(far: Far, lane: int, moved: float, depth: Floats) -> float:
    """The evidence that a held lane has moved on from its depth."""
    lately = depth[LATELY, lane]
    step = further_step(far, lane, lately)
    evidence = far.height * ((moved - lately) / step - PIVOT) / (1 - PIVOT)
    depth[ROWS_HELD, lane] += 1
    if depth[ROWS_HELD, lane] <= _SETTLING_ROWS:
        depth[SETTLED, lane] += (moved - depth[SETTLED, lane]) / (
            depth[ROWS_HELD, lane] + 1
        )
    deepest = max(depth[AT_ALARM, lane], depth[SETTLED, lane])
    depth[LATELY, lane] = max(_FADING * lately, min(moved, deepest))
    return evidence
