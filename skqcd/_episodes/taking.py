"""What each kind of weigher leaves behind of a block of rows."""

import numpy as np

from skqcd._basics.typing import Floats
from skqcd._episodes.readings import Piece
from skqcd._evidence.stated import StatedWeigher
from skqcd._expected.rows import Rows
from skqcd._kernels.learned.laws import level_at
from skqcd._kernels.state import Scored
from skqcd._learned.weigher import LearnedWeigher

_NONE = np.empty(0)


def stated_piece(weigher: StatedWeigher, rows: Rows, first_row: int) -> Piece:
    phases = rows.phases.repeat(len(rows.x) // len(rows.phases))
    x, exposure = rows.x.copy(), rows.exposure
    return Piece(first_row, weigher, x, None, None, exposure, None, None, None, phases)


def looks_back(weigher: LearnedWeigher, rows: Rows) -> bool:
    """Whether `learned_piece` needs the weigher as it was ahead of the rows."""
    return weigher.centre is not None or _hides_level(weigher, rows)


def learned_piece(
    before: LearnedWeigher, rows: Rows, block: Scored, is_eventful: bool
) -> Piece:
    """The level is wanted only while an episode may be open."""
    x, scores, level, deviation = rows.x.copy(), block.scores, None, None
    if before.centre is not None:
        lines = before.lines(rows, block.first_row)
        x, deviation = np.array(lines.x), rows.x - np.asarray(lines.centre)
    if is_eventful and _hides_level(before, rows):
        level = _levels(before.fork(), rows)
    told = scores.mean, scores.sd, rows.exposure, level, deviation, scores.shift
    return Piece(block.first_row, None, x, *told)


def _hides_level(weigher: LearnedWeigher, rows: Rows) -> bool:
    has_more = len(weigher.learned.season) > 1 or rows.covariates is not None
    return has_more and weigher.is_rolling


def _levels(weigher: LearnedWeigher, rows: Rows) -> Floats:
    """By row and stream. They are refitted only between the weigher's own blocks."""
    levels, plan, begin = np.empty(rows.x.shape), weigher.plan, 0
    times, _ = weigher.timing.read(len(rows.x), rows.elapsed)
    while True:
        part = slice(begin, begin + plan.block - weigher.count % plan.block)
        levels[part] = level_at(plan, weigher.learned.streams, times[part, None])
        if (begin := part.stop) >= len(levels):
            return levels
        weigher.weigh(rows.at(part), np.inf, _NONE, 0, _NONE)
