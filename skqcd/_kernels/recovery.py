"""The CUSUM that tells when a change is over, where no hold does."""

from skqcd._jit import kernel
from skqcd._typing import Floats


@kernel
def recover(gains: Floats, recovery: float, release: float) -> tuple[int, float]:
    """The row on which it reaches ``release``, or else their number; and its value.

    ``gains`` are the rows' evidence for the change.
    """
    for i in range(len(gains)):
        recovery = max(recovery - min(gains[i], release), 0.0)
        if recovery >= release:
            return i, recovery
    return len(gains), recovery
