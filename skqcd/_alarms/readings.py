"""Read one lane's rows out of the buffered blocks."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np

from skqcd._typing import Floats
from skqcd.bounds._scorer import Readings

#: The columns of one lane's readings, named as in `Readings`.
X, MEAN, SD, EXPOSURE, LEVEL, DEVIATION, GAIN = range(7)
N_COLUMNS = 7


def merged(blocks: Iterable[Readings]) -> tuple[Readings, ...]:
    """Return the same rows in as few blocks as their layouts allow."""

    def layout(block: Readings) -> tuple[Any, ...]:
        absent = block.exposure is None, block.level is None, block.deviation is None
        return block.filler, block.x.shape[1], absent

    return tuple(Readings.joined(list(alike)) for _, alike in groupby(blocks, layout))


def since(blocks: Iterable[Readings], row: int) -> tuple[Readings, ...]:
    """Return the blocks without the rows before ``row``."""
    return tuple(
        one if one.first >= row else one.between(row, one.end)
        for one in blocks
        if one.end > row
    )


class Reader:
    """A reader of lanes from blocks, which fills in each block at most once."""

    def __init__(self, blocks: Iterable[Readings]) -> None:
        self._blocks = list(blocks)
        self._firsts = [block.first for block in self._blocks]

    def __call__(self, stream: int, side: int, begin: int, end: int) -> Floats:
        """Return a lane's (rows, `N_COLUMNS`) readings; NaN before it joined."""
        readings = np.full((end - begin, N_COLUMNS), np.nan)
        readings[:, EXPOSURE], readings[:, GAIN] = 1, 0
        start = max(bisect_right(self._firsts, begin) - 1, 0)
        for k in range(start, len(self._firsts)):
            if self._firsts[k] >= end:
                break
            block = self._blocks[k] = self._blocks[k].filled()
            n_streams = block.x.shape[1]
            low, high = max(begin, block.first), min(end, block.end)
            if stream >= n_streams or low >= high:
                continue
            rows = slice(low - block.first, high - block.first)
            arrays: tuple[Any, ...] = block[1 : 1 + N_COLUMNS]
            for column, array in enumerate(arrays):
                if array is not None:
                    place = stream + (column == GAIN) * side * n_streams
                    readings[low - begin : high - begin, column] = array[rows, place]
        return readings
