"""How the evidence of given rows would have varied with their values."""

from typing import NamedTuple

from skqcd._kernels.learned.state import Scores
from skqcd._typing import Floats


class Lines(NamedTuple):
    """A value x would give ``min(slope * (x - pivot), cap)``, before ``clip``.

    Values are as the laws describe them: per unit of exposure, and squared for a
    family of squares.
    """

    mean: Floats  # (rows, streams) what was expected
    slope: Floats  # (rows, ages, cells)
    pivot: Floats  # (rows, ages, cells)
    cap: Floats  # (rows, ages, cells)
    x: Floats  # (rows, streams) the values themselves
    centre: Floats | None  # (rows, streams) what they were squared about
    scores: Scores | None = None  # under learned bounds, with all their detail
