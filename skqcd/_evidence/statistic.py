"""The running statistic: its state, and the kernel that advances it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from skqcd._evidence.subsets import Subsets
from skqcd._kernels import rules, sized
from skqcd._kernels.holding import distance, head_start
from skqcd._kernels.mixture import MOST_STARTS, best_mixture
from skqcd._kernels.starts import best_start
from skqcd._kernels.state import (
    COUNT,
    PRUNE_AT,
    ROWS_HELD,
    THINNED,
    TIE,
    AnyBlock,
    Block,
    Lanes,
    Scratch,
    Sizes,
    Starts,
    Weighed,
)
from skqcd._typing import Array, Floats, Ints

#: The paper's case.
ONE_SIZE = Sizes(n_sizes=1, n_pooled=1, first_alone=1, together=1.0, alone=1.0)
_FIRST_CAPACITY = 160  # starts; enough for 10,000 quiet streams
# The depth of a held lane from which no move is clearly further.
_BOTTOMLESS = 1e120


class Peak(NamedTuple):
    """Where the statistic takes its value."""

    value: float
    onset: int
    evidence: (
        Floats  # (sizes, lanes) since the onset if pooled; otherwise the cell's CUSUM
    )
    lanes: list[int]  # the maximising subset, strongest first


@dataclass(eq=False)
class Statistic:
    """W, Φ, Ψ or the mixture, whichever the subsets call for, at the best size."""

    subsets: Subsets
    sizes: Sizes
    lanes: Lanes
    holds: Array  # (4, lanes) of those that are held; see `LATELY`
    starts: Starts | None  # kept only where streams are pooled
    _scratch: Scratch | None = None
    _shares_starts: bool = False  # with the statistic that it is a fork of

    @classmethod
    def zero(
        cls, subsets: Subsets, sizes: Sizes, n_lanes: int, n_ages: int, most: int
    ) -> Self:
        lanes = Lanes(
            sums=np.full((n_ages, sizes.n_sizes * n_lanes), -np.inf),
            since=np.zeros(sizes.n_sizes * n_lanes, np.int64),
            release=np.zeros(n_lanes),
            recovery=np.zeros(n_lanes),
            held_age=np.zeros(n_lanes, np.int64),
        )
        holds = cls.no_holds(n_lanes, subsets.n_streams)
        statistic = cls(subsets, sizes, lanes, holds, None)
        if subsets.is_pooled:
            steps = np.empty((0, sizes.n_pooled * n_lanes))
            rows = np.empty(0, np.int64)
            empty = Starts(steps, rows, np.zeros(3, np.int64), most, n_lanes)
            statistic.starts = _moved(empty, statistic._first_capacity)
        return statistic

    @staticmethod
    def no_holds(n_lanes: int, n_streams: int) -> Array:
        return np.zeros((4, n_lanes))

    @property
    def n_lanes(self) -> int:
        return len(self.lanes.release)

    @property
    def _first_capacity(self) -> int:
        return _FIRST_CAPACITY if self.subsets.shares is None else MOST_STARTS

    @property
    def scratch(self) -> Scratch:
        # Made on first use, and never saved.
        if self._scratch is None:
            n_ages, n_cells = self.lanes.sums.shape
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

    def advance(self, block: AnyBlock, begin: int, end: int) -> tuple[int, bool]:
        """Take rows until the threshold is reached: (next row, whether it was)."""
        while True:
            begin, reached = self._scan(block, begin, end)
            if reached or begin == end:
                return begin, reached
            assert self.starts is not None
            self.starts = _moved(self.starts, 2 * len(self.starts.rows))

    def _scan(self, block: AnyBlock, begin: int, end: int) -> tuple[int, bool]:
        lanes, starts, subsets = self.lanes, self.starts, self.subsets
        if isinstance(block, Weighed):
            state = lanes, self.holds, self.scratch
            if starts is None:
                return sized.tau_alone(block, begin, end, *state)
            pooling = self.sizes, starts
            if subsets.shares is None:
                return sized.tau_pooled(
                    block, begin, end, *state, *pooling, subsets.arrays
                )
            return sized.tau_any(block, begin, end, *state, *pooling, subsets.shares)
        assert isinstance(block, Block)
        if starts is not None:
            return rules.tau_ms(
                block, begin, end, lanes, starts, subsets.arrays, self.scratch
            )
        if lanes.sums.size == 1:
            return rules.tau_ss(block, begin, end, lanes)
        return rules.tau_mc(block, begin, end, lanes, self.scratch)

    def value(self) -> float:
        if self.starts is None:
            return float(self.lanes.sums.max())
        return max(self._best_start()[0], self._best_alone())

    def peak(self, row: int) -> Peak:
        """The statistic, its onset and its subset, with ``row`` the last one taken."""
        sums, starts = self.lanes.sums, self.starts
        if starts is None and sums.size == 1:
            return Peak(sums.item(), self.lanes.since.item(), sums.copy(), [0])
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
            own, shares = self.lanes.sums[0], subsets.shares
            value, start = best_mixture(starts, own, shares, scratch, 0.0)
        return self.sizes.together * value, start

    def _best_alone(self) -> float:
        own = self.lanes.sums[0, self.sizes.first_alone * self.n_lanes :]
        return self.sizes.alone * float(own.max()) if len(own) else -np.inf

    def _peak_of_one(self, row: int, first: int) -> Peak:
        """The highest CUSUM from cell ``first`` on."""
        sums, since = self.lanes.sums, self.lanes.since
        own = sums.max(axis=0)
        # A larger size at rest may have been left as it was, anywhere below 0.
        own[self.n_lanes :] = np.maximum(own[self.n_lanes :], 0)
        last = len(own) if own[first:].max() > 0 else self.n_lanes
        value = float(own[first:last].max())
        ages, cells = np.nonzero(sums[:, first:last] >= value - TIE)
        cells += first
        onsets = np.where(ages == len(sums) - 1, since[cells], row - ages)
        latest = onsets.argmax()
        lane, own = int(cells[latest]) % self.n_lanes, own.reshape(-1, self.n_lanes)
        return Peak(value, int(onsets[latest]), own, [lane])

    def suspects(self, since: int) -> Floats | None:
        """By lane, the latest jump from this row on that lets it be named; or -inf."""
        return None

    def let_go(self, streams: list[int] | slice) -> None:
        """End these streams' holds."""
        self.lanes.release.reshape(-1, self.subsets.n_streams)[:, streams] = 0.0

    def restart(self) -> None:
        """Forget all evidence."""
        self.lanes.sums.fill(-np.inf)
        if self.starts is not None:
            self.starts.counters[COUNT] = self.starts.counters[PRUNE_AT] = 0
            if self._shares_starts:
                self.starts = _moved(self.starts, self._first_capacity)
                self._shares_starts = False

    def spend(self, lanes: list[int]) -> None:
        """Forget these lanes' evidence, at every size."""
        sums, starts, step = self.lanes.sums, self.starts, self.n_lanes
        for lane in lanes:
            sums[:, lane::step] = -np.inf
            if starts is not None:
                starts.steps[starts.counters[COUNT] - 1, lane::step] = -np.inf

    def hold(self, lanes: list[int], release: float, age: int) -> None:
        """Spend these lanes' evidence, and mute them until they have recovered."""
        self.spend(lanes)
        state = self.lanes
        for lane in lanes:
            state.release[lane] = release
            state.recovery[lane] = 0.0
            state.held_age[lane] = min(age, len(state.sums) - 1)
            if self.sizes.n_sizes > 1:
                self.holds[:, lane] = _BOTTOMLESS, _BOTTOMLESS, 0, 0

    def hold_after(
        self, lanes: list[int], release: float, age: int, block: AnyBlock, i: int
    ) -> None:
        """`hold`, for a change that row ``i`` shows, so as to report a further move."""
        gathered = self.lanes.sums[0, lanes]
        self.hold(lanes, release, age)
        if isinstance(block, Weighed) and block.far.size >= 0:
            evidence = block.x[i, block.far.size * self.n_lanes :][lanes]
            self.holds[:ROWS_HELD, lanes] = np.clip(
                distance(block.far, evidence), 0, _BOTTOMLESS
            )
            self.lanes.recovery[lanes] = head_start(release, gathered)

    def live_starts(self, row: int) -> Ints:
        """The rows up to ``row`` that may yet be reported as an onset."""
        sums, since = self.lanes.sums, self.lanes.since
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

    def fork(self, n_rows: float = np.inf) -> "Statistic":
        """A copy that can take ``n_rows`` more rows and leave this one as it is.

        If that number is finite, only one of the two may go on afterwards.
        """
        sums, since, release, recovery, held_age = self.lanes
        lanes = Lanes(
            sums.copy(), since.copy(), release.copy(), recovery.copy(), held_age.copy()
        )
        scratch = self._scratch if n_rows < np.inf else None
        holds = self._copied_holds()
        twin = type(self)(self.subsets, self.sizes, lanes, holds, None, scratch)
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

    def widened(self, subsets: Subsets, sizes: Sizes, most: int) -> "Statistic":
        """A copy with further streams at the end, which have no evidence yet."""
        old, new = self.subsets.n_streams, subsets.n_streams
        wider = self.zero(subsets, sizes, self.n_lanes // old * new, 1, most)
        fills = -np.inf, 0, 0, 0, 0
        wider.lanes = Lanes(
            *(
                padded(one, old, new, fill)
                for one, fill in zip(self.lanes, fills, strict=True)
            )
        )
        wider.holds = self._widened_holds(wider)
        if self.starts is not None and wider.starts is not None:
            live = self.starts.steps[: self.starts.counters[COUNT]]
            steps = padded(live, old, new, 0)
            starts = self.starts._replace(steps=steps, n_lanes=wider.n_lanes)
            wider.starts = _moved(starts, max(len(starts.rows), self._first_capacity))
        return wider

    def _copied_holds(self) -> Array:
        return self.holds if self.sizes.n_sizes == 1 else self.holds.copy()

    def _widened_holds(self, wider: Self) -> Array:
        return padded(self.holds, self.subsets.n_streams, wider.subsets.n_streams, 0)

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
    """An array by lane or by cell, for ``new`` streams in place of ``old``."""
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
