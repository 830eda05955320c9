"""Least favourable laws from the windows of a baseline.

Lengths here are in standard deviations of the stream. The constants were chosen on
the data that docs/accuracy.md marks as used for that.
"""

import numpy as np
from scipy import special

from skqcd._baseline import Baseline, Residuals, measure_residuals
from skqcd._parameters import check_integer, check_number
from skqcd._typing import Floats
from skqcd.bounds._learned import LearnedBounds, Side

C = dict(
    cw=1.25, hh=0.0, shr=0.0, ck=2.0, kc=5.0, al=0.5, ct=0.3, emp=1.0, cs=1.0, ex=1.0
)


class WindowBounds(LearnedBounds):
    """Bounds that allow for what real baselines do. The default."""

    def __init__(
        self,
        window: int | None = None,
        confidence: float = 0.95,
        min_shift: float = 1.0,
    ) -> None:
        self.window = window
        self.confidence = confidence
        self.min_shift = min_shift

    def _check(self) -> None:
        if self.window is not None:
            check_integer("WindowBounds' window", self.window, least=1)
        check_number("WindowBounds' confidence", self.confidence, above=0, below=1)
        check_number("WindowBounds' min_shift", self.min_shift, above=0)

    def _residuals(self, baseline: Baseline) -> Residuals:
        if self.window is not None and len(baseline.x) < 2 * self.window:
            raise ValueError(
                f"window={self.window} needs a baseline of at least {2 * self.window} "
                f"rows; got {len(baseline.x)}. Give more rows, or a shorter window."
            )
        return measure_residuals(baseline, self.window)

    def _side(
        self, baseline: Baseline, residuals: Residuals, sign: int, rarity: float
    ) -> Side:
        n = np.maximum(baseline.count, 2)
        b = residuals.window
        z = special.stdtrit(n - 1, (1 + self.confidence) / 2)
        error = z * np.sqrt(residuals.rows_per_value / n)
        season = (baseline.n_parameters - 1) / n
        wander = np.sqrt(
            np.maximum(residuals.variance[-1] / b - 1 - C["shr"] * np.sqrt(b / n), 0)
            / b
        )
        tail = C["ct"] * np.sqrt(
            np.maximum(2 * residuals.cubes[sign] - _own_cubes(baseline, sign), 0)
        )
        margin = error + C["cw"] * wander + tail + C["cs"] * np.sqrt(season)

        d, h = self.min_shift, rarity
        longest = max(b, 2 * h / d**2)
        t = np.unique(np.append(residuals.spans, np.geomspace(1, longest, 24).round()))[
            :, None
        ]
        rho = residuals.correlation
        ar = t * (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**t) / (1 - rho) ** 2
        w2 = np.minimum(wander**2, 1)
        V = np.maximum(
            ar,
            np.where(t < b, t * (1 - w2) + t**2 * w2, t * residuals.variance[-1] / b),
        )
        V = (
            V
            * (
                1
                + C["ck"] * z * np.sqrt(np.minimum(residuals.kurtosis - 1, C["kc"]) / n)
            )
            * (1 + season)
        )
        Q = np.sqrt(2 * (h + C["hh"]) * V)
        if C["emp"]:
            seen = (residuals.highest if sign > 0 else -residuals.lowest) / np.sqrt(
                residuals.spans
            )[:, None]
            k = np.minimum(np.searchsorted(residuals.spans, t[:, 0]), len(seen) - 1)
            far = seen[k] * np.sqrt(t) + C["ex"] * np.sqrt(V) * np.maximum(
                np.sqrt(2 * h) - np.sqrt(2 * np.log(np.maximum(n / t, 1))), 0
            )
            Q = np.minimum(Q, far)
        need = (Q - t * (margin - (1 - C["al"]) * error + d / 2)).max(axis=0)
        dispersion = np.maximum(baseline.dispersion, 1)
        weight = h / np.maximum(d * need, h) / dispersion

        family, step = baseline.family, sign * np.sqrt(dispersion)
        pre = baseline.level
        for _ in range(2):
            pre = family.move(baseline.level, margin * step * baseline.sd(pre))
        return Side(pre, family.move(pre, d * step * baseline.sd(pre)), weight)


def _own_cubes(baseline: Baseline, sign: int) -> Floats:
    mean = baseline.level.mean(axis=0)
    sd = baseline.sd(mean)
    nudged = baseline.family.move(mean, 1e-3 * sd)
    skew = sign * 2 * (baseline.sd(nudged) - sd) / np.maximum(nudged - mean, 1e-300)
    return skew + np.hypot(skew, 1.6)
