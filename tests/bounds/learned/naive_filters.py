"""The filters of learned bounds as docs/method.md states them, for `naive_learned`.

A new filter is a term in `jumps` or `runs`, with its spread in `NOISE`.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

# Each jump's weights on the latest residuals, and so its spread for independent rows.
_FAST, _SLOW = (1 / n * (1 - 1 / n) ** np.arange(2000) for n in (3, 16))
_WEIGHTS = {"value": [1], "sudden": np.r_[1, -_FAST], "step": _FAST - _SLOW}
NOISE = {name: math.hypot(*weights) for name, weights in _WEIGHTS.items()}
RUNS = {"short": 7, "long": 25}
NOISE |= {name: math.sqrt(math.pi / (2 * n + 1)) for name, n in RUNS.items()}


def beyond(value, above, below):
    """Return the part of a value that lies outside a band about 0."""
    return max(value - above, 0) + min(value + below, 0)


def deviate(u, skew):
    """Return the z for which u = z + skew z² / 6 on the long side, and else u."""
    return 6 * u / (3 + math.sqrt(9 + 6 * max(skew * u, 0)))


class Means(NamedTuple):
    """f and s, which are plain means until they have their lengths."""

    fast: float = 0.0
    slow: float = 0.0
    count: int = 0

    def meeting(self, u, near):
        is_back = abs(self.fast) > near and abs(u) < abs(self.fast) / 4
        return Means(u, u) if is_back or not self.count else self

    def after(self, u):
        f, s, n = self.fast, self.slow, self.count + 1
        return Means(f + (u - f) / min(n, 3), s + (u - s) / min(n, 16), n)


def jumps(u, means, skew):
    of_step = skew / (3 * NOISE["step"] ** 2)
    step = deviate(means.after(u).fast, of_step) - deviate(means.slow, of_step)
    return {
        "value": deviate(u, skew),
        "sudden": deviate(u, skew) - deviate(means.fast, skew),
        "step": step if means.count >= 3 else 0,
    }


def runs(values):
    """Return the medians of the latest values."""
    return {name: statistics.median(values[-n:]) for name, n in RUNS.items()}


def agreed(*values):
    """Return how far all the values reach on the same side of 0."""
    return min(values, key=abs) if min(values) > 0 or max(values) < 0 else 0


class Peaks:
    """The peaks of all the excursions of one filter on one side, highest first."""

    def __init__(self):
        self.ended = []
        self.open = self.age = self.in_block = self.in_last_block = 0.0

    def of_rank(self, rank):
        return self.ended[rank - 1] if rank <= len(self.ended) else 0.0

    def end_block(self, n_rows, longest, kept, is_baseline):
        high, self.age = self.in_block, self.age + n_rows
        self.ended = [kept * peak for peak in self.ended]
        if high < self.open / 2 or self.age > longest:
            self.ended = sorted([*self.ended, self.open], reverse=True)
            self.open = self.age = 0.0
        if is_baseline or self.open or high >= self.in_last_block:
            self.open = max(self.open, high)
        self.in_block, self.in_last_block = 0.0, high


class Spread:
    """Fading sums of winsorised values."""

    def __init__(self):
        self.count = self.sizes = self.squares = 0.0

    def add(self, value, clip=math.inf):
        size = min(abs(value), clip)
        self.count += 1
        self.sizes += size
        self.squares += size**2

    def fade(self, kept):
        self.count *= kept
        self.sizes *= kept
        self.squares *= kept
