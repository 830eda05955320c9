"""Track a stream's position in its schedule and in its season."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._data.curves import Curve
from skqcd._data.gaps import Closure, Gap, drop_recurring, long_gaps
from skqcd._data.schedule import Schedule, learn_schedule
from skqcd._data.season import (
    ONE_PHASE,
    Season,
    learn_season,
    table_season,
    undated_error,
)
from skqcd._data.times import AUTO, NO_TIMES, Period, Times
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import DataWarning, warn

# With no baseline, the schedule is learned from the first rows as they come.
_EARLY_ROWS = 256
_EARLY_CYCLES = 3


class Reading(NamedTuple):
    """The phases of the next rows, and the rows missing before each."""

    phases: Ints
    #: Rows that were due before each and did not come; None if there are no times.
    #: It may cover fewer rows than were asked about, and only those can be taken.
    absent: Ints | None = None
    in_doubt: bool = False  # The phases cannot be known yet.


_NO_SEASON = Reading(ONE_PHASE)
_ON_TIME = np.zeros(1, np.int64)  # the rows absent before a lone row that was due


class Clock(NamedTuple):
    """An immutable position in schedule and season. Methods return a new clock.

    ``times`` is None for rows that have no timestamps.
    """

    season: Season | None = None  # None until a baseline or a stated table fixes it
    schedule: Schedule | None = None
    next_phase: int = 0
    first_phase: int | None = 0  # the calendar's phase at row 0 of a stated table
    latest: Times | None = None  # the last row's time
    early: Times | None = NO_TIMES  # all rows so far, until the schedule is settled
    stated: Period | None = None  # a stated table's period, while `early` is kept
    closures: tuple[Closure, ...] = ()  # recent gaps that may prove to be closed hours
    curves: tuple[Curve, ...] = ()  # the further seasons

    @property
    def n_phases(self) -> int:
        return 1 if self.season is None else self.season.length

    @property
    def n_terms(self) -> int:
        """The number of covariates that the further seasons add."""
        return sum(2 * curve.n_harmonics for curve in self.curves)

    @property
    def counts_rows(self) -> bool:
        """Whether the phases ignore timestamps that do keep to a schedule."""
        season, schedule = self.season, self.schedule
        if season is None or season.kind != "slots" or season.schedule or self.stated:
            return False
        return schedule is not None and schedule.axis != "irregular"

    @property
    def period(self) -> int | str | None:
        """The value of ``period`` that names a season which was searched for."""
        if self.season is not None and self.season.months == 1:
            return "1M"
        grid, rows = self.season and self.season.schedule, self.schedule
        if (
            grid
            and grid.is_anchored
            and rows
            and not (rows.is_anchored and math.isclose(grid.step, rows.step))
        ):
            return Period(microseconds=round(self.n_phases * grid.pace)).parameter
        return self.n_phases if self.n_phases > 1 else None

    def rows_in(self, span: Period, name: str) -> int:
        """Return the number of rows in ``span``. ``name`` is for error messages."""
        if span.rows:
            return span.rows
        if self.schedule is None:
            raise ValueError(
                f"{name} is a time span, but the rows have no dates to measure it by. "
                f"Give data with a DatetimeIndex or a date column, or give {name} as a "
                "number of rows."
            )
        rows = round(span.duration / self.schedule.pace)
        if rows < 1:
            raise ValueError(
                f"{name} is shorter than the {self.schedule.interval} between rows. "
                "Give a longer span."
            )
        return rows

    @classmethod
    def for_table(
        cls, n_phases: int, period: Period | None, times: Times | None
    ) -> "Clock":
        """Return the clock for a stated table; phase 0 is the first monitored row.

        ``times`` are those of the first rows given, and are only checked against it.
        """
        if period is None or n_phases == 1:
            return cls(Season(n_phases))
        if period == AUTO:
            period = Period(rows=n_phases)
        if times is None and not period.rows:
            raise undated_error()
        if problem := _period_mismatch(n_phases, period, times):
            raise ValueError(problem)
        return cls(Season(n_phases), first_phase=None, stated=period)

    def after_unmonitored(self, times: Times | None) -> "Clock":
        """Return a stated table's clock after unmonitored rows, as in ``fit``."""
        if times is None or len(times) < max(2 * self.n_phases, 16):
            return self
        return self._learned(times)._replace(latest=times[-1:], early=None, stated=None)

    def for_baseline(
        self,
        periods: Sequence[Period],
        n_rows: int,
        times: Times | None,
        search: Callable[[Schedule | None, Times | None], Sequence[Period]],
    ) -> tuple["Clock", Ints]:
        """Return the clock after this baseline, and the phases of its rows.

        A clock that has a season keeps it, and has advanced past these rows already.
        ``search`` finds the periods, if `AUTO` stands in their place.
        """
        if self.season is not None:
            phases = _phases(self.season, n_rows, times)
            if times is None or not self.season.is_anchored:
                phases = (phases - phases[-1] + self.next_phase - 1) % self.n_phases
            return self, phases
        rows = periods[0].rows if periods else 0
        schedule = None if times is None else learn_schedule(times, rows)
        if AUTO in periods:
            periods = search(schedule, times)
        season = learn_season(periods[0], schedule, times) if periods else Season()
        curves = tuple(
            Curve.of(one, schedule, times).advanced(n_rows, times, None)
            for one in periods[1:]
        )
        phases = _phases(season, n_rows, times)
        next_phase = (int(phases[-1]) + 1) % season.length
        if times is None or schedule is None:
            return Clock(season, next_phase=next_phase, curves=curves), phases
        clock = Clock(season, schedule, next_phase, early=None, curves=curves)
        clock, _ = clock.find_gaps(clock._absent(times), times)
        return clock._replace(latest=times[-1:]), phases

    def read(self, count: int, times: Times | None) -> tuple["Clock", Reading]:
        """Return the updated clock, not yet advanced, and the next rows' reading."""
        if times is None:
            season, first = self.season, self.next_phase
            if season is None or season.length == 1:
                return self, _NO_SEASON
            phases = np.arange(first, first + count)
            if first + count > season.length:
                phases %= season.length
            return self, Reading(phases)
        if self.early is not None:
            return self._read_early(self.early, times)
        clock, phases = self._phases(times)
        return clock, Reading(phases, self._absent(times))

    def terms(self, count: int, times: Times | None) -> list[Floats]:
        """Return each further season's Fourier terms on the next rows."""
        return [one.terms(one.phases(count, times, self.latest)) for one in self.curves]

    def advanced(self, phases: Ints, count: int, times: Times | None) -> "Clock":
        """Return the clock advanced past the first ``count`` rows that it read."""
        season, schedule, _, first, _, early, stated, closed, curves = self
        if curves:
            curves = tuple(one.advanced(count, times, self.latest) for one in curves)
        n_phases, latest = 1 if season is None else season.length, None
        if times is not None:
            latest = times if len(times) == 1 else times[count - 1 : count]
            early = None if early is None else Times.joined([early, times[:count]])
        elif self.latest is not None:
            early = None if early else early  # Its rows no longer follow each other.
        elif n_phases == 1 and not curves:
            return self
        next_phase = (phases.item(count - 1) + 1) % n_phases if n_phases > 1 else 0
        return Clock(
            season, schedule, next_phase, first, latest, early, stated, closed, curves
        )

    def find_gaps(
        self, absent: Ints, times: Times, first_row: int = 0
    ) -> tuple["Clock", list[Gap]]:
        """Return the clock with new closures added, and the non-recurring long gaps."""
        if absent is _ON_TIME or not (
            gaps := long_gaps(absent, self.latest, times, first_row)
        ):
            return self, []
        gaps, closures = drop_recurring(gaps, self.closures)
        if self.early is not None:  # Assume that the first night is a closure.
            gaps = [g for g in gaps if not (g.is_night and g.closure == closures[0])]
        return self._replace(closures=closures), gaps

    def rewound(self) -> "Clock":
        """Return the clock reset to the start of the baseline, to monitor its rows."""
        curves = tuple(curve._replace(next_phase=0) for curve in self.curves)
        return self._replace(next_phase=0, latest=None, curves=curves)

    def _absent(self, times: Times) -> Ints:
        if self.schedule is None:
            return np.zeros(len(times), np.int64)
        if (
            len(times) == 1
            and self.latest is not None
            and self.schedule.axis != "months"
        ):
            wait = times.elapsed.item() - self.latest.elapsed.item()
            if wait < 1.5 * self.schedule.step:  # A live row on time needs no arrays.
                return _ON_TIME
        return self.schedule.absent(Times.joined([self.latest or times[:1], times]))

    def _phases(self, times: Times) -> tuple["Clock", Ints]:
        season = self.season
        if season is None or season.length == 1:
            return self, ONE_PHASE
        if not season.is_anchored:
            if self.latest is None or self.first_phase is None:
                phases = (self.next_phase + season.phases(times)) % season.length
                return self._replace(first_phase=0), phases
            phases = season.phases(Times.joined([self.latest, times]))[1:]
            return self, (self.next_phase - 1 + phases) % season.length
        clock, phases, first = self, season.phases(times), self.first_phase
        if first is None:
            first = int(phases[0]) - self.next_phase
            clock = self._replace(first_phase=first)
        return clock, (phases - first) % season.length

    def _read_early(self, early: Times, times: Times) -> tuple["Clock", Reading]:
        """Read up to the next row at which the schedule has to be learned again.

        That is each off-schedule row, and each time the number of rows doubles. It is
        learned from the rows up to there, so chunks make no difference.
        """
        n_seen = len(early)
        most = max(_EARLY_ROWS, _EARLY_CYCLES * self.n_phases * bool(self.stated))
        gap, clock = self._absent(times[:1]), self
        if n_seen and (
            n_seen.bit_count() == 1 or self._is_off_schedule(n_seen, times[:1])[0]
        ):
            clock = self._relearned(early, times[:1])
        if n_seen >= most:
            if clock.stated and (
                problem := _period_mismatch(self.n_phases, clock.stated, early)
            ):
                warn(problem, DataWarning)
            clock = clock._replace(early=None, stated=None)
        else:
            times = times[: min(1 << n_seen.bit_length(), most) - n_seen]
            is_off = np.append(clock._is_off_schedule(n_seen, times)[1:], True)
            times = times[: 1 + int(is_off.argmax())]
        # Within the first cycle, a gap may be closed hours or may be missing rows.
        in_doubt = False
        if clock.stated and clock.stated.rows and 0 < n_seen < self.n_phases:
            assert clock.season is not None
            first, this = clock.season.phases(Times.joined([early, times[:1]]))[[0, -1]]
            in_doubt = (this - first) % self.n_phases != n_seen
            times = times[: self.n_phases - n_seen]
        absent = np.append(gap, clock._absent(times)[1:])
        clock, phases = clock._phases(times)
        return clock, Reading(phases, absent, bool(in_doubt))

    def _is_off_schedule(self, n_seen: int, times: Times) -> Bools:
        """Flag rows that miss the next slot, allowing longer gaps as rows add up."""
        if self.schedule is None:
            return np.ones(len(times), bool)
        ticks = self.schedule.ticks(Times.joined([self.latest or times[:1], times]))
        steps, rows = np.diff(ticks), n_seen + np.arange(len(times))
        # Always relearn on a table's first rows, and on the first of its second cycle.
        is_informative = bool(self.stated) & ((rows < 8) | (rows == self.n_phases))
        return (steps < 1) | (steps > 1 + rows // 64) | is_informative

    def _learned(self, times: Times) -> "Clock":
        if self.stated is None:
            return self._replace(schedule=learn_schedule(times))
        schedule = learn_schedule(times, self.n_phases)
        season = table_season(self.n_phases, self.stated, schedule, times)
        return self._replace(season=season, schedule=schedule)

    def _relearned(self, early: Times, row: Times) -> "Clock":
        """Return the clock with its schedule relearned from one more, unread, row."""
        clock = self._learned(Times.joined([early, row]))
        if self.stated is None or self.season is None or clock.season is None:
            return clock
        then, now = self.season.phases(early), clock.season.phases(early)
        start = self.next_phase - 1 - int(then[-1] - then[0])  # the first row's phase
        next_phase = (start + int(now[-1] - now[0]) + 1) % self.n_phases
        if next_phase != self.next_phase and len(early) > self.n_phases:
            warn(
                f"Row {len(early)} shows that the rows keep to another schedule than "
                "they seemed to, so some before it were given the wrong phase of "
                "KnownBounds' table. To show the schedule from the start, give fit two "
                "or more cycles of dated rows.",
                DataWarning,
            )
        return clock._replace(next_phase=next_phase, first_phase=int(now[0]) - start)


def _phases(season: Season, count: int, times: Times | None) -> Ints:
    if season.length == 1:
        return ONE_PHASE
    return np.arange(count) % season.length if times is None else season.phases(times)


def _period_mismatch(n_phases: int, period: Period, times: Times | None) -> str:
    """Return a message if these rows show that ``period`` does not suit the table."""
    lengths = [period.rows or n_phases]
    if not period.rows and times and np.ptp(times.elapsed) >= period.duration:
        schedule = learn_schedule(times, n_phases)
        if schedule is not None and len(times) >= 8:
            lengths = [
                learn_season(period, schedule, times).length,
                round(period.duration / schedule.pace),
                round(period.duration / schedule.step),
            ]
    if n_phases in lengths:
        return ""
    return (
        f"period is {lengths[0]} rows, but KnownBounds has a table of {n_phases} "
        "phases. Make them agree."
    )
