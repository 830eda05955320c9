"""One row's evidence, and each lane's own CUSUM."""

import numpy as np

from skqcd._baseline.rows import at
from skqcd._jit import kernel
from skqcd._kernels.state import HUGE, TIE, Block, Lanes
from skqcd._typing import Floats


@kernel
def weigh(x: float, slope: float, pivot: float, clip: float) -> float:
    """The log-likelihood ratio of one value. A missing value is no evidence."""
    z = slope * (x - pivot)
    z = -HUGE if z < -HUGE else z
    z = clip if z > clip else z
    return z if z == z else 0.0


@kernel
def _later(since: int, row: int, is_restart: bool) -> int:
    """``row if is_restart else since``, without a branch that noise would defeat."""
    return max(since, row * is_restart)


@kernel
def cusum_step(w: float, since: int, z: float, row: int) -> tuple[float, int]:
    """``W[n] = max(W[n - 1], 0) + z[n]``, and the start that it is the sum from."""
    return (w if w > 0.0 else 0.0) + z, _later(since, row, w <= TIE)


@kernel
def add_plain_row(block: Block, i: int, lanes: Lanes, z: Floats) -> bool:
    """`add_row` in one pass, for a single age and no lane held.

    ``z`` may be empty. Returns whether any lane's own CUSUM reaches the threshold.
    """
    x, phase, threshold = block.x[i], at(block.phases, i), at(block.thresholds, i)
    slope, pivot = block.slope[phase, 0], block.pivot[phase, 0]
    sums, since = lanes.sums[0], lanes.since
    row, clip, n_reaching = block.first_row + i, block.clip, 0
    for side in range(1 + (len(sums) > len(x))):
        for s in range(len(x)):
            lane = np.uint64(side * len(x) + s)  # Unsigned, or it could wrap around.
            evidence = weigh(x[s], slope[lane], pivot[lane], clip)
            if len(z):
                z[lane] = evidence
            w, since[lane] = cusum_step(sums[lane], since[lane], evidence, row)
            sums[lane] = w
            n_reaching += w >= threshold
    return n_reaching > 0


@kernel
def add_row(
    block: Block, i: int, lanes: Lanes, holding: bool, z: Floats, own: Floats
) -> bool:
    """Put row ``i``'s evidence in ``z`` and each lane's CUSUM after it in ``own``.

    Returns whether any lane is still held.
    """
    x, phase = block.x[i], at(block.phases, i)
    width = len(x)
    for age in range(len(z)):
        for first in range(0, z.shape[1], width):
            _weigh_row(
                x,
                block.slope[phase, age, first : first + width],
                block.pivot[phase, age, first : first + width],
                block.clip,
                z[age, first : first + width],
            )
    if holding:
        holding = _recover(lanes, z, block.clip)
    if len(z) == 1:
        _accumulate(lanes, z[0], block.first_row + i)
    else:
        _accumulate_by_age(lanes, z, block.first_row + i, own)
    return holding


@kernel
def _weigh_row(x: Floats, slope: Floats, pivot: Floats, clip: float, z: Floats) -> None:
    for s in range(len(x)):
        z[s] = weigh(x[s], slope[s], pivot[s], clip)


@kernel
def _accumulate(lanes: Lanes, z: Floats, row: int) -> None:
    sums, since = lanes.sums[0], lanes.since
    for lane in range(len(z)):
        sums[lane], since[lane] = cusum_step(sums[lane], since[lane], z[lane], row)


@kernel
def _accumulate_by_age(lanes: Lanes, z: Floats, row: int, own: Floats) -> None:
    last = len(z) - 1
    old, ageing, since = lanes.sums[last], lanes.sums[last - 1], lanes.since
    for lane in range(len(own)):
        w, rival = old[lane], ageing[lane]
        since[lane] = _later(since[lane], row - last, w <= rival + TIE)
        old[lane] = own[lane] = (w if w > rival else rival) + z[last, lane]
    for age in range(last - 1, -1, -1):
        sums, before, step = lanes.sums[age], lanes.sums[max(age - 1, 0)], z[age]
        for lane in range(len(own)):
            w, best = step[lane], own[lane]
            if age:
                w += before[lane]
            sums[lane] = w
            own[lane] = w if w > best else best


@kernel
def _recover(lanes: Lanes, z: Floats, clip: float) -> bool:
    """Turn held lanes' evidence into their recovery, and release those now back."""
    release, recovery = lanes.release, lanes.recovery
    still_held = 0
    for lane in range(len(release)):
        if release[lane] > 0:
            back = min(-z[lanes.held_age[lane], lane], clip)
            recovery[lane] = max(recovery[lane] + back, 0.0)
            for age in range(len(z)):
                z[age, lane] = 0.0
            if recovery[lane] >= release[lane]:
                release[lane] = 0.0
            else:
                still_held += 1
    return still_held > 0


@kernel
def any_held(lanes: Lanes) -> bool:
    return count_reaching(lanes.release, 5e-324) > 0


@kernel
def count_reaching(values: Floats, level: float) -> int:
    count = 0
    for i in range(len(values)):
        count += values[i] >= level
    return count


@kernel
def largest(values: Floats) -> float:
    """At least 0."""
    found = 0.0
    for value in values:
        found = max(found, value)
    return found
