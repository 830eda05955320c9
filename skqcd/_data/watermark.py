"""Take each timestamp once and in order, and report what skipped rows would lose."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data.gaps import LONG_GAP, Gap
from skqcd._data.time_axis import TIME_INDEXES
from skqcd._data.times import WEEK, label_at, microseconds, place_of
from skqcd._typing import Array, Bools, Floats, Ints

#: A suspect gap can be undone until this many rows have followed it.
_ROWS_IN_DOUBT = 50
_MOST_STRAYS = 1000
# Fewer rows than this are a glitch in the feed, not the shape of the table.
_FEWEST_REFUSED = 10
_RECENT_ROWS = 64
_RECENT_VALUES = 2**16

SEVERAL_ROWS_CURE = (
    "If each row is one item, as in a log of predictions, drop the dates to monitor "
    "every row, or add up each time's rows and give their number as exposure. If the "
    "rows are different streams or groups, pivot the table or use a fleet."
)
_TOO_OLD = "{:,} of them are too old to compare, and any new values in them are lost."


class SuspectGap(NamedTuple):
    """A long gap: an outage, or else the rows after it are wrongly dated."""

    before: Any  # the last timestamp before it, or None if that was in the baseline
    start: int  # microseconds
    end: int


class Watermark(NamedTuple):
    """An immutable record of the latest timestamp, and of the gaps still in doubt."""

    last: Any = None  # the latest timestamp
    suspect_gaps: tuple[SuspectGap, ...] = ()  # the gaps still in doubt
    beyond: tuple[int, ...] = ()  # the times of the rows since the first such gap
    misdated: tuple[int, ...] = ()  # the times of rows that proved to be wrongly dated

    @property
    def trusted(self) -> Any:
        """The last timestamp, ignoring any that stand alone after a suspect gap."""
        last, n_beyond = self.last, len(self.beyond)
        for gap in reversed(self.suspect_gaps):
            if gap.end != self.beyond[n_beyond - 1]:
                break
            last = label_at(gap.start, last) if gap.before is None else gap.before
            n_beyond -= 1
        return last

    @property
    def certain(self) -> float:
        """The latest time, in microseconds, that cannot prove to be a wrong date."""
        if self.suspect_gaps:
            return self.suspect_gaps[0].start
        return -np.inf if self.last is None else place_of(self.last)

    def is_followed_by(self, label: Any) -> bool:
        """Return whether a row at this time is simply next, with no gap in doubt."""
        if self.suspect_gaps or self.misdated:
            return False
        return self.last is None or label > self.last

    def with_early_gap(self, seen: Ints, index: pd.Index) -> "Watermark":
        """Add a suspect gap before the last time ``seen``, if these rows show one.

        A stream's first two rows come before there is a pace to judge them by.
        """
        if len(seen) > 2 or self.suspect_gaps or self.last is None:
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
        return self._replace(
            suspect_gaps=(SuspectGap(before, start, end),), beyond=(end,)
        )

    def is_ahead(self, index: pd.Index) -> Bools:
        """Flag the rows that proved to be wrongly dated, and are not yet due."""
        if (
            not self.misdated
            or self.last is None
            or not isinstance(index, TIME_INDEXES)
        ):
            return np.zeros(len(index), bool)
        return np.isin(microseconds(index), self.misdated) & (index > self.last)

    def rolled_back(self, index: pd.Index) -> tuple["Watermark", str]:
        """Undo a suspect gap if the rows resume before it. Also return a message."""
        for k, gap in enumerate(self.suspect_gaps):
            times = microseconds(index)
            if ((gap.start < times) & (times < (gap.start + gap.end) // 2)).any():
                kept = tuple(time for time in self.beyond if time < gap.end)
                misdated = self.beyond[len(kept) :]
                message = (
                    f"Time has gone back from {self.last}, so the {len(misdated)} "
                    "row(s) after the last long gap are taken to be wrongly dated. "
                    "Monitoring goes on from before the gap."
                )
                misdated = (self.misdated + misdated)[-_MOST_STRAYS:]
                earlier = Watermark(gap.before, self.suspect_gaps[:k], kept, misdated)
                return earlier, message
        return self, ""

    def order(
        self, index: pd.Index, keeps_repeats: bool = False
    ) -> tuple[Ints | None, str]:
        """Return the positions to read (None if all, as given) and a note of skips."""
        stamps, after = index.asi8, self.last
        if len(stamps) == 0:
            return None, ""
        rising = len(stamps) == 1 or (stamps[1:] > stamps[:-1]).all()
        if rising and not self.misdated and (after is None or index[0] > after):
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
        if self.misdated:
            seen = np.isin(microseconds(index[positions]), self.misdated)
            if seen.any():
                reasons.append(f"{seen.sum()} that came before, ahead of their time")
                positions = positions[~seen]
        if not reasons:
            return positions, ""
        message = f"A timestamp counts once. Skipped rows: {'; '.join(reasons)}."
        return positions, message

    def after(self, index: pd.Index, last: Any, gaps: Sequence[Gap]) -> "Watermark":
        """Return the watermark after these sorted rows, which end at ``last``."""
        if not gaps and not self.suspect_gaps:
            return Watermark(last, (), (), self.misdated)
        recent = (*self.beyond, *microseconds(index[-_ROWS_IN_DOUBT:]).tolist())
        recent = recent[-_ROWS_IN_DOUBT:]
        suspects = self.suspect_gaps + tuple(
            SuspectGap(
                index[row - 1] if row else self.last, start, recent[row - len(index)]
            )
            for row, _, start, _ in gaps
            if len(index) - row < _ROWS_IN_DOUBT
        )
        if len(recent) == _ROWS_IN_DOUBT:
            suspects = tuple(gap for gap in suspects if gap.end > recent[0])
        beyond = tuple(time for time in recent if suspects and time >= suspects[0].end)
        return Watermark(last, suspects, beyond, self.misdated)


class RecentRows(NamedTuple):
    """An immutable buffer of the last rows, to tell a late value from a retry."""

    times: tuple[int, ...] = ()  # microseconds
    rows: tuple[Floats, ...] = ()  # Those from before a column joined are shorter.

    @staticmethod
    def capacity(n_columns: int) -> int:
        return min(max(_RECENT_VALUES // n_columns, 2), _RECENT_ROWS)

    def after(self, times: Ints, values: Floats) -> "RecentRows":
        most = self.capacity(values.shape[1])
        return RecentRows(
            (self.times + tuple(times.tolist()))[-most:],
            (self.rows + tuple(values.copy()))[-most:],
        )

    def after_row(self, time: int, values: Floats) -> "RecentRows":
        """Return the buffer with one more row, whose values it keeps with no copy."""
        kept = slice(1 - self.capacity(len(values)), None)
        return RecentRows(self.times[kept] + (time,), self.rows[kept] + (values,))

    def values(self, n_columns: int) -> Floats:
        values = np.full((len(self.rows), n_columns), np.nan)
        for row, taken in zip(values, self.rows, strict=True):
            row[: len(taken)] = taken
        return values

    def describe_loss(
        self, index: pd.Index, values: Floats, names: Sequence[Hashable]
    ) -> str:
        """Describe what these skipped rows would have added; "" for known copies."""
        times = microseconds(index)
        place = {time: row for row, time in enumerate(self.times)}
        # A time that is not among them takes the blank row at the end.
        taken = np.vstack([self.values(len(names)), np.full(len(names), np.nan)])
        taken = taken[[place.get(time, -1) for time in times.tolist()]]
        is_known = times >= min(self.times, default=np.inf)
        is_new = _is_new_value(values, taken) & is_known[:, None]
        if not is_new.any():
            n_old = np.count_nonzero(~is_known)
            return _TOO_OLD.format(n_old) if n_old else ""
        n_filled = np.count_nonzero(is_new & np.isnan(taken))
        effects = [
            f"{verb} {count:,} {what}"
            for verb, count, what in [
                ("filled", n_filled, "missing value(s)"),
                ("changed", np.count_nonzero(is_new) - n_filled, "value(s)"),
            ]
            if count
        ]
        row, column = np.argwhere(is_new)[0]
        return (
            f"Late values were lost: skipped rows would have {' and '.join(effects)}, "
            f"the first in {names[column]!r} at {index[row]}. To wait for such values, "
            "set settle to cover their delay."
        )


def check_repeats(values: Array, index: pd.Index, what: str) -> None:
    """Refuse a table of which a quarter or more would be lost as repeats."""
    _, first, group = np.unique(index.asi8, return_index=True, return_inverse=True)
    repeats = np.setdiff1d(np.arange(len(index)), first, assume_unique=True)
    again, kept = values[repeats], values[first[group[repeats]]]
    n_lost = int(_is_new_value(again, kept).any(axis=1).sum())
    # In a log of zeros and ones most rows are alike, and yet none is a copy.
    if n_lost and len(repeats) > len(first):
        n_lost = len(repeats)
    if n_lost >= max(len(index) / 4, _FEWEST_REFUSED):
        raise ValueError(
            f"X has {len(index):,} rows for {len(first):,} timestamp(s). A timestamp "
            f"counts once, so {len(repeats) / len(index):.0%} of the rows would be "
            f"lost. {what} is the time axis. {SEVERAL_ROWS_CURE}"
        )


def _is_new_value(later: Array, earlier: Array) -> Bools:
    """Flag later values that are present and differ by more than float32 rounding."""
    return ~np.isnan(later) & ~np.isclose(later, earlier, rtol=2e-7, atol=0)
