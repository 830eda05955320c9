"""What each kind of weigher leaves behind of a block of rows."""

import numpy as np

from skqcd._baseline.rows import Rows
from skqcd._episodes.readings import Piece
from skqcd._evidence.stated import StatedScorer
from skqcd._kernels.learned.laws import level_at
from skqcd._kernels.state import Scored
from skqcd._learned.scorer import LearnedScorer
from skqcd._typing import Floats

_NONE = np.empty(0)


def stated_piece(scorer: StatedScorer, rows: Rows, first_row: int) -> Piece:
    phases = rows.phases.repeat(len(rows.x) // len(rows.phases))
    x, exposure = rows.x.copy(), rows.exposure
    return Piece(first_row, scorer, x, None, None, exposure, None, None, None, phases)


def looks_back(scorer: LearnedScorer, rows: Rows) -> bool:
    """Whether `learned_piece` needs the weigher as it was ahead of the rows."""
    return scorer.centre is not None or _hides_level(scorer, rows)


def learned_piece(
    before: LearnedScorer, rows: Rows, block: Scored, is_eventful: bool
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


def _hides_level(scorer: LearnedScorer, rows: Rows) -> bool:
    has_more = len(scorer.learned.season) > 1 or rows.covariates is not None
    return has_more and scorer.is_rolling


def _levels(scorer: LearnedScorer, rows: Rows) -> Floats:
    """By row and stream. They are refitted only between the weigher's own blocks."""
    levels, plan, begin = np.empty(rows.x.shape), scorer.plan, 0
    times, _ = scorer.timing.read(len(rows.x), rows.elapsed)
    while True:
        part = slice(begin, begin + plan.block - scorer.count % plan.block)
        levels[part] = level_at(plan, scorer.learned.streams, times[part, None])
        if (begin := part.stop) >= len(levels):
            return levels
        scorer.weigh(rows.at(part), np.inf, _NONE, 0, _NONE)
