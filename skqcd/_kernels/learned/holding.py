"""After an alarm: which jumps are news, and when the stream is back.

This decides what is reported, and nothing that is learned.
"""

import math
from typing import Any

import numpy as np

from skqcd._baseline.moments import FARTHEST
from skqcd._baseline.rows import at
from skqcd._jit import formula, inner_kernel
from skqcd._kernels.learned import constants as c
from skqcd._kernels.learned.state import N_JUMPS, STEP, SUDDEN, VALUE
from skqcd._kernels.state import Lanes, Scored
from skqcd._typing import Array, Floats, Reals


@formula
def gate(high: Reals, level: Reals) -> Reals:
    """The score at which a held filter alarms again, over that for a free one.

    It is as far again as its high, and at least a whole limit further.
    """
    ratio = high / level
    return ratio + (ratio + 1 + abs(ratio - 1)) / 2


@inner_kernel
def mark_active(lanes: Lanes, holds: Array, is_active: Array) -> None:
    """The streams that are held, or whose filters are."""
    for s in range(len(holds)):
        is_active[s] = _is_active(lanes, holds[s], s, len(holds))


@inner_kernel
def _is_active(lanes: Lanes, hold: Any, s: int, n_streams: int) -> bool:
    last = len(lanes.release) - n_streams + s
    return hold.wait > 0 or lanes.release[s] > 0 or lanes.release[last] > 0


@inner_kernel
def take_jumps(
    block: Scored,
    i: int,
    lanes: Lanes,
    holds: Array,
    is_active: Array,
    alone: float,
    z: Floats,
) -> float:
    """The statistic of row ``i``'s jumps. Held lanes' evidence in ``z`` becomes 0.

    It is exact if it reaches the threshold, or if the block asks for it.
    """
    threshold, suspect = at(block.thresholds, i), block.scores.suspect[i]
    # A jump at its limit is always suspect, so on most rows there is nothing to do.
    takes_all, best = threshold < 0.999 * block.at_limit or len(block.out) > 0, 0.0
    flags = np.uint8(takes_all)
    for s in range(len(holds)):
        flags |= suspect[s] | is_active[s]
    for s in range(len(holds) if flags else 0):
        if suspect[s] | is_active[s] | takes_all:
            hold, is_held = holds[s], is_active[s] > 0
            best = max(best, _judge(block, i, s, lanes, hold, is_held, alone))
            if is_held:
                _recover(block, i, s, lanes, hold, z)
            is_active[s] = _is_active(lanes, hold, s, len(holds))
    return best


@inner_kernel
def _judge(
    block: Scored, i: int, s: int, lanes: Lanes, hold: Any, is_held: bool, alone: float
) -> float:
    """One stream's largest jump, as a statistic. Its filters' holds follow."""
    scores, row, threshold = block.scores, block.first_row + i, at(block.thresholds, i)
    level, n_streams = math.sqrt(threshold / block.at_limit), scores.suspect.shape[1]
    best, is_stirred = 0.0, False
    for which in range(N_JUMPS):
        signed, high = scores.jumps[i, which, s], hold.high[which]
        score, k = abs(signed), int(signed < 0) - block.first_side
        is_suspect = (scores.suspect[i, s] >> which) & 1 > 0 or score >= level
        gated = score / gate(high, level) if is_held else score
        evidence = min(block.at_limit * min(gated, FARTHEST) ** 2, alone * block.clip)
        is_news = not is_held or (which != VALUE and score >= high)
        is_largest = hold.suspect_row[k] != row or evidence > hold.suspect_evidence[k]
        if is_largest and (evidence >= threshold or (is_suspect and is_news)):
            hold.suspect_row[k], hold.suspect_evidence[k] = row, evidence
        if evidence >= threshold:
            lane = k * n_streams + s
            # It began earlier if the CUSUM has had a whole row's worth already.
            has_begun = lanes.sums[0, lane] >= c.ROW_SHARE * threshold / alone / 2
            hold.alarm_row[k] = row
            hold.onset[k] = lanes.since[lane] if has_begun else row
        fading = c.FADING if is_suspect else c.CALM_FADING
        is_young = score > high and 0 <= hold.alarm_row[k] >= row - c.SLOW
        if which == VALUE and is_held and is_young and evidence < threshold:
            score = min(score, c.RISING * max(high, level))
        hold.high[which] = max(high * fading, score) if is_held else score
        if which == SUDDEN:
            hold.n_jumps = hold.n_jumps + is_suspect if is_held else 1.0
        best, is_stirred = max(best, evidence), is_stirred or is_suspect
    if best >= threshold and not is_held:  # STEP takes some rows to show a change.
        hold.high[STEP] = max(hold.high[STEP], hold.high[VALUE])
    if best >= threshold or (is_held and is_stirred):
        calm = c.CALM_PER_JUMP * hold.n_jumps
        hold.wait = min(max(calm, c.FEWEST_CALM), c.MOST_CALM)
    elif hold.wait > 0 and not _is_missing(block, i, s):
        hold.wait -= 1
    return best


@inner_kernel
def _is_missing(block: Scored, i: int, s: int) -> bool:
    shift = block.x[i]
    return shift[s] == 0 and shift[len(shift) - block.scores.suspect.shape[1] + s] == 0


@inner_kernel
def _recover(block: Scored, i: int, s: int, lanes: Lanes, hold: Any, z: Floats) -> None:
    """The CUSUM with its two laws swapped, which a deep change ends more quickly."""
    n_streams = block.scores.suspect.shape[1]
    for k in range(len(z) // n_streams):
        lane, side = k * n_streams + s, block.first_side + k
        release, evidence = lanes.release[lane], z[lane]
        if release == 0:
            continue
        z[lane] = 0.0
        if evidence == 0:  # The value is missing.
            continue
        score = _within((1 - 2 * side) * block.scores.jumps[i, VALUE, s], 1.0)
        hold.total[k] += score
        hold.n_values[k] += 1
        # The log-likelihood ratio of normal against the change's own depth, over the
        # threshold. Correlated rows can fake the end of a small one, hence depth**2.
        depth = max(hold.depth[k], 0.0)
        back = _within(depth**2 * depth * (depth - 2 * score), c.ROW_SHARE)
        back += min(-evidence / release, 1 / c.SLOW)
        recovery = min(max(lanes.recovery[lane] + back * release, 0.0), release)
        lanes.recovery[lane] = recovery
        if recovery == 0:
            hold.depth[k] = hold.total[k] / hold.n_values[k]
        elif recovery == release and (hold.wait == 0 or score == -1):
            # The stream is calm, or beyond its limit on the other side.
            lanes.release[lane] = 0.0


@inner_kernel
def _within(value: float, size: float) -> float:
    return min(max(value, -size), size)
