"""Set each limit from a filter's past peaks, at the rarity that ``arl`` asks for."""

import math
from typing import Any

import numpy as np

from skqcd._baseline.level import WINSOR
from skqcd._jit import entry_kernel, inner_kernel
from skqcd.bounds._learned import constants as c
from skqcd.bounds._learned.filters import NOISE
from skqcd.bounds._learned.records import (
    LENGTHS,
    N_FILTERS,
    N_JUMPS,
    N_LIMITS,
    NEXT,
    NOW,
    STEP,
    SUDDEN,
    VALUE,
    WANDER,
    Plan,
)

_ROOTS = np.arange(c.N_PEAKS + 1) ** (1 / c.TAIL_INDEX)


@inner_kernel
def close_block(plan: Plan, stream: Any, longest: float, is_baseline: bool) -> None:
    """Fade the sums and peaks, and record the peak of each excursion that has ended.

    An excursion ends when it falls below half its peak, or outlasts ``longest`` rows.
    """
    count = stream.n_in_block
    # A stochastic approximation of the median of the blocks' mean sizes.
    is_above = 1.25 * stream.size_in_block > stream.noise * count
    stream.noise *= 1 + (1 if is_above else -1) / c.N_MEANS
    stream.noise = max(stream.noise, stream.least_sd)
    stream.n_in_block = stream.size_in_block = 0.0

    rate = count * math.log(2) / (c.HALF_LIFE * max(plan.memory, c.N_MEANS * c.BLOCK))
    kept, peaks_kept = 1 - rate, 1 - rate / c.PEAK_LIFE
    stream.n_values = stream.n_values * kept + count
    stream.lag_squares *= kept
    stream.n_usual *= kept
    stream.level_squares *= kept
    stream.step_squares *= kept
    stream.sizes[VALUE] *= kept
    stream.sizes[SUDDEN] *= kept
    for which in range(N_FILTERS):
        stream.squares[which] *= kept
    peaks = stream.peaks.flat  # One long loop is vectorised, and short ones are not.
    for place in range(2 * N_FILTERS * c.N_PEAKS):
        peaks[place] *= peaks_kept
    _follow_excursions(stream, count, longest, is_baseline)


@inner_kernel
def _follow_excursions(
    stream: Any, count: float, longest: float, is_baseline: bool
) -> None:
    """Extend or end each filter's excursion, after a block of ``count`` values."""
    highs, earlier = stream.in_block.flat, stream.last_block.flat
    tops, lengths = stream.excursion.flat, stream.excursion_rows.flat
    for k in range(2 * N_FILTERS):
        high, top, rows = highs[k], tops[k], lengths[k] + count
        has_ended = (high < top / 2) | (rows > longest)
        _insert_peak(stream, k, top if has_ended else 0.0)
        top = 0.0 if has_ended else top
        # A value that is still falling belongs to the excursion that has ended. In a
        # baseline it starts a new one, since there are too few otherwise.
        is_on = is_baseline | (top > 0) | (high >= earlier[k])
        tops[k] = max(top, high) if is_on else 0.0
        lengths[k] = 0.0 if has_ended else rows
        earlier[k], highs[k] = high, 0.0


@inner_kernel
def _insert_peak(stream: Any, k: int, top: float) -> None:
    """Add ``top`` to the peaks of side and filter ``k``, if it beats the lowest."""
    peaks, first = stream.peaks.flat, k * c.N_PEAKS
    place = first + c.N_PEAKS - 1
    if top > peaks[place]:
        while place > first and top > peaks[place - 1]:
            peaks[place] = peaks[place - 1]
            place -= 1
        peaks[place] = top


@inner_kernel
def set_limits(plan: Plan, stream: Any, is_due: bool) -> None:
    """Set the filters' limits and, if ``is_due``, update the CUSUM's terms too."""
    n_peaks = max(stream.n_values / c.RANK, 4.0)
    # Under a normal law, the heights of the third peak and of a false alarm.
    normal_peak = math.sqrt(2 * max(math.log(n_peaks) - 1.5, 1.0))
    normal_limit = math.sqrt(2 * math.log(plan.spacing))
    # The peaks that a false alarm is as rare as. Under three, it lies beyond them.
    n_alarms = c.RANK * n_peaks / plan.spacing
    root = n_alarms ** (-1 / c.TAIL_INDEX)
    is_heavy = is_peaked = False
    for which in (VALUE, SUDDEN):
        sd = filter_sd(stream, which)
        is_peaked |= _peak(stream, which) > c.HEAVY_PEAK * normal_peak * sd
        is_heavy |= is_peaked or sd > c.HEAVY_RATIO * _sd_by_size(stream, which)
    is_rolling = plan.memory < math.inf
    caution = c.CAUTION if is_heavy and not is_rolling else 1.0
    beyond_noise = math.sqrt(2 * math.log(plan.n_lanes / c.SUSPECT_RISK))
    for which in range(N_LIMITS):
        sd, factor = filter_sd(stream, which), caution
        stream.clip[which] = max(WINSOR * sd, _peak(stream, which))
        most = math.inf if is_heavy else c.LIGHT_STRETCH
        least = sd * max(normal_limit, stream.min_shift)
        if which < N_JUMPS:
            factor = c.BOLDNESS if is_rolling else factor
            # Counts that fit their family need only the least stretch.
            most = 0.0 if stream.is_count and not is_heavy else most
        else:
            # Geary's ratio flags a few normal streams in many. Their runs stay sharp.
            most = most if is_peaked else c.LIGHT_STRETCH
            few = math.sqrt(LENGTHS[which] / max(stream.n_usual, LENGTHS[which]))
            least = sd * normal_limit * (1 + c.FEW_RUNS * few * (not is_rolling))
            least = max(least, stream.sd[NEXT] * stream.min_shift / 2)
        place, stretch = _rank_and_stretch(n_alarms, root, factor, most)
        for side in range(2):
            limit = max(stream.peaks[side, which, place] * stretch, least)
            limit = limit if stream.watched[side] else math.inf
            stream.per_limit[side, which] = 1 / limit
            suspect = max(c.SUSPECT * limit, sd * beyond_noise)
            stream.suspect[side, which] = min(suspect, 0.999 * limit)
    stream.near = filter_sd(stream, SUDDEN) * normal_limit
    if is_due:
        place, stretch = _rank_and_stretch(n_alarms, root, 1.0, math.inf)
        _use_next_terms(stream)
        _set_margins(plan, stream, place, stretch, normal_peak, normal_limit)


@inner_kernel
def _rank_and_stretch(
    n_alarms: float, root: float, factor: float, most: float
) -> tuple[int, float]:
    """Return the place of the peak that a limit rests on, and what multiplies it.

    ``root`` is ``n_alarms ** (-1 / TAIL_INDEX)``. ``factor`` multiplies the stretch.
    """
    allowed = n_alarms / max(factor, 1.0) ** c.TAIL_INDEX
    rank = int(min(max(allowed, c.RANK), c.N_PEAKS))
    stretch = min(factor * root * _ROOTS[rank], most)
    # A peak of low rank is itself uncertain, so it is always stretched a little.
    return rank - 1, max(stretch, 1 + 1 / rank)


@entry_kernel
def end_baseline(plan: Plan, streams: Any) -> None:
    """Close the last excursions, and set all limits at once."""
    for s in range(len(streams)):
        stream = streams[s]
        for _ in range(2):  # The open block starts one more.
            close_block(plan, stream, -1.0, True)
        for _ in range(2):  # The CUSUM's terms come into use the second time.
            set_limits(plan, stream, True)


@inner_kernel
def filter_sd(stream: Any, which: int) -> float:
    """Return a filter's winsorised standard deviation."""
    count, least = max(stream.n_usual, 1.0), stream.least_sd
    if which >= N_JUMPS:
        # A run's own squares lack what the tolerance took off. The CUSUM's spread is a
        # floor that spikes do not raise.
        least = max(least, stream.sd[NEXT])
    return max(math.sqrt(stream.squares[which] / count), least * NOISE[which])


@inner_kernel
def _peak(stream: Any, which: int) -> float:
    return max(stream.peaks[0, which, c.RANK - 1], stream.peaks[1, which, c.RANK - 1])


@inner_kernel
def _sd_by_size(stream: Any, which: int) -> float:
    """Return the standard deviation of a normal law with a filter's mean deviation."""
    size = stream.sizes[which] / max(stream.n_usual, 1.0)
    return max(size * math.sqrt(math.pi / 2), stream.least_sd * NOISE[which])


@inner_kernel
def _use_next_terms(stream: Any) -> None:
    stream.sd[NOW], stream.error[NOW] = stream.sd[NEXT], stream.error[NEXT]
    for side in range(2):
        stream.weight[NOW, side] = stream.weight[NEXT, side]
        stream.margin[NOW, side] = stream.margin[NEXT, side]
        stream.cap[NOW, side] = stream.cap[NEXT, side]


@inner_kernel
def _set_margins(
    plan: Plan,
    stream: Any,
    place: int,
    stretch: float,
    normal_peak: float,
    normal_limit: float,
) -> None:
    """Set the CUSUM's next terms: its weight, cap and margin for a wandering level."""
    count = max(stream.n_usual, 2.0)
    sd = max(math.sqrt(stream.level_squares / (count - 1)), stream.least_sd)
    by_neighbours, weight = _weights(stream, count, sd)
    error = plan.quantile / math.sqrt(weight * min(count, 2 * plan.memory))
    stream.sd[NEXT], stream.error[NEXT] = sd, error

    # What WANDER would show if the level stood still, and what it shows beyond that.
    n_averaged = (2 / stream.per_window - 1) * max(by_neighbours, c.LEAST_WEIGHT)
    noise = 1 / math.sqrt(n_averaged)
    wander = math.sqrt(stream.squares[WANDER] / count)
    by_spread = max(normal_limit * (wander / sd - noise), 0.0)
    for side in range(2):
        peak = stream.peaks[side, WANDER, place] / sd
        by_peak = (peak - normal_peak * noise) * stretch
        stream.margin[NEXT, side] = error + max(by_spread, by_peak)
        # The true level is likely to be short of the bound, which leaves room to spare.
        stream.weight[NEXT, side] = min(weight * (1 + error), 1 - stream.misfit[side])
        usual_step = filter_sd(stream, STEP) * normal_peak
        bursts = stream.peaks[side, STEP, c.RANK - 1] / usual_step
        stream.cap[NEXT, side] = max(c.ROW_SHARE / max(bursts, 1.0) ** 2, 1 / c.SLOW)

    # An excursion that has not yet come three times says nothing of the spreads.
    usual = _peak(stream, WANDER)
    stream.clip[WANDER] = max(c.AWAY * noise * sd, (1 + 1 / c.RANK) * usual)
    stream.lone = WINSOR * sd
    stream.level_clip = max(stream.lone, usual)


@inner_kernel
def _weights(stream: Any, count: float, sd: float) -> tuple[float, float]:
    """Return what a row is worth in independent rows, as an AR(1) and as an AR(2)."""
    # Von Neumann's ratio gives the correlations at lags 1 and 2.
    first = (stream.level_squares - stream.step_squares / 2) / (count * sd**2)
    second = (stream.level_squares - stream.lag_squares / 2) / (count * sd**2)
    innovation = max(1 - first**2, 0.0)
    partial = min(max((second - first**2) / max(innovation, 0.01), 0.0), 0.9)
    # Take the first on the safe side, by two standard errors.
    rho = min(max(first, 0.0) * (1 + 2 * math.sqrt(innovation / count)), 0.99)
    weight = c.SHORT_SUM * (1 - rho) / (1 + rho)
    return min(weight, 1.0), min(weight * (1 - partial) / (1 + partial), 1.0)
