"""Rows on their way to becoming a baseline, and whether they will be enough."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from skqcd._data.clock import Clock
from skqcd._data.season import Season, undated
from skqcd._data.table import Layout
from skqcd._data.times import AUTO, Times
from skqcd._fitting.arranging import provisional
from skqcd._fitting.model import check_sizes
from skqcd._fitting.settings import SIGNS, Settings
from skqcd._typing import Floats, Ints
from skqcd._validation import LAW_CELLS
from skqcd.bounds import RollingBounds, WindowBounds

# Two rows that happen to come close together say nothing of the pace.
_ROWS_FOR_GRID, _ROWS_FOR_PACE = 3, 16


class Warmup(NamedTuple):
    """Never changed. Like alarm logs, warm-ups share a list, so none copies it."""

    shared: list[tuple[Floats, Times | None]]
    n_pieces: int = 0
    n_rows: int = 0
    least: int = 0  # the rows that the season has turned out to need

    @classmethod
    def of(cls, x: Floats | None, times: Times | None, least: int = 0) -> "Warmup":
        empty = cls([], least=least)
        return empty if x is None else empty.extended(x, times)

    def extended(self, x: Floats, times: Times | None) -> "Warmup":
        shared = self.shared
        if len(shared) > self.n_pieces or not shared:  # Others may be using it.
            shared = shared[: self.n_pieces]
        shared.append((x.copy(), times))
        return Warmup(shared, len(shared), self.n_rows + len(x), self.least)

    def widened(self, n_new: int) -> "Warmup":
        """With further columns, which have been missing so far."""
        if not self.n_rows:
            return self
        x, times = self.joined()
        return Warmup.of(
            np.pad(x, [(0, 0), (0, n_new)], constant_values=np.nan), times, self.least
        )

    def joined(self) -> tuple[Floats, Times | None]:
        """All the values, and their times if every row has one."""
        pieces = self.shared[: self.n_pieces]
        dated = [times for _, times in pieces if times is not None]
        times = Times.joined(dated) if len(dated) == len(pieces) else None
        return np.concatenate([x for x, _ in pieces]), times

    def __reduce__(self) -> tuple[Any, ...]:
        return Warmup.of, (
            *(self.joined() if self.n_rows else (None, None)),
            self.least,
        )


class TooShort(ValueError):
    """The baseline holds less than two cycles of its season."""

    def __init__(self, message: str, needed: int = 0) -> None:
        super().__init__(message)
        self.needed = needed


def check_warmup(settings: Settings, layout: Layout, names: Sequence[Hashable]) -> None:
    """Refuse now what would fail at the end of the first warm-up."""
    settings, period = provisional(settings), settings.period
    if period not in (None, AUTO):
        assert period is not None
        if not period.rows and layout.clock is None:
            raise undated()
        check_sizes(settings, names, period.rows)
        _check_rows(settings, 2 * period.rows, f"A season of {period.rows} rows")
    check_sizes(settings, names, 1)
    bounds = settings.bounds
    if isinstance(bounds, RollingBounds) and layout.clock is None:
        bounds._memory(Clock())  # A span needs dates.
    _check_window(settings)


def check_laws(settings: Settings, names: Sequence[Hashable], n_phases: int) -> None:
    LAW_CELLS.check(n_phases * len(names) * len(SIGNS[settings.direction]))


def check_span(
    settings: Settings, names: Sequence[Hashable], clock: Clock, n_rows: int
) -> None:
    """Refuse a season given as a span, as soon as the rows show it to be too long."""
    period, schedule = settings.period, clock.schedule
    if period is None or schedule is None:
        return
    if n_rows >= (_ROWS_FOR_GRID if schedule.is_anchored else _ROWS_FOR_PACE):
        check_laws(settings, names, round(period.duration / schedule.pace))


def check_refit(settings: Settings, season: Season, phases: Ints) -> None:
    """Refuse now what would fail at the end of the warm-up that follows an alarm."""
    if settings.after_alarm == "refit":
        what = 'after_alarm="refit" learns the season again, and so'
        _check_rows(settings, season.rows_needed(phases), what)
        _check_window(settings)


def check_baseline_size(
    settings: Settings, season: Season, x: Floats, phases: Ints
) -> None:
    n_rows, n_streams = x.shape
    LAW_CELLS.check(season.length * n_streams * len(SIGNS[settings.direction]))
    if n_rows < 2:
        raise ValueError(
            f"The baseline has {n_rows} sample(s), but at least 2 quiet rows are "
            "needed, and 100 or more are better. With none, use KnownBounds."
        )
    needed = season.rows_needed(phases)
    if n_rows < needed:
        raise TooShort(
            f"A season of {season.length} rows needs a baseline of at least {needed} "
            f"rows, two whole cycles; got {n_rows}. Fit on more rows (or raise warmup, "
            "if the baseline comes from it), or leave period out.",
            needed,
        )


def _check_window(settings: Settings) -> None:
    if isinstance(bounds := settings.bounds, WindowBounds) and bounds.window:
        _check_rows(settings, 2 * bounds.window, f"window={bounds.window}")


def _check_rows(settings: Settings, needed: int, what: str) -> None:
    if settings.warmup < needed:
        raise ValueError(
            f"{what} needs a baseline of at least {needed} rows, but a warm-up has "
            f"{settings.warmup}. Set warmup to {needed} or more."
        )
