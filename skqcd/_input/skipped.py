"""What is lost with the rows that are skipped, since a timestamp counts only once."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skqcd._basics.typing import Array, Bools, Floats, Ints
from skqcd._time.times import microseconds

# Fewer rows than this are a slip of the feed, not the shape of the table.
_FEWEST_REFUSED = 10
_RECENT_ROWS = 64
_RECENT_VALUES = 2**16

SEVERAL_ROWS_CURE = (
    "If each row is one item, as in a log of predictions, drop the dates to monitor "
    "every row, or add up each time's rows and give their number as exposure. If the "
    "rows are different streams or groups, pivot the table or use a fleet."
)
_TOO_OLD = "{:,} of them are too old to compare, and any new values in them are lost."


def check_repeats(values: Array, index: pd.Index, what: str) -> None:
    """Refuse a table of which a quarter or more would be lost as repeats."""
    _, first, group = np.unique(index.asi8, return_index=True, return_inverse=True)
    repeats = np.setdiff1d(np.arange(len(index)), first, assume_unique=True)
    again, kept = values[repeats], values[first[group[repeats]]]
    n_lost = int(_is_news(again, kept).any(axis=1).sum())
    # In a log of zeros and ones most rows are alike, and yet none is a copy.
    if n_lost and len(repeats) > len(first):
        n_lost = len(repeats)
    if n_lost >= max(len(index) / 4, _FEWEST_REFUSED):
        raise ValueError(
            f"X has {len(index):,} rows for {len(first):,} timestamp(s). A timestamp "
            f"counts once, so {len(repeats) / len(index):.0%} of the rows would be "
            f"lost. {what} is the time axis. {SEVERAL_ROWS_CURE}"
        )


class Recent(NamedTuple):
    """The last rows monitored, to tell a late value from a retry. Never changed."""

    times: tuple[int, ...] = ()  # microseconds
    rows: tuple[Floats, ...] = ()  # Those from before a column joined are shorter.

    @staticmethod
    def capacity(n_columns: int) -> int:
        return min(max(_RECENT_VALUES // n_columns, 2), _RECENT_ROWS)

    def after(self, times: Ints, values: Floats) -> "Recent":
        most = self.capacity(values.shape[1])
        rows = (values[0].copy(),) if len(values) == 1 else tuple(values.copy())
        return Recent(
            (self.times + tuple(times.tolist()))[-most:], (self.rows + rows)[-most:]
        )

    def values(self, n_columns: int) -> Floats:
        values = np.full((len(self.rows), n_columns), np.nan)
        for row, taken in zip(values, self.rows, strict=True):
            row[: len(taken)] = taken
        return values

    def loss(self, index: pd.Index, values: Floats, names: Sequence[Hashable]) -> str:
        """What these skipped rows would have added; "" if they are known copies."""
        times = microseconds(index)
        place = {time: row for row, time in enumerate(self.times)}
        # A time that is not among them takes the blank row at the end.
        taken = np.vstack([self.values(len(names)), np.full(len(names), np.nan)])
        taken = taken[[place.get(time, -1) for time in times.tolist()]]
        is_known = times >= min(self.times, default=np.inf)
        is_news = _is_news(values, taken) & is_known[:, None]
        if not is_news.any():
            n_old = np.count_nonzero(~is_known)
            return _TOO_OLD.format(n_old) if n_old else ""
        n_filled = np.count_nonzero(is_news & np.isnan(taken))
        effects = [
            f"{verb} {count:,} {what}"
            for verb, count, what in [
                ("filled", n_filled, "missing value(s)"),
                ("changed", np.count_nonzero(is_news) - n_filled, "value(s)"),
            ]
            if count
        ]
        row, column = np.argwhere(is_news)[0]
        return (
            f"Late values were lost: skipped rows would have {' and '.join(effects)}, "
            f"the first in {names[column]!r} at {index[row]}. To wait for such values, "
            "set settle to cover their delay."
        )


def _is_news(later: Array, earlier: Array) -> Bools:
    """A value that has been through float32 is still the same value."""
    return ~np.isnan(later) & ~np.isclose(later, earlier, rtol=2e-7, atol=0)
