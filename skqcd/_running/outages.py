"""Notice the streams that have gone silent, and a feed that has sent no rows."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._kernels.audit import track_gaps
from skqcd._time.gaps import LONG_GAP, Gap
from skqcd.exceptions import DataWarning, listing, warn


class Outages(NamedTuple):
    gaps: Ints | None = None  # each stream's run of missing rows; None if all are 0
    unreported: tuple[int, ...] = ()  # streams whose run has just grown long

    def after(self, x: Floats, has_nan: bool, absent: Ints | None = None) -> "Outages":
        """``absent`` counts the rows that did not come before each of these."""
        n_streams = x.shape[1]
        gaps = np.zeros(n_streams, np.int64) if self.gaps is None else self.gaps.copy()
        gone, begin = np.zeros_like(gaps), 0
        if absent is not None:
            for row in np.flatnonzero(absent if has_nan else absent[:1]).tolist():
                track_gaps(x[begin:row], gaps, LONG_GAP, gone)
                if absent[row] < LONG_GAP:  # A longer one is reported for all streams.
                    gone += (gaps < LONG_GAP) & (gaps + absent[row] >= LONG_GAP)
                gaps, begin = gaps + absent[row], row
        if has_nan:
            track_gaps(x[begin:], gaps, LONG_GAP, gone)
        unreported = (*self.unreported, *gone.nonzero()[0].tolist())
        return Outages(gaps if has_nan else None, unreported)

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


def report_gaps(gaps: Sequence[Gap], times: Any, last_time: Any) -> None:
    """Warn of the gaps among rows at ``times``, which follow one at ``last_time``.

    Monitoring may begin at any time after the baseline, so that gap is none.
    """
    gaps = [gap for gap in gaps if gap.row or last_time is not None]
    if not gaps:
        return
    row, n_absent = gaps[0].row, gaps[0].n_absent
    more = f", and in {len(gaps) - 1} more gap(s) after that" if len(gaps) > 1 else ""
    warn(
        f"All streams have been missing for {n_absent:,} rows on end, between "
        f"{times[row - 1] if row else last_time} and {times[row]}{more}. No change "
        "could be seen meanwhile. If no row means no events, fill in zeros. If the "
        "later time is wrong, go on with the rows that were due.",
        DataWarning,
    )
