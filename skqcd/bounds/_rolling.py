"""Normal is what has been happening lately."""

from typing import Any

from skqcd._data.clock import Clock
from skqcd._data.times import read_period
from skqcd.bounds._robust import RobustBounds

_NAME = "RollingBounds' memory"
_USUAL_MEMORY, _LEAST_MEMORY, _MOST_MEMORY = 400, 10, 10**12


class RollingBounds(RobustBounds):
    """`WindowBounds` that go on learning from the monitored rows.

    The laws for a row come from earlier rows alone. The level is a median of recent
    means, or a line through them: a short incident does not move it, and a new level
    becomes normal after half of ``memory``. What keeps recurring raises the stream's
    limits. A drift slower than ``memory`` is followed, and never reported.

    Parameters
    ----------
    memory : int, str or timedelta, optional
        How far back the level looks, in rows or as a span such as ``"7D"``. Spreads,
        peaks and the season look much further. By default 400 rows.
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
    >>> x = np.random.default_rng(0).normal(size=1000) + 0.01 * np.arange(1000)
    >>> x[800:] += 6
    >>> detector = RobustCUSUM(bounds=RollingBounds()).fit(x[:500])
    >>> (detector.predict(x[500:]).onset_iloc + 500).tolist()
    [800]
    """

    def __init__(
        self, memory: Any = None, min_shift: Any = 1.0, tolerance: Any = 0
    ) -> None:
        self.memory = memory
        self.min_shift = min_shift
        self.tolerance = tolerance

    def _check(self) -> None:
        if self.memory is not None and (rows := read_period(_NAME, self.memory).rows):
            _check_rows(rows)
        super()._check()

    def _memory(self, clock: Clock) -> int:
        """In rows of this clock's schedule."""
        if self.memory is None:
            return _USUAL_MEMORY
        return _check_rows(clock.rows_in(read_period(_NAME, self.memory), _NAME))


def _check_rows(rows: int) -> int:
    if not _LEAST_MEMORY <= rows <= _MOST_MEMORY:
        raise ValueError(
            f"{_NAME} is {rows:,} row(s), but must be from {_LEAST_MEMORY} to "
            f"{_MOST_MEMORY:,}. With less, a change is normal before it can be seen; "
            "for bounds that never move, use WindowBounds."
        )
    return rows
