"""Families of laws, each indexed by its mean.

In a one-parameter exponential family the log-likelihood ratio of two laws is a
straight line in the data, ``slope * (x - pivot)``. That line is all a detector
needs to know of the family.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special, stats

from skqcd._typing import Floats

__all__ = [
    "Bernoulli",
    "Binomial",
    "Family",
    "Gamma",
    "Gaussian",
    "GaussianVariance",
    "NegativeBinomial",
    "Poisson",
]

_LARGEST = float(np.finfo(float).max)


class Family(ABC):
    """Base class of the families. A new one needs `support` and `distribution`.

    Every method takes arrays that broadcast together. ``scale`` is a second
    parameter that stays the same across a change; a family without one ignores it.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> class Geometric(Family):
    ...     support = (0, np.inf)
    ...     def distribution(self, mean, scale):
    ...         return stats.geom(1 / (1 + mean), loc=-1)
    >>> detector = RobustCUSUM(Geometric(), bounds=KnownBounds(1, 4))
    >>> detector.fit_predict([0, 2, 1, 9, 12, 8]).ilocs.tolist()
    [4]
    """

    #: The least and the greatest value of the data. Means lie strictly between.
    support: tuple[float, float] = (-np.inf, np.inf)
    #: Whether the laws describe squared distances from the normal level.
    squared: bool = False
    #: What a value is, given an exposure of n items: their ``"total"`` or their
    #: ``"mean"``. None if the family takes no exposure.
    of_items: str | None = None
    #: Whether ``scale`` belongs to a whole row, so that more items do not lessen it.
    scale_is_shared: bool = False

    @abstractmethod
    def distribution(self, mean: Floats, scale: Floats) -> Any:
        """The law with this mean, as a frozen ``scipy.stats`` distribution."""

    def variance(self, mean: Floats, scale: Floats) -> Floats:
        """The variance of the law with this mean."""
        return self.distribution(mean, scale).var()

    def estimate_scale(self, mean: Floats, variance: Floats, share: Floats) -> Floats:
        """One scale per stream, from moments of shape (phases, streams).

        ``share`` is each phase's share of the stream's baseline values.
        """
        return np.ones(mean.shape[1])

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        """The slope and the zero of ``log(g(x) / f(x))`` for means pre and post."""
        f, g = self.distribution(pre, scale), self.distribution(post, scale)
        if self.is_discrete():
            x = [f.support()[0] + step for step in range(3)]
            with np.errstate(invalid="ignore"):
                z = [g.logpmf(point) - f.logpmf(point) for point in x]
        else:
            x = [f.ppf(share) for share in (0.25, 0.5, 0.75)]
            z = [g.logpdf(point) - f.logpdf(point) for point in x]
        slope = (z[1] - z[0]) / (x[1] - x[0])
        if np.any(abs(z[0] + slope * (x[2] - x[0]) - z[2]) > 1e-6 * (1 + abs(z[2]))):
            raise ValueError(
                f"The log-likelihood ratio of family {self!r} is not a straight line "
                "in the data. Transform the data so that it is."
            )
        return _line(slope, slope * x[0] - z[0], pre)

    def for_row(self, n: Floats, scale: Floats) -> tuple["Family", Floats, Floats]:
        """For a row of n items: its family, its mean over an item's, and its scale."""
        if self.of_items == "mean":
            return self, np.ones_like(n), scale / np.sqrt(n)
        return self, n, scale

    def is_discrete(self) -> bool:
        """Whether the laws are on the integers."""
        if type(self) in _IS_DISCRETE:  # Freezing a law takes scipy a millisecond.
            return _IS_DISCRETE[type(self)]
        return hasattr(self.distribution(self.some_mean(), np.ones(())), "pmf")

    def some_mean(self) -> Floats:
        """Any mean that the family allows."""
        low, high = self.support
        return np.array(min(max(0.0, low + 0.5), high - 0.5))

    def move(self, mean: Floats, distance: Floats) -> Floats:
        """``mean + distance``, but at most 3/4 of the way to the support's edge."""
        low, high = self.support
        return mean + np.clip(distance, 0.75 * (low - mean), 0.75 * (high - mean))

    def data_range(self) -> tuple[float, float]:
        """The finite values that the raw data may take."""
        low, high = Family.support if self.squared else self.support
        return max(float(low), -_LARGEST), min(float(high), _LARGEST)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _line(slope: Floats, offset: Floats, pre: Floats) -> tuple[Floats, Floats]:
    """Rewrite ``slope * x - offset`` around its zero; equal laws have none."""
    flat = slope == 0
    return slope, np.where(flat, pre, offset / np.where(flat, 1.0, slope))


class Gaussian(Family):
    """A change in the mean of real values. ``scale`` is the standard deviation."""

    of_items = "mean"

    def distribution(self, mean: Floats, scale: Floats) -> Any:
        return stats.norm(mean, scale)

    def variance(self, mean: Floats, scale: Floats) -> Floats:
        return scale**2 * np.ones_like(mean)

    def estimate_scale(self, mean: Floats, variance: Floats, share: Floats) -> Floats:
        spread = np.sqrt((share * variance).sum(axis=0))
        # A constant stream gets the smallest spread that rounding cannot cross.
        least = 1e-13 * abs(mean).max(axis=0)
        return np.where(spread + least > 0, np.maximum(spread, least), 1e-13)

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        return (post - pre) / scale / scale, pre + (post - pre) / 2


class Poisson(Family):
    """A change in the rate of counts whose variance equals their mean."""

    support = (0, np.inf)
    of_items = "total"

    def distribution(self, mean: Floats, scale: Floats) -> Any:
        return stats.poisson(mean)

    def variance(self, mean: Floats, scale: Floats) -> Floats:
        return mean

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        return _line(np.log(post / pre), post - pre, pre)


class NegativeBinomial(Family):
    """Overdispersed counts, with variance ``mean + scale * mean**2``."""

    support = (0, np.inf)
    of_items = "total"
    scale_is_shared = True

    def distribution(self, mean: Floats, scale: Floats) -> Any:
        return stats.nbinom(1 / scale, 1 / (1 + scale * mean))

    def variance(self, mean: Floats, scale: Floats) -> Floats:
        return mean + scale * mean**2

    def estimate_scale(self, mean: Floats, variance: Floats, share: Floats) -> Floats:
        level = (share * mean).sum(axis=0)
        excess = (share * (variance / mean - 1)).sum(axis=0)
        return np.maximum(excess, 1e-6) / level

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        growth = np.log1p(scale * post) - np.log1p(scale * pre)
        return _line(np.log(post / pre) - growth, growth / scale, pre)


class Bernoulli(Family):
    """A change in the share of ones among zeros and ones, such as a model's errors."""

    support = (0, 1)

    def distribution(self, mean: Floats, scale: Floats) -> Any:
        return stats.bernoulli(mean)

    def variance(self, mean: Floats, scale: Floats) -> Floats:
        return mean * (1 - mean)

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        slope = special.logit(post) - special.logit(pre)
        return _line(slope, np.log1p(-pre) - np.log1p(-post), pre)


class Binomial(Bernoulli):
    """Successes out of ``exposure`` trials. Its means are the chance of a success."""

    of_items = "total"

    def data_range(self) -> tuple[float, float]:
        return 0.0, _LARGEST

    def for_row(self, n: Floats, scale: Floats) -> tuple[Family, Floats, Floats]:
        trials = np.maximum(np.rint(n), 1)
        return _Successes(), trials, trials * np.ones_like(scale)


class _Successes(Family):
    """The count of successes in ``scale`` trials."""

    support = (0, np.inf)

    def distribution(self, mean: Floats, scale: Floats) -> Any:
        return stats.binom(scale.astype(int), np.minimum(mean / scale, 1))

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        slope, pivot = Bernoulli().log_ratio(pre / scale, post / scale, scale)
        return slope, pivot * scale


class Gamma(Family):
    """Positive values such as latencies, with standard deviation ``scale * mean``."""

    support = (0, np.inf)
    of_items = "mean"

    def distribution(self, mean: Floats, scale: Floats) -> Any:
        return stats.gamma(scale**-2, scale=mean * scale**2)

    def variance(self, mean: Floats, scale: Floats) -> Floats:
        return (scale * mean) ** 2

    def estimate_scale(self, mean: Floats, variance: Floats, share: Floats) -> Floats:
        return np.maximum(np.sqrt((share * variance / mean**2).sum(axis=0)), 1e-6)

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        rise = (post - pre) / pre
        return _line(rise / post / scale**2, np.log1p(rise) / scale**2, pre)


class GaussianVariance(Family):
    """A change in the variance of real values about an unchanged level.

    The laws are those of the squared distance from the level, so their means are
    variances. The level is the baseline's, or 0 with ``KnownBounds``.
    """

    support = (0, np.inf)
    squared = True

    def distribution(self, mean: Floats, scale: Floats) -> Any:
        return stats.chi2(1, scale=mean)

    def variance(self, mean: Floats, scale: Floats) -> Floats:
        return 2 * mean**2

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        return Gamma().log_ratio(pre, post, np.sqrt(np.array(2.0)))


_IS_DISCRETE: dict[type, bool] = {
    **dict.fromkeys([Gaussian, Gamma, GaussianVariance], False),
    **dict.fromkeys([Poisson, NegativeBinomial, Bernoulli, Binomial], True),
}

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "bernoulli": Bernoulli,
    "binomial": Binomial,
    "gamma": Gamma,
    "gaussian_variance": GaussianVariance,
}
