"""The two passes over a baseline: its level by phase, then its residuals."""

from skqcd._basics.typing import Floats, Ints
from skqcd._kernels.jit import kernel
from skqcd._kernels.lanes import at

# What `sum_residuals` adds up in each segment of the baseline.
N, SUM, SQUARES, CUBES_UP, CUBES_DOWN, FOURTHS = range(6)
# What it keeps of the sums over the windows of each span.
WINDOW_SQUARES, HIGHEST, LOWEST = range(3)


@kernel
def sum_by_phase(
    x: Floats, phases: Ints, first: Floats, count: Floats, total: Floats, square: Floats
) -> None:
    """Moments by phase and stream, taken about the ``first`` value seen there.

    That keeps them accurate under any offset, and exact for a constant.
    """
    for i in range(len(x)):
        p = at(phases, i)
        _add_about_first(x[i], first[p], count[p], total[p], square[p])


@kernel
def _add_about_first(
    x: Floats, first: Floats, count: Floats, total: Floats, square: Floats
) -> None:
    for s in range(len(x)):
        value, origin = x[s], first[s]
        first[s] = origin if origin == origin else value
        count[s] += value == value
    for s in range(len(x)):
        distance = x[s] - first[s]
        distance = distance if distance == distance else 0.0
        total[s] += distance
        square[s] += distance * distance


@kernel
def sum_residuals(
    x: Floats,
    phases: Ints,
    level: Floats,
    per_sd: Floats,
    spans: Ints,
    strides: Ints,
    ring: Floats,
    segments: Floats,
    windows: Floats,
) -> None:
    """Sum the residuals' powers by segment, and the residuals by sliding window.

    ``ring`` holds the latest cumulative sums, and in its last row the residuals.
    A missing value has the residual 0, as it has no evidence.
    """
    size, r = len(ring) - 1, ring[-1]
    for i in range(len(x)):
        p, sums = at(phases, i), segments[i * len(segments) // len(x)]
        _standardise(x[i], level[p], per_sd[p], r, sums[N])
        _add_powers(r, sums[SUM], sums[SQUARES], sums[FOURTHS])
        _add_cubes(r, sums[CUBES_UP], sums[CUBES_DOWN])
        now, before = ring[(i + 1) % size], ring[i % size]
        for s in range(len(r)):
            now[s] = before[s] + r[s]
        for k in range(len(spans)):
            begin, kept = i + 1 - spans[k], windows[k]
            if begin >= 0 and begin % strides[k] == 0:
                then = ring[begin % size]
                _note(now, then, kept[WINDOW_SQUARES], kept[HIGHEST], kept[LOWEST])


@kernel
def _standardise(
    x: Floats, level: Floats, per_sd: Floats, r: Floats, n: Floats
) -> None:
    for s in range(len(x)):
        value = (x[s] - level[s]) * per_sd[s]
        r[s] = value if value == value else 0.0
        n[s] += value == value


@kernel
def _add_powers(r: Floats, first: Floats, second: Floats, fourth: Floats) -> None:
    for s in range(len(r)):
        value = r[s]
        first[s] += value
        second[s] += value * value
        fourth[s] += (value * value) * (value * value)


@kernel
def _add_cubes(r: Floats, up: Floats, down: Floats) -> None:
    for s in range(len(r)):
        cube = r[s] * r[s] * r[s]
        above = cube if cube > 0.0 else 0.0
        up[s] += above
        down[s] += above - cube


@kernel
def _note(
    now: Floats, then: Floats, squares: Floats, high: Floats, low: Floats
) -> None:
    for s in range(len(now)):
        total = now[s] - then[s]
        squares[s] += total * total
        high[s] = max(high[s], total)
        low[s] = min(low[s], total)
