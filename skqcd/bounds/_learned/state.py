"""The learned state of the streams, and the laws that follow from it."""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skqcd import _by_stream as by_stream
from skqcd._baseline.link import Link, shifted_mean, spread
from skqcd._baseline.regression import Effects
from skqcd._baseline.rows import Rows
from skqcd._typing import Array, Bools, Floats, Ints
from skqcd.bounds._laws import Laws
from skqcd.bounds._learned.constants import BLOCK, N_MEANS
from skqcd.bounds._learned.laws import least_favourable, level_at
from skqcd.bounds._learned.records import (
    DETAIL,
    LAW,
    N_LAW,
    N_LIMITS,
    N_READ,
    N_WRITTEN,
    NOW,
    TILE,
    WIDTH,
    FilterScores,
    Frozen,
    Inputs,
    Plan,
    Workspace,
)
from skqcd.bounds._learned.scoring import score_rows
from skqcd.bounds._scorer import Spec
from skqcd.families import Family

_NONE, _NO_TIMES, _NO_DETAIL = np.empty((0, 0)), np.empty(0), np.empty((0, 0), DETAIL)
#: The bits for what a pass keeps. The last two need `MEANS`.
SCORES, MEANS, LEVELS, DETAILS = 1, 2, 4, 8
# The fields to reset when the level is moved, since they refer to the old one.
_RESTARTED = (
    *("open_total", "open_base", "open_items", "open_time", "open_count"),
    *("wander", "previous"),
)
_THAWED = Frozen(_NONE, np.empty((0, 0, 0)))
_SIGNS = np.array([1, -1])


class _WorkingSpace(threading.local):
    """Each thread's law and tile, as records and as floats, and its scratch space."""

    def __init__(self) -> None:
        # Vector loads are slower where they straddle two cache lines.
        size = TILE.itemsize // 8
        floats = np.zeros(size + 8)
        floats = floats[-floats.ctypes.data % 64 // 8 :][:size]
        law, tile = np.empty(N_LAW), (floats.view(TILE), floats.reshape(-1, WIDTH))
        self.arrays = law.view(LAW), law, *tile, np.empty(WIDTH)


_WORK = _WorkingSpace()


def make_plan(
    spec: Spec, memory: float, window: int | None = None, confidence: float = 0.95
) -> Plan:
    signs, n_lanes = spec.signs, float(len(spec.names) * len(spec.signs))
    shared = (
        int(signs[0] < 0),
        len(signs),
        float(spec.height),
        spec.arl * n_lanes,
        n_lanes,
    )
    wander = float(special.ndtri((1 + confidence) / 2)), float(window or 0)
    return with_memory(Plan(*shared, *wander, 0.0, 0, 0, 0), memory)


def with_memory(plan: Plan, memory: float) -> Plan:
    """Return the plan with means that span ``memory``, each of whole blocks."""
    rows, n_means = BLOCK, N_MEANS
    if memory < np.inf:
        rows = math.ceil(memory / N_MEANS)
        rows = rows if rows <= BLOCK else BLOCK * round(rows / BLOCK)
        n_means = min(round(memory / rows), N_MEANS)
    return plan._replace(
        memory=float(memory), block=min(rows, BLOCK), mean_rows=rows, n_means=n_means
    )


class Learned(NamedTuple):
    """What has been learned of the streams, which are every array's last axis."""

    streams: Array  # of `STREAM`
    filters: Floats  # (numbers in `FILTERS`, streams)
    season: Floats  # (phases, streams) the baseline's level, which `level` adds to
    # (1, streams) `BaselineModel.a`. It is by phase only in what older files stored.
    variance: Floats
    effects: Effects

    def fork(self, learns: bool) -> "Learned":
        """Return a copy. Unless it ``learns``, all but the filters are shared."""
        streams, filters, season, variance, effects = self
        if learns:  # As plain numbers, since numpy copies records one field at a time.
            streams, season = (
                streams.view(float).copy().view(streams.dtype),
                season.copy(),
            )
        return Learned(streams, filters.copy(), season, variance, effects)

    def forget_recent(self, which: Ints | list[int] | slice = slice(None)) -> None:
        """Empty the filters, in place, since the next rows need not follow on."""
        self.filters[:, which] = 0

    def joined(self, new: "Learned") -> "Learned":
        return by_stream.joined([self, new._like(self)])

    def replaced(self, streams: Ints, new: "Learned") -> "Learned":
        return by_stream.replaced(self, streams, new._like(self))

    def moved(
        self, which: Ints, effect: Floats, factor: Floats | float = 1.0
    ) -> "Learned":
        """Return a copy with some levels moved by ``effect``, on the link's scale.

        Real values are first multiplied by ``factor``, with their season and noise.
        """
        streams, own = self.streams.copy(), self.streams[which]
        factors = np.ones(len(streams))
        factors[which] = factor
        for name in ("level", "slope", "scale"):
            own[name] *= factor
        own["level"] += effect
        # The means behind a rolling level move too, as if it had always been there.
        level, slope, anchor = (own[k][:, None] for k in ("level", "slope", "anchor"))
        line = level + slope * (own["times"] - anchor)
        own["means"] = np.where(np.isnan(own["means"]), np.nan, line)
        for name in _RESTARTED:
            own[name] = 0
        streams[which] = own
        effects = self.effects._replace(slopes=self.effects.slopes * factors)
        season, variance = self.season * factors, self.variance * factors**2
        moved = Learned(streams, self.filters.copy(), season, variance, effects)
        moved.forget_recent(which)
        return moved

    def _like(self, other: "Learned") -> "Learned":
        return self._replace(variance=self.variance.repeat(len(other.variance), axis=0))

    def scores(
        self,
        plan: Plan,
        rows: Rows,
        count: int,
        learns: int,
        keeps: int = SCORES,
        frozen: Frozen | None = None,
    ) -> FilterScores:
        """Score rows that follow ``count`` others, updating the state in place.

        Window bounds keep the result of `frozen` between calls, and give it here.
        """
        shape = n_rows, n_streams = rows.x.shape
        effect = doubt = _NONE
        if rows.covariates is not None:
            effect = np.ascontiguousarray(self.effects.of(rows.covariates))
            news = rows.covariates
            if rows.settled is not None:  # The level has made up for the slope's error.
                news = np.column_stack([news[:, :-1], news[:, -1] - rows.settled])
            doubt = np.ascontiguousarray(self.effects.error_inflation(news))
        given = Inputs(
            rows.phases,
            _NO_TIMES if rows.times is None else rows.times,
            count,
            rows.x,
            _NONE if rows.exposure is None else np.ascontiguousarray(rows.exposure),
            effect,
            doubt,
            _NONE if rows.marked is None else rows.marked.astype(float, order="C"),
        )
        frozen = frozen or _THAWED
        if effect is not _NONE or rows.exposure is not None or rows.times is not None:
            frozen = Frozen(frozen.limits, _THAWED.laws)
        elif frozen is _THAWED:
            frozen = Frozen(_NONE, self._room_for_laws())
        n_scored = n_rows if keeps & SCORES else 1
        scores = FilterScores(
            np.empty((n_scored, plan.n_sides * n_streams)),
            np.empty((n_scored, N_LIMITS, n_streams)),
            np.empty((n_scored, n_streams), np.uint8),
            np.empty((n_scored, n_streams), np.uint8),
            plan.first_side,
            plan.height,
            np.empty(shape) if keeps & MEANS else _NONE,
            np.empty(shape) if keeps & MEANS else _NONE,
            np.empty(shape) if keeps & LEVELS else _NONE,
            np.empty(shape, DETAIL) if keeps & DETAILS else _NO_DETAIL,
        )
        score_rows(plan, given, learns, self.workspace(frozen), scores)
        return scores

    def frozen(self) -> Frozen:
        """Return what scoring reads, for as long as nothing is learned."""
        limits = self._numbers()[:, N_WRITTEN : N_WRITTEN + N_READ]
        return Frozen(limits.T.copy(), self._room_for_laws())

    def workspace(self, frozen: Frozen = _THAWED) -> Workspace:
        """Return the arrays as the kernels take them."""
        streams, filters, season, variance, _ = self
        working = frozen, *_WORK.arrays
        return Workspace(streams, self._numbers(), filters, season, variance, *working)

    def _numbers(self) -> Floats:
        return self.streams.view(float).reshape(len(self.streams), -1)

    def _room_for_laws(self) -> Floats:
        return np.zeros((len(self.season), N_LAW, len(self.streams)))


def is_open(streams: Array) -> Bools:
    """Return, as (streams, 2), whether a side is watched and has room to move."""
    is_at_edge = (streams["edge"][:, None] == _SIGNS) & (
        _SIGNS * streams["level"][:, None] > -1
    )
    return (streams["watched"] > 0) & ~is_at_edge


def expected(plan: Plan, learned: Learned, time: float) -> Floats:
    """Return the mean, standard deviation, r and q, as (4, phases, streams)."""
    found = np.empty((4, *learned.season.shape))
    types = np.column_stack([learned.streams[name] for name in Link._fields])
    for kind in np.unique(types, axis=0):
        curve, alike = Link(*kind), (types == kind).all(axis=1)
        own = learned.streams[alike]
        mean, level = learned.season[:, alike], level_at(plan, own, time)
        if level.any():
            mean = shifted_mean(curve, mean, level)
        terms = (own[name] for name in ("b", "c", "dispersion", "exposure", "exposure"))
        parts = spread(curve, mean, learned.variance[:, alike], *terms)
        found[:, :, alike] = np.broadcast_arrays(mean, *parts)
    return found


def laws_of(
    family: Family,
    families: Sequence[Family],
    plan: Plan,
    sides: slice,
    learned: Learned,
    centre: Learned | None,
    time: float,
) -> Laws:
    streams, signs = learned.streams, _SIGNS[sides]
    mean, fitted_sd, r, q = expected(plan, learned, time)[:, :, None]
    now, sign = streams["sd"][:, NOW], signs[:, None]
    sd, amount = fitted_sd * now, streams["tolerance"]
    amount = np.where(streams["is_count"], amount / streams["exposure"], amount)
    lengths = least_favourable(
        sign * r * now,
        sign * q * now,
        streams["error"][:, NOW],
        streams["margin"][:, NOW, sides].T - streams["error"][:, NOW],
        (amount + streams["tolerance_share"] * abs(mean)) / sd,
        streams["min_shift"],
    )
    pre, post = ((mean + sign * sd * one).reshape(len(mean), 1, -1) for one in lengths)

    # Real values carry their spread in the scale, and the others in the weight.
    is_real = np.array([np.isinf(one.support[0]) for one in families])
    scale = np.tile(streams["scale"], (len(mean), 1, 1))
    dispersion = streams["dispersion"]
    with np.errstate(all="ignore"):
        own = np.sqrt(family.variance(mean, scale) * dispersion / streams["exposure"])
        scale = np.where(is_real, scale * sd / own, scale)
    excess = np.maximum(dispersion * np.where(is_real, 1, now**2), 1)
    weight = is_open(streams)[:, sides].T * streams["weight"][:, NOW, sides].T / excess
    return Laws(
        family,
        pre,
        post,
        np.tile(scale, len(signs)),
        weight.ravel(),
        np.repeat(signs, len(streams)),
        mean[:, 0],
        None if centre is None else expected(plan, centre, time)[0],
    )
