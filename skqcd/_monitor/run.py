"""The whole state of a fitted detector."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from skqcd._alarms.episode import Episode, episode_table
from skqcd._alarms.history import History
from skqcd._alarms.log import AlarmLog, alarm_table
from skqcd._alarms.tracker import EpisodeTracker
from skqcd._data.clock import Clock
from skqcd._data.columns import Columns
from skqcd._data.cursor import Cursor
from skqcd._data.holidays import undated_holidays_error
from skqcd._data.mutes import Mutes
from skqcd._data.outages import Outages
from skqcd._data.table import Layout, Table
from skqcd._data.times import Times, place_of
from skqcd._monitor.monitor import Monitor
from skqcd._monitor.settings import Settings
from skqcd._monitor.streams import arrange, with_labels
from skqcd._monitor.warmup import Warmup
from skqcd._typing import Bools


@dataclass(eq=False)
class Run:
    """The state behind a detector, by part.

    A run that a detector holds is never changed. Rows go to a `fork`, which takes its
    place once they have all gone in, so a failure loses nothing. Every part but the
    monitor is immutable, and is replaced as rows come.
    """

    settings: Settings
    layout: Layout  # the table's columns and kind of time axis
    columns: Columns  # which of them are streams
    cursor: Cursor
    history: History
    monitor: Monitor | None = None  # None until there are bounds
    warmup: Warmup | None = None  # None unless a baseline is being gathered
    mutes: Mutes = field(default_factory=Mutes)
    outages: Outages = field(default_factory=Outages)
    extrapolated: tuple[int, ...] = ()  # covariates reported as far outside their range

    @classmethod
    def new(cls, settings: Settings, table: Table) -> Self:
        """Return a run with no bounds and no rows, for this table's columns."""
        layout = table.layout()
        if settings.holidays and settings.needs_baseline and not table.has_dates:
            raise undated_holidays_error()
        settings, columns = arrange(settings, layout.names)
        cursor = Cursor(Clock(), 0, 0, table.time_dtype)
        history = History(AlarmLog.empty(), EpisodeTracker())
        settings = with_labels(settings, columns, table)
        return cls(settings, layout, columns, cursor, history)

    def fork(self, n_rows: float = np.inf) -> "Run":
        """Return an independent copy, with room for ``n_rows`` more rows."""
        twin = object.__new__(Run)
        twin.__dict__ = self.__dict__.copy()
        if self.monitor is not None:
            twin.monitor = self.monitor.fork(n_rows)
        return twin

    def restarted(self, table: Table, with_episodes: bool) -> "Run":
        """Return a run for ``table`` alone, with the same bounds and place in time."""
        assert self.monitor is not None
        history = History(AlarmLog.empty(), EpisodeTracker() if with_episodes else None)
        outages = Outages(pauses=self.outages.pauses)
        state = self.cursor.restarted(table), history, self.monitor.restarted()
        return Run(
            self.settings,
            self.layout,
            self.columns,
            *state,
            mutes=self.mutes,
            outages=outages,
        )

    def times(self, table: Table) -> Times | None:
        return table.times(0, len(table), self.layout.zone)

    def holiday_rows(self, table: Table, times: Times | None) -> Bools | None:
        """Flag those of the table's rows at ``times`` that are holidays, if any are."""
        if self.settings.holidays is None:
            return None
        if times is None or not table.has_dates:
            raise undated_holidays_error()
        is_holiday = self.settings.holidays.mask(times)
        return is_holiday if is_holiday.any() else None

    @property
    def now(self) -> float:
        """The last row's place, as mutes have it; -inf if none has been monitored."""
        if self.layout.clock is not None:
            last = self.cursor.watermark.trusted
            return -np.inf if last is None else place_of(last)
        if not (tracker := self.history.episodes) or not tracker.labels:
            return -np.inf
        last = tracker.last_label
        return float(last if isinstance(last, Real) else self.cursor.n_rows - 1)

    def muted_streams(self) -> list[int]:
        """Return the streams that are muted now. On a holiday, all are."""
        holidays, latest = self.settings.holidays, self.cursor.clock.latest
        if holidays and latest and self.cursor.n_rows and holidays.mask(latest).item():
            return list(range(len(self.columns.names)))
        return (
            self.mutes.streams(self.columns.names, self.now) if self.mutes.all else []
        )

    def note_time_axis(self, table: Table) -> None:
        """Fix the kind of time axis and its date format, from the first dated rows."""
        if self.layout.clock is None:
            self.layout = table.layout()._replace(has_labels=self.layout.has_labels)

    @property
    def rows_to_warm_up(self) -> int:
        assert self.warmup is not None
        return max(max(self.settings.warmup, self.warmup.least) - self.warmup.n_rows, 1)

    def alarm_table(self, first: int = 0) -> pd.DataFrame:
        return alarm_table(self.history.alarms.since(first), self.cursor.time_dtype)

    def episodes(self) -> list[Episode]:
        assert self.history.episodes is not None
        return self.history.episodes.episodes(self.settings, self.cursor.n_rows)

    def episode_table(self) -> pd.DataFrame:
        return episode_table(
            self.episodes(), self.columns.names, self.cursor.time_dtype
        )
