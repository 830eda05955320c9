"""Watch a run take its rows one at a time, and keep what it saw."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skqcd._alarms.releases import Scan
from skqcd._baseline.rows import Rows
from skqcd._evidence.statistic import Statistic
from skqcd._explaining.limits import (
    States,
    limits,
    need_alone,
    need_of_jumps,
    need_pooled,
)
from skqcd._kernels.shortfall import short_of_mixture, short_of_subset
from skqcd._kernels.state import AnyBlock, Scored
from skqcd._learned.scorer import LearnedScorer
from skqcd._learned.solving import jump_limits
from skqcd._learned.statistic import JumpStatistic
from skqcd._mixed_family import ask
from skqcd._running.monitor import Monitor
from skqcd._running.status import standing
from skqcd._typing import Array, Bools, Floats

_BLOCK_CELLS = 2**16  # rows × ages × cells that are laid out at once


class Seen(NamedTuple):
    """By row in time order. The first five are in the data's own units, by stream."""

    observed: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    status: Array
    evidence: Floats  # (rows, lanes) the lane's own CUSUM, at its best size
    small: Floats  # (rows, lanes) the row's own evidence, at the smallest size
    is_held: Bools  # (rows, lanes) once the row is weighed, before any alarm on it
    threshold: Floats  # (rows,)

    @classmethod
    def blank(cls, observed: Floats, n_directions: int) -> "Seen":
        shape = n_rows, n_streams = observed.shape
        by_lane = n_rows, n_directions * n_streams
        return cls(
            observed=observed,
            expected=np.zeros(shape),
            lower=np.full(shape, -np.inf),
            upper=np.full(shape, np.inf),
            status=np.empty(shape, object),
            evidence=np.zeros(by_lane),
            small=np.zeros(by_lane),
            is_held=np.zeros(by_lane, bool),
            threshold=np.zeros(n_rows),
        )

    def at(self, rows: slice) -> "Seen":
        """Views, through which these rows can be filled in."""
        parts: list[Array] = [part[rows] for part in self]
        return Seen(*parts)


class Recorder:
    """An `Observer` that fills in ``seen``.

    On each row it only copies the statistic's state. The rest is done by the block.
    """

    def __init__(
        self, seen: Seen, with_limits: bool, muted: Bools | None = None
    ) -> None:
        self._rest, self._with_limits, self.muted = seen, with_limits, muted

    def most_rows(self, monitor: Monitor) -> int:
        return max(_BLOCK_CELLS // monitor.policy.statistic.lanes.sums.size, 1)

    def begin(self, monitor: Monitor, rows: Rows, first_row: int) -> Scan:
        n_rows, statistic = len(rows.x), monitor.policy.statistic
        self._monitor, self._rows = monitor, rows
        self._lines = monitor.scorer.lines(rows, first_row)
        # Rows that turn out not to be taken are written again with the next block.
        self._seen = self._rest.at(slice(n_rows))
        self._seen.threshold[:] = monitor.model.thresholds(first_row, n_rows)
        self._block: AnyBlock | None = None  # It stays None after a stop.
        live = statistic.lanes.sums, statistic.lanes.release, statistic.holds
        sums, release, holds = (np.zeros((n_rows, *a.shape), a.dtype) for a in live)
        self._before = States(sums, release, holds, self._seen.threshold)
        self._sums, self._release = np.zeros_like(sums), np.zeros_like(release)
        self._short = np.full_like(sums, np.inf)
        self._note_status()
        self._note_values()
        return self._scan

    def end(self, n_taken: int) -> None:
        self._note_evidence(self._block)
        if self._with_limits:
            self._note_limits()
        self._rest = self._rest.at(slice(n_taken, None))

    def _scan(
        self, statistic: Statistic, block: AnyBlock, begin: int, end: int
    ) -> tuple[int, bool]:
        self._block, note_shortfall = block, self._shortfall(statistic, block.first_row)
        sums, release = statistic.lanes.sums, statistic.lanes.release
        sums_before, release_before = self._before[:2]
        # Records are slow to copy as such.
        holds, holds_before = (
            statistic.holds.view(float),
            self._before.holds.view(float),
        )
        for i in range(begin, end):
            sums_before[i], release_before[i], holds_before[i] = sums, release, holds
            _, reached = statistic.advance(block, i, i + 1)
            self._sums[i], self._release[i] = sums, release
            if note_shortfall is not None:
                note_shortfall(i)
            if reached:
                return i + 1, True
        return end, False

    def _shortfall(
        self, statistic: Statistic, first_row: int
    ) -> Callable[[int], None] | None:
        if statistic.starts is None or not self._with_limits:
            return None
        subsets, short = statistic.subsets, self._short
        targets = self._seen.threshold / statistic.sizes.together
        width = statistic.starts.steps.shape[1] + 1
        work = np.empty((3, width if subsets.shares is None else subsets.n_streams))

        def note(i: int) -> None:
            starts, target = statistic.starts, targets.item(i)
            assert starts is not None
            if subsets.shares is None:
                row = first_row + i
                short_of_subset(starts, row, target, subsets.arrays, work, short[i])
            else:
                short_of_mixture(starts, target, subsets.shares, work, short[i])

        return note

    def _note_evidence(self, block: AnyBlock | None) -> None:
        seen, monitor = self._seen, self._monitor
        by_lane = self._sums.reshape(len(self._sums), -1, seen.evidence.shape[1])
        seen.evidence[:], seen.is_held[:] = by_lane.max(1, initial=0), self._release
        statistic = monitor.policy.statistic
        if isinstance(statistic, JumpStatistic) and isinstance(block, Scored):
            # Any finite threshold gives a jump its evidence, if nothing is held.
            states = self._before._replace(thresholds=seen.threshold.clip(max=1e100))
            needed = need_of_jumps(statistic, block._replace(clip=np.inf), states)
            shares = (block.scores.jumps / needed.swapaxes(1, 2)).swapaxes(0, 1)
            signs = monitor.scorer.sign[:: monitor.n_streams]
            farthest = np.hstack([np.maximum.reduce([*shares * one]) for one in signs])
            at_limit = states.thresholds[:, None] / statistic.sizes.alone
            with np.errstate(over="ignore"):
                of_jumps = np.minimum(at_limit * farthest.clip(0) ** 2, block.clip)
            np.maximum(seen.evidence, of_jumps, out=seen.evidence)

    def _note_status(self) -> None:
        status, rows = self._seen.status, self._rows
        status[:] = states = standing(self._monitor)
        is_free = states == "watching"
        status[np.isnan(rows.x) & is_free] = "missing"
        status[_frozen(self._monitor, rows.x) & is_free] = "frozen"
        if self.muted is not None:
            status[self.muted[: len(status)]] = "muted"

    def _note_values(self) -> None:
        seen, lines, monitor = self._seen, self._lines, self._monitor
        # A stream that gives no evidence may have only a placeholder for its level.
        has_level = monitor.scorer.is_watched.reshape(-1, monitor.n_streams).any(0)
        level = lines.mean
        if lines.centre is not None:
            level = np.where(self._is_squared, lines.centre, level)
        seen.expected[:] = np.where(has_level, level * self._items(), np.nan)

        n_lanes = seen.small.shape[1]
        x = np.tile(lines.x, n_lanes // monitor.n_streams)
        slope, pivot, cap = (
            part[:, -1, :n_lanes] for part in (lines.slope, lines.pivot, lines.cap)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            seen.small[:] = np.nan_to_num(np.minimum(slope * (x - pivot), cap))

    def _note_limits(self) -> None:
        lower, upper = self._limits()
        low, high = self._monitor.settings.family.support
        lower[lower < low], upper[upper > high] = -np.inf, np.inf
        if (centre := self._lines.centre) is not None:
            # A variance that falls shows in no one value.
            reach, is_squared = np.sqrt(np.maximum(upper, 0)), self._is_squared
            lower = np.where(is_squared, centre - reach, lower)
            upper = np.where(is_squared, centre + reach, upper)
        if self.muted is not None:
            muted = self.muted[: len(lower)]
            lower[muted], upper[muted] = -np.inf, np.inf
        items = np.nan_to_num(self._items(), nan=1.0)
        self._seen.lower[:], self._seen.upper[:] = lower * items, upper * items

    def _limits(self) -> tuple[Floats, Floats]:
        """As the laws describe the values."""
        statistic, lines, block = (
            self._monitor.policy.statistic,
            self._lines,
            self._block,
        )
        if block is None:
            return np.full(lines.x.shape, -np.inf), np.full(lines.x.shape, np.inf)
        found = statistic, block, self._before
        need = need_alone(*found)
        if statistic.starts is not None:
            need = np.minimum(need, need_pooled(*found, lines, self._short))
        lower, upper = limits(lines, need, self._monitor.scorer.sign)
        if isinstance(statistic, JumpStatistic) and isinstance(block, Scored):
            assert lines.scores is not None
            needed = need_of_jumps(statistic, block, self._before)
            below, above = jump_limits(lines.scores, lines.x, needed)
            lower, upper = np.fmax(lower, below), np.fmin(upper, above)
        return lower, upper

    @property
    def _is_squared(self) -> Bools:
        return np.asarray(ask(self._monitor.settings.family, lambda one: one.squared))

    def _items(self) -> Floats:
        """What turns a value per unit of exposure into the data's own."""
        if (exposure := self._rows.exposure) is None:
            return np.ones(())
        family = self._monitor.settings.family
        return np.where(ask(family, lambda one: one.of_items == "total"), exposure, 1.0)


def _frozen(monitor: Monitor, x: Floats) -> Bools:
    scorer, is_frozen = monitor.scorer, np.zeros(x.shape, bool)
    if not isinstance(scorer, LearnedScorer):
        return is_frozen
    scout = scorer.fork()
    scout.is_frozen_after(x)
    if (scorer.is_frozen | (scout.repeats.n_frozen > scorer.repeats.n_frozen)).any():
        twin = scorer.fork()
        for i in range(len(x)):
            is_frozen[i] = twin.is_frozen_after(x[i : i + 1])
    return is_frozen
