"""Say when the paper's estimate of the laws cannot hold off a heavy tail."""

from collections.abc import Iterator

import numpy as np

from skqcd._baseline import patterns
from skqcd._baseline.checks import BaselineSummary, Finding, each
from skqcd._evidence.laws import Laws
from skqcd._mixed_family import ask
from skqcd._typing import Floats
from skqcd.families import Gaussian


def lone_outliers(
    summary: BaselineSummary, laws: Laws, arl: float, clip: float
) -> Iterator[Finding]:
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
    yield from each(
        is_real & (kurtosis > (5 if serious else 10)),
        "heavy tails",
        serious,
        "It has lone outliers (kurtosis {:.0f}), and one of {:.0f} sd raises an alarm "
        "by itself. Set clip=3 to prevent that.",
        kurtosis,
        reach,
    )
