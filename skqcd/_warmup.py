"""Rows on their way to becoming a baseline."""

from typing import NamedTuple

import numpy as np

from skqcd._typing import Array, Floats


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
