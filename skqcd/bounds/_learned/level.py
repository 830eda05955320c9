"""The rolling level: a median of recent means, or a resistant line through them."""

import math
from typing import Any

from skqcd._baseline.level import WINSOR
from skqcd._baseline.link import IDENTITY, LOG, link_slope, shifted_mean
from skqcd._jit import inner_kernel
from skqcd._typing import Floats
from skqcd.bounds._evidence import HUGE
from skqcd.bounds._learned import constants as c
from skqcd.bounds._learned.records import NOW, Plan


@inner_kernel
def learn_season(
    plan: Plan, stream: Any, tile: Any, k: int, season: float, n_phases: int
) -> float:
    """Return a phase's new level, by Winters' update with a winsorised residual."""
    gain = min(n_phases / plan.memory, 1.0) / c.HALF_LIFE
    limit = c.SEASON_CLIP * stream.sd[NOW] * (1 + abs(tile.skew[k]))
    error = min(max(tile.u[k], -limit), limit) / tile.per_sd[k]
    if stream.link == IDENTITY:
        return season + gain * error
    # One event says little of a phase that expects far less.
    step = link_slope(stream, tile.mean[k])
    effect = gain * error / max(step, tile.spread[k] ** 2 / step)
    return shifted_mean(stream, season, min(max(effect, -1.0), 1.0))


@inner_kernel
def close_mean(plan: Plan, stream: Any, scratch: Floats) -> bool:
    """Close the open mean and refit the level, if it has enough data; say if so."""
    n = plan.n_means
    if stream.open_count <= plan.mean_rows - plan.block / 2 or not _has_events(stream):
        return False
    for k in range(n - 1):
        stream.means[k], stream.times[k] = stream.means[k + 1], stream.times[k + 1]
    stream.means[n - 1] = _effect(stream)
    stream.times[n - 1] = stream.open_time / stream.open_count
    stream.open_total = stream.open_base = stream.open_items = 0.0
    stream.open_time = stream.open_count = 0.0
    first = 0
    while stream.means[first] != stream.means[first]:  # Only a baseline lacks any.
        first += 1
    stream.anchor = stream.times[n - 1]
    stream.level, stream.slope = _line(
        stream.means[first:n],
        stream.times[first:n],
        stream.level,
        stream.slope,
        scratch,
    )
    return True


@inner_kernel
def _has_events(stream: Any) -> bool:
    """Say whether the open mean has seen or expected enough of the rarer outcome."""
    if not stream.is_count:
        return True
    total, base, items = stream.open_total, stream.open_base, stream.open_items
    due = items * (
        shifted_mean(stream, stream.low + base / items, stream.level) - stream.low
    )
    rest = items * stream.width - min(total, due)
    return min(max(total, due), rest) >= c.LEAST_EVENTS


@inner_kernel
def _effect(stream: Any) -> float:
    """Return the open mean on the link's scale. An unseen outcome counts as 0.5."""
    total, base, items = stream.open_total, stream.open_base, stream.open_items
    if stream.link == IDENTITY:
        return total / items
    least, most = 0.5 if stream.is_count else 1e-13 * base, items * stream.width
    ratio = max(total, least) / base
    if stream.link != LOG:
        ratio *= (most - base) / max(most - total, least)
    return math.log(ratio)


@inner_kernel
def _line(
    means: Floats, times: Floats, level: float, slope: float, scratch: Floats
) -> tuple[float, float]:
    """Return the last level and its slope, which is 0 unless a line fits far better.

    Lines are judged by their median error, so a step is no trend, and a step on a trend
    leaves the last ``slope`` the best.
    """
    n, half, centre = len(means), len(means) // 2, _median(means, level)
    rises, later, later_times = 0, means[n - half :], times[n - half :]
    for k in range(half):  # Cox and Stuart's trend test lets most streams stop here.
        rises += later[k] > means[k]
    if half < 3 or (slope == 0 and min(rises, half - rises) > half // 6):
        return centre, 0.0
    for k in range(half):
        scratch[k] = (later[k] - means[k]) / (later_times[k] - times[k])
    level, error, new = centre, math.inf, _median(scratch[:half], slope)
    for attempt in range(2):
        tried = new if attempt else slope
        for k in range(n):
            scratch[k] = means[k] + tried * (times[n - 1] - times[k])
        from_middle = tried * (times[n - 1] - times[half])
        through = _median(scratch[:n], centre + from_middle)
        total = 0.0
        for k in range(n):
            scratch[k] = abs(scratch[k] - through)
            total += scratch[k]
        # A normal law's median deviation is about 0.8 of its mean one.
        off = _median(scratch[:n], 0.8 * total / n)
        if off < error:
            level, slope, error = through, tried, off
    # Fewer means show a trend by chance more easily, so they need a clearer one.
    n_near, near = 0, c.CLEAR_TREND * c.N_MEANS / n * error
    for k in range(n):
        n_near += not abs(means[k] - centre) > near
    if n_near > half:
        return centre, 0.0

    # Least squares on the means near that line, since a trend is extrapolated.
    count = t = tt = e = te = 0.0
    for k in range(n):
        time = times[k] - times[n - 1]
        off = means[k] - level - slope * time
        if abs(off) <= WINSOR * error:
            count, t, e = count + 1, t + time, e + off
            tt, te = tt + time**2, te + time * off
    turn = (count * te - t * e) / max(count * tt - t**2, 1.0)
    # On an exact line, rounding may leave no mean near it.
    return level + (e - turn * t) / max(count, 1.0), slope + turn


@inner_kernel
def _median(values: Floats, estimate: float) -> float:
    """Return the upper median, by steps from an estimate. A near one is quick."""
    half = len(values) // 2
    for _ in range(len(values)):
        n_below = n_above = 0
        for k in range(len(values)):
            n_below += values[k] < estimate
            n_above += values[k] > estimate
        if n_below <= half < len(values) - n_above:
            break
        # The nearest value on the side that has too many, with no branch to mispredict.
        sign, nearest = -1.0 if n_below > half else 1.0, HUGE
        for k in range(len(values)):
            value = sign * values[k]
            value += HUGE * (value <= sign * estimate)
            nearest = value if value < nearest else nearest
        estimate = sign * nearest
        if n_below == half + 1 or len(values) - n_above == half:  # It was one off.
            break
    return estimate
