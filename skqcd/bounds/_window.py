"""Normal is what the baseline showed."""

from skqcd._basics.parameters import check_integer, check_number
from skqcd.bounds._robust import RobustBounds


class WindowBounds(RobustBounds):
    """Bounds that are learned from a baseline, and then stay put. The default.

    The level, season and spread are fitted so that glitches and past incidents do
    not move them. Each stream is then watched for four sizes of change at once: a
    small and a large lasting shift, a far value, and a sudden one. Each size gets
    its own allowance for what the baseline's quiet rows gave, so memory costs only
    the small sizes their sensitivity, and heavy tails only the large ones. `laws_`
    shows the smallest size.

    Parameters
    ----------
    window : int, optional
        Rows per window, over which the level's wandering is measured; by default,
        the square root of the baseline's length.
    confidence : float, default=0.95
        For the error in the level.
    min_shift : float, default=1.0
        Standard deviations from the pre-change to the smallest post-change LFL.

    Examples
    --------
    >>> import numpy as np
    >>> from skqcd import RobustCUSUM
    >>> baseline = np.random.default_rng(0).normal(10, 2, size=1000)
    >>> baseline[123] = 9999
    >>> detector = RobustCUSUM(bounds=WindowBounds(min_shift=0.5)).fit(baseline)
    >>> detector.laws_[["direction", "pre", "post"]].round(1)
      direction   pre  post
    0        up  10.0  11.0
    1      down   9.8   8.8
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
        super()._check()
