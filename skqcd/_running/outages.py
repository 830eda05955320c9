"""Notice the streams that have gone silent."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._kernels.audit import track_gaps
from skqcd.exceptions import DataWarning, listing, warn

#: A stream is reported once it has been missing for this many rows on end.
LONG_GAP = 50


class Outages(NamedTuple):
    gaps: Ints | None = None  # each stream's run of NaN; None if all are 0
    unreported: tuple[int, ...] = ()  # streams whose run has just grown long

    def after(self, x: Floats, has_nan: bool) -> "Outages":
        if not has_nan:
            return self if self.gaps is None else Outages(None, self.unreported)
        n_streams = x.shape[1]
        gaps = np.zeros(n_streams, np.int64) if self.gaps is None else self.gaps.copy()
        gone = np.zeros_like(gaps)
        track_gaps(x, gaps, LONG_GAP, gone)
        return Outages(gaps, (*self.unreported, *gone.nonzero()[0].tolist()))

    def reported(self, names: Sequence[Hashable], watched: Bools | None) -> "Outages":
        """Warn of the new outages. Streams never watched were reported at ``fit``."""
        gone = sorted({s for s in self.unreported if watched is None or watched[s]})
        if gone:
            warn(
                f"The streams {listing(names[s] for s in gone)} have been missing for "
                f"{LONG_GAP} rows on end, and no change can be seen in them until "
                "their values return. The others are still watched.",
                DataWarning,
            )
        return Outages(self.gaps)
