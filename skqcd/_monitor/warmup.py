"""Gather rows for a baseline, for all streams or for one, and check their number."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from skqcd._baseline.baseline import Baseline
from skqcd._baseline.peers import check_enough_peers
from skqcd._baseline.places import Places
from skqcd._baseline.regression import outlying_covariates
from skqcd._baseline.rows import Rows
from skqcd._data.clock import Clock
from skqcd._data.season import Season, undated_error
from skqcd._data.table import Layout
from skqcd._data.times import AUTO, Times
from skqcd._monitor.rule import check_sizes
from skqcd._monitor.settings import SIGNS, Settings
from skqcd._monitor.streams import provisional
from skqcd._typing import Bools, Floats, Ints
from skqcd._validation import LAW_CELLS

# Two rows that happen to come close together say nothing of the frequency.
_ROWS_FOR_GRID, _ROWS_FOR_PACE = 3, 16
# A year of working days, or of whole weeks, is a few days short of a year.
_WHOLE_CYCLE = 0.98


class Warmup(NamedTuple):
    """An immutable buffer of rows. Successive buffers share a list, to avoid copies."""

    shared: list[tuple[Floats, Times | None]]
    n_blocks: int = 0
    n_rows: int = 0
    least: int = 0  # the rows that the season has turned out to need

    @classmethod
    def of(cls, x: Floats | None, times: Times | None, least: int = 0) -> "Warmup":
        empty = cls([], least=least)
        return empty if x is None else empty.extended(x, times)

    def extended(self, x: Floats, times: Times | None) -> "Warmup":
        shared = self.shared
        if len(shared) > self.n_blocks or not shared:  # Others may be using it.
            shared = shared[: self.n_blocks]
        shared.append((x.copy(), times))
        return Warmup(shared, len(shared), self.n_rows + len(x), self.least)

    def widened(self, n_new: int) -> "Warmup":
        """Return the warm-up with new columns, which are NaN in its rows so far."""
        if not self.n_rows:
            return self
        x, times = self.joined()
        wider = np.pad(x, [(0, 0), (0, n_new)], constant_values=np.nan)
        return Warmup.of(wider, times, self.least)

    def joined(self) -> tuple[Floats, Times | None]:
        """Return all the values, and their times if every row has one."""
        blocks = self.shared[: self.n_blocks]
        dated = [times for _, times in blocks if times is not None]
        times = Times.joined(dated) if len(dated) == len(blocks) else None
        return np.concatenate([x for x, _ in blocks]), times

    def __reduce__(self) -> tuple[Any, ...]:
        x, times = self.joined() if self.n_rows else (None, None)
        return Warmup.of, (x, times, self.least)


class TooShort(ValueError):
    """The baseline holds too few cycles of a season."""

    def __init__(self, message: str, needed: int = 0) -> None:
        super().__init__(message)
        self.needed = needed


def check_warmup(settings: Settings, layout: Layout, names: Sequence[Hashable]) -> None:
    """Refuse now what would fail at the end of the first warm-up."""
    settings, period = provisional(settings), settings.period
    if period not in (None, AUTO):
        assert period is not None
        if not period.rows and layout.clock is None:
            raise undated_error()
        check_sizes(settings, names, period.rows)
        _check_rows(settings, 2 * period.rows, f"A season of {period.rows} rows")
    for curve in settings.periods[1:]:
        if not curve.rows and layout.clock is None:
            raise undated_error()
        _check_rows(settings, curve.rows, f"A further season of {curve.rows} rows")
    check_sizes(settings, names, 1)
    if settings.peers and not settings.is_open:
        check_enough_peers(len(names) - 1)
    if layout.clock is None:
        settings.bounds._check_undated()
    _check_rows(settings, *settings.bounds._least_rows())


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
        _check_rows(settings, *settings.bounds._least_rows())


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


def check_curves(clock: Clock, n_rows: int, times: Times | None) -> None:
    """Refuse a further season of which the baseline has not seen a whole cycle."""
    for curve in clock.curves:
        length, phases = curve.season.length, curve.past_phases(n_rows, times)
        covered = 1 + int((np.diff(phases) % length).sum())
        if covered < _WHOLE_CYCLE * length:
            needed = math.ceil(n_rows * length / covered)
            raise TooShort(
                f"The season {curve.period.parameter!r} needs a baseline of one whole "
                f"cycle, about {needed} rows, and two are better; got {n_rows}. Fit on "
                "more rows (or raise warmup, if the baseline comes from it), or leave "
                "it out of period.",
                needed,
            )


def _check_rows(settings: Settings, needed: int, what: str) -> None:
    if settings.warmup < needed:
        raise ValueError(
            f"{what} needs a baseline of at least {needed} rows, but a warm-up has "
            f"{settings.warmup}. Set warmup to {needed} or more."
        )


class StreamWarmups(NamedTuple):
    """Immutable warm-ups by stream. A row is value, phase, exposure and covariates."""

    by_stream: dict[int, Warmup]

    def restarted(self, streams: Iterable[int]) -> "StreamWarmups":
        """Return the warm-ups with an empty one for each of these streams."""
        return StreamWarmups(
            self.by_stream | {stream: Warmup([]) for stream in streams}
        )

    def without(self, stream: int) -> "StreamWarmups":
        return StreamWarmups(
            {s: one for s, one in self.by_stream.items() if s != stream}
        )

    def rows_to_go(self, rows: Rows, needed: int) -> int:
        """Count the rows until some stream has ``needed`` values; all if none does."""
        lacking = [max(needed - one.n_rows, 1) for one in self.by_stream.values()]
        counts = np.cumsum(self._own(rows)[1], axis=0)
        is_enough = (counts >= lacking).any(axis=1)
        return int(is_enough.argmax()) + 1 if is_enough.any() else len(counts)

    def _own(self, rows: Rows) -> tuple[Rows, Bools]:
        """Return these streams' columns of the rows, and a mask of usable values."""
        own = rows.of_streams(np.array(list(self.by_stream), np.int64))
        is_seen = np.isfinite(own.x)
        return own, is_seen if own.marked is None else is_seen & ~own.marked

    def ready(self, needed: int) -> list[int]:
        return [s for s, one in self.by_stream.items() if one.n_rows >= needed]

    def after(self, rows: Rows) -> "StreamWarmups":
        """Return the warm-ups with these rows' usable values added."""
        own, is_seen = self._own(rows)
        by_stream = dict(self.by_stream)
        streams = list(by_stream)
        phases = np.broadcast_to(rows.phases, len(rows.x))
        for k in np.flatnonzero(is_seen.any(axis=0)).tolist():
            parts = [own.x[:, k], phases]
            parts += [] if own.exposure is None else [own.exposure[:, k]]
            parts += [] if own.covariates is None else [own.covariates]
            stream = streams[k]
            block = np.column_stack(parts)[is_seen[:, k]]
            by_stream[stream] = by_stream[stream].extended(block, None)
        return StreamWarmups(by_stream)

    def baseline(
        self, stream: int, n_phases: int, has_exposure: bool, is_rolling: bool
    ) -> Baseline:
        table, _ = self.by_stream[stream].joined()
        covariates = table[:, 2 + has_exposure :]
        rows = Rows(
            table[:, :1].copy(),
            np.array(table[:, 1], np.int64),
            table[:, 2:3] if has_exposure else None,
            covariates if covariates.size else None,
            times=np.arange(1.0 - len(table), 1) if is_rolling else None,
        )
        kept = np.arange(len(table))
        if rows.covariates is not None:  # Monitoring has warned of them already.
            kept = kept[~outlying_covariates(rows.covariates).any(axis=1)]
        return Baseline(rows.at(kept), n_phases, Places(kept))


NO_WARMUPS = StreamWarmups({})
