"""Least favourable laws from the windows of a baseline.

Lengths here are in standard deviations of the stream. docs/method.md explains the
steps, and docs/accuracy.md says which data they were chosen on.
"""

import numpy as np
from scipy import special

from skqcd._basics.parameters import check_integer, check_number
from skqcd._basics.typing import Floats
from skqcd._expected.level import Baseline
from skqcd._quiet.residuals import Residuals, measure_residuals
from skqcd.bounds._learned import LearnedBounds, Side

_TAIL_ALLOWANCE = 0.3
_NORMAL_CUBES = 1.6  # E|r|³ for a standard normal r


class WindowBounds(LearnedBounds):
    """Bounds that allow for what real baselines do. The default.

    The pre-change LFL lies a margin away from the baseline's level. The margin
    covers the error in that level, its wandering from window to window, and a tail
    heavier than the family's. Where rows are correlated or overdispersed, their
    evidence also gets a weight below 1. `laws_` shows the result.

    Parameters
    ----------
    window : int, optional
        Rows per window; by default, the square root of the baseline's length. Make
        it at least as long as the stream's memory.
    confidence : float, default=0.95
        For the error in the level.
    min_shift : float, default=1.0
        Standard deviations from the pre-change to the post-change LFL. Lower values
        find small changes sooner, and large ones later.

    Examples
    --------
    >>> import numpy as np
    >>> from skqcd import RobustCUSUM
    >>> baseline = np.random.default_rng(0).normal(10, 2, size=1000)
    >>> detector = RobustCUSUM(bounds=WindowBounds(min_shift=0.5)).fit(baseline)
    >>> detector.laws_[["direction", "pre", "post"]].round(1)
      direction   pre  post
    0        up  10.0  11.0
    1      down   9.6   8.6
    """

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
        n, shift = np.maximum(baseline.count, 2), self.min_shift
        quantile = special.stdtrit(n - 1, (1 + self.confidence) / 2)
        error = np.sqrt(_rows_per_value(residuals, n, quantile) / n)
        season_error = np.sqrt((baseline.n_parameters - 1) / n)
        wander = _wander(residuals, n)
        spare = wander + _tail(baseline, residuals, sign) + season_error

        # The most that quiet rows gain on the midpoint of the two laws, even if the
        # level is wrong by its whole error, must not add up to an alarm.
        longest = max(residuals.window, 2 * rarity / shift**2)
        rows = np.union1d(residuals.spans, np.geomspace(1, longest, 16).round())[
            :, None
        ]
        rare_sum = np.minimum(
            np.sqrt(2 * rarity * _sum_variance(residuals, wander, rows)),
            _extreme_sum(residuals, sign, rows, n, rarity) * (1 + error),
        ) * np.hypot(1, season_error)
        gain = (rare_sum - rows * (spare + shift / 2)).max(axis=0)
        dispersion = baseline.overdispersion
        weight = rarity / np.maximum(shift * gain, rarity) / dispersion

        family, step = baseline.family, sign * np.sqrt(dispersion)
        pre = inner = family.move(
            baseline.level, spare * step * baseline.sd(baseline.level)
        )
        for _ in range(2):  # As in a score interval, the spread is that at the bound.
            pre = family.move(inner, quantile * error * step * baseline.sd(pre))
        return Side(pre, family.move(pre, shift * step * baseline.sd(pre)), weight)


def _rows_per_value(residuals: Residuals, n: Floats, quantile: Floats) -> Floats:
    """How many rows say as much about the level as one independent value."""
    window, correlation = residuals.window, residuals.correlation
    by_windows = residuals.variance[-1] / window
    by_correlation = (1 + correlation) / (1 - correlation)
    # Short cycles make neighbours alike, yet cancel within a window.
    most = by_windows * (1 + 2 * quantile * np.sqrt(window / n))
    return np.clip(np.clip(by_correlation, by_windows, most), 1, window)


def _wander(residuals: Residuals, n: Floats) -> Floats:
    """The spread of the windows' means, beyond what independent rows would give."""
    window = residuals.window
    excess = residuals.variance[-1] / window - 1 - np.sqrt(window / n)
    return np.sqrt(np.maximum(excess, 0) / window)


def _tail(baseline: Baseline, residuals: Residuals, sign: int) -> Floats:
    """A margin for a tail, on this side, that is heavier than the family's."""
    mean = baseline.level.mean(axis=0)
    sd = baseline.sd(mean)
    nudged = baseline.family.move(mean, 1e-3 * sd)
    # An exponential family's skewness is twice the slope of its sd in its mean.
    skewness = sign * 2 * (baseline.sd(nudged) - sd) / np.maximum(nudged - mean, 1e-300)
    # Overdispersion brings skew of its own, which the weight already answers for.
    dispersion = baseline.overdispersion
    skewness *= (2 * dispersion - 1) / np.sqrt(dispersion)
    expected = skewness + np.hypot(skewness, _NORMAL_CUBES)
    return _TAIL_ALLOWANCE * np.sqrt(
        np.maximum(2 * residuals.cubes[sign] - expected, 0)
    )


def _sum_variance(residuals: Residuals, wander: Floats, rows: Floats) -> Floats:
    """Of the sum over so many rows: as an AR(1) has it, or as the windows do."""
    rho, window, slow = residuals.correlation, residuals.window, np.minimum(wander, 1)
    by_correlation = (rows * (1 - rho**2) - 2 * rho * (1 - rho**rows)) / (1 - rho) ** 2
    by_windows = np.where(
        rows < window,
        rows * (1 - slow**2) + (rows * slow) ** 2,
        rows * residuals.variance[-1] / window,
    )
    return np.maximum(by_correlation, by_windows)


def _extreme_sum(
    residuals: Residuals, sign: int, rows: Floats, n: Floats, rarity: float
) -> Floats:
    """The largest sum over so many rows in the baseline, scaled to a rarer event."""
    spans = residuals.spans
    nearest = np.minimum(np.searchsorted(spans, rows[:, 0]), len(spans) - 1)
    seen = (residuals.highest if sign > 0 else -residuals.lowest)[nearest]
    rarity_seen = np.clip(np.log(n / rows), min(0.1, rarity), rarity)
    return seen * np.sqrt(rows / spans[nearest, None] * rarity / rarity_seen)
