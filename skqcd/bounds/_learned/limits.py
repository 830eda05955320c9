"""Set each limit from the third highest peak, stretched to suit the ``arl``."""

import math
from typing import Any

from skqcd._baseline.level import WINSOR
from skqcd._jit import entry_kernel, inner_kernel
from skqcd.bounds._learned import constants as c
from skqcd.bounds._learned.filters import NOISE, RESPONSE
from skqcd.bounds._learned.laws import least_favourable, log_ratio
from skqcd.bounds._learned.records import (
    N_FILTERS,
    N_JUMPS,
    NEXT,
    NOW,
    STEP,
    SUDDEN,
    VALUE,
    WANDER,
    Plan,
)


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
    stream.n_usual *= kept
    stream.level_squares *= kept
    stream.step_squares *= kept
    stream.sizes[VALUE] *= kept
    stream.sizes[SUDDEN] *= kept
    for which in range(N_FILTERS):
        stream.squares[which] *= kept
        for side in range(2):
            at = side, which
            high, top = stream.in_block[at], stream.excursion[at]
            rows = stream.excursion_rows[at] + count
            has_ended = (high < top / 2) | (rows > longest)
            _insert_peak(stream, side, which, top if has_ended else 0.0, peaks_kept)
            top = 0.0 if has_ended else top
            # A value that is still falling belongs to the excursion that has ended. In
            # a baseline it starts a new one, since there are too few otherwise.
            is_on = is_baseline | (top > 0) | (high >= stream.last_block[at])
            stream.excursion[at] = max(top, high) if is_on else 0.0
            stream.excursion_rows[at] = 0.0 if has_ended else rows
            stream.last_block[at], stream.in_block[at] = high, 0.0


@inner_kernel
def _insert_peak(stream: Any, side: int, which: int, top: float, kept: float) -> None:
    for place in range(c.RANK):
        peak = stream.peaks[side, which, place] * kept
        stream.peaks[side, which, place], top = max(peak, top), min(peak, top)


@inner_kernel
def set_limits(plan: Plan, stream: Any, is_due: bool) -> None:
    """Set the jumps' limits and, if ``is_due``, update the CUSUM's terms too."""
    n_peaks = max(stream.n_values / c.RANK, 4.0)
    # Under a normal law, the heights of the third peak and of a false alarm.
    normal_peak = math.sqrt(2 * max(math.log(n_peaks) - 1.5, 1.0))
    normal_limit = math.sqrt(2 * math.log(plan.spacing))
    stretch = for_jumps = (plan.spacing / n_peaks) ** (1 / c.TAIL_INDEX)
    is_heavy = _is_heavy(stream, VALUE, normal_peak) | _is_heavy(
        stream, SUDDEN, normal_peak
    )
    if plan.memory < math.inf:
        for_jumps *= c.BOLDNESS
    elif is_heavy:
        for_jumps *= c.CAUTION
    if not is_heavy:  # Counts that fit their family need only the least stretch.
        for_jumps = 0.0 if stream.is_count else min(for_jumps, c.LIGHT_STRETCH)
    stretch, for_jumps = max(stretch, c.LEAST_STRETCH), max(for_jumps, c.LEAST_STRETCH)
    beyond_noise = math.sqrt(2 * math.log(plan.n_lanes / c.SUSPECT_RISK))
    for which in range(N_JUMPS):
        sd = _sd(stream, which)
        stream.clip[which] = max(WINSOR * sd, _peak(stream, which))
        least = sd * max(normal_limit, stream.min_shift)
        for side in range(2):
            limit = max(stream.peaks[side, which, -1] * for_jumps, least)
            limit = limit if stream.watched[side] else math.inf
            stream.per_limit[side, which] = 1 / limit
            suspect = max(c.SUSPECT * limit, sd * beyond_noise)
            stream.suspect[side, which] = min(suspect, 0.999 * limit)
    stream.near = _sd(stream, SUDDEN) * normal_limit
    if is_due:
        _use_next_terms(stream)
        _set_margins(plan, stream, stretch, normal_peak, normal_limit)
        _judge_sensitivity(plan, stream)


@entry_kernel
def end_baseline(plan: Plan, streams: Any) -> None:
    """Close the last excursions, and set all limits at once."""
    for s in range(len(streams)):
        stream = streams[s]
        for _ in range(2):  # The open block starts one more.
            close_block(plan, stream, -1.0, True)
        for _ in range(2):  # The CUSUM's terms come into use the second time.
            stream.is_blind = 0.0
            set_limits(plan, stream, True)


@inner_kernel
def _sd(stream: Any, which: int) -> float:
    found = math.sqrt(stream.squares[which] / max(stream.n_usual, 1.0))
    return max(found, stream.least_sd * NOISE[which])


@inner_kernel
def _peak(stream: Any, which: int) -> float:
    return max(stream.peaks[0, which, -1], stream.peaks[1, which, -1])


@inner_kernel
def _is_heavy(stream: Any, which: int, normal_peak: float) -> bool:
    """Say whether a filter's tail is heavy, by Geary's ratio or by its peak."""
    sd, size = _sd(stream, which), stream.sizes[which] / max(stream.n_usual, 1.0)
    by_size = max(size * math.sqrt(math.pi / 2), stream.least_sd * NOISE[which])
    is_peaked = _peak(stream, which) > c.HEAVY_PEAK * normal_peak * sd
    return is_peaked or sd > c.HEAVY_RATIO * by_size


@inner_kernel
def _use_next_terms(stream: Any) -> None:
    stream.sd[NOW], stream.error[NOW] = stream.sd[NEXT], stream.error[NEXT]
    for side in range(2):
        stream.weight[NOW, side] = stream.weight[NEXT, side]
        stream.margin[NOW, side] = stream.margin[NEXT, side]
        stream.cap[NOW, side] = stream.cap[NEXT, side]


@inner_kernel
def _set_margins(
    plan: Plan, stream: Any, stretch: float, normal_peak: float, normal_limit: float
) -> None:
    """Set the CUSUM's next terms: its weight, cap and margin for a wandering level."""
    count = max(stream.n_usual, 2.0)
    sd = max(math.sqrt(stream.level_squares / (count - 1)), stream.least_sd)
    # Von Neumann's ratio gives the correlation of neighbours; take it on the safe side.
    rho = max(stream.level_squares - stream.step_squares / 2, 0.0) / (count * sd**2)
    rho = min(rho * (1 + 2 / math.sqrt(count)), 0.99)
    weight = min(c.SHORT_SUM * (1 - rho) / (1 + rho), 1.0)
    error = plan.quantile / math.sqrt(weight * min(count, 2 * plan.memory))
    stream.sd[NEXT], stream.error[NEXT] = sd, error

    # What WANDER would show if the level stood still, and what it shows beyond that.
    noise = 1 / math.sqrt((2 * plan.window - 1) * max(weight, c.LEAST_WEIGHT))
    wander = math.sqrt(stream.squares[WANDER] / max(stream.n_values, 1.0))
    by_spread = max(normal_limit * (wander / sd - noise), 0.0)
    for side in range(2):
        by_peak = (stream.peaks[side, WANDER, -1] / sd - normal_peak * noise) * stretch
        stream.margin[NEXT, side] = error + max(by_spread, by_peak)
        # The true level is likely to be short of the bound, which leaves room to spare.
        stream.weight[NEXT, side] = min(weight * (1 + error), 1 - stream.misfit[side])
        bursts = stream.peaks[side, STEP, -1] / (_sd(stream, STEP) * normal_peak)
        stream.cap[NEXT, side] = max(c.ROW_SHARE / max(bursts, 1.0) ** 2, 1 / c.SLOW)

    # An excursion that has not yet come three times says nothing of the spreads.
    usual = _peak(stream, WANDER)
    stream.clip[WANDER] = max(WINSOR * noise * sd, c.LEAST_STRETCH * usual)
    stream.lone = WINSOR * sd
    stream.level_clip = max(stream.lone, usual)


@inner_kernel
def _cusum_line(stream: Any, margin: float) -> tuple[float, float]:
    """Return the CUSUM's slope and pivot, allowing for noise that grows with a rise."""
    shift, error = stream.min_shift, stream.error[NOW]
    if stream.link == 0 or stream.is_count:
        return shift, margin + shift / 2
    bend = stream.sd[NOW] * math.sqrt(stream.dispersion * stream.c / stream.exposure)
    pre, post = least_favourable(bend, bend, error, margin - error, 0.0, shift)
    return log_ratio(bend, bend, pre, post)


@inner_kernel
def _judge_sensitivity(plan: Plan, stream: Any) -> None:
    """Store the smallest detectable lasting change, and flag it if it is too large.

    It is that of the best filter, on the less sensitive side.
    """
    shift, smallest = stream.min_shift, 0.0
    for side in range(2):
        # A bounded value may have no room to fall, which is no fault of the limits.
        if stream.watched[side] and (side == 0 or stream.link == 0):
            slope, pivot = _cusum_line(stream, stream.margin[NOW, side])
            pace = plan.height / c.PATIENCE / (stream.weight[NOW, side] * slope)
            own = (pivot + pace) * stream.sd[NOW]
            for which in range(N_JUMPS):
                own = min(own, 1 / (stream.per_limit[side, which] * RESPONSE[which]))
            smallest = max(smallest, own)
    stream.smallest = smallest
    insensitivity = smallest / (c.BLIND * stream.noise * max(shift, 1.0))
    if insensitivity > 1 and not stream.is_blind:
        stream.is_blind = stream.is_unreported = 1.0
    elif insensitivity < 0.5:
        stream.is_blind = 0.0
