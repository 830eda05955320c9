"""Normal is what the baseline showed."""

from typing import Any

from skqcd._validation import check_integer, check_number
from skqcd.bounds._robust import RobustBounds


class WindowBounds(RobustBounds):
    """Bounds that are learned from a baseline, and then stay put. The default.

    The level, season and spread are fitted so that glitches and past incidents do not
    move them. Each stream is then watched for a lasting shift, by the paper's CUSUM
    between the laws in `laws_`, and for three kinds of jump: a value far from the
    expected one, a value far from the last few, and a step in their mean. A jump's
    limit is the third highest peak in the stream's own baseline, stretched to the
    rarity of a false alarm.

    Parameters
    ----------
    window : int, optional
        The length in rows of the running mean by which the level's wandering is
        measured; by default 16.
    confidence : float, default=0.95
        The laws allow for an error in the fitted level, up to its interval at this
        confidence.
    min_shift : float, or dict by stream, default=1.0
        The smallest lasting shift that matters: standard deviations from the
        pre-change to the post-change law.
    tolerance : float, str, or dict by stream, default=0
        How far the level may move from what is expected with no alarm: an amount in
        the data's units, or a share such as ``"20%"``.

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
        min_shift: Any = 1.0,
        tolerance: Any = 0,
    ) -> None:
        self.window = window
        self.confidence = confidence
        self.min_shift = min_shift
        self.tolerance = tolerance

    def _check(self) -> None:
        if self.window is not None:
            check_integer("WindowBounds' window", self.window, least=1)
        check_number("WindowBounds' confidence", self.confidence, above=0, below=1)
        super()._check()
