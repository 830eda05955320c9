"""Notice an absent row from the labels, where a season is counted in rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skqcd._basics.typing import Floats
from skqcd._time.axis import TIME_INDEXES
from skqcd._time.times import microseconds
from skqcd.exceptions import DataWarning, warn

_COMPACT_DATES = (1800_01_01, 2199_12_31)


class Numbering(NamedTuple):
    """The labels of the last two cycles of rows, as numbers. Never changed."""

    labels: Floats = np.empty(0)

    def after(self, index: pd.Index | None, n_phases: int) -> "Numbering":
        """Warn if these rows skip a label, unless each cycle skips it, as a weekend."""
        new = None if index is None else _as_numbers(index)
        if index is None or new is None:
            return Numbering() if len(self.labels) else self
        labels = np.concatenate([self.labels, new])
        if (slip := _first_slip(labels, len(self.labels), n_phases)) is not None:
            row = slip - len(self.labels)
            where = f"before the label {index[row]}" if row >= 0 else "a cycle ago"
            warn(
                f"The index shows that rows are absent {where}, but the season of "
                f"{n_phases} is counted in rows, so later rows get the wrong phase. "
                "Put the absent rows in as NaN with reindex, or give dates to fit and "
                "all later calls. If the labels do not tell time, drop them with "
                "to_numpy().",
                DataWarning,
            )
        return Numbering(labels[-2 * n_phases - 1 :].copy())


def _first_slip(labels: Floats, n_old: int, n_phases: int) -> int | None:
    """The first row that is further from the last than its like in another cycle."""
    steps = np.diff(labels)
    if len(steps) <= n_phases or (steps == steps[0]).all():
        return None
    steps[steps <= 0] = np.nan  # Chunks may each number their rows from 0.
    least = np.fmin.reduce(steps)
    earlier, later = steps[:-n_phases], steps[n_phases:]
    cycle = np.fmax(labels[n_phases + 1 :] - labels[1:-n_phases], least)
    cycle -= np.where(later > earlier, later - earlier, 0)
    excess = abs(later - earlier)
    # Months and nights vary a little in length, and whole cycles cost no phase.
    slack = np.maximum(least / 2, np.minimum(earlier, later) / 8)
    is_slip = (excess > slack) & (excess % np.fmax(cycle, least) > least / 2)
    pairs = np.arange(len(excess))
    is_slip &= pairs + n_phases + 1 >= n_old
    # Only the very first cycle has none before it, and is held against the second.
    is_first = (pairs < n_phases) & (n_old <= 2 * n_phases)
    rows = np.where(later > earlier, pairs + n_phases, pairs)
    rows = rows[is_slip & ((later > earlier) | is_first)]
    return int(rows.min()) + 1 if len(rows) else None


def _as_numbers(index: pd.Index) -> Floats | None:
    if isinstance(index, TIME_INDEXES):
        return microseconds(index).astype(float)
    if index.dtype.kind not in "iuf":  # The likes of "12" and "day 12"
        digits = index.astype(str).str.extract(r"^\D*(\d+)$", expand=False)
        return None if digits.hasnans else digits.astype(float).to_numpy()
    numbers, (low, high) = index.to_numpy(float, na_value=np.nan), _COMPACT_DATES
    if isinstance(index, pd.RangeIndex) or not low <= numbers[0] <= high:
        return numbers
    dates = pd.to_datetime(index.astype(str), format="%Y%m%d", errors="coerce")
    return numbers if dates.hasnans else microseconds(dates).astype(float)
