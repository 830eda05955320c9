"""Rows that come at irregular times, averaged onto an even grid."""

import numpy as np

from skqcd._basics.typing import Array
from skqcd._time.schedule import Schedule
from skqcd._time.times import DAY, HOUR, MINUTE, Times

# Each divides the day.
_WIDTHS = (
    *(k * MINUTE for k in (1, 2, 5, 10, 15, 30)),
    *(k * HOUR for k in (1, 2, 3, 4, 6)),
    DAY,
)
_ROWS_PER_BIN = 1.5  # so that most bins have one


def in_bins(
    z: Array, pace: float, times: Times
) -> tuple[Array, Schedule, Times] | None:
    """The means of ``z`` (streams, rows) in bins of local time; None if too sparse."""
    if pace > 2 * DAY:
        return None
    width = next((one for one in _WIDTHS if one >= _ROWS_PER_BIN * pace), DAY)
    if width == DAY and pace <= _WIDTHS[-2]:  # A day of one bin would show no day.
        width = _WIDTHS[-2]
    order = np.argsort(times.local, kind="stable")
    ticks = times.local[order] // width
    # Of stretches that lie far apart, the one with the most rows.
    ends = np.searchsorted(ticks, ticks + 4 * len(ticks))
    first = int(np.argmax(ends - np.arange(len(ticks))))
    ticks, z = ticks[first : ends[first]], z[:, order[first : ends[first]]]
    filled, starts = np.unique(ticks - ticks[0], return_index=True)
    totals = np.add.reduceat(np.nan_to_num(z), starts, axis=1)
    counts = np.add.reduceat(z == z, starts, axis=1, dtype=np.int32)
    means = np.full((len(z), filled[-1] + 1), np.nan, z.dtype)
    means[:, filled] = totals / np.where(counts, counts, np.nan)
    local = (ticks[0] + np.arange(means.shape[1])) * width
    return means, Schedule.even("local", width, float(local[0])), Times(local, local)
