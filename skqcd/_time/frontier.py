"""Which timestamps a stream has had, so that each counts once and in order."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._basics.typing import Bools, Ints
from skqcd._time.axis import TIME_INDEXES
from skqcd._time.gaps import LONG_GAP, Gap
from skqcd._time.times import WEEK, label_at, microseconds

#: A leap forward can be taken back until so many rows have followed it.
_ROWS_IN_DOUBT = 50
_MOST_STRAYS = 1000


class Leap(NamedTuple):
    """A long gap: an outage, or else the rows after it are wrongly dated."""

    before: Any  # the last timestamp before it, or None if that was in the baseline
    start: int  # microseconds
    end: int


class Frontier(NamedTuple):
    """Never changed: each method returns a new frontier."""

    last: Any = None  # timestamp
    leaps: tuple[Leap, ...] = ()  # those still in doubt
    beyond: tuple[int, ...] = ()  # the times of the rows since the first of them
    strays: tuple[int, ...] = ()  # the times of rows that proved to be wrongly dated

    @property
    def trusted(self) -> Any:
        """The last timestamp, but for those that stand alone after a leap."""
        last, n_beyond = self.last, len(self.beyond)
        for leap in reversed(self.leaps):
            if leap.end != self.beyond[n_beyond - 1]:
                break
            last = label_at(leap.start, last) if leap.before is None else leap.before
            n_beyond -= 1
        return last

    def is_followed_by(self, label: Any) -> bool:
        """Whether a row at this time is plainly the next, with nothing in doubt."""
        if self.leaps or self.strays:
            return False
        return self.last is None or label > self.last

    def doubting(self, seen: Ints, index: pd.Index) -> "Frontier":
        """With a leap to the last of the times ``seen``, if these rows show one.

        A stream's first two rows come before there is a pace to judge them by.
        """
        if len(seen) > 2 or self.leaps or self.last is None:
            return self
        end, times = int(seen[-1]), microseconds(index)
        earlier = np.union1d(seen[:-1], times[times < end])
        if not len(earlier) or end in times:
            return self
        pace = np.diff(earlier).min() if len(earlier) > 1 else WEEK
        if end - earlier[-1] <= LONG_GAP * pace:
            return self
        before = label_at(int(seen[0]), self.last) if len(seen) > 1 else None
        start = int(earlier[0]) - 1 if before is None else int(seen[0])
        return self._replace(leaps=(Leap(before, start, end),), beyond=(end,))

    def is_ahead(self, index: pd.Index) -> Bools:
        """Which of these rows proved to be wrongly dated, and are not yet due."""
        if not self.strays or self.last is None or not isinstance(index, TIME_INDEXES):
            return np.zeros(len(index), bool)
        return np.isin(microseconds(index), self.strays) & (index > self.last)

    def meeting(self, index: pd.Index) -> tuple["Frontier", str]:
        """Take a leap back if these rows go on from before it, and say so."""
        for k, leap in enumerate(self.leaps):
            times = microseconds(index)
            if ((leap.start < times) & (times < (leap.start + leap.end) // 2)).any():
                kept = tuple(time for time in self.beyond if time < leap.end)
                strays = self.beyond[len(kept) :]
                message = (
                    f"Time has gone back from {self.last}, so the {len(strays)} row(s) "
                    "after the last long gap are taken to be wrongly dated. Monitoring "
                    "goes on from before the gap."
                )
                strays = (self.strays + strays)[-_MOST_STRAYS:]
                return Frontier(leap.before, self.leaps[:k], kept, strays), message
        return self, ""

    def order(
        self, index: pd.Index, keeps_repeats: bool = False
    ) -> tuple[Ints | None, str]:
        """The positions to read (None for all, as they are), and what was skipped."""
        stamps, after = index.asi8, self.last
        if len(stamps) == 0:
            return None, ""
        rising = len(stamps) == 1 or (stamps[1:] > stamps[:-1]).all()
        if rising and not self.strays and (after is None or index[0] > after):
            return None, ""
        positions = np.arange(len(stamps))
        if not keeps_repeats:
            positions = np.unique(stamps, return_index=True)[1]
        reasons = []
        if len(positions) < len(stamps):
            first = np.setdiff1d(np.arange(len(stamps)), positions)[0]
            reasons.append(
                f"{len(stamps) - len(positions)} of {len(stamps)} that repeat a "
                f"timestamp, the first in row {first} ({index[first]})"
            )
        if after is not None and (seen := index[positions] <= after).any():
            reasons.append(f"{seen.sum()} no later than the last row seen ({after})")
            positions = positions[~seen]
        if self.strays:
            seen = np.isin(microseconds(index[positions]), self.strays)
            if seen.any():
                reasons.append(f"{seen.sum()} that came before, ahead of their time")
                positions = positions[~seen]
        if not reasons:
            return positions, ""
        message = f"A timestamp counts once. Skipped rows: {'; '.join(reasons)}."
        return positions, message

    def after(self, index: pd.Index, last: Any, gaps: Sequence[Gap]) -> "Frontier":
        """The frontier after these rows, which are in order and end at ``last``."""
        if not gaps and not self.leaps:
            return Frontier(last, (), (), self.strays)
        recent = (*self.beyond, *microseconds(index[-_ROWS_IN_DOUBT:]).tolist())
        recent = recent[-_ROWS_IN_DOUBT:]
        leaps = self.leaps + tuple(
            Leap(index[row - 1] if row else self.last, start, recent[row - len(index)])
            for row, _, start, _ in gaps
            if len(index) - row < _ROWS_IN_DOUBT
        )
        if len(recent) == _ROWS_IN_DOUBT:
            leaps = tuple(leap for leap in leaps if leap.end > recent[0])
        beyond = tuple(time for time in recent if leaps and time >= leaps[0].end)
        return Frontier(last, leaps, beyond, self.strays)
