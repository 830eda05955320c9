"""Read one lane's rows out of the buffered blocks, and find its present level."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np

from skqcd._baseline.link import IDENTITY, LOG
from skqcd._baseline.model import link_of
from skqcd._typing import Floats
from skqcd.bounds._scorer import Readings
from skqcd.families import Family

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


# Standard errors by which the later rows must differ for the earlier to be left out,
# and standard deviations at which a value is winsorised.
_CLEAR = 3.0
_FEWEST = 8


def present_level(readings: Floats, family: Family) -> tuple[float, float, int] | None:
    """Estimate how far the latest rows lie from what is expected; None if no rows.

    Returns the move on the link's scale, the move of the centre for a family of
    squares, and the number of rows used: the latest that share one level.
    """
    rows, centre = readings[np.isfinite(readings[:, [X, MEAN]]).all(axis=1)], 0.0
    if not len(rows):
        return None
    if family.squared:
        rows = rows[-_steady(rows[:, DEVIATION]) :]
        centre = float(_winsorised(rows[:, DEVIATION]).mean())
        rows[:, X] = np.square(rows[:, DEVIATION] - centre)
    rows = rows[-_steady((rows[:, X] - rows[:, MEAN]) / rows[:, SD]) :]
    curve, (x, mean, items) = link_of(family), rows[:, [X, MEAN, EXPOSURE]].T
    if curve.link == IDENTITY:
        move = float(np.average(_winsorised(x - mean), weights=items))
        return move, centre, len(rows)
    # As for the rolling level, a count of zero is taken as one half.
    total, due = (float(items @ (one - curve.low)) for one in (x, mean))
    least, most = 0.5 if curve.is_count else 1e-13 * due, items.sum() * curve.width
    ratio = max(total, least) / due
    if curve.link != LOG:
        ratio *= (most - due) / max(most - total, least)
    return math.log(ratio), centre, len(rows)


def _steady(values: Floats) -> int:
    """Count the last values that share one level, by halving until they agree."""
    count = len(values)
    while count >= 2 * _FEWEST:
        recent, half = values[-count:], count // 2
        noise = _spread(np.diff(recent)) / math.sqrt(2) or recent.std()
        # The last few alone must agree too, or a late move would be averaged in.
        if all(
            abs(_winsorised(recent[-n:]).mean() - _winsorised(recent[:half]).mean())
            <= _CLEAR * noise * math.sqrt(1 / n + 1 / half)
            for n in (half, _FEWEST)
        ):
            break
        count = half
    return count


def _spread(values: Floats) -> float:
    return 1.4826 * float(np.median(abs(values - np.median(values))))


def _winsorised(values: Floats) -> Floats:
    middle, reach = np.median(values), _CLEAR * (_spread(values) or np.inf)
    return np.clip(values, middle - reach, middle + reach)
