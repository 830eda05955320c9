"""Recent rows as the monitor saw them, from which an episode takes its own."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from skqcd._baseline.model import at_laws
from skqcd._baseline.rows import Rows
from skqcd._evidence.stated import StatedScorer
from skqcd._mixed_family import dispatch
from skqcd._typing import Floats, Ints

#: The columns of one lane's readings, named as in `Piece`.
X, MEAN, SD, EXPOSURE, LEVEL, DEVIATION, GAIN = range(7)
N_COLUMNS = 7
_BLOCK_CELLS = 2**17


class Piece(NamedTuple):
    """Consecutive rows. Arrays are (rows, streams), and None where they do not apply.

    Stated laws do not change, so what they expect is worked out only when it is needed.
    """

    first: int
    scorer: StatedScorer | None  # until it has been worked out
    x: Floats  # per unit of exposure, and squared for a family of squares
    mean: Floats | None = None
    sd: Floats | None = None
    exposure: Floats | None = None
    level: Floats | None = None  # of rolling bounds, if it does not show in ``mean``
    deviation: Floats | None = None  # what was squared
    gain: Floats | None = None  # (rows, lanes) the evidence, at the smallest size
    phases: Ints | None = None  # until it has been worked out

    @property
    def end(self) -> int:
        return self.first + len(self.x)

    def between(self, begin: int, end: int) -> "Piece":
        """A copy of these rows."""
        rows = slice(begin - self.first, end - self.first)
        arrays: list[Any] = [_copied(one, rows) for one in self[2:]]
        return Piece(begin, self.scorer, *arrays)

    def worked_out(self) -> "Piece":
        if self.scorer is None:
            return self
        laws = self.scorer.laws
        cells = laws.n_ages * laws.n_lanes * self.scorer.n_sizes
        step = max(_BLOCK_CELLS // cells, 1)
        return _joined(
            [
                _by_stated_laws(self.between(begin, begin + step), self.scorer)
                for begin in range(self.first, self.end, step)
            ]
        )


def _copied(array: Any, rows: slice) -> Any:
    return None if array is None else array[rows].copy()


def _by_stated_laws(piece: Piece, scorer: StatedScorer) -> Piece:
    assert piece.phases is not None
    n_rows, n_streams = piece.x.shape
    lines = scorer.lines(Rows(piece.x, piece.phases, piece.exposure), piece.first)
    laws, phases = scorer.laws.for_rows(piece.first, n_rows, piece.phases)
    scale = laws.scale[phases % len(laws.scale), 0, :n_streams]
    exposure = 1.0 if piece.exposure is None else piece.exposure
    slope, pivot = (one[:, -1, : laws.n_lanes] for one in (lines.slope, lines.pivot))
    with np.errstate(all="ignore"):
        sd = dispatch(laws.family, at_laws, lines.mean, scale, exposure)[1]
        x = np.tile(lines.x, laws.n_lanes // n_streams)
        gain = np.nan_to_num(slope * (x - pivot))
    sd = np.broadcast_to(sd, lines.x.shape)
    return Piece(piece.first, None, lines.x, lines.mean, sd, piece.exposure, gain=gain)


def _joined(pieces: Sequence[Piece]) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    arrays: list[Any] = [
        None if parts[0] is None else np.concatenate(parts)
        for parts in list(zip(*pieces, strict=True))[2:]
    ]
    return Piece(pieces[0].first, pieces[0].scorer, *arrays)


def merged(pieces: Iterable[Piece]) -> tuple[Piece, ...]:
    """The same rows in as few pieces as their layouts allow."""

    def layout(piece: Piece) -> tuple[Any, ...]:
        absent = piece.exposure is None, piece.level is None, piece.deviation is None
        return piece.scorer, piece.x.shape[1], absent

    return tuple(_joined(list(alike)) for _, alike in groupby(pieces, layout))


def since(pieces: Iterable[Piece], row: int) -> tuple[Piece, ...]:
    return tuple(
        one if one.first >= row else one.between(row, one.end)
        for one in pieces
        if one.end > row
    )


class Reader:
    """Reads lanes out of pieces, working each out at most once."""

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._pieces = list(pieces)
        self._firsts = [piece.first for piece in self._pieces]

    def __call__(self, stream: int, side: int, begin: int, end: int) -> Floats:
        """(rows, `N_COLUMNS`) A stream is missing in the rows before it joined."""
        readings = np.full((end - begin, N_COLUMNS), np.nan)
        readings[:, EXPOSURE], readings[:, GAIN] = 1, 0
        for k in range(
            max(bisect_right(self._firsts, begin) - 1, 0), len(self._firsts)
        ):
            if self._firsts[k] >= end:
                break
            piece = self._pieces[k] = self._pieces[k].worked_out()
            n_streams = piece.x.shape[1]
            low, high = max(begin, piece.first), min(end, piece.end)
            if stream >= n_streams or low >= high:
                continue
            rows = slice(low - piece.first, high - piece.first)
            arrays: tuple[Any, ...] = piece[2 : 2 + N_COLUMNS]
            for column, array in enumerate(arrays):
                if array is not None:
                    place = stream + (column == GAIN) * side * n_streams
                    readings[low - begin : high - begin, column] = array[rows, place]
        return readings
