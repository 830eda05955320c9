"""The four sizes of change that learned bounds look for, and the bar of each.

Lengths are in standard deviations, and positive in the direction watched. The same
formulas lay out whole tables for `WindowBounds`, and single rows for
`RollingBounds`. docs/method.md gives their reasons.
"""

from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Floats, Ints, Reals
from skqcd._kernels.curve import IDENTITY, Curve
from skqcd._kernels.jit import formula
from skqcd._kernels.state import PIVOT

# SMALL and LARGE are lasting shifts. FAR is a value far from the level, and SUDDEN
# one far from the stream's last few values.
SMALL, LARGE, FAR, SUDDEN = range(4)
N_SIZES = 4

#: LARGE, as a multiple of ``min_shift``.
LARGE_SHIFT = 6.0
#: The share of the latest value in what SUDDEN compares the next one with.
RECENCY = 0.3
#: A residual beyond this many standard deviations counts as this many, in a fit.
WINSOR = 4.5
#: Standardised values stay within this, so that nothing overflows.
FARTHEST = 1e100
# One row counts towards a lasting shift as if at most this far beyond its pivot, and
# gives it at most this share of an alarm.
_LONE_ROW, _LONE_SHARE = 3.0, 0.55
# A record is stretched by at most this, for a shift; and for a far value, to at most
# this many times the cube root of `Plan.spacing`.
_MOST_LEEWAY, _HEAVIEST_TAIL = 3.0, 1.1
# The factors of safety in `leeway`.
_CAUTIOUS, _BOLD = 2.0, 0.75
# A record begins to count beside the baseline's estimate below this `excess_rate`.
_LONG_ENOUGH = 5.0


class Plan(NamedTuple):
    """What all the streams share."""

    curve: Curve
    signs: Ints  # (directions,)
    min_shift: float
    height: float  # the evidence at which one cell alarms on its own
    arl: float
    spacing: float  # rows between one lane's false alarms, if all share alike
    memory: float  # of the level, in rows; infinite if nothing more is learned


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
def laws(r: Reals, q: Reals, margin: Reals, shift: float) -> tuple[Reals, Reals, Reals]:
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
    curve: Curve, r: Reals, q: Reals, pre: Reals, post: Reals
) -> tuple[Reals, Reals]:
    """Slope and pivot of the log-likelihood ratio: integrals of 1 and u over V(u)."""
    if curve.link == IDENTITY:
        return post - pre, (pre + post) / 2
    # The closed form divides by r, q and their difference, so keep those off 0.
    r = r + 2e-5 * (np.abs(r) < 1e-5)
    q = q + 2e-7 * (np.abs(q) < 1e-7)
    q = q - 2e-6 * r * (np.abs(r - q) < 1e-6 * np.abs(r))
    by_r = np.log1p(r * (post - pre) / (1 + r * pre))
    by_q = np.log1p(q * (post - pre) / (1 + q * pre))
    return (by_r - by_q) / (r - q), (by_q / q - by_r / r) / (by_r - by_q)


@formula
def lone_row(plan: Plan, size: int) -> float:
    """The most that one row gives a lasting shift, before its weight."""
    return _LONE_ROW * max(plan.min_shift, 1.0) * (LARGE_SHIFT if size else 1.0)


@formula
def cap(plan: Plan, size: int, weight: Reals) -> Reals:
    """The same, with its weight."""
    return np.minimum(weight * lone_row(plan, size), _LONE_SHARE * plan.height)


@formula
def least_jitter(plan: Plan) -> float:
    return 0.05 * plan.min_shift


@formula
def stretch(r: Reals, q: Reals) -> Reals:
    """How much further out than a normal tail this one lies, by Bernstein's bound."""
    return 1 + 0.6 * np.maximum(r + q, 0.0)


@formula
def lead(recent: Reals) -> Reals:
    """What SUDDEN starts from. A return towards the level is no news."""
    return np.maximum(recent, -0.5 * recent)


@formula
def far_line(height: float, origin: Reals, reach: Reals) -> tuple[Reals, Reals]:
    """Slope and pivot at which one value alarms, ``reach`` beyond ``origin``."""
    return height / (1 - PIVOT) / reach, origin + PIVOT * reach


@formula
def textbook_reach(height: float) -> float:
    """A normal value lies this far out a thousandth as often as a cell may alarm."""
    return np.sqrt(2.7 * height + 3.8)


@formula
def n_streams_of(plan: Plan) -> float:
    return plan.spacing / (plan.arl * len(plan.signs))


@formula
def excess_rate(plan: Plan, rank: Reals, n_rows: Reals) -> Reals:
    """How many times too often a lane would alarm, at a bar of that rank."""
    return rank / n_rows * plan.spacing


@formula
def leeway(plan: Plan, excess: Reals) -> Reals:
    """How many times further out the bar must be, if the tail falls off as a cube.

    Bounds that stay put must be right the first time, and so add a margin of safety.
    Rolling ones can be bolder, since they raise the bar when they alarm too often; but
    less so with many streams, each of which has to make its own mistakes.
    """
    boldness = 0.0 if plan.memory == np.inf else 1 / n_streams_of(plan)
    return (_CAUTIOUS + boldness * (_BOLD - _CAUTIOUS)) * np.cbrt(excess)


@formula
def weight(
    plan: Plan, prior: Reals, peak: Reals, excess: Reals, leeway: Reals
) -> Reals:
    """Of a lasting shift's evidence, so that its record stays below the threshold.

    The baseline's estimate gives way to the record, as that grows long enough.
    """
    trust = np.minimum(excess / _LONG_ENOUGH, 1.0)
    bar = peak * np.minimum(np.maximum(leeway, 1 / PIVOT), _MOST_LEEWAY)
    return np.minimum(
        prior / (prior + trust * (1 - prior)), plan.height / np.maximum(bar, 1e-100)
    )


@formula
def reach(plan: Plan, heaviness: Reals, peak: Reals, leeway: Reals) -> Reals:
    """Where one value alarms: beyond the record, and further if the tail is heavy."""
    least = max(textbook_reach(plan.height), plan.min_shift)
    tail = np.minimum(peak * leeway, _HEAVIEST_TAIL * np.cbrt(plan.spacing))
    return np.maximum(least * np.maximum(tail / least, 1.0) ** heaviness, peak / PIVOT)
