"""The loop that scores each value from the earlier ones, and then learns from it."""

import math
from typing import Any

from skqcd._baseline.level import FARTHEST
from skqcd._baseline.rows import at
from skqcd._jit import entry_kernel, inner_kernel
from skqcd.bounds._learned import constants as c
from skqcd.bounds._learned import filters, runs, tiles
from skqcd.bounds._learned.laws import expect, level_at
from skqcd.bounds._learned.level import close_mean, learn_season
from skqcd.bounds._learned.limits import close_block, set_limits
from skqcd.bounds._learned.records import (
    LONG_RUN,
    N_LIMITS,
    SHORT_RUN,
    STEP,
    SUDDEN,
    VALUE,
    WIDTH,
    FilterScores,
    Inputs,
    Plan,
    Workspace,
)
from skqcd.bounds._learned.sensitivity import judge_blindness

#: The bits for what a pass learns: spreads and peaks, limits and season, the level.
SPREADS, LIMITS, LEVEL = 1, 2, 4


@entry_kernel
def score_rows(
    plan: Plan, rows: Inputs, learns: int, state: Workspace, scores: FilterScores
) -> None:
    """Score the streams a tile at a time, and their rows a block at a time."""
    n_rows, n_streams = rows.x.shape
    for begin in range(0, n_streams, WIDTH):
        end, first = min(begin + WIDTH, n_streams), 0
        tiles.load_filters(state, begin, end)
        while first < n_rows:
            full = first + plan.block - (rows.count + first) % plan.block
            last = min(full, n_rows) if learns else n_rows
            tiles.load_learned(state, begin, end)
            if n_streams == 1:  # The same, but here the compiler can drop the loops.
                _score_tile(plan, rows, learns, state, scores, first, last, 0, 1)
            else:
                _score_tile(plan, rows, learns, state, scores, first, last, begin, end)
            for s in range(begin, end if learns else begin):
                tiles.store_sums(state, s, s - begin)
                if last == full:
                    _end_block(plan, rows, learns, state, last, s, s - begin)
            first = last
        tiles.store_filters(state, begin, end, n_rows)


@inner_kernel
def _score_tile(
    plan: Plan,
    rows: Inputs,
    learns: int,
    state: Workspace,
    scores: FilterScores,
    first: int,
    last: int,
    begin: int,
    end: int,
) -> None:
    """Score rows ``first:last`` of streams ``begin:end``; no limit moves in them."""
    tile, n, n_streams = state.tile[0], end - begin, len(state.streams)
    has_season = len(state.season) > 1
    varies = has_season or len(rows.exposure) > 0 or len(rows.effect) > 0
    is_skewed = has_trend = False
    for s in range(begin, end if len(rows.times) else begin):
        has_trend |= state.streams[s].slope != 0
    for k in range(n):
        is_skewed |= tile.link[k] > 0
        tile.is_marked[k] = 0.0
    # The evidence of a side that is not watched goes to scratch space.
    up, down = begin, (plan.n_sides - 1) * n_streams + begin
    for i in range(first, last):
        if varies or has_trend or i == first:
            tiles.load_laws(plan, rows, state, i, begin, end, varies or i == first)
        if len(scores.mean):
            _write_expected(scores, i, begin, tile, n)
        for s in range(begin, end if len(scores.detail) else begin):
            _write_detail(plan, scores.detail[i, s], tile, s - begin)
        for s in range(begin, end if len(scores.level) else begin):
            scores.level[i, s] = level_at(plan, state.streams[s], rows.times[i])
        if len(rows.is_marked):
            for k in range(n):
                tile.is_marked[k] = rows.is_marked[i, begin + k]

        x, discarded = rows.x[i, begin:], state.scratch
        row = min(
            i, len(scores.shift) - 1
        )  # A replay has one row, for all to overwrite.
        shift, shares = scores.shift[row], scores.filters[row]
        flags, ages = scores.suspect[row, begin:], scores.age[row, begin:]
        filters.filter_row(tile, n, x)
        if is_skewed:
            filters.normalise_row(tile, n)
        filters.score_row(
            tile,
            n,
            plan.height,
            shift[up:] if plan.first_side == 0 else discarded,
            shift[down:] if plan.first_side + plan.n_sides == 2 else discarded,
            (shares[VALUE, begin:], shares[SUDDEN, begin:], shares[STEP, begin:]),
            flags,
        )
        by_run = shares[SHORT_RUN, begin:], shares[LONG_RUN, begin:]
        runs.score_runs(tile, n, *by_run, flags)
        runs.extend_runs(tile, n, i)
        runs.date_runs(tile, n, i, flags, ages)
        if learns & SPREADS:
            filters.clean_row(tile, n)
            if is_skewed:
                filters.normalise_wander(tile, n)
            filters.note_row(tile, n)
        if learns & LEVEL:
            filters.gather_row(tile, n, x, rows.times[i])
        if learns & LIMITS and has_season:
            phase = state.season[at(rows.phases, i)]
            for s in range(begin, end):
                if tile.is_kept[s - begin]:
                    own = state.streams[s], tile, s - begin
                    phase[s] = learn_season(plan, *own, phase[s], len(state.season))


@inner_kernel
def _write_expected(
    scores: FilterScores, i: int, begin: int, tile: Any, n: int
) -> None:
    mean, sd = scores.mean[i, begin:], scores.sd[i, begin:]
    for k in range(n):
        mean[k], sd[k] = tile.mean[k], tile.spread[k]


@inner_kernel
def _write_detail(plan: Plan, kept: Any, tile: Any, k: int) -> None:
    kept.per_sd, kept.skew, kept.near = tile.per_sd[k], tile.skew[k], tile.near[k]
    kept.rounding, kept.fast = tile.rounding[k], tile.fast[k]
    kept.slow = tile.slow[k]
    kept.n_averaged = tile.n_averaged[k]
    for side in range(2):
        kept.tolerance[side] = tile.slack[side, k]
        kept.cap[side] = tile.most[side, k] * plan.height
        kept.slope[side], kept.pivot[side] = tile.gain[side, k], tile.pivot[side, k]
        kept.middle[side, 0] = tile.sorted_short[c.SHORT // 2 - side, k]
        kept.middle[side, 1] = tile.sorted_long[c.LONG // 2 - side, k]
        for which in range(N_LIMITS):
            kept.limit[side, which] = 1 / tile.per_limit[side, which, k]


@inner_kernel
def _end_block(
    plan: Plan, rows: Inputs, learns: int, state: Workspace, end: int, s: int, k: int
) -> None:
    """Update a stream's level, peaks and limits at the end of a block."""
    stream = state.streams[s]
    if learns & LEVEL:
        phase, time = at(rows.phases, end - 1), rows.times[end - 1]
        before = level_at(plan, stream, time)
        if close_mean(plan, stream, state.scratch):
            a = state.variance[min(phase, len(state.variance) - 1), s]
            after = level_at(plan, stream, time)
            _rebase(stream, state.tile[0], k, state.season[phase, s], a, before, after)
    if stream.n_in_block:
        longest, is_baseline = float(c.LONGEST * c.BLOCK), not learns & LIMITS
        if is_baseline:
            longest = min(longest, stream.n_values / c.EXCURSIONS)
        close_block(plan, stream, longest, is_baseline)
        if not is_baseline:
            is_due = (rows.count + end) // plan.block % c.DELAY == 0
            set_limits(plan, stream, is_due)
            if is_due:
                judge_blindness(plan, state, s, rows.times[end - 1])


@inner_kernel
def _rebase(
    stream: Any, tile: Any, k: int, season: float, a: float, before: float, after: float
) -> None:
    """Measure the running means from the new level, so that its move is no jump."""
    old, old_sd, _, _ = expect(stream, season, a, before, stream.exposure)
    new, new_sd, _, _ = expect(stream, season, a, after, stream.exposure)
    factor, shift = old_sd / new_sd, (old - new) / new_sd
    if math.isfinite(shift):
        tile.fast[k] = min(max(tile.fast[k] * factor + shift, -FARTHEST), FARTHEST)
        tile.slow[k] = min(max(tile.slow[k] * factor + shift, -FARTHEST), FARTHEST)
