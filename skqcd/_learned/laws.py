"""The least favourable laws that learned bounds now stand for, as a table by phase."""

from collections.abc import Sequence

import numpy as np

from skqcd._baseline.link import Link, shifted, spread
from skqcd._evidence.laws import Laws
from skqcd._kernels.learned.laws import least_favourable, level_at
from skqcd._kernels.learned.state import NOW, Plan
from skqcd._learned.state import Learned
from skqcd._typing import Array, Bools, Floats
from skqcd.families import Family

_SIGNS = np.array([1, -1])


def is_open(streams: Array) -> Bools:
    """(streams, 2) The sides that are watched, and on which the stream has room."""
    is_at_edge = (streams["edge"][:, None] == _SIGNS) & (
        _SIGNS * streams["level"][:, None] > -1
    )
    return (streams["watched"] > 0) & ~is_at_edge


def expected(plan: Plan, learned: Learned, time: float) -> Floats:
    """The mean, the spread of the fit and the two bends, as (4, phases, streams)."""
    found = np.empty((4, *learned.season.shape))
    types = np.column_stack([learned.streams[name] for name in Link._fields])
    for kind in np.unique(types, axis=0):
        curve, alike = Link(*kind), (types == kind).all(axis=1)
        own = learned.streams[alike]
        mean, level = learned.season[:, alike], level_at(plan, own, time)
        if level.any():
            mean = shifted(curve, mean, level)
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
    scale, dispersion = (
        np.tile(streams["scale"], (len(mean), 1, 1)),
        streams["dispersion"],
    )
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
