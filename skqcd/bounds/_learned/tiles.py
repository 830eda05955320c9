"""Move streams' numbers into a tile, where the vector loops find them, and back."""

from skqcd._baseline.rows import at
from skqcd._jit import inner_kernel
from skqcd._typing import Floats
from skqcd.bounds._learned.constants import LONG
from skqcd.bounds._learned.laws import lay_out, level_at, trend_doubt
from skqcd.bounds._learned.records import (
    AT_LAW,
    AT_READ,
    AT_WRITTEN,
    N_LAW,
    N_READ,
    N_STATE,
    N_WRITTEN,
    Inputs,
    Plan,
    Workspace,
)
from skqcd.bounds._learned.runs import ring_place

_AT_RECENT = N_STATE - (LONG - 1)


@inner_kernel
def load_filters(state: Workspace, begin: int, end: int) -> None:
    _load(state, 0, state.filters, begin, end)


@inner_kernel
def store_filters(state: Workspace, begin: int, end: int, n_rows: int) -> None:
    """Put the filters back after ``n_rows``, with the newest value first again."""
    for field in range(N_STATE):
        place = field
        if field >= _AT_RECENT:
            place = _AT_RECENT + ring_place(field - _AT_RECENT, n_rows)
        _copy(state.tile_numbers[place], state.filters[field, begin:end])


@inner_kernel
def load_learned(state: Workspace, begin: int, end: int) -> None:
    """Load the limits and, unless they are frozen, the sums that they come from."""
    if len(state.frozen.limits):
        _load(state, AT_READ, state.frozen.limits, begin, end)
        return
    for s in range(begin, end):
        for field in range(N_WRITTEN + N_READ):
            state.tile_numbers[AT_WRITTEN + field, s - begin] = state.numbers[s, field]


@inner_kernel
def store_sums(state: Workspace, s: int, k: int) -> None:
    for field in range(N_WRITTEN):
        state.numbers[s, field] = state.tile_numbers[AT_WRITTEN + field, k]


@inner_kernel
def load_laws(
    plan: Plan,
    rows: Inputs,
    state: Workspace,
    i: int,
    begin: int,
    end: int,
    is_new: bool,
) -> None:
    """Load the laws of row ``i``: all if they are ``is_new``, else those on a trend."""
    phase, kept = at(rows.phases, i), state.frozen.laws
    if len(kept) and kept[phase, N_LAW - 1, end - 1]:
        _load(state, AT_LAW, kept[phase], begin, end)
        return
    for s in range(begin, end):
        if is_new or state.streams[s].slope:
            _lay_out(plan, rows, state, i, s)
            for field in range(N_LAW):
                number = state.law_numbers[field]
                state.tile_numbers[AT_LAW + field, s - begin] = number
                if len(kept):
                    kept[phase, field, s] = number


@inner_kernel
def _lay_out(plan: Plan, rows: Inputs, state: Workspace, i: int, s: int) -> None:
    stream, phase = state.streams[s], at(rows.phases, i)
    level, of_trend = stream.level, 1.0
    if len(rows.times) and stream.slope:
        level = level_at(plan, stream, rows.times[i])
        of_trend = trend_doubt(plan, stream, rows.times[i])
    lay_out(
        state.law[0],
        stream,
        state.season[phase, s],
        state.variance[min(phase, len(state.variance) - 1), s],
        rows.effect[i, s] if len(rows.effect) else 0.0,
        level,
        rows.exposure[i, s] if len(rows.exposure) else stream.exposure,
        rows.doubt[i, s] if len(rows.doubt) else 1.0,
        of_trend,
    )


@inner_kernel
def _load(state: Workspace, first: int, by_field: Floats, begin: int, end: int) -> None:
    for field in range(len(by_field)):
        _copy(by_field[field, begin:], state.tile_numbers[first + field, : end - begin])


@inner_kernel
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(target)):
        target[k] = source[k]
