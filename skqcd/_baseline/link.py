"""A family as learned bounds see it: a link, and a variance that follows the mean.

With m the mean's distance from the lowest value, the variance is ``a + m (b + c m)``.
Every built-in family has that form.
"""

from typing import NamedTuple

import numpy as np

from skqcd._jit import formula
from skqcd._typing import Floats, Reals

IDENTITY, LOG, LOGIT = range(3)


class Link(NamedTuple):
    link: int
    low: float  # the lowest value; 0 where there is none
    width: float  # of the support, for the logit
    is_count: bool
    # Whether ``c`` is shared by all the items of a row, so that exposure does not
    # average it out.
    is_shared: bool


class BaselineModel(NamedTuple):
    """What is expected of each stream, for one unit of exposure."""

    level: Floats  # (phases, streams)
    a: Floats  # (phases, streams)
    b: Floats  # (streams,)
    c: Floats  # (streams,)
    dispersion: Floats  # (streams,) the variance, over the family's own
    scale: Floats  # (streams,) the family's second parameter
    exposure: Floats  # (streams,) the usual one; 1 if there is none


@formula
def shifted(curve: Link, level: Reals, effect: Reals) -> Reals:
    """The mean that lies ``effect`` from ``level`` on the link's scale."""
    if curve.link == IDENTITY:
        return level + effect
    m, factor = level - curve.low, np.exp(np.minimum(np.maximum(effect, -200.0), 200.0))
    if curve.link == LOG:
        return curve.low + m * factor
    share = m * factor / (curve.width - m + m * factor)
    return curve.low + curve.width * np.minimum(share, 1 - 1e-12)


@formula
def link_slope(curve: Link, mean: Reals) -> Reals:
    """The change in the mean for a small effect, per unit of it."""
    m = mean - curve.low
    if curve.link == IDENTITY:
        return 0.0 * m + 1.0
    return m if curve.link == LOG else m * (1 - m / curve.width)


@formula
def spread(
    curve: Link,
    mean: Reals,
    a: Reals,
    b: Reals,
    c: Reals,
    dispersion: Reals,
    exposure: Reals,
    usual_exposure: Reals,
) -> tuple[Reals, Reals, Reals]:
    """The standard deviation at ``mean``, and the two *bends* r and q.

    At u standard deviations from the mean, the variance is (1 + r u) (1 + q u) times
    as large. The bends add up to the skewness.
    """
    if curve.link == IDENTITY:
        sd = np.sqrt(dispersion * a / exposure)
        return sd, 0.0 * sd, 0.0 * sd
    if curve.is_count:  # More items do not average out what they have in common.
        dispersion = 1 + (dispersion - 1) * np.maximum(exposure / usual_exposure, 1.0)
    if curve.is_shared:
        c = c * exposure
    m = mean - curve.low
    sd = np.sqrt(dispersion * m * (b + c * m) / exposure)
    return sd, sd / m, sd * c / (b + c * m)


@formula
def stretch(r: Reals, q: Reals) -> Reals:
    """How much further out than a normal tail this one lies, by Bernstein's bound."""
    return 1 + 0.6 * np.maximum(r + q, 0.0)
