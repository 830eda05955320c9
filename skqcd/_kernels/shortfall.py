"""What each cell's evidence lacks for the pooled statistic to alarm, given the others.

Each function lowers ``short``, which is (ages, cells), to the least over the live
starts. It stays infinite where the others alarm without the cell.
"""

import math

from skqcd._jit import entry_kernel, kernel
from skqcd._kernels.starts import add_to, fill, top_sum
from skqcd._kernels.state import COUNT, Collection, Starts
from skqcd._typing import Floats


@entry_kernel
def short_of_subset(
    starts: Starts,
    row: int,
    target: float,
    subsets: Collection,
    work: Floats,
    short: Floats,
) -> None:
    """``work`` is (3, pooled cells + 1)."""
    n_streams, width = subsets.n_streams, starts.n_lanes
    sums, rest = work[0, :-1], work[1, :n_streams]
    fill(sums, 0.0)
    for j in range(starts.counters[COUNT] - 1, -1, -1):
        add_to(sums, starts.steps[j])
        least = short[min(row - starts.rows[j], len(short) - 1)]
        for first in range(0, len(sums), width):
            one_size = sums[first : first + width]
            if len(subsets.ends):
                _rest_of_listed(one_size, subsets, rest)
            else:
                _rest_of_best(one_size, subsets, target, work[2], rest)
            for side in range(first, first + width, n_streams):
                own, lacking = sums[side : side + n_streams], least[side:]
                for s in range(n_streams):
                    lacks = target - rest[s] - own[s]
                    lacking[s] = lacks if lacks < lacking[s] else lacking[s]


@kernel
def _rest_of_best(
    sums: Floats, subsets: Collection, target: float, heap: Floats, rest: Floats
) -> None:
    """By stream, what the best of the others bring to a subset that has it."""
    up, down = sums[: len(rest)], sums[len(sums) - len(rest) :]
    total = top_sum(sums, subsets, heap[: subsets.size])
    last = heap[0]
    for s in range(len(rest)):
        rest[s] = total - max(up[s], down[s], last)
    if total >= target:
        top_sum(sums, subsets, heap[: subsets.size + 1])
        for s in range(len(rest)):
            if rest[s] + (heap[0] if max(up[s], down[s]) >= last else last) >= target:
                rest[s] = -math.inf


@kernel
def _rest_of_listed(sums: Floats, subsets: Collection, rest: Floats) -> None:
    up, down, begin = sums[: len(rest)], sums[len(sums) - len(rest) :], 0
    fill(rest, -math.inf)
    for end in subsets.ends:
        total = 0.0
        for s in subsets.members[begin:end]:
            total += max(up[s], down[s], -1e12)
        for s in subsets.members[begin:end]:
            rest[s] = max(rest[s], total - max(up[s], down[s], -1e12))
        begin = end


@entry_kernel
def short_of_mixture(
    starts: Starts, target: float, shares: Floats, work: Floats, short: Floats
) -> None:
    """``work`` is (2, streams)."""
    sums, terms = work[0], work[1]
    for first in range(0, starts.steps.shape[1], len(sums)):
        least = short[0, first : first + len(sums)]
        fill(sums, 0.0)
        for j in range(starts.counters[COUNT] - 1, -1, -1):
            add_to(sums, starts.steps[j, first : first + len(sums)])
            for p in shares:
                _short_at_share(sums, target, p, terms, least)


@kernel
def _short_at_share(
    sums: Floats, target: float, p: float, terms: Floats, least: Floats
) -> None:
    log_p, log_q, total = math.log(p), math.log1p(-p), 0.0
    for s in range(len(sums)):
        changed = log_p + sums[s]
        terms[s] = max(changed, log_q) + math.log1p(math.exp(-abs(changed - log_q)))
        total += terms[s]
    for s in range(len(sums)):
        wanted = target - (total - terms[s])
        # A term above 0 needs at least as much evidence, which spares most the rest.
        if wanted > log_q and (wanted < 0 or wanted - sums[s] < least[s]):
            evidence = wanted + math.log1p(-math.exp(log_q - wanted)) - log_p
            least[s] = min(least[s], evidence - sums[s])
