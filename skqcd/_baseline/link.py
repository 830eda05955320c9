"""Describe a family by its link and variance function, as learned bounds need it.

With m the mean's distance from the lowest value, the variance is ``a + m (b + c m)``.
Every built-in family has that form.
"""

from typing import NamedTuple

import numpy as np

from skqcd._jit import formula
from skqcd._typing import Floats, Reals

IDENTITY, LOG, LOGIT = range(3)


class Link(NamedTuple):
    link: int  # `IDENTITY`, `LOG` or `LOGIT`
    low: float  # the lowest value; 0 where there is none
    width: float  # of the support, for the logit
    is_count: bool
    # Whether ``c`` is shared by all the items of a row, so that exposure does not
    # average it out.
    is_shared: bool


class BaselineModel(NamedTuple):
    """The expected level and variance of each stream, for one unit of exposure."""

    level: Floats  # (phases, streams)
    a: Floats  # (phases, streams)
    b: Floats  # (streams,)
    c: Floats  # (streams,)
    dispersion: Floats  # (streams,) the variance, over the family's own
    scale: Floats  # (streams,) the family's second parameter
    exposure: Floats  # (streams,) the usual one; 1 if there is none


@formula
def shifted_mean(link: Link, level: Reals, effect: Reals) -> Reals:
    """Return the mean that lies ``effect`` from ``level`` on the link's scale."""
    if link.link == IDENTITY:
        return level + effect
    m, factor = level - link.low, np.exp(np.minimum(np.maximum(effect, -200.0), 200.0))
    if link.link == LOG:
        return link.low + m * factor
    share = m * factor / (link.width - m + m * factor)
    return link.low + link.width * np.minimum(share, 1 - 1e-12)


@formula
def link_slope(link: Link, mean: Reals) -> Reals:
    """Return the derivative of the mean with respect to the effect."""
    m = mean - link.low
    if link.link == IDENTITY:
        return 0.0 * m + 1.0
    return m if link.link == LOG else m * (1 - m / link.width)


@formula
def spread(
    link: Link,
    mean: Reals,
    a: Reals,
    b: Reals,
    c: Reals,
    dispersion: Reals,
    exposure: Reals,
    usual_exposure: Reals,
) -> tuple[Reals, Reals, Reals]:
    """Return the standard deviation at ``mean``, and the two *bends* r and q.

    At u standard deviations from the mean, the variance is (1 + r u) (1 + q u) times
    as large. The bends add up to the skewness.
    """
    if link.link == IDENTITY:
        sd = np.sqrt(dispersion * a / exposure)
        return sd, 0.0 * sd, 0.0 * sd
    if link.is_count:  # More items do not average out what they have in common.
        dispersion = 1 + (dispersion - 1) * np.maximum(exposure / usual_exposure, 1.0)
    if link.is_shared:
        c = c * exposure
    m = mean - link.low
    sd = np.sqrt(dispersion * m * (b + c * m) / exposure)
    return sd, sd / m, sd * c / (b + c * m)


@formula
def tail_factor(r: Reals, q: Reals) -> Reals:
    """Return the ratio of this tail's reach to a normal's, by Bernstein's bound."""
    return 1 + 0.6 * np.maximum(r + q, 0.0)
