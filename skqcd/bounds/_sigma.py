"""The paper's estimate of the least favourable laws."""

import numpy as np
from sklearn.base import BaseEstimator

from skqcd._baseline.moments import Moments
from skqcd._evidence.laws import Laws
from skqcd._validation import check_number


class SigmaBounds(BaseEstimator):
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
