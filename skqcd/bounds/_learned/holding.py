"""The kernels that check each row's filters, and move the holds on.

They decide which filters alarm again, and when a stream is back. That is only what is
reported, and nothing that is learned.
"""

import math
from typing import Any

import numpy as np

from skqcd._baseline.level import FARTHEST
from skqcd._baseline.rows import at
from skqcd._jit import formula, inner_kernel
from skqcd._typing import Floats, Ints, Reals
from skqcd.bounds._evidence import (
    Block,
    Holds,
    any_held,
    end_hold,
    read_row,
)
from skqcd.bounds._learned import constants as c
from skqcd.bounds._learned.records import (
    LENGTHS,
    MAJORITIES,
    N_JUMPS,
    N_LIMITS,
    STEP,
    SUDDEN,
    VALUE,
    FilterScores,
)


@any_held.register(FilterScores)
def _mark_active(scores: FilterScores, holds: Holds) -> bool:
    """Mark the streams that are held, or whose filters are."""
    n_active = 0
    for s in range(len(holds.detail)):
        holds.is_active[s] = _is_active(holds, s)
        n_active += holds.is_active[s]
    return n_active > 0


@read_row.register(FilterScores)
def _read_row(
    scores: FilterScores,
    block: Block,
    i: int,
    holds: Holds,
    holding: bool,
    sums: Floats,
    since: Ints,
    z: Floats,
) -> tuple[bool, int, float]:
    """Read a row's evidence, check its filters, and update the holds.

    The filters' statistic is exact if it reaches the threshold, or is asked for.
    """
    shift = scores.shift[i]
    row = z[0]
    suspect = scores.suspect[i]
    is_active = holds.is_active
    for lane in range(len(row)):
        row[lane] = block.clip if shift[lane] > block.clip else shift[lane]
    # A filter at its limit is always suspect, so on most rows there is nothing to do.
    is_low = at(block.thresholds, i) < 0.999 * (scores.height * block.alone)
    takes_all, best = is_low or len(block.statistic) > 0, 0.0
    flags = np.uint8(takes_all)
    for s in range(len(is_active)):
        flags |= suspect[s] | is_active[s]
    for s in range(len(is_active) if flags else 0):
        if suspect[s] | is_active[s] | takes_all:
            hold, is_held = holds.detail[s], is_active[s] > 0
            best = max(best, _check_filters(block, i, s, sums, since, hold, is_held))
            if is_held:
                _recover(block, i, s, holds, hold, row)
            is_active[s] = _is_active(holds, s)
    return holding, len(row), best


@formula
def gate(high: Reals, level: Reals, is_noisier: Any) -> Reals:
    """Return a held filter's alarm score, as a multiple of ``level``, the usual one.

    That score is twice the filter's recent high, and at least a whole limit above it.
    One limit more is needed where the noise has grown with the level.
    """
    ratio = high / level
    return ratio + (ratio + 1 + abs(ratio - 1)) / 2 + is_noisier


@formula
def is_restless(wait: Reals) -> Any:
    """Say whether sudden jumps have kept coming, so that a calm row means little."""
    return wait > c.MOST_CALM / 2


@formula
def has_widened(wait: Reals, sign: Reals) -> Any:
    """Say whether a held stream's noise seems to have grown with its level."""
    return is_restless(wait) & (sign > 0)


@inner_kernel
def _is_active(holds: Holds, s: int) -> bool:
    last = len(holds.release) - len(holds.detail) + s
    return holds.detail[s].wait > 0 or holds.release[s] > 0 or holds.release[last] > 0


@inner_kernel
def _check_filters(
    block: Block, i: int, s: int, sums: Floats, since: Ints, hold: Any, is_held: bool
) -> float:
    """Return the statistic of a stream's furthest filter, and update its ``hold``."""
    scores, row = block.evidence, block.first_row + i
    threshold = at(block.thresholds, i)
    alone, at_limit = block.alone, scores.height * block.alone
    level = math.sqrt(threshold / at_limit)
    is_wider = has_widened(hold.wait, hold.sign)
    is_present = not _is_missing(scores, i, s)
    best, is_jumping, is_running = 0.0, False, False
    for which in range(N_LIMITS):
        signed, high = scores.filters[i, which, s], hold.high[which]
        score, k = abs(signed), int(signed < 0) - scores.first_side
        is_run = which >= N_JUMPS
        is_suspect = (scores.suspect[i, s] >> which) & 1 > 0 or score >= level
        # After an alarm, a run that is still filling with the change is no news.
        is_filling = is_run and hold.age < (c.LONG if is_wider else LENGTHS[which])
        gated = score
        if is_held:
            is_noisier = is_wider and signed > 0
            gated = 0.0 if is_filling else score / gate(high, level, is_noisier)
        most = alone * block.clip * MAJORITIES[which]
        evidence = min(at_limit * min(gated, FARTHEST) ** 2, most)

        is_new = not is_held or (VALUE < which <= STEP and score >= high)
        is_largest = hold.suspect_row[k] != row or evidence > hold.suspect_evidence[k]
        if is_largest and (evidence >= threshold or (is_suspect and is_new)):
            hold.suspect_row[k], hold.suspect_evidence[k] = row, evidence
        if is_largest and evidence >= threshold:
            hold.alarm_row[k], hold.sign = row, math.copysign(1.0, signed)
            hold.onset[k] = _onset(block, i, s, k, is_run, sums, since)

        if not is_held or evidence >= threshold:
            hold.high[which] = score
        elif is_filling:
            hold.high[which] = max(high, score)
        elif is_present or not is_run:
            is_young = 0 <= hold.alarm_row[k] >= row - c.SLOW
            hold.high[which] = _high(hold, which, score, level, is_suspect, is_young)
        if which == SUDDEN:
            hold.n_jumps = hold.n_jumps + is_suspect if is_held else 1.0
        best = max(best, evidence)
        is_jumping |= is_suspect and not is_run
        is_running |= is_run and hold.sign * signed > c.SUSPECT * level

    is_alarm = best >= threshold
    hold.age = 0.0 if is_alarm else hold.age + is_present
    if is_alarm and not is_held:  # STEP takes some rows to show a change.
        hold.high[STEP] = max(hold.high[STEP], hold.high[VALUE])
    has_jumped = is_alarm or (is_held and is_jumping)
    hold.wait = _wait(hold, has_jumped, is_held and is_running, is_present)
    return best


@inner_kernel
def _onset(
    block: Block, i: int, s: int, k: int, is_run: bool, sums: Floats, since: Ints
) -> int:
    """Return the first row of a change that a filter has found, on side ``k``."""
    ages = block.evidence.age
    lane, onset = k * ages.shape[1] + s, block.first_row + i - is_run * ages[i, s]
    # It began earlier if the CUSUM has had a whole row's worth already.
    if sums[0, lane] >= c.ROW_SHARE * at(block.thresholds, i) / block.alone / 2:
        return min(onset, since[lane])
    return onset


@inner_kernel
def _wait(hold: Any, has_jumped: bool, is_running: bool, is_present: bool) -> float:
    """Return the calm rows that are still needed before the filters' hold ends."""
    wait = hold.wait
    if has_jumped:
        wait = min(max(c.CALM_PER_JUMP * hold.n_jumps, c.FEWEST_CALM), c.MOST_CALM)
    elif wait > 0 and is_present:
        wait -= 1
    return max(wait, c.FEWEST_CALM) if is_running else wait


@inner_kernel
def _high(
    hold: Any, which: int, score: float, level: float, is_suspect: bool, is_young: bool
) -> float:
    """Return a held filter's recent high, after a score that raised no alarm."""
    high, is_run = hold.high[which], which >= N_JUMPS
    # A rising high lags behind, so that a change that keeps growing gets ahead of it.
    if score > high and is_run:
        return min(score, high + (c.RUN_RISING - 1) * max(high, level))
    if score > high and which == VALUE and is_young:
        return min(score, c.RISING * max(high, level))
    is_calm = not (has_widened(hold.wait, hold.sign) or (is_suspect and not is_run))
    faded = high * (c.CALM_FADING if is_calm else c.FADING)
    # A run is noisy, since each value must agree with it. So it has to fall to a half.
    return max(faded, min(high, 2 * max(score, level)) if is_run else score)


@inner_kernel
def _is_missing(scores: FilterScores, i: int, s: int) -> bool:
    shift = scores.shift[i]
    return shift[s] == 0 and shift[len(shift) - scores.suspect.shape[1] + s] == 0


@inner_kernel
def _recover(block: Block, i: int, s: int, holds: Holds, hold: Any, z: Floats) -> None:
    """Update the recovery of a stream's held lanes, and end the holds that are over.

    Recovery is the CUSUM with its two laws swapped. It is quicker after a deep change.
    """
    scores, n_streams = block.evidence, len(holds.detail)
    for k in range(len(z) // n_streams):
        lane, side = k * n_streams + s, scores.first_side + k
        release, evidence = holds.release[lane], z[lane]
        if release == 0:
            continue
        z[lane] = 0.0
        if evidence == 0:  # The value is missing.
            continue
        score = _within((1 - 2 * side) * scores.filters[i, VALUE, s], 1.0)
        hold.total[k] += score
        hold.n_values[k] += 1
        # The log-likelihood ratio of normal against the change's own depth, over the
        # threshold. Correlated rows can fake the end of a small one, hence depth**2.
        depth = max(hold.depth[k], 0.0)
        back = _within(depth**2 * depth * (depth - 2 * score), c.ROW_SHARE)
        most = 1 / c.SLOW if is_restless(hold.wait) else c.BACK_SHARE
        back += min(-evidence / release, most)
        recovery = min(max(holds.recovery[lane] + back * release, 0.0), release)
        holds.recovery[lane] = recovery
        mean = hold.total[k] / hold.n_values[k]
        # A stream that stays restless is never calm, but may be normal on average.
        is_normal = hold.n_values[k] > c.MOST_CALM and mean < 1 / c.SLOW
        if recovery == 0:
            hold.depth[k] = mean
        elif recovery == release and (hold.wait == 0 or is_normal or score == -1):
            # The last of these means that it is beyond its limit on the other side.
            end_hold(holds, lane, block.first_row + i)


@inner_kernel
def _within(value: float, size: float) -> float:
    return min(max(value, -size), size)
