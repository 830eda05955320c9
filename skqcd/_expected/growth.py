"""Tell a stream that grows by a factor from one that grows by an amount."""

import numpy as np

from skqcd._basics.typing import Bools, Floats
from skqcd._expected.rows import Rows

# The growth over the baseline, in the noise's standard deviations, that counts as
# steady; and the gain in log-likelihood that counts as clear.
_STEADY, _CLEAR = 3.0, 3.0


def grows_in_proportion(rows: Rows, n_phases: int) -> Bools:
    """The positive streams with a trend, whose logarithms fit a line better.

    Their season and noise grow with the level, as in multiplicative Holt-Winters.
    """
    assert rows.times is not None
    is_so = ~(rows.x <= 0).any(axis=0) & (
        np.isfinite(rows.x).sum(axis=0) > 2 * n_phases
    )
    if is_so.any():
        x = rows.x[:, is_so] / np.nanmax(rows.x[:, is_so], axis=0)
        logs = np.log(np.maximum(x, 1e-300))
        slope, on_logs = _line(logs, rows, n_phases)
        by_logs = np.log(on_logs) / 2 + np.nanmean(logs, axis=0)
        gain = (np.log(_line(x, rows, n_phases)[1]) / 2 - by_logs) * len(x)
        is_steady = abs(slope) * np.ptp(rows.times) > _STEADY * np.sqrt(on_logs)
        is_so[is_so] = is_steady & (gain > _CLEAR)
    return is_so


def _line(x: Floats, rows: Rows, n_phases: int) -> tuple[Floats, Floats]:
    """The least-squares slope beside a level for each phase, and the variance left."""
    assert rows.times is not None
    is_seen, phases = np.isfinite(x), np.broadcast_to(rows.phases, len(x))
    both = np.where(is_seen, np.broadcast_arrays(x, rows.times[:, None], 1.0), 0)
    totals = np.zeros((n_phases, 3, x.shape[1]))
    np.add.at(totals, phases, both.swapaxes(0, 1))
    means = totals[:, :2] / np.maximum(totals[:, 2:], 1)
    x, time = (both[:2] - means[phases].swapaxes(0, 1)) * is_seen
    slope = (x * time).sum(axis=0) / np.maximum((time**2).sum(axis=0), 1e-300)
    return slope, ((x - slope * time) ** 2).sum(axis=0) / is_seen.sum(axis=0) + 1e-28
