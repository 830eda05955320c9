"""Hand each block of rows to the clock, the model, the policy and the log."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skqcd._alarms.log import AlarmLog, Chunk, common_dtype
from skqcd._alarms.policy import Crossing, Policy
from skqcd._basics.typing import Array, Bools, Floats, Ints
from skqcd._fitting.model import Model, learn_model, state_model
from skqcd._fitting.settings import Settings
from skqcd._input import Layout, Table
from skqcd._running.outages import Outages
from skqcd._running.warmup import Warmup, check_baseline_size
from skqcd._time.clock import Clock
from skqcd.exceptions import DataWarning, warn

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
    outages: Outages = field(default_factory=Outages)

    @classmethod
    def unfitted(cls, settings: Settings, table: Table) -> "Run":
        """A run that will take its baseline, if it needs one, from the stream."""
        run = cls(settings, table.layout(), table.time_dtype)
        if settings.needs_baseline:
            run.warmup = Warmup()
        else:
            wall = run._wall(table, 0, len(table))
            model = state_model(settings, run.layout)
            run.clock = run.clock.for_table(model.laws.n_phases, settings.period, wall)
            run._adopt(model)
        return run

    @classmethod
    def fitted(cls, settings: Settings, table: Table, changed: Bools | None) -> "Run":
        """A run whose baseline is the table, less the values marked changed."""
        run = cls.unfitted(settings, table)
        if settings.needs_baseline:
            x, _ = table.checked_rows(0, len(table), settings.data_range)
            run._learn(x, run._wall(table, 0, len(x)), changed)
        else:
            step = run._most_rows()
            for begin in range(0, len(table), step):
                table.checked_rows(begin, begin + step, settings.data_range)
        return run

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
            clock=self.clock.at(None),
        )

    def take(
        self, table: Table, out: Floats | None = None, observe: Observer | None = None
    ) -> None:
        """Monitor the table's rows. ``out`` receives the statistic."""
        chunk = Chunk(table, self.n_rows, self.n_given)
        crossings: dict[int, Crossing] = {}
        allowed = self.settings.data_range
        begin, n_rows = 0, len(table)
        while begin < n_rows:
            end = min(begin + self._most_rows(), n_rows)
            x, has_nan = table.checked_rows(begin, end, allowed)
            wall = self._wall(table, begin, end)
            part = _NO_OUTPUT if out is None else out[begin:end]
            taken = self._take_block(x, wall, part, crossings, observe)
            self.outages = self.outages.after(x[:taken], has_nan)
            begin += taken
        self._record(chunk, crossings)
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
        return self.settings.warmup - self.warmup.n_rows

    def _take_block(
        self,
        x: Floats,
        wall: Array | None,
        out: Floats,
        crossings: dict[int, Crossing],
        observe: Observer | None,
    ) -> int:
        """Take rows up to the end of the block or the next change of course."""
        model, policy, settings = self.model, self.policy, self.settings
        taken = len(x)
        if model is not None and policy is not None:
            clock, phases = self.clock.read(len(x), wall)
            if not policy.stopped or policy.open_alarms:
                block = model.block(x, phases, self.n_rows, settings.clip, out)
                taken = policy.advance(block, crossings)
                if observe is not None:
                    observe(model, phases, self.n_rows, taken)
            self.clock = clock.past(phases, taken)
        self.n_rows += taken

        if self.warmup is not None:
            self.warmup = self.warmup.extended(x, wall)
            if not self.rows_to_warm_up:
                self.end_warmup()
        elif settings.after_alarm == "refit" and policy and policy.stopped:
            self.warmup = Warmup()
        return taken

    def end_warmup(self) -> None:
        """Take the rows gathered so far as the baseline, if they hold any data."""
        assert self.warmup is not None
        x, wall = self.warmup.joined()
        if np.isfinite(x).sum(axis=0).max() >= 2:
            self._learn(x, wall, None)
            return
        # An error would meet every later chunk too, and end the monitor for good.
        self.warmup = Warmup()
        warn(
            f"No stream had two values in the {len(x)} rows of the warm-up, so it "
            "starts again. Nothing is watched until it ends.",
            DataWarning,
        )

    def _learn(self, x: Floats, wall: Array | None, changed: Bools | None) -> None:
        settings = self.settings
        clock, phases = self.clock.for_baseline(settings.period, len(x), wall)
        season = clock.season
        assert season is not None
        if changed is not None:
            quiet = np.flatnonzero(~changed.all(axis=1))
            x = np.where(changed[quiet], np.nan, x[quiet])
            phases = phases[quiet] if season.length > 1 else phases
        check_baseline_size(settings, season, x, phases)
        self._adopt(learn_model(settings, self.layout, x, phases, season.length))
        self.clock = clock

    def _adopt(self, model: Model) -> None:
        self.model, self.policy = model, model.start(self.settings)
        self.warmup = None

    def _wall(self, table: Table, begin: int, end: int) -> Array | None:
        if self.settings.period is None:
            return None
        return table.wall_clock(begin, end, self.layout.zone)

    def _record(self, chunk: Chunk, crossings: dict[int, Crossing]) -> None:
        table, model, policy = chunk.table, self.model, self.policy
        if (dtype := table.time_dtype) is not self.time_dtype:
            old = self.time_dtype if self.n_given else dtype
            self.time_dtype = common_dtype(old, dtype)
        self.n_given += len(table.values)
        if table.is_timed and len(table):
            self.clock = self.clock.at(table.last_time())
            if self.layout.clock is None:
                self.layout = table.layout()
        if model is None or policy is None:
            return
        if crossings:
            still_open = {one.alarm.row for one in policy.open_alarms}
            self.log = self.log.updated(crossings, still_open, chunk, model.laws.sign)
        # Where a row's number is also its position and its label, none need be kept.
        if table.index is not None or self.n_given != self.n_rows:
            live = policy.statistic.live_starts(self.n_rows - 1)
            self.log = self.log.marked(live, chunk)
