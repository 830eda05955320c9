"""Work out from a stream's limits the smallest step that it can see.

One approximation, `_is_seen`, serves both ``sensitivity_`` and the warnings.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skqcd._jit import entry_kernel, inner_kernel
from skqcd._typing import Bools, Floats
from skqcd.bounds._learned import constants as c
from skqcd.bounds._learned.filters import STEP_SKEW
from skqcd.bounds._learned.laws import denormalised, expect, lay_out, level_at
from skqcd.bounds._learned.limits import filter_sd
from skqcd.bounds._learned.records import (
    LAW,
    LENGTHS,
    MAJORITIES,
    N_LIMITS,
    NOW,
    STEP,
    SUDDEN,
    VALUE,
    Plan,
    Workspace,
)
from skqcd.bounds._sensitivity import (
    BISECTIONS,
    HORIZONS,
    LARGEST,
    SMALLEST,
    cusum_alarms,
    evidence_sd,
)

#: The bits of a stream's ``is_blind``: it cannot see `BLIND` times its noise, and it
#: cannot see a fall to zero.
DULL, NO_OUTAGE = 1, 2
# The most that STEP shows of a step of height 1, by the rows since it began.
_RESPONSE = np.maximum.accumulate(
    [(1 - 1 / c.SLOW) ** n - (1 - 1 / c.FAST) ** (n + 1) for n in range(c.SLOW)]
)


class Changes(NamedTuple):
    """What streams can see at their typical phase, in the data's units.

    Counts are those of a row at the usual exposure. Streams are on the last axis.
    """

    change: Floats  # (horizons, sides, streams) infinite where no step would do
    is_open: Bools  # (sides, streams) whether that side gives evidence
    expected: Floats
    sd: Floats
    noise: Floats  # a standard deviation that ignores rare swings
    tolerance: Floats


class _Trial(NamedTuple):
    """The terms on which a step is tried."""

    r: float  # the bends of a typical row's law
    q: float
    height: float
    clip: float
    noise: float  # the factor on the noise after the step
    abrupt: float  # the share of the step that comes at once


def smallest_changes(
    plan: Plan, state: Workspace, time: float, height: float, clip: float
) -> Changes:
    """Return what each stream can see, if one CUSUM alarms at ``height``."""
    streams, law = state.streams, np.empty(len(state.streams), LAW)
    change = np.empty((len(HORIZONS), 2, len(streams)))
    search_changes(plan, state, float(time), float(height), float(clip), change, law)
    items = np.where(streams["is_count"], streams["exposure"], 1.0)
    unit = items / law["per_sd"]
    return Changes(
        change * unit,
        law["gain"].T != 0,
        law["mean"] * items,
        law["spread"] * items,
        streams["noise"] * unit,
        law["slack"].max(axis=1) * unit,
    )


def unseen_outages(plan: Plan, state: Workspace, n_rows: int) -> Bools:
    """Flag the streams well above zero whose fall to it goes unseen for so long."""
    is_unseen = np.zeros(len(state.streams), bool)
    flag_outages(plan, state, float(n_rows), is_unseen)
    return is_unseen


@entry_kernel
def search_changes(
    plan: Plan,
    state: Workspace,
    time: float,
    height: float,
    clip: float,
    out: Floats,
    laws: Any,
) -> None:
    """Write the smallest step that is seen, in the fit's sd, and each typical law."""
    for s in range(len(state.streams)):
        stream, law = state.streams[s], state.law[0]
        trial = _typical(plan, state, s, time, height, clip)
        laws[s] = law
        for k in range(2 * len(HORIZONS)):
            n_rows, side = float(HORIZONS[k // 2]), k % 2
            short = SMALLEST * stream.sd[NOW]
            enough, found = min(LARGEST, _room(trial, side)), math.inf
            middle = enough
            for _ in range(BISECTIONS + 1):
                if _is_seen(plan, stream, law, trial, side, middle, n_rows):
                    enough = found = middle
                elif found == math.inf:
                    break
                else:
                    short = middle
                middle = math.sqrt(short * enough)
            out[k // 2, side, s] = found


@entry_kernel
def flag_outages(plan: Plan, state: Workspace, n_rows: float, out: Bools) -> None:
    for s in range(len(state.streams)):
        trial = _typical(plan, state, s, 0.0, plan.height, math.inf)
        stream, law = state.streams[s], state.law[0]
        out[s] = _misses_outage(plan, stream, law, trial, 1.0, n_rows)


@entry_kernel
def judge_baseline(plan: Plan, state: Workspace) -> None:
    for s in range(len(state.streams)):
        judge_blindness(plan, state, s, 0.0)


@inner_kernel
def judge_blindness(plan: Plan, state: Workspace, s: int, time: float) -> None:
    """Flag a stream that has become nearly blind, or clear one that is well past it."""
    stream, law = state.streams[s], state.law[0]
    trial = _typical(plan, state, s, time, plan.height, math.inf)
    share, found = 0.5 if stream.is_blind else 1.0, 0
    for side in range(2):
        change = share * c.BLIND * stream.noise * max(stream.min_shift, 1.0)
        change += 2 * law.slack[side]
        # A bounded value may have no room to move, which is no fault of the limits.
        if law.gain[side] and change < _room(trial, side):
            is_seen = _is_seen(plan, stream, law, trial, side, change, float(c.LONG))
            found |= DULL * (not is_seen)
    found |= NO_OUTAGE * _misses_outage(plan, stream, law, trial, share, float(c.LONG))
    if found and not stream.is_blind:
        stream.is_unreported = 1.0
    stream.is_blind = found


@inner_kernel
def _misses_outage(
    plan: Plan, stream: Any, law: Any, trial: _Trial, share: float, n_rows: float
) -> bool:
    """Say whether a fall by this share of the level, with no noise, would be missed."""
    fall = law.mean * law.per_sd
    # A fall within the tolerance, or a raised `min_shift`, was not asked for.
    asked = law.slack[1] + (stream.min_shift - 1) * stream.sd[NOW]
    if not (stream.trough and law.gain[1] and fall > asked):
        return False
    # It may come in the trough of a swing, where the jump down to zero is smaller.
    stopped = _Trial(trial.r, trial.q, trial.height, trial.clip, 1e-6, stream.trough)
    return not _is_seen(plan, stream, law, stopped, 1, share * fall, n_rows)


@inner_kernel
def _typical(
    plan: Plan, state: Workspace, s: int, time: float, height: float, clip: float
) -> _Trial:
    """Lay out a typical row's law in ``state.law``, and return a trial of it."""
    stream, law = state.streams[s], state.law[0]
    phase, level = int(stream.typical), level_at(plan, stream, time)
    season, exposure = state.season[phase, s], stream.exposure
    a = state.variance[min(phase, len(state.variance) - 1), s]
    lay_out(law, stream, season, a, 0.0, level, exposure, 1.0, 1.0)
    _, _, r, q = expect(stream, season, a, level, exposure)
    return _Trial(r, q, height, clip, 1.0, 1.0)


@inner_kernel
def _room(trial: _Trial, side: int) -> float:
    """Return the distance from the mean to the edge of the family's values."""
    sign = 1.0 - 2 * side
    return 1 / max(-min(sign * trial.r, sign * trial.q), 1e-300)


@inner_kernel
def _is_seen(
    plan: Plan,
    stream: Any,
    law: Any,
    trial: _Trial,
    side: int,
    change: float,
    n_rows: float,
) -> bool:
    """Say whether a step has an even chance of an alarm within ``n_rows`` rows.

    The step is in the fit's standard deviations.
    """
    sign = 1.0 - 2 * side
    if not law.gain[side]:
        return False
    n_rows = min(n_rows, plan.memory / 2)  # By then a rolling level has taken it up.
    r, q = sign * trial.r, sign * trial.q
    wider = math.sqrt(max((1 + r * change) * (1 + q * change), 1e-12))
    # The skewness at the new level, whose median falls short of its mean.
    skew = (r * (1 + q * change) + q * (1 + r * change)) / wider
    skew = min(max(skew, -3.0), 3.0)
    wider *= trial.noise
    middle = change - wider * stream.sd[NOW] * skew / 6 * (1 - skew**2 / 36)
    worth, level = stream.weight[NOW, side], math.sqrt(trial.height / plan.height)

    for which in range(N_LIMITS):
        if n_rows < MAJORITIES[which] or trial.clip * MAJORITIES[which] < trial.height:
            continue
        needed = level / stream.per_limit[side, which] + law.slack[side]
        own_skew, response = r + q, 1.0
        # The separate chances that noise has to carry the filter over its limit.
        chances = 1 + (n_rows - LENGTHS[which]) * min(worth, 1 / MAJORITIES[which])
        if SUDDEN <= which <= STEP:
            needed, chances = needed + law.slack[1 - side], 1.0
            response = trial.abrupt
        if which == STEP:
            own_skew *= STEP_SKEW
            response *= _RESPONSE[int(min(n_rows, c.SLOW)) - 1]
        elif which > STEP:
            needed += law.rounding
        # The median of the largest of so many normal deviates, to within 0.1.
        luck = max(math.sqrt(2 * math.log(max(chances, 1.0))) - 0.6, 0.0)
        if n_rows < LENGTHS[which]:  # Nearly all its values must then be beyond.
            luck = -1.0
        if which == VALUE:
            luck += skew * luck**2 / 6
        reached = response * middle + luck * wider * filter_sd(stream, which)
        if reached >= denormalised(needed, own_skew):
            return True

    slope = abs(law.gain[side])
    drift = slope * (change - sign * law.pivot[side])
    at_rest = worth * slope * sign * law.pivot[side]
    sd = wider * evidence_sd(slope * stream.sd[NOW], at_rest)
    cap = law.most[side] * plan.height
    return bool(
        cusum_alarms(drift, sd, worth, min(cap, trial.clip), trial.height, n_rows)
    )
