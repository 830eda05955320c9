"""Record the statistic row by row, and find the evidence that each row needed to alarm.

This serves `explain`. Only the recording goes row by row; the rest works on blocks.
"""

import math

import numpy as np

from skqcd._cusum.records import COUNT, Collection, Starts
from skqcd._cusum.starts import add_to, fill, top_sum
from skqcd._cusum.statistic import Advance, Statistic
from skqcd._jit import entry_kernel, kernel
from skqcd._typing import Floats
from skqcd.bounds._evidence import Block, Holds
from skqcd.bounds._scorer import Lines


class Trace:
    """A stand-in for a statistic over one block, which records its state by row."""

    def __init__(self, statistic: Statistic, block: Block, with_limits: bool) -> None:
        self._statistic, self._with_limits = statistic, with_limits
        live = statistic.cusums.sums, statistic.holds.release, statistic.holds.detail
        #: The state before each row: the CUSUMs, and the holds' release and detail.
        self._before = [np.zeros((block.n_rows, *a.shape), a.dtype) for a in live]
        #: The state after each row, before any alarm on it is handled.
        self.sums, self.release = map(np.zeros_like, self._before[:2])
        # What each cell's evidence lacked for the pooled statistic to alarm.
        self._short = np.full_like(self.sums, np.inf)
        n_pooled = statistic.sizes.n_pooled * statistic.n_lanes
        is_mixed = statistic.subsets.shares is not None
        self._work = np.empty(
            (3, statistic.subsets.n_streams if is_mixed else n_pooled + 1)
        )

    def advance(self, block: Block, begin: int, end: int) -> Advance:
        """Do as `Statistic.advance` does, one row at a time."""
        statistic, releases = self._statistic, list[list[int]]()
        sums, release = statistic.cusums.sums, statistic.holds.release
        sums_before, release_before, detail_before = self._before
        # As plain numbers, since numpy copies records one field at a time.
        detail = statistic.holds.detail.view(float)
        detail_before = detail_before.view(float)
        for i in range(begin, end):
            sums_before[i], release_before[i], detail_before[i] = sums, release, detail
            _, reached, ended = statistic.advance(block, i, i + 1)
            self.sums[i], self.release[i] = sums, release
            releases += ended
            if statistic.starts is not None and self._with_limits:
                self._note_shortfall(statistic.starts, block, i)
            if reached:
                break
        return i + 1, reached, releases

    def holds(self, n_rows: int) -> Holds:
        """Return the holds as they stood before each of the first ``n_rows`` rows."""
        _, release, detail = (one[:n_rows] for one in self._before)
        return self._statistic.holds._replace(release=release, detail=detail)

    def needed(self, block: Block, lines: Lines) -> Floats:
        """Return the evidence at which each cell would have alarmed, or else inf.

        The result is (rows, ages, cells).
        """
        statistic, holds = self._statistic, self.holds(block.n_rows)
        sizes = statistic.sizes
        subsets = statistic.subsets
        sums = self._before[0][: block.n_rows]
        before = np.zeros_like(sums)
        before[:, 1:] = sums[:, :-1]
        before[:, -1] = np.maximum(before[:, -1], sums[:, -1])
        share = np.ones((sizes.n_sizes, statistic.n_lanes))
        if subsets.is_pooled:
            share[: sizes.first_alone] = np.inf if subsets.is_listed else 1
            share[sizes.first_alone :] /= sizes.alone
        alone: Floats = block.thresholds[:, None, None] * share.ravel() - before
        alone[alone > block.clip] = np.inf
        by_size = alone.reshape(len(alone), -1, *share.shape)
        alone = holds.while_held(by_size, block).reshape(alone.shape)
        if statistic.starts is None:
            return alone

        x = np.tile(lines.x, share.size // lines.x.shape[1])[:, None]
        with np.errstate(all="ignore"):
            given = np.nan_to_num(lines.slope * (x - lines.pivot))
            given = np.minimum(given, np.minimum(lines.cap, block.clip))
            pooled = self._short[: block.n_rows] + given
        was_held = np.tile(holds.release > 0, sizes.n_sizes)[:, None]
        return np.minimum(
            alone, np.where((pooled <= block.clip) & ~was_held, pooled, np.inf)
        )

    def _note_shortfall(self, starts: Starts, block: Block, i: int) -> None:
        subsets, work, short = self._statistic.subsets, self._work, self._short[i]
        threshold = block.thresholds.item(min(i, len(block.thresholds) - 1))
        target = threshold / self._statistic.sizes.together
        if subsets.shares is None:
            short_of_subset(
                starts, block.first_row + i, target, subsets.arrays, work, short
            )
        else:
            short_of_mixture(starts, target, subsets.shares, work, short)


@entry_kernel
def short_of_subset(
    starts: Starts,
    row: int,
    target: float,
    subsets: Collection,
    work: Floats,
    short: Floats,
) -> None:
    """Lower ``short`` to what each cell lacks for the pooled statistic to alarm.

    ``short`` is (ages, cells), and gets the least over the live starts. It stays
    infinite where the others alarm without the cell. ``work`` is (3, pooled cells + 1).
    """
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
    """Write to ``rest`` what the best other streams add to each stream's subset."""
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
    """Do as `short_of_subset` does, for a mixture. ``work`` is (2, streams)."""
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
        # A positive term needs at least as much evidence, so most streams can skip
        # this.
        if wanted > log_q and (wanted < 0 or wanted - sums[s] < least[s]):
            evidence = wanted + math.log1p(-math.exp(log_q - wanted)) - log_p
            least[s] = min(least[s], evidence - sums[s])
