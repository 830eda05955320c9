"""Summarise rows that are too many to draw one by one.

Every summary trails: it is drawn at the last of its rows, so that nothing moves on the
page before it moved in the data.
"""

import numpy as np
import pandas as pd

from skqcd._typing import Bools, Floats, Ints
from skqcd.plots._axes import centres, edges

_MOST_ROWS = 800  # that are drawn one by one: about one to a pixel
_MOST_WINDOWS = 300  # across a panel
_MOST_COLUMNS = 400  # of a heat map of more rows, so that none is under a pixel
_MOST_CYCLES = 80  # of a season, beyond which they run together
_SHORTEST_SEASON = 4  # that is worth averaging where the rows themselves would fit
_EVENTS = 10  # of the rarer value, that the window of a rate is expected to hold
_UNITS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_ROUND_SECONDS = np.concatenate(
    [
        np.outer([1, 60], [1, 2, 5, 10, 15, 30]).ravel(),
        3600 * np.array([1, 2, 3, 4, 6, 12]),
        86_400 * np.array([1, 2, 7, 14, 28]),
    ]
)


def mean_window(times: pd.Index, season: int = 1) -> int:
    """Return how many rows to average, in whole seasons; 1 if all can be drawn."""
    if len(times) <= _MOST_ROWS and season < _SHORTEST_SEASON:
        return 1
    least = -(-len(times) // _MOST_WINDOWS)
    return -(-least // season) * season if season > 1 else _round_up(least, times)


def fast_season(values: Floats) -> int:
    """Return the rows in a season that repeats too often to be drawn, or else 1.

    It is the lag at which the values come back to where they were.
    """
    longest, known = len(values) // _MOST_CYCLES, values[np.isfinite(values)]
    if longest < 2 or not len(known):
        return 1
    low, high = np.quantile(known, [0.02, 0.98])
    if low == high:
        return 1
    x = pd.Series((values.clip(low, high) - low) / (high - low)).ffill().bfill()
    distance = _mean_square_differences(x.to_numpy(), longest + 1)
    lags = np.arange(2, longest + 1)
    at, furthest = distance[lags], np.maximum.accumulate(distance)[lags]
    is_dip = (at <= distance[lags - 1]) & (at <= distance[lags + 1])
    is_dip &= at < 0.5 * furthest
    if not is_dip.any():
        return 1
    # The multiples of a season are as good, give or take the noise.
    is_best = is_dip & (at <= at[is_dip].min() + 0.05 * furthest)
    return int(lags[is_best][0])


def rate_window(observed: Floats, expected: Floats) -> int | None:
    """Return the window of a running rate, or None unless the values are 0 and 1."""
    values, means = observed[np.isfinite(observed)], expected[np.isfinite(expected)]
    if not len(values) or not np.isin(values, (0, 1)).all():
        return None
    rate = np.mean(means if len(means) else values)
    if not 0 <= rate <= 1:  # A stream of other values, stuck at 0 or 1.
        return None
    n_rows = len(observed)
    wanted = _EVENTS / max(min(rate, 1 - rate), 1 / n_rows)
    # Long enough to be smooth on the page, and short enough to show when it moved.
    return round(max(np.clip(wanted, n_rows / 30, n_rows / 8), min(n_rows, _EVENTS)))


def trailing(values: Floats, window: int, how: str) -> Floats:
    """Return the "mean", "sum", "min" or "max" of each row and those before it."""
    return np.array(pd.Series(values).rolling(window, 1).agg(how))


def trailing_means(
    observed: Floats, expected: Floats, window: int, n_first: int
) -> tuple[Floats, Floats]:
    """Return both trailing means, from the row that has ``n_first`` rows to average.

    They are over the same rows, or a missing Sunday would look like a rise. Beside
    a gap, where a window has under half its usual values, the mean is left out.
    """
    mean = trailing(observed, window, "mean")
    counts = trailing(np.isfinite(observed) * 1.0, window, "sum")
    if counts.any():
        mean[counts < min(np.median(counts[counts > 0]) / 2, n_first)] = np.nan
    paired = trailing(np.where(np.isnan(observed), np.nan, expected), window, "mean")
    level = np.where(np.isnan(mean), trailing(expected, window, "mean"), paired)
    mean[: n_first - 1] = level[: n_first - 1] = np.nan
    return mean, level


def brief_stretches(where: Bools, window: int) -> Bools:
    """Return a mask of the stretches in ``where`` that are under half a window long."""
    numbers = np.cumsum(np.diff(where, prepend=where[0]))
    return where & (2 * np.bincount(numbers)[numbers] < window)


def column_rows(times: pd.Index) -> int:
    """Return how many rows share a column of a heat map."""
    if len(times) <= _MOST_ROWS:
        return 1
    return _round_up(-(-len(times) // _MOST_COLUMNS), times)


def last_rows(n_rows: int, window: int) -> Ints:
    """Return the last row of each column of a heat map."""
    return np.append(np.arange(window - 1, n_rows - 1, window), n_rows - 1)


def column_edges(lasts: pd.Index, window: int) -> Floats:
    """Return the edges of columns that each begin at the time of their last row."""
    x = edges(lasts)
    if window == 1:
        return x
    begins = centres(lasts)
    return np.append(begins, begins[-1] + 2 * (x[-1] - begins[-1]))


def column_note(window: int, times: pd.Index, is_binned: bool = False) -> str:
    """Return what a column of a heat map stands for, unless that is one row.

    The ``times`` are those of the rows, or of the columns if ``is_binned``.
    """
    if window == 1:
        return ""
    n, unit = span_of(1, times[:-1]) if is_binned else span_of(window, times)
    n = window if unit == "row" else n
    span = unit if n == 1 else f"{n:,} {unit}s"
    return f"each column shows the strongest evidence of the last {span}"


def span_of(window: int, times: pd.Index) -> tuple[int, str]:
    """Return a window's length and its unit: of time, if the rows are evenly spaced."""
    if seconds := window * _step(times):
        for unit, length in _UNITS.items():
            if seconds % length == 0:
                return int(seconds // length), unit
    return window, "row"


def _round_up(window: int, times: pd.Index) -> int:
    """Return the next window that is a round span of time, if one is near."""
    step = _step(times)
    if not step:
        return window
    rows = _ROUND_SECONDS / step
    is_near = (rows % 1 == 0) & (window <= rows) & (rows <= 2.5 * window)
    if is_near.any():
        return int(rows[is_near][0])
    return -(-window // 7) * 7 if step == _UNITS["day"] and window > 7 else window


def _step(times: pd.Index) -> float:
    """Return the seconds between nearly all rows, or 0 if there is no such step."""
    if not isinstance(times, pd.DatetimeIndex) or len(times) < 2:
        return 0
    steps = (times[1:] - times[:-1]).total_seconds().to_numpy()
    step = float(np.median(steps))
    return step if np.mean(steps == step) > 0.98 else 0


def _mean_square_differences(x: Floats, longest: int) -> Floats:
    """Return the mean of (x[t + lag] - x[t])² for each lag from 0 to ``longest``."""
    n, lags = len(x), np.arange(longest + 1)
    size = 1 << (n + longest).bit_length()
    products = np.fft.irfft(abs(np.fft.rfft(x, size)) ** 2, size)[lags]
    squares = np.append(0, np.cumsum(x**2))
    return (squares[n - lags] + squares[n] - squares[lags] - 2 * products) / (n - lags)
