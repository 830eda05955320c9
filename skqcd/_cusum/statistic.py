"""The running statistic: its state, and the kernel that advances it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from skqcd._cusum.mixture import MOST_STARTS, best_mixture
from skqcd._cusum.records import (
    COUNT,
    PRUNE_AT,
    THINNED,
    Cusums,
    Scratch,
    Sizes,
    Starts,
)
from skqcd._cusum.rules import scan, scan_one
from skqcd._cusum.starts import best_start
from skqcd._cusum.subsets import Subsets
from skqcd._typing import Array, Floats, Ints
from skqcd.bounds._evidence import TIE, Block, Holds, LinearEvidence

_FIRST_CAPACITY = 160  # starts; enough for 10,000 quiet streams


#: The next row of a block, whether the row before it reached the threshold, and the row
#: and lane of each hold that ended.
Advance = tuple[int, bool, list[list[int]]]


class Peak(NamedTuple):
    """The statistic's value, with the onset and the lanes that give it."""

    value: float
    onset: int
    # (sizes, lanes) since the onset if pooled; otherwise the cell's CUSUM.
    evidence: Floats
    lanes: list[int]  # the maximising subset, strongest first


@dataclass(eq=False)
class Statistic:
    """W, Φ, Ψ or the mixture, whichever the subsets call for, at the best size."""

    subsets: Subsets
    sizes: Sizes
    cusums: Cusums
    holds: Holds
    starts: Starts | None  # kept only where streams are pooled
    _scratch: Scratch | None = None
    _shares_starts: bool = False  # with the statistic that it is a fork of

    @classmethod
    def zero(
        cls, subsets: Subsets, sizes: Sizes, holds: Holds, n_ages: int, most: int
    ) -> Self:
        """Return a statistic with no evidence, which keeps at most ``most`` starts."""
        n_lanes = len(holds.release)
        n_cells = sizes.n_sizes * n_lanes
        cusums = Cusums(
            np.full((n_ages, n_cells), -np.inf), np.zeros(n_cells, np.int64)
        )
        statistic = cls(subsets, sizes, cusums, holds, None)
        if subsets.is_pooled:
            steps = np.empty((0, sizes.n_pooled * n_lanes))
            rows = np.empty(0, np.int64)
            empty = Starts(steps, rows, np.zeros(3, np.int64), most, n_lanes)
            statistic.starts = _moved(empty, statistic._first_capacity)
        return statistic

    def advance(self, block: Block, begin: int, end: int) -> Advance:
        """Take the block's rows from ``begin`` on, until the threshold is reached."""
        holds = self.holds
        cusums = self.cusums
        starts = self.starts
        shares = self.subsets.shares
        if (
            starts is None
            and cusums.sums.size == 1
            and type(block.evidence) is LinearEvidence
        ):
            i, reached, n_ended = scan_one(block, holds, begin, end, cusums)
        else:
            subsets = self.subsets.arrays if starts and shares is None else None
            state = cusums, self.scratch, self.sizes, starts, subsets, shares
            i, reached, n_ended = scan(block, holds, begin, end, *state)
        releases = sorted(holds.ended[:n_ended].tolist()) if n_ended else []
        if reached or i == end:
            return i, reached, releases
        assert starts is not None  # They are full, so go on with twice the room.
        self.starts = _moved(starts, 2 * len(starts.rows))
        i, reached, later = self.advance(block, i, end)
        return i, reached, releases + later

    @property
    def n_lanes(self) -> int:
        return len(self.holds.release)

    @property
    def _first_capacity(self) -> int:
        return _FIRST_CAPACITY if self.subsets.shares is None else MOST_STARTS

    @property
    def scratch(self) -> Scratch:
        # Made on first use, and never saved.
        if self._scratch is None:
            n_ages, n_cells = self.cusums.sums.shape
            self._scratch = Scratch(
                np.empty((n_ages, n_cells)),
                np.empty(n_cells),
                np.empty(self.sizes.n_pooled * self.n_lanes),
                np.empty(self.subsets.arrays.size),
            )
        return self._scratch

    @property
    def is_thinned(self) -> bool:
        """Whether the cap has ever dropped a start that might have mattered."""
        return self.starts is not None and self.starts.counters.item(THINNED) > 0

    def value(self) -> float:
        if self.starts is None:
            return float(self.cusums.sums.max())
        return max(self._best_start()[0], self._best_alone())

    def peak(self, row: int) -> Peak:
        """Return the statistic, its onset and its subset after the last ``row``."""
        peak, jump = self._peak_of_cusums(row), self.holds.jump_alarm(row)
        if jump is None or peak.value > jump[0]:
            return peak
        value, onset, lanes = jump
        return Peak(value, onset, self.cusums.sums.copy(), lanes)

    def _peak_of_cusums(self, row: int) -> Peak:
        sums, starts = self.cusums.sums, self.starts
        if starts is None and sums.size == 1:
            return Peak(sums.item(), self.cusums.since.item(), sums.copy(), [0])
        if starts is None:
            return self._peak_of_one(row, 0)
        (value, start), alone = self._best_start(), self._best_alone()
        if alone > value + TIE:
            first = self.sizes.first_alone * self.n_lanes
            return self._peak_of_one(row, first)._replace(value=alone)
        pooled = starts.steps[start : starts.counters[COUNT]][::-1].sum(axis=0)
        lanes = self.subsets.best(pooled.reshape(self.sizes.n_pooled, self.n_lanes))
        evidence = np.append(pooled, sums[0, len(pooled) :]).reshape(-1, self.n_lanes)
        return Peak(value, int(starts.rows[start]), evidence, lanes.tolist())

    def _best_start(self) -> tuple[float, int]:
        starts, subsets, scratch = self.starts, self.subsets, self.scratch
        assert starts is not None
        if subsets.shares is None:
            value, start = best_start(starts, subsets.arrays, scratch, 0.0)
        else:
            own, shares = self.cusums.sums[0], subsets.shares
            value, start = best_mixture(starts, own, shares, scratch, 0.0)
        return self.sizes.together * value, start

    def _best_alone(self) -> float:
        own = self.cusums.sums[0, self.sizes.first_alone * self.n_lanes :]
        return self.sizes.alone * float(own.max()) if len(own) else -np.inf

    def _peak_of_one(self, row: int, first: int) -> Peak:
        """Return the peak of the highest CUSUM from cell ``first`` on."""
        sums, since = self.cusums
        if sums.shape == (1, self.n_lanes):  # The usual case, in a third of the time.
            value = sums.item(sums.argmax())
            cells = (sums[0] >= value - TIE).nonzero()[0]
            lane = cells.item(since[cells].argmax())
            return Peak(value, since.item(lane), sums.copy(), [lane])
        own = sums.max(axis=0)
        # A larger size that is not in use may keep a stale value below 0.
        own[self.n_lanes :] = np.maximum(own[self.n_lanes :], 0)
        last = len(own) if own[first:].max() > 0 else self.n_lanes
        value = float(own[first:last].max())
        ages, cells = np.nonzero(sums[:, first:last] >= value - TIE)
        cells += first
        onsets = np.where(ages == len(sums) - 1, since[cells], row - ages)
        latest = onsets.argmax()
        lane, own = int(cells[latest]) % self.n_lanes, own.reshape(-1, self.n_lanes)
        return Peak(value, int(onsets[latest]), own, [lane])

    def restart(self) -> None:
        """Forget all evidence."""
        self.cusums.sums.fill(-np.inf)
        if self.starts is not None:
            self.starts.counters[COUNT] = self.starts.counters[PRUNE_AT] = 0
            if self._shares_starts:
                self.starts = _moved(self.starts, self._first_capacity)
                self._shares_starts = False

    def spend(self, lanes: list[int]) -> None:
        """Forget these lanes' evidence, at every size."""
        sums, starts, step = self.cusums.sums, self.starts, self.n_lanes
        for lane in lanes:
            sums[:, lane::step] = -np.inf
            if starts is not None:
                starts.steps[starts.counters[COUNT] - 1, lane::step] = -np.inf

    def hold(
        self, lanes: list[int], release: float, age: int, block: Block, i: int
    ) -> None:
        """Hold the lanes named on row ``i`` until recovery reaches ``release``."""
        sums = self.cusums.sums
        self.spend(self.holds.hold_after_alarm(lanes, release, age, sums, block, i))

    def dismiss(self, streams: list[int]) -> None:
        """Forget these streams' evidence, and end their holds."""
        self.holds.let_go(streams)
        self.spend(self.lanes_of(streams))

    def lanes_of(self, streams: list[int]) -> list[int]:
        sides = range(0, self.n_lanes, self.subsets.n_streams)
        return [first + stream for first in sides for stream in streams]

    def live_starts(self, row: int) -> Ints:
        """Return the rows up to ``row`` that may yet be reported as an onset."""
        starts, look_back = self._cusum_starts(row), self.holds.look_back
        if not look_back:
            return starts
        return np.append(starts, np.arange(max(row - look_back, 0), row + 1))

    def _cusum_starts(self, row: int) -> Ints:
        sums, since = self.cusums
        if self.starts is not None:
            pooled = self.starts.rows[: self.starts.counters[COUNT]]
            if self.sizes.first_alone == self.sizes.n_sizes:
                return pooled
            # A cell that alarms on its own may do so from a start that pooling dropped.
            return np.union1d(pooled, since[sums[0] > 0])
        if len(sums) == 1:
            return np.unique(since[sums[0] > 0])
        ageing = np.arange(row - len(sums) + 2, row + 1)
        return np.union1d(since, ageing)

    def fork(self, n_rows: float = np.inf) -> Self:
        """Return a copy that can take ``n_rows`` more rows and leave this one as it is.

        If that number is finite, only one of the two may go on afterwards.
        """
        sums, since = self.cusums
        cusums = Cusums(sums.copy(), since.copy())
        holds = self.holds.copy(n_rows < np.inf)
        scratch = self._scratch if n_rows < np.inf else None
        twin = type(self)(self.subsets, self.sizes, cusums, holds, None, scratch)
        if self.starts is None:
            return twin
        steps, rows, counters, most, n_lanes = self.starts
        if len(sums) == 1 and n_rows <= counters.item(PRUNE_AT) - counters.item(COUNT):
            # Until the next pruning, rows are only appended: no need to copy.
            twin.starts = Starts(steps, rows, counters.copy(), most, n_lanes)
            twin._shares_starts = True
        else:
            twin.starts = _moved(self.starts, max(len(rows), self._first_capacity))
        return twin

    def widened(self, subsets: Subsets, sizes: Sizes, most: int) -> Self:
        """Return a copy with further streams at the end, which have no evidence yet."""
        old, new = self.subsets.n_streams, subsets.n_streams
        wider = self.zero(subsets, sizes, self.holds.widened(new), 1, most)
        sums, since = self.cusums
        wider.cusums = Cusums(
            padded(sums, old, new, -np.inf), padded(since, old, new, 0)
        )
        if self.starts is not None and wider.starts is not None:
            live = self.starts.steps[: self.starts.counters[COUNT]]
            steps = padded(live, old, new, 0)
            starts = self.starts._replace(steps=steps, n_lanes=wider.n_lanes)
            wider.starts = _moved(starts, max(len(starts.rows), self._first_capacity))
        return wider

    def __getstate__(self) -> dict[str, Any]:
        private = self.fork()
        if private.starts is not None:
            unused = slice(private.starts.counters[COUNT], None)
            private.starts.steps[unused] = private.starts.rows[unused] = 0
        return vars(private)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # joblib may hand the arrays back as read-only maps.
        vars(self).update(state)
        vars(self).update(vars(self.fork()))


def padded(values: Array, old: int, new: int, fill: float) -> Array:
    """Pad an array by lane or by cell from ``old`` streams to ``new``."""
    by_stream = values.reshape(*values.shape[:-1], values.shape[-1] // old, old)
    wider = np.full((*by_stream.shape[:-1], new), fill, values.dtype)
    wider[..., :old] = by_stream
    return wider.reshape(*values.shape[:-1], by_stream.shape[-2] * new)


def _moved(starts: Starts, capacity: int) -> Starts:
    count = starts.counters[COUNT]
    steps = np.empty((capacity, starts.steps.shape[1]))
    rows = np.empty(capacity, np.int64)
    steps[:count], rows[:count] = starts.steps[:count], starts.rows[:count]
    return starts._replace(steps=steps, rows=rows, counters=np.array(starts.counters))
