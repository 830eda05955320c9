"""Hand each block of rows to the clock, the model, the policy and the log."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skqcd._alarms.log import AlarmLog, Chunk, common_dtype
from skqcd._alarms.policy import Crossing, Policy
from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._fitting.model import Model, learn_model, state_model
from skqcd._fitting.settings import Settings
from skqcd._input import Layout, Table
from skqcd._running.outages import Outages, report_gaps
from skqcd._running.warmup import (
    TooShort,
    Warmup,
    check_baseline_size,
    check_refit,
    check_warmup,
)
from skqcd._time.clock import Clock, Reading
from skqcd._time.frontier import Frontier
from skqcd._time.gaps import Gap
from skqcd._time.search import seasons_left_out, spread_of
from skqcd._time.times import Times
from skqcd.exceptions import BaselineWarning, DataWarning, warn

# Rows are checked and monitored a block at a time, while they are in the cache.
_BLOCK_VALUES = 2**17
_NO_OUTPUT = np.empty(0)

#: Is told of each run of monitored rows: their model, phases, first row and count.
Observer = Callable[[Model, Ints, int, int], None]


@dataclass(eq=False)
class Run:
    """All that a fitted detector knows.

    A run that a detector holds is never changed. Rows go to a `fork`, which
    takes its place once they have all gone in, so a failure loses nothing.
    """

    settings: Settings
    layout: Layout
    time_dtype: Any
    model: Model | None = None
    policy: Policy | None = None
    warmup: Warmup | None = None  # None unless a baseline is being gathered
    log: AlarmLog = field(default_factory=AlarmLog.empty)
    n_rows: int = 0  # taken since fit
    n_given: int = 0  # the same, with those that were skipped
    clock: Clock = field(default_factory=Clock)
    frontier: Frontier = field(default_factory=Frontier)
    outages: Outages = field(default_factory=Outages)

    @classmethod
    def unfitted(cls, settings: Settings, table: Table) -> "Run":
        """A run that will take its baseline, if it needs one, from the stream."""
        run = cls(settings, table.layout(), table.time_dtype)
        if settings.needs_baseline:
            check_warmup(settings, run.layout)
            run.warmup = Warmup([])
        else:
            model, times = state_model(settings, run.layout), run._times(table)
            run.clock = Clock.for_table(model.laws.n_phases, settings.period, times)
            run._adopt(model)
        return run

    @classmethod
    def fitted(cls, settings: Settings, table: Table, changed: Bools | None) -> "Run":
        """A run whose baseline is the table, less the values marked changed."""
        if settings.needs_baseline:
            run = cls(settings, table.layout(), table.time_dtype)
            x, _ = table.checked_rows(0, len(table), settings.data_range)
            run._learn(x, run._times(table), changed)
            return run
        run = cls.unfitted(settings, table)
        run.clock = run.clock.shown(run._times(table))
        step = run._most_rows()
        for begin in range(0, len(table), step):
            table.checked_rows(begin, begin + step, settings.data_range)
        return run

    def follow(self, settings: Settings) -> bool:
        """Finish the first warm-up under new settings, if its rows still suit them."""
        if (
            not settings.needs_baseline
            or settings.data_range != self.settings.data_range
        ):
            return False
        check_warmup(settings, self.layout)
        assert self.warmup is not None
        self.settings, self.warmup = settings, self.warmup._replace(least=0)
        return True

    def fork(self, n_rows: float) -> "Run":
        """A copy that can take ``n_rows`` more rows and leave this one as it is."""
        twin = object.__new__(Run)
        twin.__dict__ = self.__dict__.copy()
        if self.policy is not None:
            twin.policy = self.policy.fork(n_rows)
        return twin

    def restarted(self, table: Table) -> "Run":
        """A run for ``table`` alone, with this one's model and place in time."""
        assert self.model is not None
        return Run(
            self.settings,
            self.layout,
            table.time_dtype,
            self.model,
            self.model.start(self.settings),
            n_rows=self.n_rows,
            clock=self.clock,
        )

    def take(
        self, table: Table, out: Floats | None = None, observe: Observer | None = None
    ) -> None:
        """Monitor the table's rows. ``out`` receives the statistic."""
        chunk = Chunk(table, self.n_rows, self.n_given)
        crossings: dict[int, Crossing] = {}
        gaps: list[Gap] = []
        allowed, refits = self.settings.data_range, self.settings.after_alarm == "refit"
        begin, n_rows, is_timed = 0, len(table), table.is_timed
        while begin < n_rows:
            end = 1 if n_rows == 1 else min(begin + self._most_rows(), n_rows)
            times = table.times(begin, end, self.layout.zone) if is_timed else None
            clock, reading = self.clock.read(end - begin, times)
            absent = reading.absent
            if absent is not None:
                end = begin + len(absent)
            x, has_nan = table.checked_rows(begin, end, allowed)
            part = _NO_OUTPUT if out is None else out[begin:end]
            taken = self._monitor(x, reading, part, crossings, observe)
            if absent is not None and times is not None:
                absent, times = absent[:taken], times[:taken]
                clock, new = clock.notice(absent, times, begin)
                # The first warm-up has yet to learn when the stream is closed.
                gaps += [gap for gap in new if self.model or not gap.may_be_closure]
            self.clock = clock.past(reading.phases, taken, times)
            if has_nan or self.outages.gaps is not None:
                self.outages = self.outages.after(x[:taken], has_nan, absent)
            if self.warmup is not None:
                self._gather(x, times)
            elif refits and self.policy and self.policy.stopped:
                self.warmup = Warmup([])
            begin += taken
        self._record(chunk, crossings)
        if is_timed and n_rows:
            self._advance_frontier(table, gaps)
        if self.outages.unreported:
            watched = None if self.model is None else self.model.has_weight
            self.outages = self.outages.reported(self.layout.names, watched)

    def _most_rows(self) -> int:
        per_row = len(self.layout.names)
        if self.model is not None:
            per_row *= self.model.laws.cells_per_value
        most = max(_BLOCK_VALUES // per_row, 1)
        return most if self.warmup is None else min(most, self.rows_to_warm_up)

    @property
    def rows_to_warm_up(self) -> int:
        assert self.warmup is not None
        return max(max(self.settings.warmup, self.warmup.least) - self.warmup.n_rows, 1)

    def _monitor(
        self,
        x: Floats,
        reading: Reading,
        out: Floats,
        crossings: dict[int, Crossing],
        observe: Observer | None,
    ) -> int:
        """Take rows up to the end of the block or the next change of course."""
        model, policy, taken = self.model, self.policy, len(x)
        if model and policy and (not policy.stopped or policy.open_alarms):
            phases = reading.phases
            if reading.in_doubt:
                x = np.full_like(x, np.nan)
            block = model.block(x, phases, self.n_rows, self.settings.clip, out)
            taken = policy.advance(block, crossings)
            if observe is not None:
                observe(model, phases, self.n_rows, taken)
        self.n_rows += taken
        return taken

    def _gather(self, x: Floats, times: Times | None) -> None:
        assert self.warmup is not None
        is_last = len(x) >= self.rows_to_warm_up
        self.warmup = self.warmup.extended(x, times)
        if is_last:
            self._end_warmup(may_fail=self._is_new)

    def cut_warmup(self) -> None:
        """End the first warm-up early, with the rows of the run's only call."""
        self._end_warmup(may_fail=True)

    def _end_warmup(self, may_fail: bool) -> None:
        """Take the rows gathered so far as the baseline, if they will do.

        Once a monitor is running, an error here would meet every later chunk too,
        and end it for good. So it warns, and the warm-up goes on.
        """
        assert self.warmup is not None
        x, times = self.warmup.joined()
        if np.isfinite(x).sum(axis=0).max() < 2:
            self._warm_up_again(f"No stream had two values in its {len(x)} rows.")
            return
        try:
            self._learn(x, times, None)
        except ValueError as error:
            if may_fail:
                raise
            if not isinstance(error, TooShort):
                self._warm_up_again(str(error))
                return
            self.warmup = self.warmup._replace(least=error.needed)
            warn(
                f"The warm-up's {len(x)} rows hold less than two cycles of the season, "
                f"so it goes on to {error.needed} rows. Nothing is watched until then.",
                BaselineWarning,
            )

    def _warm_up_again(self, reason: str) -> None:
        self.warmup = Warmup([])
        warn(
            "The warm-up gave no baseline, so it starts again, and nothing is watched "
            f"until it ends. {reason}",
            DataWarning,
        )

    @property
    def _is_new(self) -> bool:
        """Whether this is the run's first call, so that an error leaves nothing."""
        return self.model is None and not self.n_given

    def _learn(self, x: Floats, times: Times | None, changed: Bools | None) -> None:
        settings = self.settings
        if changed is not None:
            x = np.where(changed, np.nan, x)
        watched = spread_of(x) if settings.family.squared else x
        clock, phases = self.clock.for_baseline(settings.period, watched, times)
        season, whole = clock.season, (watched, phases)
        assert season is not None
        if changed is not None:
            quiet = np.flatnonzero(~changed.all(axis=1))
            x, phases = x[quiet], phases[quiet] if season.length > 1 else phases
        check_baseline_size(settings, season, x, phases)
        if self._is_new:
            check_refit(settings, season, phases)
        left_out = seasons_left_out(*whole, clock.schedule, times)
        self._adopt(
            learn_model(settings, self.layout, x, phases, season.length, left_out)
        )
        self.clock = clock

    def _adopt(self, model: Model) -> None:
        self.model, self.policy = model, model.start(self.settings)
        self.warmup = None

    def _times(self, table: Table) -> Times | None:
        return table.times(0, len(table), self.layout.zone)

    def _advance_frontier(self, table: Table, gaps: list[Gap]) -> None:
        index = table.index_in_order()
        report_gaps(gaps, index, self.frontier.last)
        self.frontier = self.frontier.after(index, gaps)
        if self.layout.clock is None:
            self.layout = table.layout()

    def _record(self, chunk: Chunk, crossings: dict[int, Crossing]) -> None:
        table, model, policy = chunk.table, self.model, self.policy
        if (dtype := table.time_dtype) is not self.time_dtype:
            old = self.time_dtype if self.n_given else dtype
            self.time_dtype = common_dtype(old, dtype)
        self.n_given += len(table.values)
        if model is None or policy is None:
            return
        if crossings:
            still_open = {one.alarm.row for one in policy.open_alarms}
            self.log = self.log.updated(crossings, still_open, chunk, model.laws.sign)
        # Where a row's number is also its position and its label, none need be kept.
        if table.index is not None or self.n_given != self.n_rows:
            live = policy.statistic.live_starts(self.n_rows - 1)
            self.log = self.log.marked(live, chunk)
