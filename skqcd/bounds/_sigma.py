"""The paper's estimate of the least favourable laws."""

import numpy as np

from skqcd._basics.parameters import check_number
from skqcd._expected.level import Baseline
from skqcd._quiet.residuals import Residuals
from skqcd.bounds._learned import LearnedBounds, Side


class SigmaBounds(LearnedBounds):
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

    def _side(
        self, baseline: Baseline, residuals: Residuals, sign: int, rarity: float
    ) -> Side:
        # A constant baseline has no sample spread, so the family's stands in.
        dispersion = np.where(baseline.dispersion > 1e-6, baseline.dispersion, 1)
        step = sign * baseline.sd(baseline.level) * np.sqrt(dispersion)
        pre = baseline.family.move(baseline.level, self.pre * step)
        post = baseline.family.move(pre, (self.post - self.pre) * step)
        return Side(pre, post, np.ones_like(dispersion))
