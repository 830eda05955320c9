"""Several stated sizes of change."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skqcd._evidence.laws import Laws
from skqcd._typing import Floats, Ints
from skqcd.exceptions import listing


class AnyOf(BaseEstimator):
    """The change has one of these means, for use as ``KnownBounds(post=...)``.

    Each mean has its own CUSUM, and they share the false-alarm rate, which keeps the
    paper's guarantee. Means on both sides of ``pre`` watch both directions. A stream
    that is held after an alarm still reports a move of as far again.

    Parameters
    ----------
    means : sequence
        Each is a number, one value per stream, or a table by phase.

    Examples
    --------
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> detector = RobustCUSUM(bounds=KnownBounds(0, AnyOf([-4, -1, 1, 4])))
    >>> detector.fit_predict([0.3, -0.8, -5.1, 0.2])[["ilocs", "direction"]]
       ilocs direction
    0      2      down
    """

    def __init__(self, means: Any) -> None:
        self.means = means


class Arrangement:
    """Which mean each cell has: the nearest on each side first, and so on outwards."""

    def __init__(self, shifts: Floats, names: Sequence[Hashable]) -> None:
        """``shifts`` is (phases, means, streams), from ``pre`` to each mean."""
        signs = side_of(shifts, names)
        is_two_sided = ((signs > 0).any(axis=0) & (signs < 0).any(axis=0)).any()
        sides = signs[:1]
        if is_two_sided:
            sides = np.array([[1], [-1]]) * np.ones_like(sides)
        distance = np.where(
            signs[:, None] == sides, abs(shifts).mean(axis=0)[:, None], np.inf
        )
        self.n_sizes = int(np.isfinite(distance).sum(axis=0).max())
        #: (sizes, directions, streams)
        self.choice = np.argsort(distance, axis=0, kind="stable")[: self.n_sizes]
        self.is_used = np.isfinite(np.take_along_axis(distance, self.choice, axis=0))
        self.sign = np.tile(sides.ravel(), self.n_sizes)
        self.weight = self.is_used.ravel().astype(float)

    def __call__(self, laws: Laws) -> Laws:
        """From laws that have the means in place of the ages."""
        n_streams = laws.post.shape[2]
        post = laws.post[:, self.choice, np.arange(n_streams)]
        post = np.where(self.is_used, post, laws.pre[:, None]).reshape(len(post), 1, -1)
        n_copies = len(self.sign) // n_streams
        pre, scale = np.tile(laws.pre, n_copies), np.tile(laws.scale, n_copies)
        return replace(
            laws,
            pre=pre,
            post=post,
            scale=scale,
            weight=self.weight,
            sign=self.sign,
            n_sizes=self.n_sizes,
        )


def side_of(shifts: Floats, names: Sequence[Hashable]) -> Ints:
    """+1 or -1 for each mean and stream, which must keep to one side of ``pre``."""
    up, down = (shifts > 0).any(axis=0), (shifts < 0).any(axis=0)
    for wrong, problem in [
        (up & down, "lies above pre at some times and below it at others"),
        (~up & ~down, "equals pre"),
    ]:
        if wrong.any():
            streams = np.flatnonzero(wrong.any(axis=0)).tolist()
            raise ValueError(
                f"KnownBounds' post {problem} for the streams "
                f"{listing(names[s] for s in streams)}. Put it above pre to watch for "
                "a rise, or below to watch for a fall."
            )
    return np.where(up, 1, -1)
