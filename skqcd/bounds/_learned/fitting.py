"""Fit learned bounds: fit the baseline robustly, then replay it to set the limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from skqcd._baseline.incidents import median, usual_spread
from skqcd._baseline.level import TOO_LARGE, WINSOR, left_out_shifts
from skqcd._baseline.link import IDENTITY, LOG
from skqcd._baseline.model import by_phase, by_row, link_of
from skqcd._baseline.patterns import grows_in_proportion
from skqcd._baseline.regression import Effects
from skqcd._baseline.robust import RobustFit, fit_robustly, standardised
from skqcd._baseline.rows import Rows
from skqcd._by_stream import each, joined, replaced
from skqcd._typing import Array, Bools, Floats
from skqcd.bounds._learned.constants import (
    BLOCK,
    EXCURSIONS,
    LONGEST,
    LONGEST_WINDOW,
    RANK,
    SLOW,
)
from skqcd.bounds._learned.limits import end_baseline
from skqcd.bounds._learned.records import N_STATE, NOW, STREAM, WANDER, WIDTH, Plan
from skqcd.bounds._learned.scoring import LEVEL, SPREADS
from skqcd.bounds._learned.state import MEANS, Learned, with_memory
from skqcd.families import Family, Gamma, Gaussian, NegativeBinomial

# Streams are fitted a few at a time, about this many values in all.
_BATCH_VALUES = 2**17
# The sizes of values whose variance a float can hold.
_SMALLEST, _LARGEST = 1e-140, 1e152
# The fields that one replay passes to the next, which winsorises by them.
_CARRIED = "clip", "level_clip", "lone", "near"


class BaselineFit(NamedTuple):
    """By stream: what was learned, and what the checks of the baseline need."""

    learned: Learned
    centre: Learned  # of the values, if the laws are of their squares; else the same
    dispersion: Floats  # the variance found, over the family's own
    aside: Bools  # (rows, streams)
    residuals: Floats  # (rows, streams) standardised, winsorised; NaN if set aside


def centre_plan(plan: Plan) -> Plan:
    """Return the plan for the centre about which values are squared.

    It has half the memory, so that it follows a new level before the squares could take
    that for a new variance.
    """
    return with_memory(plan, plan.memory / 2)


def learn(
    plan: Plan, families: Sequence[Family], asked: Array, rows: Rows, n_phases: int
) -> BaselineFit:
    """Fit all the streams to a baseline, in batches of one family.

    ``asked`` has a `STREAM` for each, with the user's parameters filled in.
    """
    alike: dict[tuple[Family, bool], list[int]] = {}
    in_proportion = Gamma()
    is_growing = np.zeros(len(families), bool)
    if rows.times is not None and not rows.has_context:
        is_growing = grows_in_proportion(rows, n_phases)
    for s, family in enumerate(families):
        is_scaled = is_growing[s] and type(family) in (Gaussian, NegativeBinomial)
        is_apart = rows.is_peer is not None and not rows.is_peer[s]
        key = in_proportion if is_scaled else family, is_apart
        alike.setdefault(key, []).append(s)

    parts, step = [], WIDTH * max(_BATCH_VALUES // len(rows.x) // WIDTH, 1)
    for (family, is_apart), streams in alike.items():
        for batch in np.split(streams, range(step, len(streams), step)):
            own = rows.of_streams(batch)
            own = own._replace(x=np.ascontiguousarray(own.x))
            if is_apart and own.covariates is not None:  # A constant gets no slope.
                constant = np.pad(own.covariates[:, :-1], [(0, 0), (0, 1)])
                own = own._replace(covariates=constant)
            parts.append(_learn(plan, family, asked[batch], own, n_phases))
    whole = joined(parts)
    if len(alike) > 1:
        order = np.argsort(np.concatenate(list(alike.values())))
        whole = each(lambda array: array[..., order], whole)
    # Large counts are as good as gamma, and their own scale is the square of its.
    is_count = np.array([type(family) is NegativeBinomial for family in families])
    whole.learned.streams["scale"][is_growing & is_count] **= 2
    return whole


def _learn(
    plan: Plan, family: Family, asked: Array, rows: Rows, n_phases: int
) -> BaselineFit:
    _check_size(rows.x, 2 if family.squared else 1)
    if not family.squared:
        return _fit(plan, family, asked, rows, n_phases)[0]
    plain = np.zeros(len(asked), STREAM)
    plain["watched"] = plain["min_shift"] = 1
    centre, errors = _fit(centre_plan(plan), Gaussian(), plain, rows, n_phases)
    squares = Rows(np.square(errors.clip(-1e76, 1e76)), rows.phases, times=rows.times)
    found = _fit(plan, family, asked, squares, n_phases)[0]
    effects = Effects.zero(link_of(family), rows.covariates, len(asked))
    learned = found.learned._replace(effects=effects)
    return found._replace(learned=learned, centre=centre.learned)


def _fit(
    plan: Plan, family: Family, asked: Array, rows: Rows, n_phases: int
) -> tuple[BaselineFit, Floats]:
    """Fit one batch. Return the fit, and the baseline's out-of-sample errors."""
    curve, robust = link_of(family), fit_robustly(family, rows, n_phases, RANK)
    if rows.times is not None:
        robust = _without_drift(plan, family, asked, rows, robust)
    fit = robust.fit
    expected = by_row(curve, fit.normal, fit.effects, rows)
    residuals = standardised(robust.winsorised, expected)
    if n_phases > 1:
        shifts = left_out_shifts(
            family, fit.normal.level, rows.phases, robust.winsorised, expected.mean
        )
        rows = rows._replace(x=rows.x + shifts)

    if rows.times is None and len(rows.x) < EXCURSIONS * LONGEST * BLOCK:
        # Excursions are cut short here, so one lasting incident would count as several.
        lasting = ndimage.binary_opening(robust.aside, np.ones((BLOCK // 2, 1), bool))
        rows = rows._replace(marked=lasting)

    start = learned = _before_replay(plan, family, asked, robust, rows)
    start.streams["noise"] = np.maximum(
        usual_spread(residuals - median(residuals)), start.streams["least_sd"]
    )
    for is_first in (True, False):
        learned, carried = start.fork(True), learned.streams
        for name in _CARRIED:
            learned.streams[name] = carried[name]
        mean = _replay(plan, learned, rows, SPREADS)
        end_baseline(plan, learned.streams)
        if is_first:
            start.streams["min_shift"] = _useful_shift(plan, learned.streams)
            _set_window(plan, start.streams, len(rows.x))
    if curve.link != IDENTITY:
        misfit = _misfit(plan, learned, rows._replace(x=robust.winsorised, times=None))
        learned.streams["misfit"] = misfit
        weight = learned.streams["weight"]
        np.minimum(weight, 1 - misfit[:, None], out=weight)
    if rows.times is None:
        learned.forget_recent()
    found = BaselineFit(learned, learned, fit.found_dispersion, robust.aside, residuals)
    return found, rows.x - mean


def _before_replay(
    plan: Plan, family: Family, asked: Array, robust: RobustFit, rows: Rows
) -> Learned:
    """Return the state before a replay, with a rolling level from the first memory."""
    curve, fit, streams = link_of(family), robust.fit, asked.copy()
    normal = fit.normal
    for name in ("b", "c", "dispersion", "scale", "exposure"):
        streams[name] = getattr(normal, name)
    for name, value in curve._asdict().items():
        streams[name] = value
    streams["edge"] = fit.edge
    streams["watched"] *= (fit.count >= 2)[:, None]
    mean, sd, *_ = by_phase(curve, normal)
    rounding = np.maximum(
        robust.resolution / sd[0], 1e-13 * (abs(mean) / sd).max(axis=0)
    )
    is_measured = (fit.found_dispersion > 1e-3) & (not curve.is_count)
    streams["least_sd"] = np.where(is_measured, rounding.clip(1e-13), 1.0)
    for name in _CARRIED:
        streams[name] = WINSOR
    streams["clip"][:, WANDER] = streams["suspect"] = np.inf
    streams["sd"] = 1
    _set_window(plan, streams, len(rows.x))
    streams["typical"] = np.argsort(mean, axis=0, kind="stable")[len(mean) // 2]
    filters = np.zeros((N_STATE, len(streams)))
    learned = Learned(
        streams, filters, normal.level.copy(), normal.a[:1].copy(), fit.effects
    )
    if rows.times is None:
        return learned

    streams["means"] = np.nan
    learned.scores(plan, rows.at(slice(int(plan.memory))), -len(rows.x), LEVEL, 0)
    learned.forget_recent()
    # The means that a short baseline lacks lie on its line, so that a change needs
    # half of the memory to become normal from the first row on.
    is_lacking = np.isnan(streams["means"])
    ago = plan.mean_rows * (plan.n_means - 1.0 - np.arange(is_lacking.shape[1]))
    times = np.where(is_lacking, streams["anchor"][:, None] - ago, streams["times"])
    line = streams["level"][:, None] - streams["slope"][:, None] * ago
    streams["times"] = times
    streams["means"] = np.where(is_lacking, line, streams["means"])
    return learned


def _useful_shift(plan: Plan, streams: Array) -> Floats:
    """Return ``min_shift``, raised towards 1 where a lower one would see less.

    In n rows of weight w, a CUSUM finds shifts from min_shift / 2 + height / (w n
    min_shift) on. A rolling level leaves it half a memory, and a baseline cannot vouch
    for more rows than it has.
    """
    n_rows = np.minimum(streams["n_values"], plan.memory / 2)
    worth = np.maximum(n_rows * streams["weight"][:, NOW, 0], 1)
    return np.maximum(streams["min_shift"], np.sqrt(2 * plan.height / worth).clip(0, 1))


def _set_window(plan: Plan, streams: Array, n_rows: int) -> None:
    """Give the slow mean about as many rows as a shift of ``min_shift`` needs."""
    longest = max(LONGEST_WINDOW * n_rows, SLOW)
    by_shift = np.clip(SLOW / streams["min_shift"].clip(1e-9, 1) ** 2, SLOW, longest)
    streams["per_window"] = 1 / (plan.window or by_shift)


def _replay(plan: Plan, learned: Learned, rows: Rows, learns: int) -> Floats:
    """Score the baseline as if it were new, and return each value's expected mean."""
    n_rows = len(rows.x)
    known = int(min(plan.memory, n_rows))
    means = [learned.scores(plan, rows.at(slice(known)), -n_rows, learns, MEANS).mean]
    if known < n_rows:
        rest = rows.at(slice(known, None)), known - n_rows, learns | LEVEL, MEANS
        means.append(learned.scores(plan, *rest).mean)
    return np.concatenate(means)


def _misfit(plan: Plan, learned: Learned, rows: Rows) -> Floats:
    """Return the weight to give up where the family fits badly, as (streams, 2).

    The promise rests on exp(evidence) having a mean of at most 1 over quiet rows. Too
    many zeros, say, break that, and a weight restores it.
    """
    plain = learned.fork(True)
    plain.streams["level"], plain.streams["weight"], plain.streams["cap"] = 0, 1, np.inf
    z = plain.scores(plan._replace(first_side=0, n_sides=2), rows, 0, 0).shift
    weight = np.ones(z.shape[1])
    for _ in range(8):  # Newton's method, which closes in from above.
        ratios = np.exp(np.minimum(weight * z, 100))
        excess = np.log(np.maximum(ratios.mean(axis=0), 1))
        slope = (z * ratios).sum(axis=0) / np.maximum(ratios.sum(axis=0), 1e-300)
        weight = np.maximum(weight - excess / np.maximum(slope, 1e-300), weight / 2)
    return 1 - weight.reshape(2, -1).T


def _without_drift(
    plan: Plan, family: Family, asked: Array, rows: Rows, robust: RobustFit
) -> RobustFit:
    """Refit the streams whose level has moved, so that the drift is not noise."""
    curve, fit = link_of(family), robust.fit
    path = _replay(plan, _before_replay(plan, family, asked, robust, rows), rows, 0)
    mean, sd, *_ = by_row(curve, fit.normal, fit.effects, rows)
    moved = np.flatnonzero((abs(path - mean) > sd / 2).any(axis=0) & (fit.edge == 0))
    if not len(moved):
        return robust
    x = rows.x - (path - mean)
    if curve.link == LOG:
        x = curve.low + (rows.x - curve.low) * ((mean - curve.low) / (path - curve.low))
    elif curve.link != IDENTITY:
        x = x.clip(*family.support)
    steady = rows._replace(x=x).of_streams(moved)
    return replaced(
        robust, moved, fit_robustly(family, steady, len(fit.normal.level), RANK)
    )


def _check_size(x: Floats, power: int) -> None:
    """Refuse values whose variance a float cannot hold, once raised to ``power``."""
    size = np.fmax.reduce(abs(x), axis=0)
    if ((size > 0) & (size < _SMALLEST ** (1 / power))).any():
        raise ValueError("The baseline's values are too small to square. Rescale them.")
    largest = _LARGEST ** (1 / power)
    if (median(abs(x[:, size > largest])) > largest).any():
        raise ValueError(TOO_LARGE)
