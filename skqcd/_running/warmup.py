"""Rows on their way to becoming a baseline."""

from typing import NamedTuple

import numpy as np

from skqcd._basics.limits import LAW_CELLS
from skqcd._basics.typing import Array, Floats, Ints
from skqcd._fitting.settings import SIGNS, Settings
from skqcd._time.season import Season


class Warmup(NamedTuple):
    pieces: tuple[tuple[Floats, Array | None], ...] = ()  # values, and local times
    n_rows: int = 0

    def extended(self, x: Floats, wall: Array | None) -> "Warmup":
        return Warmup((*self.pieces, (x.copy(), wall)), self.n_rows + len(x))

    def joined(self) -> tuple[Floats, Array | None]:
        """All the values, and their times if every row has one."""
        walls = [wall for _, wall in self.pieces if wall is not None]
        wall = np.concatenate(walls) if len(walls) == len(self.pieces) else None
        return np.concatenate([x for x, _ in self.pieces]), wall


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
        raise ValueError(
            f"A season of {season.length} rows needs a baseline of at least {needed} "
            f"rows, two whole cycles; got {n_rows}. Fit on more rows (or raise warmup, "
            "if the baseline comes from it), or leave period out."
        )
    if settings.after_alarm == "refit" and settings.warmup < needed:
        raise ValueError(
            f'after_alarm="refit" learns the season again from {settings.warmup} rows, '
            f"but two whole cycles are needed. Set warmup to {needed} or more."
        )
