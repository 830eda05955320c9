"""A stream in progress: the one path that ``predict`` and ``partial_fit`` share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skqcd._alarms import AlarmLog, Chunk, common_dtype
from skqcd._audit import LONG_GAP, checked_rows, extend_gaps
from skqcd._input import Layout, Table
from skqcd._model import Model, learn_model, state_model
from skqcd._monitor import Crossing, Monitor
from skqcd._season import ONE_PHASE, learn_season
from skqcd._settings import Settings
from skqcd._typing import Array, Bools, Floats, Ints
from skqcd._warmup import Warmup
from skqcd.exceptions import DataWarning, listing, warn

# Rows are checked and monitored a block at a time, while they are in the cache.
_BLOCK_VALUES = 2**17
_NO_OUTPUT = np.empty(0)

#: Is told of each run of monitored rows: their model, phases, first row and count.
Observer = Callable[[Model, Ints, int, int], None]


@dataclass(eq=False)
class Session:
    """All that a fitted detector knows.

    A session that a detector holds is never changed. Rows go to a `fork`, which
    takes its place once they have all gone in, so a failure loses nothing.
    """

    settings: Settings
    layout: Layout
    time_dtype: Any
    model: Model | None = None
    monitor: Monitor | None = None
    warmup: Warmup | None = None  # None unless a baseline is being gathered
    log: AlarmLog = field(default_factory=AlarmLog.empty)
    n_rows: int = 0  # taken since fit
    n_given: int = 0  # the same, with those that were skipped
    next_phase: int = 0
    first_phase: int | None = 0  # the calendar's phase at row 0 of a stated table
    last_time: Any = None
    gaps: Ints | None = None  # each stream's run of NaN; None if all are 0

    @classmethod
    def unfitted(cls, settings: Settings, table: Table) -> "Session":
        """A session that will take its baseline, if it needs one, from the stream."""
        session = cls(settings, table.layout(), table.time_dtype)
        if settings.needs_baseline:
            session.warmup = Warmup()
        else:
            wall = session._wall(table, 0, len(table))
            session._adopt(state_model(settings, session.layout, wall))
            session.first_phase = None
        return session

    @classmethod
    def fitted(
        cls, settings: Settings, table: Table, changed: Bools | None
    ) -> "Session":
        """A session whose baseline is the table, less the values marked changed."""
        session = cls.unfitted(settings, table)
        if settings.needs_baseline:
            x, _ = checked_rows(table, 0, len(table), settings.data_range)
            session._learn(x, session._wall(table, 0, len(x)), changed)
        else:
            step = session._most_rows()
            for begin in range(0, len(table), step):
                checked_rows(table, begin, begin + step, settings.data_range)
        return session

    def fork(self, n_rows: float) -> "Session":
        """A copy that can take ``n_rows`` more rows and leave this one as it is."""
        twin = object.__new__(Session)
        twin.__dict__ = self.__dict__.copy()
        if self.monitor is not None:
            twin.monitor = self.monitor.fork(n_rows)
        return twin

    def restarted(self, table: Table) -> "Session":
        """A session for ``table`` alone, with this one's model and place in time."""
        assert self.model is not None
        return Session(
            self.settings,
            self.layout,
            table.time_dtype,
            self.model,
            self.model.monitor(self.settings),
            n_rows=self.n_rows,
            next_phase=self.next_phase,
            first_phase=self.first_phase,
        )

    def take(
        self, table: Table, out: Floats | None = None, observe: Observer | None = None
    ) -> None:
        """Monitor the table's rows. ``out`` receives the statistic."""
        chunk = Chunk(table, self.n_rows, self.n_given)
        crossings: dict[int, Crossing] = {}
        gone: list[int] = []
        allowed = self.settings.data_range
        begin, n_rows = 0, len(table)
        while begin < n_rows:
            end = min(begin + self._most_rows(), n_rows)
            x, has_nan = checked_rows(table, begin, end, allowed)
            wall = self._wall(table, begin, end)
            part = _NO_OUTPUT if out is None else out[begin:end]
            taken = self._take_block(x, wall, part, crossings, observe)
            if has_nan:
                self.gaps, newly_gone = extend_gaps(x[:taken], self.gaps)
                gone += newly_gone
            else:
                self.gaps = None
            begin += taken
        self._record(chunk, crossings)
        if gone:
            self._warn_of_gaps(gone)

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
        model, monitor, settings = self.model, self.monitor, self.settings
        taken = len(x)
        if model is not None and monitor is not None:
            phases = self._phases(len(x), wall)
            if not monitor.stopped or monitor.open_alarms:
                block = model.block(x, phases, self.n_rows, settings.clip, out)
                taken = monitor.advance(block, crossings)
                if observe is not None:
                    observe(model, phases, self.n_rows, taken)
            if model.season.length > 1:
                self.next_phase = (int(phases[taken - 1]) + 1) % model.season.length
        self.n_rows += taken

        if self.warmup is not None:
            self.warmup = self.warmup.extended(x, wall)
            if not self.rows_to_warm_up:
                self.end_warmup()
        elif settings.after_alarm == "refit" and monitor and monitor.stopped:
            self.warmup = Warmup()
        return taken

    def end_warmup(self) -> None:
        """Take the rows gathered so far as the baseline, if they hold any data."""
        assert self.warmup is not None
        x, wall = self.warmup.joined()
        if np.isfinite(x).sum(axis=0).max() >= 2:
            self.next_phase -= len(x) if self.model else 0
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
        settings, model = self.settings, self.model
        season = model.season if model else learn_season(settings.period, wall)
        phases = season.phases(len(x), wall, self.next_phase)
        self.next_phase = (int(phases[-1]) + 1) % season.length
        if changed is not None:
            quiet = np.flatnonzero(~changed.all(axis=1))
            x = np.where(changed[quiet], np.nan, x[quiet])
            phases = phases[quiet] if season.length > 1 else phases
        self._adopt(learn_model(settings, self.layout, season, x, phases))

    def _adopt(self, model: Model) -> None:
        self.model, self.monitor = model, model.monitor(self.settings)
        self.warmup = None

    def _wall(self, table: Table, begin: int, end: int) -> Array | None:
        if self.settings.period is None:
            return None
        return table.wall_clock(begin, end, self.layout.zone)

    def _phases(self, count: int, wall: Array | None) -> Ints:
        assert self.model is not None
        season = self.model.season
        if season.length == 1:
            return ONE_PHASE
        phases = season.phases(count, wall, self.next_phase)
        if wall is None or season.clock == "rows":
            return phases
        if self.first_phase is None:
            self.first_phase = int(phases[0]) - self.next_phase
        return (phases - self.first_phase) % season.length

    def _record(self, chunk: Chunk, crossings: dict[int, Crossing]) -> None:
        table, model, monitor = chunk.table, self.model, self.monitor
        if (dtype := table.time_dtype) is not self.time_dtype:
            old = self.time_dtype if self.n_given else dtype
            self.time_dtype = common_dtype(old, dtype)
        self.n_given += len(table.values)
        if table.is_timed and len(table):
            self.last_time = table.last_time()
            if self.layout.clock is None:
                self.layout = table.layout()
        if model is None or monitor is None:
            return
        if crossings:
            still_open = {one.alarm.row for one in monitor.open_alarms}
            self.log = self.log.updated(crossings, still_open, chunk, model.laws.sign)
        # Where a row's number is also its position and its label, none need be kept.
        if table.index is not None or self.n_given != self.n_rows:
            live = monitor.statistic.live_starts(self.n_rows - 1)
            self.log = self.log.marked(live, chunk)

    def _warn_of_gaps(self, gone: list[int]) -> None:
        names = self.layout.names
        if self.model is not None:  # Those with no baseline were reported at fit.
            watched = self.model.has_weight
            gone = [stream for stream in gone if watched[stream]]
        if gone:
            warn(
                f"The streams {listing(names[s] for s in sorted(set(gone)))} have been "
                f"missing for {LONG_GAP} rows on end, and no change can be seen in "
                "them until their values return. The others are still watched.",
                DataWarning,
            )
