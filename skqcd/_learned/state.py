"""What has been learned of some streams, and one pass of rows over it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from skqcd import _by_stream as by_stream
from skqcd._baseline.regression import Effects
from skqcd._baseline.rows import Rows
from skqcd._kernels.learned.constants import BLOCK, N_MEANS, SLOW
from skqcd._kernels.learned.scorer import weigh
from skqcd._kernels.learned.state import (
    DETAIL,
    LAW,
    N_JUMPS,
    TILE,
    WIDTH,
    Given,
    Plan,
    Scores,
    State,
)
from skqcd._typing import Array, Floats, Ints

_NONE, _NO_TIMES, _NO_DETAIL = np.empty((0, 0)), np.empty(0), np.empty((0, 0), DETAIL)
#: What a pass keeps beside the scores: nothing, the means and spreads, or all.
SCORES, MEANS, DETAILS = range(3)


def make_plan(
    signs: list[int],
    n_streams: int,
    arl: float,
    height: float,
    memory: float,
    window: int | None = None,
    confidence: float = 0.95,
) -> Plan:
    n_lanes = float(n_streams * len(signs))
    shared = int(signs[0] < 0), len(signs), float(height), arl * n_lanes, n_lanes
    wander = float(special.ndtri((1 + confidence) / 2)), float(window or SLOW)
    return with_memory(Plan(*shared, *wander, 0.0, 0, 0, 0), memory)


def with_memory(plan: Plan, memory: float) -> Plan:
    """The level's means span ``memory``, and each is made of whole blocks."""
    rows, n_means = BLOCK, N_MEANS
    if memory < np.inf:
        rows = math.ceil(memory / N_MEANS)
        rows = rows if rows <= BLOCK else BLOCK * round(rows / BLOCK)
        n_means = min(round(memory / rows), N_MEANS)
    return plan._replace(
        memory=float(memory), block=min(rows, BLOCK), mean_rows=rows, n_means=n_means
    )


class Learned(NamedTuple):
    """The streams are every array's last axis."""

    streams: Array  # of `STREAM`
    season: Floats  # (phases, streams) the baseline's level, which `level` adds to
    # (1, streams) `BaselineModel.a`. It is by phase only in what older files stored.
    variance: Floats
    effects: Effects

    def fork(self, is_rolling: bool) -> "Learned":
        season = self.season.copy() if is_rolling else self.season
        # As plain numbers, since numpy copies records one field at a time.
        streams = self.streams.view(float).copy().view(self.streams.dtype)
        return Learned(streams, season, self.variance, self.effects)

    def joined(self, new: "Learned") -> "Learned":
        return by_stream.joined([self, new._like(self)])

    def replaced(self, streams: Ints, new: "Learned") -> "Learned":
        return by_stream.replaced(self, streams, new._like(self))

    def _like(self, other: "Learned") -> "Learned":
        return self._replace(variance=self.variance.repeat(len(other.variance), axis=0))

    def scores(
        self,
        plan: Plan,
        rows: Rows,
        count: int,
        learns: int,
        keeps: int = SCORES,
        laws: Array | None = None,
    ) -> Scores:
        """Take rows that follow ``count`` others. This changes the arrays.

        ``laws`` is a table of `LAW` by phase, which frozen bounds can keep.
        """
        shape = n_rows, n_streams = rows.x.shape
        effect = doubt = _NONE
        if rows.covariates is not None:
            effect = np.ascontiguousarray(self.effects.of(rows.covariates))
            doubt = np.ascontiguousarray(self.effects.doubt(rows.covariates))
        given = Given(
            rows.phases,
            _NO_TIMES if rows.times is None else rows.times,
            count,
            rows.x,
            _NONE if rows.exposure is None else np.ascontiguousarray(rows.exposure),
            effect,
            doubt,
            _NONE if rows.marked is None else rows.marked.astype(float, order="C"),
        )
        if rows.has_context or rows.times is not None:
            laws = np.empty((1, n_streams), LAW)
        elif laws is None:
            laws = np.zeros(self.season.shape, LAW)
        scores = Scores(
            np.empty((n_rows, plan.n_sides * n_streams)),
            np.empty((n_rows, N_JUMPS, n_streams)),
            np.empty(shape, np.uint8),
            np.empty(shape) if keeps else _NONE,
            np.empty(shape) if keeps else _NONE,
            np.empty(shape, DETAIL) if keeps == DETAILS else _NO_DETAIL,
        )
        tile, numbers = (
            np.empty(1, TILE),
            self.streams.view(float).reshape(n_streams, -1),
        )
        working = laws, laws.view(float), tile, tile.view(float), np.empty(WIDTH)
        state = State(self.streams, numbers, self.season, self.variance, *working)
        weigh(plan, given, learns, state, scores)
        return scores
