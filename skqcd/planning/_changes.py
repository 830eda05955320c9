"""Plant a change in one column's values.

A change depends on the values and on what kind of quantity they are, never on what a
detector has fitted. So detectors that are compared face the same changes.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from skqcd._typing import Floats, Reals
from skqcd.planning._noise import Noise

# A size takes the mean no more than this share of the way to an end of its range.
_FURTHEST = 0.95
_COMMON = 0.05  # the least share of a category that is planted in


class Change(NamedTuple):
    amount: float
    is_factor: bool  # or else a number of standard deviations


class Planted(NamedTuple):
    values: Floats
    difference: Floats  # by row, in the quantity that was changed
    is_rise: bool


class Stream(Protocol):
    """Something in a column that can change."""

    @property
    def name(self) -> Hashable: ...

    def plant(self, rows: slice, change: Change, draws: Floats) -> Planted:
        """Return these rows, changed. ``draws`` has two uniform numbers for each."""


@dataclass(frozen=True, eq=False)
class Mean:
    """The mean of real values, of positive ones, of counts, or of zeros and ones."""

    name: Hashable
    x: Floats
    exposure: Floats | None = None  # if the values are totals over one
    low: float = -math.inf
    high: Reals = math.inf  # the trials of each row, for successes

    def plant(self, rows: slice, change: Change, draws: Floats) -> Planted:
        x, mean = self.x[rows], self._noise.mean
        shift = change.amount * self._sd
        if change.is_factor:
            shift = (change.amount - 1) * mean
        if change.is_factor and not (self._is_binary and change.amount > 1):
            values = x * change.amount
        else:
            values = self._shifted(rows, shift)
        if self._is_whole:  # Rounding at random keeps the mean, even of rare events.
            values = np.floor(values + draws[:, 0])
            if self._least > 0 and not (change.is_factor or self._is_binary):
                values = np.maximum(values, 1)  # A pipeline may take its logarithm.
        high = np.broadcast_to(self.high, self.x.shape)[rows]
        values = np.clip(values, self.low, np.where(np.isnan(high), np.inf, high))
        return Planted(values, values - x, shift > 0 if shift else change.amount > 1)

    def _shifted(self, rows: slice, shift: float) -> Floats:
        x, mean = self.x[rows], self._noise.mean
        items = 1.0 if self.exposure is None else np.nan_to_num(self.exposure[rows])
        if self._least < 0:
            return x + shift
        if mean == 0:
            return x + min(max(shift, 0), _FURTHEST) * items
        if shift < 0:
            return x * (1 - min(-shift / mean, _FURTHEST))
        if self._is_binary:
            return x + (1 - x) * min(shift / max(1 - mean, 1e-9), _FURTHEST)
        # In proportion to the level, which a lone zero or spike says little about.
        level = self._noise.level(np.nan_to_num(self._rate[rows]))
        return x + shift * items * level / mean

    @cached_property
    def _rate(self) -> Floats:
        if self.exposure is None:
            return self.x
        return self.x / np.where(self.exposure > 0, self.exposure, np.nan)

    @cached_property
    def _noise(self) -> Noise:
        return Noise.of(self._rate)

    @cached_property
    def _sd(self) -> float:
        """The noise. Without any: a tenth of the level, or that of a single event."""
        items = 1 if self.exposure is None else np.nanmean(self.exposure)
        of_one_event = float(len(self.x) ** -0.5 / items)
        return self._noise.sd or abs(self._noise.mean) / 10 or of_one_event

    @cached_property
    def _least(self) -> float:
        return float(np.nanmin(self.x))

    @cached_property
    def _is_whole(self) -> bool:
        return not np.nan_to_num(self.x % 1).any()

    @cached_property
    def _is_binary(self) -> bool:
        is_within = self._least >= 0 and np.nanmax(self.x) <= 1
        return bool(self._is_whole and is_within and self.exposure is None)


@dataclass(frozen=True, eq=False)
class Variance:
    """The variance of real values, about a level that stays."""

    name: Hashable
    x: Floats

    def plant(self, rows: slice, change: Change, draws: Floats) -> Planted:
        factor = change.amount
        if not change.is_factor:  # A normal value's square has an sd of √2 variances.
            factor = (1 + math.sqrt(2) * abs(factor)) ** np.sign(factor)
        level = self._level[rows]
        residual = self.x[rows] - level
        values = level + residual * math.sqrt(factor)
        return Planted(values, (factor - 1) * residual**2, bool(factor > 1))

    @cached_property
    def _level(self) -> Floats:
        noise = Noise.of(self.x)
        return noise.level(noise.phase_means(self.x))


@dataclass(frozen=True, eq=False)
class Share:
    """The share of one category in a column of codes."""

    name: Hashable
    codes: Floats
    code: float

    def plant(self, rows: slice, change: Change, draws: Floats) -> Planted:
        planted, others = self._indicator.plant(rows, change, draws), self._others
        values = np.where(planted.difference > 0, self.code, self.codes[rows])
        instead = others[(draws[:, 1] * len(others)).astype(int)]
        values = np.where(planted.difference < 0, instead, values)
        return planted._replace(values=values)

    @cached_property
    def _indicator(self) -> Mean:
        is_it = np.where(np.isnan(self.codes), np.nan, self.codes == self.code)
        return Mean(self.name, is_it)

    @cached_property
    def _others(self) -> Floats:
        return self.codes[np.isfinite(self.codes) & (self.codes != self.code)]


def shares_of(
    column: Hashable, codes: Floats, labels: Mapping[float, str]
) -> list[Stream]:
    """Return the common categories, by label; none, if there is no other to become."""
    distinct, counts = np.unique(codes[np.isfinite(codes)], return_counts=True)
    if len(distinct) < 2:
        return []
    common = distinct[counts >= min(_COMMON * counts.sum(), counts.max())].tolist()
    named = sorted((f"{column}={labels.get(one, f'{one:g}')}", one) for one in common)
    return [Share(name, codes, code) for name, code in named]
