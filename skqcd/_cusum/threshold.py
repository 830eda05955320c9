"""The stopping rule's terms: its subsets, the sizes' weights and the threshold."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skqcd._cusum.records import Sizes
from skqcd._cusum.statistic import Statistic
from skqcd._cusum.subsets import Subsets
from skqcd._typing import Floats
from skqcd.bounds._evidence import Block, Evidence
from skqcd.bounds._scorer import Scorer

# Correlations are estimated from at most this many of the latest rows, and streams.
_ROWS, _STREAMS = 1000, 256
_NO_STATISTIC = np.empty(0)


class Calibration(NamedTuple):
    """How a calibrated threshold was found."""

    threshold: float
    #: The mean number of rows to a false alarm there, under the LFLs.
    run_length: float
    #: Of the run length; 0 if the method is numerical.
    standard_error: float
    #: ``"numerical"`` or ``"simulation"``.
    method: str


@dataclass(frozen=True, eq=False)
class StoppingRule:
    """The terms of the stopping rule, which all the streams share."""

    subsets: Subsets
    sizes: Sizes
    threshold: float | Callable[[int], float]
    clip: float
    max_starts: int
    calibration: Calibration | None = None

    def start(self, scorer: Scorer) -> Statistic:
        """Return a statistic of zero, for this scorer's evidence."""
        holds, n_ages = scorer.new_holds(self.subsets.n_streams), scorer.shape[1]
        return Statistic.zero(self.subsets, self.sizes, holds, n_ages, self.max_starts)

    def block(
        self, evidence: Evidence, first_row: int, n_rows: int, is_wanted: bool
    ) -> Block:
        """Put evidence in a block, with room for the statistic if that is wanted."""
        terms = self.thresholds(first_row, n_rows), self.clip, self.sizes.alone
        statistic = np.zeros(n_rows) if is_wanted else _NO_STATISTIC
        return Block(evidence, first_row, n_rows, *terms, statistic)

    def thresholds(self, first_row: int, count: int) -> Floats:
        """Return a threshold for each of these rows, or one for them all."""
        if callable(self.threshold):
            return _tabulate(self.threshold, first_row, count)
        return self._constant_threshold

    @cached_property
    def _constant_threshold(self) -> Floats:
        return np.full(1, self.threshold, float)

    def calibrated(self, calibration: Calibration) -> Self:
        return replace(self, threshold=calibration.threshold, calibration=calibration)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


class Correction(NamedTuple):
    """The multiplicity correction: one false-alarm rate for all streams and sizes."""

    bound: float  # the threshold that keeps the promise
    height: float  # the evidence at which one cell alarms on its own

    @classmethod
    def of(cls, subsets: Subsets, sides: Sequence[int], arl: float) -> Self:
        """Return the correction, given the number of ``sides`` watched at each size."""
        height = math.log(arl * subsets.n_streams * sum(sides))
        if subsets.shares is not None:
            # Each stream on its own is one more mixture: that in which one changes.
            bound = math.log(arl * ((len(subsets.shares) + 1) * sum(sides)))
            return cls(bound, bound + math.log(subsets.n_streams))
        log_count = np.logaddexp.reduce([subsets.log_count(n) for n in sides])
        bound = float(log_count) + math.log(arl)
        return cls(bound, height if subsets.is_pooled else bound)

    @classmethod
    def for_scorer(cls, subsets: Subsets, scorer: Scorer, arl: float) -> Self:
        """Return the correction for a scorer's CUSUMs. Jumps use the bound's slack."""
        n_sizes = scorer.shape[2]
        is_used = scorer.is_watched.reshape(n_sizes, -1, subsets.n_streams)
        # A side with no mean gives no evidence, but a listed subset may still choose
        # it, so there it counts.
        if n_sizes == 1 or subsets.is_listed:
            return cls.of(subsets, [is_used.shape[1]] * n_sizes, arl)
        if subsets.shares is not None:  # Each side has its own mixture.
            return cls.of(subsets, is_used.any(axis=2).sum(axis=1).tolist(), arl)
        return cls.of(subsets, is_used.sum(axis=1).max(axis=1).tolist(), arl)

    def sizes(self, subsets: Subsets, scorer: Scorer, together: float) -> Sizes:
        n_sizes, first_alone = scorer.sizes
        if subsets.shares is not None:
            first_alone = 0
        return Sizes(
            n_sizes, scorer.shape[2], first_alone, together, self.bound / self.height
        )

    def pooled_weight(self, subsets: Subsets, residuals: Floats | None) -> float:
        """Return the weight of pooled evidence, lower where streams are correlated."""
        if residuals is None or not subsets.is_pooled:
            return 1.0
        room = max(self.bound / self.height, 1.0)
        return min(room / _inflation(residuals, subsets.arrays.size), 1.0)


def _inflation(residuals: Floats, n_pooled: int) -> float:
    """Return the variance inflation of a sum over ``n_pooled`` correlated streams.

    Each stream is grouped with those most correlated with it. Correlations that chance
    could give are ignored.
    """
    u = residuals[-_ROWS:]
    u = u if np.isfinite(u).all() else np.nan_to_num(u)
    u = u / np.maximum(np.linalg.norm(u, axis=0), 1e-300)
    n_rows, n_streams = u.shape
    some = u[:, :: -(-n_streams // _STREAMS)]
    memory = np.maximum(np.einsum("is,is->s", u[1:], u[:-1]), 0)
    own = memory[:: -(-n_streams // _STREAMS), None] * memory
    chance = np.sqrt((1 + own) / (1 - own) / n_rows * 2 * np.log(20 * n_streams))
    likeness = abs(some.T @ u)
    likeness = np.sort(np.where(likeness > chance, likeness, 0), axis=1)
    return max(float(np.quantile(likeness[:, -n_pooled:].sum(axis=1), 0.9)), 1.0)


def _tabulate(threshold: Callable[[int], float], first: int, count: int) -> Floats:
    values = np.array([threshold(n) for n in range(first, first + count)], float)
    if values.ndim != 1 or not (values > 0).all():
        row = int(np.argmin(values > 0)) if values.ndim == 1 else 0
        raise ValueError(
            f"threshold({first + row}) gave {values[row]}, but it must give a number "
            "above 0 for every row, counting from 0."
        )
    return values
