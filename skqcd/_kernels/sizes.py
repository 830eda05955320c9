"""The four sizes of change that learned bounds look for, and the bar of each.

Lengths are in standard deviations, and positive in the direction watched. The same
formulas lay out whole tables for `WindowBounds`, and single rows for
`RollingBounds`. docs/method.md gives their reasons.
"""

from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._kernels.curve import IDENTITY, Curve
from skqcd._kernels.jit import formula
from skqcd._kernels.state import PIVOT

# SMALL and LARGE are lasting shifts. FAR is a value far from the level, and SUDDEN
# one far from the stream's last few values.
SMALL, LARGE, FAR, SUDDEN = range(4)
N_SIZES = 4

#: LARGE, as a multiple of ``min_shift``.
LARGE_SHIFT = 4.0
#: The share of the latest value in what SUDDEN compares the next one with.
RECENCY = 0.3
#: A residual beyond this many standard deviations counts as this many, in a fit.
WINSOR = 4.5
#: Standardised values stay within this, so that nothing overflows.
FARTHEST = 1e100
# One row counts towards a lasting shift as if at most this far beyond its pivot.
_LONE_ROW = 3.0
#: Nor can it give a lasting shift more than this share of an alarm.
LONE_SHARE = 0.55
# A new peak must be this many times the record.
_HEADROOM = 1 / PIVOT


class Plan(NamedTuple):
    """What all the streams share."""

    curve: Curve
    signs: Ints  # (directions,)
    min_shift: float
    height: float  # the evidence at which one cell alarms on its own
    spacing: float  # rows between one lane's false alarms, if all share alike
    memory: float  # of the level, in rows; infinite if nothing more is learned
    t: Floats


class Allowance(NamedTuple):
    """What quiet rows give, by stream."""

    margin: Floats  # (streams,) from the level to the pre-change law
    jitter: Floats  # (streams,) the spread of a value about the last few
    # (sizes, directions, streams) From the baseline: the most weight that a shift may
    # have, and for the other two sizes how heavy the tail is, from 0 to 1.
    prior: Floats
    # (sizes, directions, streams) With the record: a shift's weight, or the reach.
    bars: Floats
    watched: Floats  # (directions, streams) 1 or 0
    shape: Floats  # (3, directions, streams) see `Far`


@formula
def laws(
    r: Floats, q: Floats, margin: Floats, shift: float, LARGE_SHIFT: float
) -> tuple[Floats, Floats, Floats]:
    """The means before a change, and after a small and a large one."""
    edge = 1 / np.maximum(-np.minimum(r, q), 1e-100)
    pre = np.minimum(margin, 0.5 * edge)
    for _ in range(2):  # As in a score interval, the spread is that at the bound.
        pre = np.minimum(margin * np.sqrt((1 + r * pre) * (1 + q * pre)), 0.75 * edge)
    step, room = shift * np.sqrt((1 + r * pre) * (1 + q * pre)), edge - pre
    small = pre + np.minimum(step, 0.75 * room)
    return pre, small, pre + np.minimum(LARGE_SHIFT * step, 0.9375 * room)


@formula
def line(
    curve: Curve, r: Floats, q: Floats, pre: Floats, post: Floats
) -> tuple[Floats, Floats]:
    """Slope and pivot of the log-likelihood ratio: integrals of 1 and u over V(u)."""
    if curve.link == IDENTITY:
        return post - pre, (pre + post) / 2
    # The closed form divides by r, q and their difference, so keep those off 0.
    r = r + 2e-5 * (np.abs(r) < 1e-5)
    q = q + 2e-7 * (np.abs(q) < 1e-7)
    q = q - 2e-4 * r * (np.abs(r - q) < 1e-4 * np.abs(r))
    by_r = np.log1p(r * (post - pre) / (1 + r * pre))
    by_q = np.log1p(q * (post - pre) / (1 + q * pre))
    return (by_r - by_q) / (r - q), (by_q / q - by_r / r) / (by_r - by_q)


@formula
def lone_row(plan: Plan, size: int) -> float:
    """The most that one row gives a lasting shift, before its weight."""
    return _LONE_ROW * max(plan.min_shift, 1.0) * (plan.t[19] if size else 1.0)


@formula
def stretch(r: Floats, q: Floats) -> Floats:
    """How much further out than a normal tail this one lies, by Bernstein's bound."""
    return 1 + 0.6 * np.maximum(r + q, 0.0)


@formula
def lead(recent: Floats) -> Floats:
    """What SUDDEN starts from. A return towards the level is no news."""
    return np.maximum(recent, -0.5 * recent)


@formula
def far_line(height: float, origin: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Slope and pivot at which one value alarms, ``reach`` beyond ``origin``."""
    return height / (1 - PIVOT) / reach, origin + PIVOT * reach


@formula
def textbook_reach(height: float) -> float:
    """The reach at which `far_line` is a log-likelihood ratio of two normal laws."""
    return np.sqrt(2.7 * height)


@formula
def rank(plan: Plan, n_rows: Floats) -> Floats:
    """Which of its highest peaks a cell has to beat. Three times is a habit."""
    return np.maximum(
        plan.t[22], np.floor(plan.t[22] - 1 + n_rows / (plan.t[0] * plan.spacing))
    )


@formula
def weight(plan: Plan, prior: Floats, fade: Floats, peak: Floats) -> Floats:
    """Of a lasting shift's evidence, so that its record stays below the threshold.

    ``fade`` is the baseline's share of the record: a long record can stand alone.
    """
    prior = prior / (prior + fade * (1 - prior))
    return np.minimum(prior, plan.height / np.maximum(plan.t[1] * peak, 1e-100))


@formula
def reach(plan: Plan, heaviness: Floats, peak: Floats, rate: Floats) -> Floats:
    """Where one value alarms. The record has passed ``peak`` at ``rate`` per row."""
    # A heavy tail is taken to fall off as the cube of the distance.
    rarity = np.cbrt(plan.spacing)
    tail = np.minimum(plan.t[2] * rarity, plan.t[3] * peak * np.cbrt(rate) * rarity)
    least = max(textbook_reach(plan.height), plan.min_shift)
    return np.maximum(
        least + heaviness * np.maximum(tail - least, 0.0), plan.t[4] * peak
    )
