"""The evidence that some share of the streams has changed, whichever they are.

With L one stream's evidence since a start, the sum over the streams of
``log(1 - p + p exp(L))`` is the mixture of Xie and Siegmund for the share p.
"""

import math

import numpy as np

from skqcd._basics.typing import Floats
from skqcd._kernels.jit import kernel, reordering_kernel
from skqcd._kernels.starts import add_to, fill
from skqcd._kernels.state import COUNT, TIE, Starts

# A start whose row is a multiple of 2**v lives for _SPAN * 2**v rows, so the gaps
# between the live starts are at most two thirds of their age.
_SPAN, _WIDEST_GAP = 3, 128
#: No more starts than this are ever live.
MOST_STARTS = 20
# So many factors of at least 1 - p cannot underflow.
_FACTORS = 1024


@kernel
def thin_by_age(starts: Starts, row: int) -> None:
    """Drop the starts that are too old for their rank at ``row``."""
    kept = 0
    for j in range(starts.counters[COUNT]):
        start = starts.rows[j] | _WIDEST_GAP
        if row - starts.rows[j] >= _SPAN * (start & -start):
            if kept:  # Its step still counts for the starts before it.
                add_to(starts.steps[kept - 1], starts.steps[j])
            continue
        if kept < j:
            source, target = starts.steps[j], starts.steps[kept]
            for cell in range(len(source)):
                target[cell] = source[cell]
            starts.rows[kept] = starts.rows[j]
        kept += 1
    starts.counters[COUNT] = kept


@kernel
def best_mixture(
    starts: Starts, n_streams: int, shares: Floats, sums: Floats, floor: float
) -> tuple[float, int]:
    """The largest mixture and the position of its start, the latest on a tie.

    Exact if it reaches ``floor``; otherwise some value below that.
    """
    fill(sums, 0.0)
    best, where = 0.0, starts.counters[COUNT] - 1
    for j in range(where, -1, -1):
        for first in range(0, len(sums), n_streams):
            evidence, target = sums[first : first + n_streams], max(best, floor, TIE)
            if _add(evidence, starts.steps[j, first : first + n_streams]) >= target:
                value = _mixture(evidence, shares)
                if value > best + TIE:
                    where = j
                best = max(best, value)
    return best, where


@reordering_kernel
def _add(evidence: Floats, step: Floats) -> float:
    """Add in place. No share does better than the sum of what is then above 0."""
    ceiling = 0.0
    for s in range(len(evidence)):
        value = evidence[s] = evidence[s] + step[s]
        ceiling += value if value > 0.0 else 0.0
    return ceiling


@kernel
def _mixture(evidence: Floats, shares: Floats) -> float:
    """At the best of the three shares. One logarithm serves many streams."""
    few = some = many = 0.0
    for first in range(0, len(evidence), _FACTORS):
        products = _products(evidence[first : first + _FACTORS], shares)
        if not max(products) < 1e100:
            return _mixture_in_logs(evidence, shares)
        few += math.log(products[0])
        some += math.log(products[1])
        many += math.log(products[2])
    return max(few, some, many)


@reordering_kernel
def _products(evidence: Floats, shares: Floats) -> tuple[float, float, float]:
    p, q, r = shares[0], shares[1], shares[2]
    few = some = many = 1.0
    for s in range(len(evidence)):
        gain = _exp(evidence[s]) - 1.0
        few *= 1.0 + p * gain
        some *= 1.0 + q * gain
        many *= 1.0 + r * gain
    return few, some, many


@kernel
def _exp(x: float) -> float:
    """To 12 digits between -40 and 700, in steps that vector instructions have."""
    x = x if x > -40.0 else -40.0
    x = x if x < 700.0 else 700.0
    # Adding 1.5 * 2**52 rounds to a whole number, and leaves it in the lowest bits.
    rounded = np.float64(x * 1.4426950408889634 + 6755399441055744.0)
    power = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
    r = x - (rounded - 6755399441055744.0) * 0.6931471805599453
    series = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r / 3628800)))
    series = 1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * series)))
    return power * (1.0 + r * (1.0 + r * series))


@kernel
def _mixture_in_logs(evidence: Floats, shares: Floats) -> float:
    best = 0.0
    for share in shares:
        total, changed, unchanged = 0.0, math.log(share), math.log1p(-share)
        for value in evidence:
            total += np.logaddexp(unchanged, changed + value)
        best = max(best, total)
    return best
