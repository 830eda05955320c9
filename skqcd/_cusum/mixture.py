"""The evidence that some share of the streams has changed, whichever they are.

With L one stream's evidence since a start, the sum over the streams of
``log(1 - p + p exp(L))`` is the mixture of Xie and Siegmund for the share p.
"""

import math
from typing import Any

import numpy as np

from skqcd._cusum.records import COUNT, Scratch, Starts
from skqcd._cusum.starts import add_to, fill
from skqcd._jit import fusing_kernel, kernel, reordering_kernel
from skqcd._typing import Array, Floats
from skqcd.bounds._evidence import TIE

# A start whose row is a multiple of 2**v lives for _SPAN * 2**v rows, so the gaps
# between the live starts are at most two thirds of their age.
_SPAN, _WIDEST_GAP = 3, 128
#: No more starts than this are ever live.
MOST_STARTS = 20
# One logarithm serves so many factors. Each is at least p, so they cannot underflow.
_EXACT_FACTORS = 32
# In single precision: so many factors of at least 1 - p cannot underflow, and the
# logarithm of each is out by less than this.
_FACTORS, _ROUGHNESS = 224, 1e-4
_single = np.float32
# Adding this rounds to a whole number, and leaves it in the lowest bits.
_ROUNDER = _single(1.5 * 2**23)


@kernel
def thin_by_age(starts: Starts, row: int) -> None:
    """Drop the starts that have outlived their span at ``row``; see `_SPAN`."""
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
    starts: Starts, own: Floats, shares: Floats, scratch: Scratch, floor: float
) -> tuple[float, int]:
    """Return the largest mixture and the position of its start, the latest on a tie.

    The value is exact if it reaches ``floor``, and otherwise some value below that.
    ``own`` is each cell's CUSUM.
    """
    sums, rough = scratch.heap, scratch.running.view(_single)
    best, newest = 0.0, starts.counters[COUNT] - 1
    where = newest
    for first in range(0, starts.steps.shape[1], len(sums)):
        last = first + len(sums)
        # Letting each stream pick its own start can only raise the mixture.
        if _ceiling(own[first:last], shares, rough) < max(best, floor):
            continue
        fill(sums, 0.0)
        for j in range(newest, -1, -1):
            target = max(best - TIE, floor, TIE)
            gained = _add(sums, starts.steps[j, first:last])
            if gained >= target and _ceiling(sums, shares, rough) >= target:
                value = _mixture(sums, shares)
                if value > best + TIE or (value >= best - TIE and j > where):
                    where = j
                best = max(best, value)
    return best, where


@reordering_kernel
def _add(evidence: Floats, step: Floats) -> float:
    """Add in place; return the sum of the positive terms, which bounds any mixture."""
    ceiling = 0.0
    for s in range(len(evidence)):
        value = evidence[s] = evidence[s] + step[s]
        ceiling += value if value > 0.0 else 0.0
    return ceiling


@kernel
def _mixture(evidence: Floats, shares: Floats) -> float:
    """Return the mixture's evidence at the best of the three shares."""
    p, q, r = shares[0], shares[1], shares[2]
    few = some = many = 0.0
    for first in range(0, len(evidence), _EXACT_FACTORS):
        gained, by_p, by_q, by_r = 0.0, 1.0, 1.0, 1.0
        for value in evidence[first : first + _EXACT_FACTORS]:
            # Whichever of 1 and exp(value) is larger is taken out of the product.
            lesser = math.exp(-abs(value))
            unchanged, changed = (lesser, 1.0) if value > 0.0 else (1.0, lesser)
            gained += max(value, 0.0)
            by_p *= (1 - p) * unchanged + p * changed
            by_q *= (1 - q) * unchanged + q * changed
            by_r *= (1 - r) * unchanged + r * changed
        few += gained + math.log(by_p)
        some += gained + math.log(by_q)
        many += gained + math.log(by_r)
    return max(few, some, many)


@kernel
def _ceiling(evidence: Floats, shares: Floats, rough: Array) -> float:
    """Return a quick upper bound on `_mixture`: a little more than it, or inf."""
    rough = rough[: len(evidence)]
    for s in range(len(rough)):
        rough[s] = evidence[s]
    few = some = many = 0.0
    for first in range(0, len(rough), _FACTORS):
        by_p, by_q, by_r = _rough_products(rough[first : first + _FACTORS], shares)
        few += math.log(by_p)
        some += math.log(by_q)
        many += math.log(by_r)
    return max(few, some, many) + _ROUGHNESS * len(evidence)


@reordering_kernel
def _rough_products(evidence: Array, shares: Floats) -> tuple[Any, Any, Any]:
    p, q, r = _single(shares[0]), _single(shares[1]), _single(shares[2])
    by_p = by_q = by_r = one = _single(1)
    for s in range(len(evidence)):
        gain = _rough_exp(evidence[s]) - one
        by_p *= one + p * gain
        by_q *= one + q * gain
        by_r *= one + r * gain
    return by_p, by_q, by_r


@fusing_kernel
def _rough_exp(x: Any) -> Any:
    """Return exp(x) to four digits, or inf if too large, by vector instructions."""
    x = x if x > _single(-20) else _single(-20)
    x = x if x < _single(89) else _single(89)
    rounded = _single(x * _single(1 / math.log(2)) + _ROUNDER)
    bits = (rounded.view(np.int32) + np.int32(127)) << np.int32(23)
    r, one = x - (rounded - _ROUNDER) * _single(math.log(2)), _single(1)
    series = _single(1 / 2) + r * (_single(1 / 6) + r * _single(1 / 24))
    return np.int32(bits).view(_single) * (one + r * (one + r * series))
