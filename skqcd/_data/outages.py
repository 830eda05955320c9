"""Find the streams whose values are overdue, each by its own pace."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._data.gaps import LONG_GAP, RECURRING
from skqcd._jit import formula, kernel
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import DataWarning, listing, warn

# A slow stream is overdue after this many of its usual pauses.
_PAUSES = 3
# A baseline's pauses are the stream's pace, and no outages, if they fill so much of it.
# Weekends fill more.
_LEAST_SHARE = 0.2
_USUAL, _LAST, _BEFORE = range(3)


class Outages(NamedTuple):
    """An immutable record of the streams' missing values."""

    gaps: Ints | None = None  # each stream's run of missing rows; None if all are 0
    unreported: tuple[int, ...] = ()  # streams that have just become overdue
    #: (3, streams) The rows from value to value: in the baseline, and the last two
    #: times. It is 0 where that is too few to matter, and None if all are 0.
    pauses: Ints | None = None

    def with_baseline(self, is_missing: Bools) -> "Outages":
        """Return the record with the pause that recurs in each stream's baseline."""
        pauses, is_seen = self._pauses(is_missing.shape[1]), ~is_missing
        pauses[_USUAL] = 0
        most = (1 - _LEAST_SHARE) * len(is_seen)
        for s in np.flatnonzero(is_seen.sum(axis=0) < most):
            steps = np.sort(np.diff(np.flatnonzero(is_seen[:, s])))
            if len(steps) >= RECURRING and _PAUSES * steps[-RECURRING] > LONG_GAP:
                pauses[_USUAL, s] = steps[-RECURRING]
        return self._replace(pauses=pauses if pauses.any() else None)

    def after(self, x: Floats, absent: Ints | None) -> "Outages":
        """Update with the next rows. ``absent`` counts the rows missing before each."""
        gone, pauses = np.zeros(x.shape[1], np.int64), self._pauses(x.shape[1])
        gaps = gone.copy() if self.gaps is None else self.gaps.copy()
        absent = np.zeros(len(x), np.int64) if absent is None else absent
        track_gaps(x, absent, gaps, pauses, gone)
        unreported = (*self.unreported, *gone.nonzero()[0].tolist())
        some = [one if np.count_nonzero(one) else None for one in (gaps, pauses)]
        return Outages(some[0], unreported, some[1])

    def is_overdue(self, n_streams: int) -> Bools:
        gaps = 0 if self.gaps is None else self.gaps
        return np.asarray(gaps >= _patience(*self._pauses(n_streams)))

    def warn_and_clear(
        self, names: Sequence[Hashable], watched: Bools | None
    ) -> "Outages":
        """Warn of new outages, and clear them. ``fit`` reported unwatched streams."""
        gone = sorted({s for s in self.unreported if watched is None or watched[s]})
        if gone:
            n_rows = max(
                _PAUSES * self._pauses(len(names))[_USUAL, gone].min(), LONG_GAP
            )
            warn(
                f"The streams {listing(names[s] for s in gone)} have been missing for "
                f"{n_rows} rows on end, and no change can be seen in them until "
                "their values return. The others are still watched.",
                DataWarning,
            )
        return self._replace(unreported=())

    def _pauses(self, n_streams: int) -> Ints:
        """Return a copy of the pauses, with room for any streams that have joined."""
        pauses = np.zeros((3, n_streams), np.int64)
        if self.pauses is not None:
            known = self.pauses[:, :n_streams]
            pauses[:, : known.shape[1]] = known
        return pauses


@formula
def _patience(usual: Ints, last: Ints, before: Ints) -> Ints:
    """Return the run of missing rows at which a stream is overdue."""
    return np.maximum(_PAUSES * np.maximum(usual, np.minimum(last, before)), LONG_GAP)


@kernel
def track_gaps(x: Floats, absent: Ints, gaps: Ints, pauses: Ints, gone: Ints) -> None:
    """Extend each stream's run of NaN; count in ``gone`` the runs that grow overdue."""
    usual, last, before = pauses[_USUAL], pauses[_LAST], pauses[_BEFORE]
    for i in range(len(x)):
        # A long gap in the rows themselves is reported for all the streams at once.
        reported = absent[i] * (absent[i] >= LONG_GAP)
        for s in range(len(gaps)):
            is_missing, run = x[i, s] != x[i, s], gaps[s] + absent[i]
            patience = _patience(usual[s], last[s], before[s])
            gone[s] += (gaps[s] + reported < patience) & (patience <= run + is_missing)
            pause = (run + 1) * ((gaps[s] > 0) & (_PAUSES * (run + 1) > LONG_GAP))
            before[s] = before[s] if is_missing else last[s]
            last[s] = last[s] if is_missing else pause
            gaps[s] = (run + 1) * is_missing
