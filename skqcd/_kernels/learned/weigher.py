"""Score each value by what the earlier ones taught, and then learn from it."""

import math
from typing import Any

from skqcd._basics.typing import Array, Floats
from skqcd._kernels.curve import shifted
from skqcd._kernels.jit import entry_kernel, kernel
from skqcd._kernels.lanes import at
from skqcd._kernels.learned import constants as c
from skqcd._kernels.learned.filters import Three, beyond, jumps, note
from skqcd._kernels.learned.laws import expect, lay_out, level_at, trend_doubt
from skqcd._kernels.learned.level import close_mean, gather, learn_season
from skqcd._kernels.learned.limits import close_block, set_limits
from skqcd._kernels.learned.state import N_JUMPS, NOW, Given, Plan, Scores
from skqcd._kernels.state import HUGE

#: The bits for what a pass learns: spreads and peaks, limits and season, the level.
SPREADS, LIMITS, LEVEL = 1, 2, 4


@entry_kernel
def weigh(
    plan: Plan,
    rows: Given,
    learns: int,
    streams: Array,
    season: Floats,
    variance: Floats,
    laws: Array,
    scores: Scores,
    scratch: Floats,
) -> None:
    """Take the rows a block at a time, and within a block one stream after another.

    ``laws`` is (phases, streams) and kept between calls, if a phase's law never
    changes. Otherwise it is one row of working space.
    """
    first = 0
    while first < len(rows.x):
        full = first + plan.block - (rows.count + first) % plan.block
        last = min(full, len(rows.x))
        for s in range(len(streams)):
            stream = streams[s]
            _take(
                plan,
                rows,
                learns,
                first,
                last,
                s,
                stream,
                season,
                variance,
                laws,
                scores,
            )
            if last == full and learns:
                _review(plan, rows, learns, last, s, stream, season, variance, scratch)
        first = last


@kernel
def _take(
    plan: Plan,
    rows: Given,
    learns: int,
    first: int,
    last: int,
    s: int,
    stream: Any,
    season: Floats,
    variance: Floats,
    laws: Array,
    scores: Scores,
) -> None:
    has_context = len(rows.exposure) > 0 or len(rows.effect) > 0
    is_fixed = not has_context and not len(rows.times)
    varies = has_context or len(season) > 1 or stream.slope != 0
    for i in range(first, last):
        phase, x = at(rows.phases, i), rows.x[i, s]
        law = laws[phase if is_fixed else 0, s]
        exposure = rows.exposure[i, s] if len(rows.exposure) else stream.exposure
        effect = rows.effect[i, s] if len(rows.effect) else 0.0
        if law.per_sd == 0 if is_fixed else varies or i == first:
            level, doubt = stream.level, rows.doubt[i, s] if len(rows.doubt) else 1.0
            if len(rows.times) and stream.slope:
                level = level_at(plan, stream, rows.times[i])
                doubt *= trend_doubt(plan, stream, rows.times[i])
            a = variance[min(phase, len(variance) - 1), s]
            lay_out(law, stream, season[phase, s], a, level + effect, exposure, doubt)
        if len(scores.mean):
            _show(plan, scores, i, s, stream, law)

        u = (x - law.mean) * law.per_sd
        if u != u:
            _score(plan, scores, i, s, stream, law, u, (0.0, 0.0, 0.0))
            continue
        u = min(max(u, -c.FARTHEST), c.FARTHEST)
        is_kept = not (len(rows.is_marked) and rows.is_marked[i, s])
        found = jumps(stream, u, law.skew, is_kept)
        excess = beyond(law, found)
        _score(plan, scores, i, s, stream, law, u, excess)
        if not (learns and is_kept and stream.watched[0] + stream.watched[1]):
            continue
        if learns & LEVEL:
            base = shifted(stream, season[phase, s], effect)
            gather(stream, x, base, exposure, rows.times[i])
        if learns & LIMITS and len(season) > 1:
            season[phase, s] = learn_season(
                plan, stream, law, season[phase, s], u, len(season)
            )
        if learns & SPREADS:
            note(plan, stream, law, u, found, excess)


@kernel
def _score(
    plan: Plan,
    scores: Scores,
    i: int,
    s: int,
    stream: Any,
    law: Any,
    u: float,
    excess: Three,
) -> None:
    for k in range(plan.n_sides):
        side = plan.first_side + k
        z = max(law.slope[side] * (u - law.pivot[side]), -HUGE)
        z = min(z, stream.cap[NOW, side] * plan.height)
        scores.shift[i, k * scores.suspect.shape[1] + s] = z if u == u else 0.0
    suspect, largest = 0, scores.largest[i]
    for which in range(N_JUMPS):
        jump = excess[which]
        side = int(jump < 0)
        score = scores.jumps[i, s, which] = jump / stream.limit[side, which]
        suspect |= (abs(jump) > stream.suspect[side, which]) << which
        largest = max(largest, abs(score))
    scores.suspect[i, s], scores.largest[i] = suspect, largest


@kernel
def _show(plan: Plan, scores: Scores, i: int, s: int, stream: Any, law: Any) -> None:
    scores.mean[i, s], scores.sd[i, s] = law.mean, law.sd
    if not len(scores.detail):
        return
    kept = scores.detail[i, s]
    kept.per_sd, kept.skew, kept.near = law.per_sd, law.skew, stream.near
    kept.fast, kept.slow, kept.n_averaged = stream.fast, stream.slow, stream.n_averaged
    for side in range(2):
        kept.tolerance[side] = law.tolerance[side]
        kept.cap[side] = stream.cap[NOW, side] * plan.height
        kept.slope[side], kept.pivot[side] = law.slope[side], law.pivot[side]
        for which in range(N_JUMPS):
            kept.limit[side, which] = stream.limit[side, which]


@kernel
def _review(
    plan: Plan,
    rows: Given,
    learns: int,
    end: int,
    s: int,
    stream: Any,
    season: Floats,
    variance: Floats,
    scratch: Floats,
) -> None:
    """Between two blocks: the level, the peaks and the limits."""
    if learns & LEVEL:
        phase, time = at(rows.phases, end - 1), rows.times[end - 1]
        before = level_at(plan, stream, time)
        if close_mean(plan, stream, scratch):
            a = variance[min(phase, len(variance) - 1), s]
            _rebase(stream, season[phase, s], a, before, level_at(plan, stream, time))
    if stream.n_in_block:
        longest = float(c.LONGEST * c.BLOCK)
        if not learns & LIMITS:
            longest = min(longest, stream.n_values / c.EXCURSIONS)
        close_block(plan, stream, longest, not learns & LIMITS)
        if learns & LIMITS:
            n_blocks = (rows.count + end) // plan.block
            set_limits(plan, stream, n_blocks % c.DELAY == 0)


@kernel
def _rebase(stream: Any, season: float, a: float, before: float, after: float) -> None:
    """Measure the running means from the new level, so that its move is no jump."""
    old, old_sd, _, _ = expect(stream, season, a, before, stream.exposure)
    new, new_sd, _, _ = expect(stream, season, a, after, stream.exposure)
    factor, shift = old_sd / new_sd, (old - new) / new_sd
    if math.isfinite(shift):
        stream.fast = min(max(stream.fast * factor + shift, -c.FARTHEST), c.FARTHEST)
        stream.slow = min(max(stream.slow * factor + shift, -c.FARTHEST), c.FARTHEST)
