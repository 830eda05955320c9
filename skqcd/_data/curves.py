"""Describe a further season as a smooth curve, by its Fourier terms.

The terms are covariates, so the bounds fit them as they fit any others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skqcd._data.schedule import Schedule
from skqcd._data.season import Season, learn_season
from skqcd._data.times import Period, Times
from skqcd._typing import Floats, Ints

#: The most harmonics of a curve. In a year, the last is a wave of five weeks.
MOST_HARMONICS = 10


class Curve(NamedTuple):
    """An immutable position in a further season."""

    period: Period
    season: Season
    n_harmonics: int
    next_phase: int = 0

    @classmethod
    def of(
        cls, period: Period, schedule: Schedule | None, times: Times | None
    ) -> "Curve":
        """Return the curve at the start of a baseline, with all its harmonics."""
        season = learn_season(period, schedule, times)
        return cls(period, season, min(season.length // 2, MOST_HARMONICS))

    def phases(self, count: int, times: Times | None, latest: Times | None) -> Ints:
        """Return the phases of the next rows. The row before them was at ``latest``."""
        season, first = self.season, self.next_phase
        if times is None:
            return (first + np.arange(count)) % season.length
        if season.is_anchored:
            return season.phases(times)[:count]
        if latest is None:
            return (first + season.phases(times)[:count]) % season.length
        steps = season.phases(Times.joined([latest, times]))[1 : count + 1]
        return (first - 1 + steps) % season.length

    def past_phases(self, count: int, times: Times | None) -> Ints:
        """Return the phases of the rows that it has just passed."""
        phases = self._replace(next_phase=0).phases(count, times, None)
        if times is not None and self.season.is_anchored:
            return phases
        return (phases - phases[-1] + self.next_phase - 1) % self.season.length

    def advanced(
        self, count: int, times: Times | None, latest: Times | None
    ) -> "Curve":
        last = self.phases(count, times, latest).item(-1)
        return self._replace(next_phase=(last + 1) % self.season.length)

    def terms(self, phases: Ints) -> Floats:
        """Return each harmonic's cosine and sine, as (rows, 2 × harmonics)."""
        turns = (
            np.outer(phases, np.arange(1, self.n_harmonics + 1)) % self.season.length
        )
        angles = 2 * np.pi / self.season.length * turns
        pairs = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        # The sine of half a turn is 0, and its rounding error must not be fitted.
        return pairs.reshape(len(phases), -1).round(12)


def with_terms(covariates: Floats | None, terms: Sequence[Floats]) -> Floats | None:
    """Return the user's covariates, followed by the curves' terms."""
    if not terms:
        return covariates
    return np.hstack(terms if covariates is None else [covariates, *terms])
