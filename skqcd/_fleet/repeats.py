"""Know the rows that a group has had, since a job must ask for some of them again.

One time serves for the whole fleet's query, so groups that are ahead get rows twice.
"""

from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._time.gaps import LONG_GAP

# More than the rows for which a detector may take a leap in time back.
_REMEMBERED = 2 * LONG_GAP


class Recent(NamedTuple):
    """A group's latest times in order, and a checksum of its values at each."""

    ticks: Floats = np.empty(0)
    digests: Ints = np.empty(0, np.int64)

    def precede(self, ticks: Floats) -> bool:
        return not len(self.ticks) or self.ticks[-1] < ticks[0]

    def find(self, ticks: Floats, digests: Ints) -> tuple[Bools, Bools]:
        """Which of these times have come before, and which with the same values."""
        if not len(self.ticks):
            return np.zeros(len(ticks), bool), np.zeros(len(ticks), bool)
        rows = self.ticks.searchsorted(ticks).clip(max=len(self.ticks) - 1)
        has_come = self.ticks[rows] == ticks
        return has_come, has_come & (self.digests[rows] == digests)

    def after(self, ticks: Floats, digests: Ints) -> "Recent":
        new = ticks[-_REMEMBERED:], digests[-_REMEMBERED:]
        if self.precede(ticks):
            begin = max(len(self.ticks) + len(ticks) - _REMEMBERED, 0)
            return Recent(
                np.concatenate([self.ticks[begin:], new[0]]),
                np.concatenate([self.digests[begin:], new[1]]),
            )
        rows = np.unique(np.append(new[0], self.ticks), return_index=True)[1]
        rows = rows[-_REMEMBERED:]
        return Recent(
            np.append(new[0], self.ticks)[rows], np.append(new[1], self.digests)[rows]
        )
