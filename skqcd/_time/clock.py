"""Where a stream stands in time and in its season."""

from dataclasses import dataclass, replace
from typing import Any

from skqcd._basics.typing import Array, Ints
from skqcd._time.season import ONE_PHASE, Period, Season, learn_season


@dataclass(frozen=True)
class Clock:
    """Never changed: each method that moves it returns a new clock.

    ``wall`` is the rows' local times, or None if they have none.
    """

    season: Season | None = None  # None until a baseline or a stated table fixes it
    next_phase: int = 0
    first_phase: int | None = 0  # the calendar's phase at row 0 of a stated table
    last_time: Any = None

    @property
    def n_phases(self) -> int:
        return 1 if self.season is None else self.season.length

    def for_table(
        self, n_phases: int, period: Period | None, wall: Array | None
    ) -> "Clock":
        """The clock of a stated table, whose phase 0 is the first monitored row."""
        season = Season(n_phases)
        if period is not None and n_phases > 1:
            season = learn_season(period, wall)
            if season.length != n_phases:
                raise ValueError(
                    f"period is {season.length} rows, but KnownBounds has a table of "
                    f"{n_phases} phases. Make them agree."
                )
        return replace(self, season=season, first_phase=None)

    def for_baseline(
        self, period: Period | None, count: int, wall: Array | None
    ) -> tuple["Clock", Ints]:
        """The clock after a baseline of ``count`` rows, and their phases.

        A clock that has a season keeps it, and has passed these rows already.
        """
        season = self.season or learn_season(period, wall)
        first = self.next_phase - (count if self.season else 0)
        phases = season.phases(count, wall, first)
        next_phase = (int(phases[-1]) + 1) % season.length
        return replace(self, season=season, next_phase=next_phase), phases

    def read(self, count: int, wall: Array | None) -> tuple["Clock", Ints]:
        """The phases of the next rows, and the clock that has yet to pass them."""
        season = self.season
        if season is None or season.length == 1:
            return self, ONE_PHASE
        phases = season.phases(count, wall, self.next_phase)
        if wall is None or season.clock == "rows":
            return self, phases
        first = self.first_phase
        if first is None:
            first = int(phases[0]) - self.next_phase
        return replace(self, first_phase=first), (phases - first) % season.length

    def past(self, phases: Ints, count: int) -> "Clock":
        """The clock after the first ``count`` of these rows."""
        if self.n_phases == 1:
            return self
        return replace(self, next_phase=(int(phases[count - 1]) + 1) % self.n_phases)

    def rewound(self) -> "Clock":
        """The clock that takes the baseline's own rows next."""
        return replace(self, next_phase=0)

    def at(self, time: Any) -> "Clock":
        return Clock(self.season, self.next_phase, self.first_phase, time)
