"""The running statistic: its state, and the kernel that advances it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._evidence.subsets import Subsets
from skqcd._kernels import rules
from skqcd._kernels.starts import best_start
from skqcd._kernels.state import (
    COUNT,
    PRUNE_AT,
    THINNED,
    TIE,
    Block,
    Lanes,
    Scratch,
    Starts,
)

_FIRST_CAPACITY = 192  # starts; enough for 10,000 quiet streams


class Peak(NamedTuple):
    """Where the statistic takes its value."""

    value: float
    onset: int
    evidence: Floats  # (lanes,) since the onset; without pooling, each lane's CUSUM
    lanes: list[int]  # the maximising subset, strongest first


@dataclass(eq=False)
class Statistic:
    """W, Φ or Ψ, whichever the subsets call for."""

    subsets: Subsets
    lanes: Lanes
    starts: Starts | None  # kept only where streams are pooled
    _scratch: Scratch | None = None
    _shares_starts: bool = False  # with the statistic that it is a fork of

    @classmethod
    def zero(
        cls, subsets: Subsets, n_lanes: int, n_ages: int, most: int
    ) -> "Statistic":
        lanes = Lanes(
            sums=np.full((n_ages, n_lanes), -np.inf),
            since=np.zeros(n_lanes, np.int64),
            release=np.zeros(n_lanes),
            recovery=np.zeros(n_lanes),
            held_age=np.zeros(n_lanes, np.int64),
        )
        if not subsets.is_pooled:
            return cls(subsets, lanes, None)
        empty = Starts(
            np.empty((0, n_lanes)), np.empty(0, np.int64), np.zeros(3, np.int64), most
        )
        return cls(subsets, lanes, _moved(empty, _FIRST_CAPACITY))

    @property
    def scratch(self) -> Scratch:
        # Made on first use, and never saved.
        if self._scratch is None:
            n_ages, n_lanes = self.lanes.sums.shape
            self._scratch = Scratch(
                np.empty((n_ages, n_lanes)),
                np.empty(n_lanes),
                np.empty(n_lanes),
                np.empty(self.subsets.arrays.size),
            )
        return self._scratch

    @property
    def is_thinned(self) -> bool:
        """Whether the cap has ever dropped a start that might have mattered."""
        return self.starts is not None and self.starts.counters.item(THINNED) > 0

    def advance(self, block: Block, begin: int, end: int) -> tuple[int, bool]:
        """Take rows until the threshold is reached: (next row, whether it was)."""
        if self.starts is None:
            if self.lanes.sums.size == 1:
                return rules.tau_ss(block, begin, end, self.lanes)
            return rules.tau_mc(block, begin, end, self.lanes, self.scratch)
        subsets = self.subsets.arrays
        while True:
            begin, reached = rules.tau_ms(
                block, begin, end, self.lanes, self.starts, subsets, self.scratch
            )
            if reached or begin == end:
                return begin, reached
            self.starts = _moved(self.starts, 2 * len(self.starts.rows))

    def value(self) -> float:
        if self.starts is None:
            return float(self.lanes.sums.max())
        return best_start(self.starts, self.subsets.arrays, self.scratch, 0.0)[0]

    def peak(self, row: int) -> Peak:
        """The statistic, its onset and its subset, with ``row`` the last one taken."""
        sums = self.lanes.sums
        if self.starts is None and sums.size == 1:
            return Peak(sums.item(), self.lanes.since.item(), sums[0].copy(), [0])
        if self.starts is None:
            return self._peak_of_one(row)
        starts, n_streams = self.starts, self.subsets.n_streams
        value, start = best_start(starts, self.subsets.arrays, self.scratch, 0.0)
        evidence = starts.steps[start : starts.counters[COUNT]][::-1].sum(axis=0)
        by_direction = evidence.reshape(-1, n_streams)
        streams = self.subsets.best(by_direction.max(axis=0))
        lanes = by_direction[:, streams].argmax(axis=0) * n_streams + streams
        lanes = lanes[np.argsort(-evidence[lanes], kind="stable")]
        return Peak(value, int(starts.rows[start]), evidence, lanes.tolist())

    def _peak_of_one(self, row: int) -> Peak:
        sums, since = self.lanes.sums, self.lanes.since
        own = sums.max(axis=0)
        value = float(own.max())
        ages, lanes = np.nonzero(sums >= value - TIE)
        onsets = np.where(ages == len(sums) - 1, since[lanes], row - ages)
        latest = onsets.argmax()
        return Peak(value, int(onsets[latest]), own, [int(lanes[latest])])

    def restart(self) -> None:
        """Forget all evidence."""
        self.lanes.sums.fill(-np.inf)
        if self.starts is not None:
            self.starts.counters[COUNT] = self.starts.counters[PRUNE_AT] = 0
            if self._shares_starts:
                self.starts = _moved(self.starts, _FIRST_CAPACITY)
                self._shares_starts = False

    def spend(self, lanes: list[int]) -> None:
        """Forget these lanes' evidence."""
        sums, starts = self.lanes.sums, self.starts
        for lane in lanes:
            sums[:, lane] = -np.inf
            if starts is not None:
                starts.steps[starts.counters[COUNT] - 1, lane] = -np.inf

    def hold(self, lanes: list[int], release: float, age: int) -> None:
        """Spend these lanes' evidence, and mute them until they have recovered."""
        self.spend(lanes)
        state = self.lanes
        for lane in lanes:
            state.release[lane] = release
            state.recovery[lane] = 0.0
            state.held_age[lane] = min(age, len(state.sums) - 1)

    def live_starts(self, row: int) -> Ints:
        """The rows up to ``row`` that may yet be reported as an onset."""
        if self.starts is not None:
            return self.starts.rows[: self.starts.counters[COUNT]]
        sums = self.lanes.sums
        if len(sums) == 1:
            return np.unique(self.lanes.since[sums[0] > 0])
        ageing = np.arange(row - len(sums) + 2, row + 1)
        return np.union1d(self.lanes.since, ageing)

    def fork(self, n_rows: float = np.inf) -> "Statistic":
        """A copy that can take ``n_rows`` more rows and leave this one as it is.

        If that number is finite, only one of the two may go on afterwards.
        """
        sums, since, release, recovery, held_age = self.lanes
        lanes = Lanes(
            sums.copy(), since.copy(), release.copy(), recovery.copy(), held_age.copy()
        )
        scratch = self._scratch if n_rows < np.inf else None
        if self.starts is None:
            return Statistic(self.subsets, lanes, None, scratch)
        steps, rows, counters, most = self.starts
        if len(sums) == 1 and n_rows <= counters.item(PRUNE_AT) - counters.item(COUNT):
            # Until the next pruning, rows are only appended: no need to copy.
            starts = Starts(steps, rows, counters.copy(), most)
            return Statistic(self.subsets, lanes, starts, scratch, True)
        starts = _moved(self.starts, max(len(rows), _FIRST_CAPACITY))
        return Statistic(self.subsets, lanes, starts, scratch)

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


def _moved(starts: Starts, capacity: int) -> Starts:
    count = starts.counters[COUNT]
    steps = np.empty((capacity, starts.steps.shape[1]))
    rows = np.empty(capacity, np.int64)
    steps[:count], rows[:count] = starts.steps[:count], starts.rows[:count]
    return Starts(steps, rows, np.array(starts.counters), starts.most)
