"""Hand each block of rows to the clock, the warm-up or the monitor, and the log."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skqcd._alarms.log import AlarmLog, Chunk, common_dtype
from skqcd._alarms.policy import Crossing
from skqcd._baseline.rows import Rows
from skqcd._data.clock import Clock
from skqcd._data.columns import Columns
from skqcd._data.gaps import Gap, Numbering, Outages, report_gaps
from skqcd._data.labels import not_baseline, read_marks
from skqcd._data.late_rows import PendingRows
from skqcd._data.mutes import NO_MUTES, Mutes, marked_with, places_of
from skqcd._data.table import Layout, Table
from skqcd._data.times import Times, microseconds
from skqcd._data.watermark import Recent, Watermark
from skqcd._episodes.journal import Journal
from skqcd._fitting.arranging import arrange, decide, provisional, with_labels
from skqcd._fitting.baseline import read_baseline
from skqcd._fitting.model import check_sizes
from skqcd._fitting.settings import Settings
from skqcd._learned.scorer import LearnedScorer
from skqcd._learned.sight import report_blindness
from skqcd._running import guesses, scribe
from skqcd._running.monitor import Monitor, Observer
from skqcd._running.notices import report_extrapolation, report_frozen, report_newcomers
from skqcd._running.opening import learned_monitor, stated_monitor
from skqcd._running.warmup import (
    TooShort,
    Warmup,
    check_baseline_size,
    check_laws,
    check_refit,
    check_span,
    check_warmup,
)
from skqcd._typing import Array, Bools, Floats, Ints
from skqcd.exceptions import BaselineWarning, DataWarning, listing, warn

# Rows are checked and monitored a block at a time, while they are in the cache.
_BLOCK_VALUES = 2**17
_NO_OUTPUT = np.empty(0)


@dataclass(eq=False)
class Run:
    """All that a fitted detector knows.

    A run that a detector holds is never changed. Rows go to a `fork`, which
    takes its place once they have all gone in, so a failure loses nothing.
    """

    settings: Settings
    layout: Layout
    columns: Columns
    time_dtype: Any
    monitor: Monitor | None = None  # None until there are bounds
    warmup: Warmup | None = None  # None unless a baseline is being gathered
    log: AlarmLog = field(default_factory=AlarmLog.empty)
    n_rows: int = 0  # taken since fit
    n_given: int = 0  # the same, with those that were skipped
    clock: Clock = field(default_factory=Clock)
    watermark: Watermark = field(default_factory=Watermark)
    outages: Outages = field(default_factory=Outages)
    strayed: tuple[int, ...] = ()  # covariates reported as far outside their range
    numbering: Numbering = field(default_factory=Numbering)
    recent: Recent = field(default_factory=Recent)
    unsettled: PendingRows | None = None  # the rows that ``settle`` holds back
    journal: Journal | None = field(default_factory=Journal)  # None in `predict`
    # The last row monitored; or, from a file, the columns that explain it.
    last_row: scribe.LastRow | dict[str, Array] | None = None
    mutes: Mutes = NO_MUTES

    @classmethod
    def unfitted(cls, settings: Settings, table: Table) -> "Run":
        """A run that will take its baseline, if it needs one, from the stream."""
        run = cls._empty(settings, table)
        settings = run.settings
        if settings.needs_baseline:
            check_warmup(settings, run.layout, run.columns.names)
            run.warmup = Warmup([])
        else:
            run.monitor = stated_monitor(settings, run.columns, table)
            n_phases = run.monitor.scorer.laws.n_phases
            run.clock = Clock.for_table(n_phases, settings.period, run._times(table))
        return run

    @classmethod
    def fitted(cls, settings: Settings, table: Table, y: Any) -> "Run":
        """A run whose baseline is the table, less the values that ``y`` marks."""
        run = cls._empty(settings, table)
        changed = read_marks(y, table, run.columns)
        if settings.needs_baseline:
            check_sizes(provisional(run.settings), run.columns.names, 1)
            values, _ = run.columns.checked(table, 0, len(table))
            positions = table.positions(np.arange(len(table)))
            run._learn(values, run._times(table), not_baseline(changed, y), positions)
            run._check_numbering(table)
            return run
        run = cls.unfitted(settings, table)
        run.clock = run.clock.shown(run._times(table))
        step = run._most_rows()
        for begin in range(0, len(table), step):
            run.columns.checked(table, begin, begin + step)
        return run

    @classmethod
    def _empty(cls, settings: Settings, table: Table) -> "Run":
        layout = table.layout()
        settings, columns = arrange(settings, layout.names)
        settings = with_labels(settings, columns, table)
        return cls(settings, layout, columns, table.time_dtype)

    @property
    def is_open(self) -> bool:
        """Whether streams may come and go."""
        return self.settings.is_open

    def follow(self, settings: Settings) -> bool:
        """Finish the first warm-up under new settings, if its rows still suit them."""
        assert self.warmup is not None
        if not settings.needs_baseline:
            return False
        found = guesses.taken_over(settings, self.settings, self.columns, self.warmup)
        if found is None:
            return False
        settings, columns = found
        check_warmup(settings, self.layout, columns.names)
        self.settings, self.columns = settings, columns
        self.warmup = self.warmup._replace(least=0)
        return True

    def fork(self, n_rows: float) -> "Run":
        """A copy that can take ``n_rows`` more rows and leave this one as it is."""
        twin = object.__new__(Run)
        twin.__dict__ = self.__dict__.copy()
        if self.monitor is not None:
            twin.monitor = self.monitor.fork(n_rows)
        return twin

    def restarted(self, table: Table) -> "Run":
        """A run for ``table`` alone, with this one's bounds and place in time."""
        assert self.monitor is not None
        fixed = self.settings, self.layout, self.columns, table.time_dtype
        place: dict[str, Any] = {"clock": self.clock, "numbering": self.numbering}
        place |= {"journal": None, "mutes": self.mutes}
        return Run(*fixed, self.monitor.restarted(), n_rows=self.n_rows, **place)

    def take(
        self,
        table: Table,
        out: Floats | None = None,
        observer: Observer | None = None,
        y: Any = None,
    ) -> None:
        """Monitor the table's rows. ``out`` receives the statistic.

        Rolling bounds do not learn from the values that ``y`` marks.
        """
        if (
            table.absent
            or table.categories
            or len(table.names) > len(self.layout.names)
        ):
            self.admit(table)
        columns, marked = self.columns, None
        if y is not None and self.settings.is_rolling:
            marked = read_marks(y, table, columns)
        chunk = Chunk(table, self.n_rows, self.n_given, columns.names)
        crossings: dict[int, Crossing] = {}
        gaps: list[Gap] = []
        refits = self.settings.after_alarm == "refit"
        begin, n_rows, is_timed = 0, len(table), table.is_timed
        while begin < n_rows:
            if self.settings.types is not None:
                self._decide_late(chunk, crossings)
            if self.columns is not columns:  # A baseline has shown what they hold.
                columns = self.columns
                chunk = chunk._replace(streams=columns.names)
            end = 1 if n_rows == 1 else min(begin + self._most_rows(), n_rows)
            if begin + 1 < end == n_rows and self.journal and self.monitor:
                end -= 1  # The last row goes alone, so that it can be explained.
            times = table.times(begin, end, self.layout.zone) if is_timed else None
            clock, (phases, absent, in_doubt) = self.clock.read(end - begin, times)
            if absent is not None:
                end = begin + len(absent)
            values, has_nan = columns.checked(table, begin, end)
            x, exposure, covariates = columns.split(values)
            marks = None if marked is None else marked[begin:end]
            taken, muted = len(x), None
            if self.mutes.spans:
                places = places_of(table, begin, end, times, self.n_rows)
                muted = self.mutes.of_rows(places, columns.names)
                x = np.where(muted, np.nan, x)
            if self.monitor is not None:
                elapsed = None if times is None else times.elapsed
                watched = np.full_like(x, np.nan) if in_doubt else x
                rows = Rows(
                    watched,
                    phases,
                    exposure,
                    covariates,
                    columns.by_stream(marks),
                    elapsed=elapsed,
                )
                part = _NO_OUTPUT if out is None else out[begin:end]
                if observer is not None:
                    observer.muted = muted
                if self.journal is not None and begin + 1 == n_rows:
                    row = self.monitor, rows, self.n_rows, muted, columns, values
                    self.last_row = scribe.LastRow.of(*row)
                taken = self._monitor(rows, part, crossings, chunk, observer)
                if covariates is not None:
                    self._check_range(covariates[:taken])
                if self.settings.types is not None:
                    guesses.report_misfits(self.settings, columns, x[:taken])
            self.n_rows += taken
            if muted is not None:
                self.mutes = self.mutes.after(places.item(taken - 1))
                x = np.where(muted, 0.0, x)  # Nor is their absence news.
                if self.warmup is not None:
                    marks = marked_with(marks, muted, columns)
            if absent is not None and times is not None:
                if taken < len(times):
                    absent, times = absent[:taken], times[:taken]
                clock, new = clock.notice(absent, times, begin)
                # The first warm-up has yet to learn when the stream is closed.
                gaps += [gap for gap in new if self.monitor or not gap.may_be_closure]
            self.clock = clock.past(phases, taken, times)
            if has_nan or self.outages.gaps is not None:
                self.outages = self.outages.after(x[:taken], has_nan, absent)
            if self.warmup is not None:
                self._gather(columns.blanked(values, marks), times)
            elif refits and self.monitor and self.monitor.policy.stopped:
                self.warmup = Warmup([])
            begin += taken
        self._record(chunk, crossings)
        if is_timed and n_rows:
            self._advance_frontier(table, gaps)
        self._check_numbering(table)
        self._report()

    def _monitor(
        self,
        rows: Rows,
        out: Floats,
        crossings: dict[int, Crossing],
        chunk: Chunk,
        observer: Observer | None,
    ) -> int:
        assert self.monitor is not None
        block = rows, self.n_rows, out, crossings
        if self.journal is None:
            return self.monitor.take(*block, chunk.streams, observer)
        taken, self.journal = scribe.take_noting(
            self.journal, self.monitor, *block, observer, chunk, self.log.marks
        )
        return taken

    def admit(self, table: Table) -> None:
        """Make room for the table's new columns, if streams are all that it lacks."""
        names, n_known = self.layout.names, len(self.layout.names)
        if lacking := [
            names[k] for k in self.columns.context if names[k] in table.absent
        ]:
            raise ValueError(
                f"X lacks the columns {listing(lacking)}, which hold the exposure or "
                "the covariates. Add them, with NaN where they are not known."
            )
        self.settings = with_labels(self.settings, self.columns, table)
        if self.monitor is not None:
            self.monitor.settings = self.settings
        if len(table.names) == n_known:
            return
        self.layout = Layout.of(table.names, *self.layout[1:])
        self._adopt(*arrange(self.settings, self.layout.names, self.columns.n_first))
        if self.monitor is None:
            check_warmup(self.settings, self.layout, self.columns.names)
        n_new, n_values = len(table.names) - n_known, self.settings.warmup
        if self.monitor is not None:
            n_values = self.monitor.values_to_warm_up
        if self.warmup is not None:
            self.warmup = self.warmup.widened(n_new)
        report_newcomers(table.names[n_known:], table.absent, n_values)

    def _adopt(self, settings: Settings, columns: Columns) -> None:
        """Go on with these streams, of which any new ones are the last."""
        n_new = len(columns.names) - len(self.columns.names)
        self.settings, self.columns = settings, columns
        check_laws(settings, columns.names, self.clock.n_phases)
        if self.monitor is not None:
            self.monitor = guesses.adapted(self.monitor, settings, columns.names)
        if self.outages.gaps is not None:
            self.outages = self.outages._replace(
                gaps=np.pad(self.outages.gaps, (0, n_new))
            )

    def _decide_late(self, chunk: Chunk, crossings: dict[int, Crossing]) -> None:
        """Settle the kinds of the columns whose own warm-up is about to end."""
        while self.monitor and (late := guesses.due(self.monitor, self.columns)):
            self._log(chunk, crossings)  # Their lanes are about to be renumbered.
            crossings.clear()
            self._adopt(*guesses.decide_late(self.settings, self.columns, *late))
            chunk = chunk._replace(streams=self.columns.names)
            guesses.restart(self.monitor, self.columns, *late)

    def _most_rows(self) -> int:
        monitor = self.monitor
        per_row = max(len(self.layout.names), len(self.columns.names))
        if monitor is not None:
            per_row *= monitor.scorer.cells_per_value
        most = max(_BLOCK_VALUES // per_row, 1)
        return most if self.warmup is None else min(most, self.rows_to_warm_up)

    @property
    def rows_to_warm_up(self) -> int:
        assert self.warmup is not None
        return max(max(self.settings.warmup, self.warmup.least) - self.warmup.n_rows, 1)

    def _check_range(self, covariates: Floats) -> None:
        scorer, places = self.monitor and self.monitor.scorer, self.columns.covariates
        assert isinstance(scorer, LearnedScorer)
        assert places is not None
        names = [self.layout.names[k] for k in places]
        self.strayed = report_extrapolation(
            scorer.effects, covariates, names, self.strayed
        )

    def _report(self) -> None:
        monitor, names = self.monitor, self.columns.names
        if self.outages.unreported:
            watched = None if monitor is None else monitor.is_watched
            self.outages = self.outages.reported(names, watched)
        if monitor is not None and isinstance(monitor.scorer, LearnedScorer):
            report_frozen(monitor.scorer, names)
            report_blindness(monitor.scorer, names)

    def _gather(self, values: Floats, times: Times | None) -> None:
        assert self.warmup is not None
        is_last = len(values) >= self.rows_to_warm_up
        self.warmup = self.warmup.extended(values, times)
        if self.clock.season is None:
            check_span(self.settings, self.columns.names, self.clock, self.n_rows)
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
        if np.isfinite(self.columns.split(x)[0]).sum(axis=0).max() < 2:
            self._warm_up_again(f"No stream had two values in its {len(x)} rows.")
            return
        try:
            self._learn(x, times, None, np.arange(len(x)), may_fail)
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
        return self.monitor is None and not self.n_given

    def _learn(
        self,
        values: Floats,
        times: Times | None,
        changed: Bools | None,
        positions: Ints,
        may_fail: bool = True,
    ) -> None:
        settings, columns = self.settings, self.columns
        if settings.types is not None:
            quiet = columns.blanked(values, changed)
            settings, columns = decide(settings, columns, quiet, may_fail)
            check_sizes(settings, columns.names, 1)
        baseline, clock = read_baseline(
            settings, columns, self.clock, values, times, changed, positions
        )
        x, phases, *_ = baseline.rows
        assert clock.season is not None
        check_baseline_size(settings, clock.season, x, phases)
        if self._is_new:
            check_refit(settings, clock.season, phases)
        self.monitor = learned_monitor(settings, columns, baseline, clock)
        if self.journal is not None and self.journal.is_eventful:
            self.journal = scribe.refitted(self.journal, self.monitor.n_streams)
        if columns.names != self.columns.names:
            self.outages = guesses.outages_of(self.outages, self.columns, columns)
        self.settings, self.columns = settings, columns
        self.clock, self.warmup = clock, None

    def _times(self, table: Table) -> Times | None:
        return table.times(0, len(table), self.layout.zone)

    def _advance_frontier(self, table: Table, gaps: list[Gap]) -> None:
        index = table.index_in_order()
        report_gaps(gaps, index, self.watermark.last)
        last = len(index) - 1 if table.order is None else table.order.item(-1)
        self.watermark = self.watermark.after(index, table.label(last), gaps)
        first = max(len(index) - Recent.capacity(len(table.names)), 0)
        self.recent = self.recent.after(
            microseconds(index)[first:], table.rows(first, len(index))
        )
        self.note_time_axis(table)

    def note_time_axis(self, table: Table) -> None:
        """The first dated rows fix the kind of time axis, and its spelling."""
        if self.layout.clock is None:
            self.layout = table.layout()._replace(has_labels=self.layout.has_labels)

    def _check_numbering(self, table: Table) -> None:
        """Where the season is counted in rows, an absent one shifts all the rest."""
        period = self.settings.period
        n_phases = 1 if period is None else max(self.clock.n_phases, period.rows)
        if n_phases > 1 and len(table):
            is_counted = self.clock.counts_rows if table.is_timed else True
            has_labels = is_counted and table.index is not None
            index = table.index_in_order() if has_labels else None
            self.numbering = self.numbering.after(index, n_phases)

    def _record(self, chunk: Chunk, crossings: dict[int, Crossing]) -> None:
        table, monitor = chunk.table, self.monitor
        if (dtype := table.time_dtype) is not self.time_dtype:
            old = self.time_dtype if self.n_given else dtype
            self.time_dtype = common_dtype(old, dtype)
        self.n_given += len(table.values)
        if monitor is None:
            return
        self._log(chunk, crossings)
        # Where a row's number is also its position and its label, none need be kept.
        if table.index is not None or self.n_given != self.n_rows:
            live = monitor.policy.statistic.live_starts(self.n_rows - 1)
            self.log = self.log.marked(live, chunk)

    def _log(self, chunk: Chunk, crossings: dict[int, Crossing]) -> None:
        if crossings and (monitor := self.monitor) is not None:
            still_open = {one.alarm.row for one in monitor.policy.open_alarms}
            self.log = self.log.updated(
                crossings, still_open, chunk, monitor.scorer.sign
            )
