"""Holds for `AnyOf`, under which a held lane can still report a further move.

An extra size of change, the *far* size, reports a move of as far again. Distances are
in *reaches*: one reach from normal, a single value is enough to alarm. A held lane's
*depth* is how far it has already moved.
"""

from typing import Any, NamedTuple

import numpy as np

from skqcd._baseline.link import tail_factor
from skqcd._jit import formula, kernel
from skqcd._typing import Array, Floats, Ints, Reals
from skqcd.bounds._evidence import (
    HUGE,
    Block,
    Holds,
    LinearEvidence,
    end_hold,
    head_start,
    read_row,
    write_log_ratios,
)

# A change has this many rows to show its size. Later growth is a further move.
_SETTLING_ROWS = 16
# No hold ends before it has seen this many values.
_SHORTEST_HOLD = 8
# The depth fades by this factor on each row on which the stream falls short of it.
_FADING = 0.98
# A depth so large that no move counts as further.
_MAX_DEPTH = 1e120
#: The far size gives evidence from this share of its reach on.
PIVOT = 0.9


class Far(NamedTuple):
    """The size by which a lane reports a further move, and only while it is held.

    Its evidence is a straight line in the distance from normal, with no cap. It is
    0 at `PIVOT` of a lane's *reach*, and ``height`` at the whole of it.
    """

    size: int  # always the last
    height: float
    is_count: bool
    # (3, lanes) The variance's coefficients r and q (see `spread`), and the reach in
    # standard deviations.
    shape: Floats


# The rows of `FurtherHolds.detail`, an array (4, lanes). The first three are depths:
# the recent one, that on the alarm's row, and the mean over the first rows since. The
# last is the number of values for which the lane has been held.
LATELY, AT_ALARM, SETTLED, ROWS_HELD = range(4)


class FarEvidence(NamedTuple):
    """Linear evidence whose last size is the far one."""

    lines: LinearEvidence
    far: Far

    def log_ratios(self, begin: int, end: int, ages: Ints | int) -> Floats:
        return self.lines.log_ratios(begin, end, ages)


class FurtherHolds(Holds):
    """Holds that remember how far each lane has moved."""

    def _copied_detail(self) -> Array:
        return self.detail.copy()

    def hold(self, lanes: list[int], release: float, age: int) -> None:
        super().hold(lanes, release, age)
        self.detail[:ROWS_HELD, lanes] = [[_MAX_DEPTH], [_MAX_DEPTH], [0]]
        self.detail[ROWS_HELD, lanes] = 0

    def hold_after_alarm(
        self,
        lanes: list[int],
        release: float,
        age: int,
        sums: Floats,
        block: Block,
        i: int,
    ) -> list[int]:
        self.hold(lanes, release, 0)
        far = block.evidence.far
        evidence = block.evidence.log_ratios(i, i + 1, 0)[0, -len(self.release) :]
        self.detail[:ROWS_HELD, lanes] = distance(far, evidence[lanes]).clip(
            0, _MAX_DEPTH
        )
        self.recovery[lanes] = head_start(release, sums[0, lanes])
        return lanes

    def while_held(self, needed: Floats, block: Block) -> Floats:
        far, (rows, held) = block.evidence.far, np.nonzero(self.release)
        depth = self.detail[rows, LATELY, held]
        share = distance(far, needed[rows, 0, far.size, held])
        moved = depth + share * further_step(far, held, depth)
        needed = super().while_held(needed, block)
        needed[:, :, far.size] = np.inf
        needed[rows, 0, far.size, held] = far.height * (moved - PIVOT) / (1 - PIVOT)
        return needed


@read_row.register(FarEvidence)
def _read_row(
    evidence: FarEvidence,
    block: Block,
    i: int,
    holds: Holds,
    holding: bool,
    sums: Floats,
    since: Ints,
    z: Floats,
) -> tuple[bool, int, float]:
    """Read a row, and end a hold by the swapped CUSUM of the lane's smallest size."""
    far, n_lanes, row = evidence.far, len(holds.release), z[0]
    first_far = far.size * n_lanes
    write_log_ratios(
        evidence.lines,
        i,
        HUGE if holding else block.clip,
        z,
        len(row) if holding else first_far,
    )
    if not holding:
        return False, first_far, 0.0
    n_held = 0
    for lane in range(n_lanes):
        smallest, farthest = row[lane], row[first_far + lane]
        row[first_far + lane] = 0.0
        if holds.release[lane] == 0:
            continue
        for cell in range(lane, first_far, n_lanes):
            row[cell] = 0.0
        back = min(-min(smallest, block.clip), block.clip)
        holds.recovery[lane] = max(holds.recovery[lane] + back, 0.0)
        is_over = holds.detail[ROWS_HELD, lane] >= _SHORTEST_HOLD
        if is_over and holds.recovery[lane] >= holds.release[lane]:
            end_hold(holds, lane, block.first_row + i)
            sums[0, first_far + lane] = 0.0
            continue
        n_held += 1
        if farthest != 0:  # A missing value gives exactly 0.
            moved = distance(far, farthest)
            row[first_far + lane] = _further(far, lane, moved, holds.detail)
    for cell in range(len(row)):
        row[cell] = min(row[cell], block.clip)
    return n_held > 0, len(row), 0.0


def far_line(height: float, origin: Reals, reach: Reals) -> tuple[Reals, Reals]:
    """Return the slope and pivot at which a value ``reach`` past ``origin`` alarms."""
    return height / (1 - PIVOT) / reach, origin + PIVOT * reach


def textbook_reach(height: float) -> float:
    """Return the reach for a normal law, in standard deviations.

    A normal value lies this far out a thousandth as often as a cell may alarm.
    """
    return np.sqrt(2.7 * height + 3.8)


@formula
def distance(far: Far, evidence: Reals) -> Reals:
    """Return the distance from normal, in reaches, of a value with this evidence."""
    return PIVOT + (1 - PIVOT) * evidence / far.height


@formula
def further_step(far: Far, lane: Any, depth: Reals) -> Reals:
    """Return how far beyond ``depth`` a lane must move to alarm again.

    That is as far again, and at least a whole reach at the new level.
    """
    r, q, reach = far.shape[0, lane], far.shape[1, lane], far.shape[2, lane]
    by_r = np.maximum(1 + r * depth * reach, 1e-9)
    by_q = np.maximum(1 + q * depth * reach, 1e-9)
    sd = np.sqrt(by_r * by_q)
    there = sd * tail_factor(r * sd / by_r, q * sd / by_q) / tail_factor(r, q)
    if far.is_count:  # A few events say little of the dispersion of many.
        there = np.minimum(there, 3 * depth)
    return np.maximum(depth, np.maximum(there, 1.0))


@kernel
def _further(far: Far, lane: int, moved: float, depth: Floats) -> float:
    """Return the evidence that a held lane has moved further, and update its depth."""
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
