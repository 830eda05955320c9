"""The paper's estimate of the least favourable laws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skqcd._baseline import patterns
from skqcd._baseline.baseline import Baseline
from skqcd._baseline.checks import (
    BaselineSummary,
    Finding,
    advised_clip,
    check_baseline,
    findings_where,
)
from skqcd._baseline.incidents import incidents, median, usual_spread
from skqcd._baseline.level import Moments, fit_moments
from skqcd._mixed_family import ask
from skqcd._typing import Floats
from skqcd._validation import check_number
from skqcd.bounds._laws import Laws
from skqcd.bounds._scorer import Bounds, Fitted, Spec
from skqcd.bounds._stated import StatedScorer
from skqcd.families import Gaussian


class SigmaBounds(Bounds):
    """The baseline's mean plus so many sample standard deviations.

    This is the estimate in the paper's second-wave experiment. It is very safe and
    slow: with the defaults, a shift below 2.5 standard deviations is normal.

    Parameters
    ----------
    pre : float, default=2
        Standard deviations from the mean to the pre-change law.
    post : float, default=3
        Standard deviations from the mean to the post-change law.

    Examples
    --------
    >>> import numpy as np
    >>> from skqcd import RobustCUSUM
    >>> detector = RobustCUSUM(bounds=SigmaBounds(), direction="up")
    >>> baseline = np.random.default_rng(0).normal(10, 1, size=1000)
    >>> detector.fit(baseline).laws_[["pre", "post"]].round()
        pre  post
    0  12.0  13.0
    """

    def __init__(self, pre: float = 2, post: float = 3) -> None:
        self.pre = pre
        self.post = post

    def _check(self) -> None:
        if check_number("SigmaBounds' pre", self.pre) < 0:
            raise ValueError(f"SigmaBounds' pre must be 0 or more; got {self.pre!r}.")
        check_number("SigmaBounds' post", self.post, above=self.pre)

    def _fit(self, spec: Spec, baseline: Baseline) -> Fitted:
        x, phases, *_ = baseline.rows
        moments = fit_moments(spec.family, x, phases, baseline.n_phases)
        laws = self._laws(moments, spec.signs)
        is_asked = spec.is_asked[[int(sign < 0) for sign in spec.signs]]
        laws = replace(laws, weight=laws.weight * is_asked.ravel())
        findings = _check_baseline(spec, baseline, moments, laws)
        return Fitted(StatedScorer.checked(laws), findings)

    def _laws(self, moments: Moments, signs: list[int]) -> Laws:
        family, level = moments.family, moments.level
        # A constant baseline has no sample spread, so the family's stands in.
        dispersion = np.where(moments.dispersion > 1e-6, moments.dispersion, 1)
        step = np.hstack(
            [sign * moments.sd(level) * np.sqrt(dispersion) for sign in signs]
        )
        pre = family.move(np.tile(level, len(signs)), self.pre * step)
        post = family.move(pre, (self.post - self.pre) * step)
        return Laws(
            family,
            pre[:, None],
            post[:, None],
            np.tile(moments.scale, len(signs))[None, None],
            np.hstack([moments.can_move(sign) for sign in signs]).astype(float),
            np.repeat(signs, len(moments.count)),
            level,
            moments.centre,
        )


def _check_baseline(
    spec: Spec, baseline: Baseline, moments: Moments, laws: Laws
) -> list[Finding]:
    x, phases, *_ = baseline.rows
    sd = moments.sd(moments.level) * np.sqrt(np.maximum(moments.dispersion, 1e-3))
    u = (moments.x - moments.level[phases]) / sd[phases] * (moments.edge == 0)
    about_median = u - median(u)
    noise = np.maximum(usual_spread(about_median), 1e-3)
    is_skewed = spec.family.support[0] > -np.inf  # It has long runs of its own.
    noise = np.maximum(
        noise, is_skewed * 2 / np.sqrt(np.maximum(moments.dispersion, 1))
    )
    summary = BaselineSummary(
        spec.family,
        x,
        baseline.places,
        u,
        incidents(about_median / noise, rank=3),
        moments.count,
        moments.dispersion,
        baseline.check_seasons(None),
        baseline.calendar,
        baseline.days,
        is_robust=False,
        is_rolling=False,
    )
    findings = check_baseline(summary)
    findings += _lone_outliers(summary, laws, spec.arl, spec.clip)
    return sorted(findings, key=lambda finding: finding.stream)


def _lone_outliers(
    summary: BaselineSummary, laws: Laws, arl: float, clip: float
) -> Iterator[Finding]:
    """Yield a finding for each stream whose lone outliers would raise alarms."""
    threshold = np.log(arl * len(laws.sign))
    is_real = ask(summary.family, lambda family: isinstance(family, Gaussian))
    if clip < threshold or not np.any(is_real):
        return
    assert laws.level is not None
    n_streams, u = len(summary.n_values), summary.residuals
    slope, pivot = (part[0, 0].reshape(-1, n_streams) for part in laws.line)
    with np.errstate(divide="ignore"):
        reach: Floats = abs(pivot - laws.level[0]) + threshold / abs(slope)
    reach = reach.min(axis=0) / laws.scale[0, 0, :n_streams]
    varies, kurtosis = summary.varies & is_real, patterns.kurtosis(u)
    serious = patterns.outlier_rate(u[:, varies], reach[varies]) * arl > 0.5
    yield from findings_where(
        is_real & (kurtosis > (5 if serious else 10)),
        "heavy tails",
        serious,
        "It has lone outliers (kurtosis {:.0f}), and one of {:.0f} sd raises an alarm "
        f"by itself. Set clip={advised_clip(threshold):.2g} to prevent that.",
        kurtosis,
        reach,
    )
