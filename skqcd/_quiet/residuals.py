"""How a baseline strays from its level: its tails, its memory and its windows."""

from dataclasses import dataclass

import numpy as np

from skqcd._basics.typing import Floats, Ints
from skqcd._expected.level import Baseline
from skqcd._kernels import moments

_SEGMENTS = 32


@dataclass(frozen=True, eq=False)
class Residuals:
    """Moments of each stream's residuals, which are scaled to a variance of 1."""

    spans: Ints  # (spans,) 1, 2, 4, ... up to the window
    variance: Floats  # (spans, streams) of the sum over that many rows
    highest: Floats  # (spans, streams) the largest such sum
    lowest: Floats  # (spans, streams) the smallest
    cubes: dict[int, Floats]  # by sign: the mean cube of the residuals on that side
    kurtosis: Floats  # (streams,)
    correlation: Floats  # (streams,) of neighbouring rows, at least 0
    segment_count: Floats  # (segments, streams) for consecutive stretches of rows
    segment_sum: Floats
    segment_squares: Floats

    @property
    def window(self) -> int:
        return int(self.spans[-1])


def measure_residuals(baseline: Baseline, window: int | None = None) -> Residuals:
    n_rows, n_streams = baseline.x.shape
    window = window or round(np.sqrt(n_rows))
    spans = np.unique(np.append(2 ** np.arange(int(np.log2(window)) + 1), window))
    # Long windows that begin a row apart are near copies of each other.
    strides = np.maximum(spans // 8, 1)
    segments = np.zeros((min(_SEGMENTS, max(n_rows // 4, 1)), 6, n_streams))
    windows = np.zeros((len(spans), 3, n_streams))
    moments.sum_residuals(
        baseline.x,
        baseline.phases,
        np.ascontiguousarray(baseline.level),
        np.ascontiguousarray((baseline.edge == 0) / baseline.sd(baseline.level)),
        spans,
        strides,
        np.zeros((window + 2, n_streams)),
        segments,
        windows,
    )
    n = np.maximum(baseline.count, 2)
    totals = segments.sum(axis=0) / n
    sd = np.sqrt(np.maximum(totals[moments.SQUARES], 1e-3))

    n_windows = (n_rows - spans) // strides + 1
    # Sums about an estimated level come out too small, the more so the longer.
    correction = (1 - 1 / n_rows) / np.maximum(1 - spans / n_rows, 0.5) / n_windows
    variance = windows[:, moments.WINDOW_SQUARES] * correction[:, None]
    variance *= n_rows / n / sd**2
    correlation = variance[1] / 2 - 1 if len(spans) > 1 else np.zeros(n_streams)
    return Residuals(
        spans,
        variance,
        windows[:, moments.HIGHEST] / sd,
        windows[:, moments.LOWEST] / sd,
        {1: totals[moments.CUBES_UP] / sd**3, -1: totals[moments.CUBES_DOWN] / sd**3},
        np.maximum(totals[moments.FOURTHS] / sd**4, 1),
        np.clip(correlation * (1 + 3 / n), 0, 1 - 2 / n),
        segments[:, moments.N],
        segments[:, moments.SUM] / sd,
        segments[:, moments.SQUARES] / sd**2,
    )
