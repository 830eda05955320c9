"""Say when fitted bounds are nearly blind, or cannot hold off a heavy tail."""

from collections.abc import Iterator

import numpy as np

from skqcd._basics.typing import Floats
from skqcd._evidence import tables
from skqcd._evidence.laws import Laws
from skqcd._evidence.learned import LearnedWeigher
from skqcd._expected.incidents import median, usual_spread
from skqcd._expected.normal import by_phase, least_spread
from skqcd._kernels.curve import IDENTITY
from skqcd._kernels.sizes import FAR, SUDDEN
from skqcd._quiet import patterns
from skqcd._quiet.checks import FEWEST_ROWS, Finding, Survey, each
from skqcd.families import Gaussian

# Nearly blind: in so many rows, it cannot see so many times its usual noise.
_PATIENCE, _BLIND = 50, 8.0
# A tail is too heavy when its third peak lies this many standard deviations out.
_WILD = 5.0


def nearly_blind(survey: Survey, weigher: LearnedWeigher) -> Iterator[Finding]:
    plan, (normal, _, _, allowance, *_) = weigher.plan, weigher.known
    expected = by_phase(plan.curve, normal)
    lines = tables.lay_out(plan, allowance, expected, allowance.margin)
    slope, pivot, cap = lines[:, :, :SUDDEN].swapaxes(0, 1)
    pace = plan.height / _PATIENCE
    with np.errstate(divide="ignore"):
        smallest = np.where(cap >= pace, pivot + pace / slope, np.inf).min(axis=1)
    # A bounded value may have no room to fall, which is no fault of the bounds.
    is_judged = (allowance.watched > 0) & (
        (plan.signs > 0) | (plan.curve.link == IDENTITY)
    )[:, None]
    smallest = np.where(is_judged, np.median(smallest, axis=0), 0).max(axis=0)

    u = survey.residuals[survey.latest]
    noise = np.maximum(
        usual_spread(u - median(u)), least_spread(weigher.family, plan.curve, normal)
    )
    sd = np.median(expected.sd, axis=0)
    if weigher.family.of_items == "total":
        sd = sd * normal.exposure
    yield from each(
        survey.varies & (survey.n_values >= FEWEST_ROWS) & (smallest > _BLIND * noise),
        "nearly blind",
        True,
        "The smallest lasting change that it can see is about {:.3g}, though most of "
        "its values lie within {:.3g} of each other: large swings recur in its "
        "baseline. Mark them with y if they were not normal, or explain them with "
        "period or covariates.",
        smallest * sd,
        2 * noise * sd,
    )


def wild_tails(
    survey: Survey, weigher: LearnedWeigher, clip: float
) -> Iterator[Finding]:
    """Window bounds allow for a tail like that of t(3), and no heavier."""
    known = weigher.known
    if clip < weigher.plan.height or weigher.is_rolling:
        return
    third = known.record.peaks[2, FAR].max(axis=0) / np.sqrt(known.normal.dispersion)
    # The more rows there were, the better the record alone holds the tail off.
    is_short = known.record.n_values < 2 * weigher.plan.spacing
    yield from each(
        survey.varies
        & is_short
        & (third > _WILD * np.cbrt(known.record.n_values / 200)),
        "heavy tails",
        True,
        "It has three or more outliers beyond {:.0f} sd, so larger ones may follow, "
        "and raise alarms. Set clip=3 so that no lone value does, or use "
        "bounds=RollingBounds(), which learn how large they get.",
        third,
    )


def lone_outliers(
    survey: Survey, laws: Laws, arl: float, clip: float
) -> Iterator[Finding]:
    """For the paper's estimate, which makes no allowance for them."""
    threshold = np.log(arl * len(laws.sign))
    if clip < threshold or not isinstance(survey.family, Gaussian):
        return
    assert laws.level is not None
    n_streams, u = len(survey.n_values), survey.residuals
    slope, pivot = (part[0, 0].reshape(-1, n_streams) for part in laws.line)
    with np.errstate(divide="ignore"):
        reach: Floats = abs(pivot - laws.level[0]) + threshold / abs(slope)
    reach = reach.min(axis=0) / laws.scale[0, 0, :n_streams]
    varies, kurtosis = survey.varies, patterns.kurtosis(u)
    serious = patterns.outlier_rate(u[:, varies], reach[varies]) * arl > 0.5
    yield from each(
        kurtosis > (5 if serious else 10),
        "heavy tails",
        serious,
        "It has lone outliers (kurtosis {:.0f}), and one of {:.0f} sd raises an alarm "
        "by itself. Set clip=3 to prevent that.",
        kurtosis,
        reach,
    )
