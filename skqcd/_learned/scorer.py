"""Score rows by what a baseline taught, and under rolling bounds go on learning."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skqcd._baseline.regression import Effects
from skqcd._baseline.rows import Rows, Timing
from skqcd._by_stream import each
from skqcd._evidence.laws import Laws
from skqcd._evidence.lines import Lines
from skqcd._kernels.learned.scorer import LEVEL, LIMITS, SPREADS
from skqcd._kernels.learned.state import LAW, Plan, Scores
from skqcd._kernels.repeats import Repeats, track_repeats
from skqcd._kernels.state import Scored
from skqcd._learned.fitting import centre_plan
from skqcd._learned.laws import is_open, laws_of
from skqcd._learned.state import DETAILS, MEANS, SCORES, Learned, with_memory
from skqcd._mixed_family import Mixed, ask
from skqcd._typing import Array, Bools, Floats, Ints
from skqcd.families import Family

_NONE = np.empty((0, 0))


def members(family: Family, n_streams: int) -> tuple[Family, ...]:
    """Each stream's own family."""
    return family.members if isinstance(family, Mixed) else (family,) * n_streams


@dataclass(eq=False)
class LearnedScorer:
    """Weighing changes it, so rows go to a `fork`."""

    family: Family
    plan: Plan
    at_limit: float  # the statistic of a jump at its limit
    learned: Learned
    centre: Learned | None  # of the values, if some laws are of their squares
    repeats: Repeats
    timing: Timing
    count: int = 0  # rows since the baseline
    #: Whether each block carries its means and spreads; see `Scores`.
    keeps: int = SCORES
    # What does not change with the rows, once worked out. Forks share it.
    _cache: dict[str, Array] = field(default_factory=dict)

    n_sizes, n_ages, cells_per_value = 1, 1, 2

    @property
    def is_rolling(self) -> bool:
        return self.plan.memory < np.inf

    @property
    def n_streams(self) -> int:
        return len(self.learned.streams)

    @property
    def sides(self) -> slice:
        return slice(self.plan.first_side, self.plan.first_side + self.plan.n_sides)

    @property
    def sign(self) -> Ints:
        return np.repeat([1, -1][self.sides], self.n_streams)

    @property
    def exposure(self) -> Floats | None:
        """The usual one, if the family takes any."""
        takes_one = ask(self.family, lambda family: family.of_items is not None)
        return self.learned.streams["exposure"] if np.any(takes_one) else None

    @property
    def effects(self) -> Effects:
        """Of the covariates, which explain the values and not their squares."""
        return (self.centre or self.learned).effects

    @property
    def is_watched(self) -> Bools:
        """By lane."""
        return is_open(self.learned.streams)[:, self.sides].T.ravel()

    @property
    def is_squared(self) -> Bools:
        if "is_squared" not in self._cache:
            families = members(self.family, self.n_streams)
            self._cache["is_squared"] = np.array([one.squared for one in families])
        return self._cache["is_squared"]

    @property
    def can_freeze(self) -> Bools:
        """By stream. A watch for a falling variance reports that as a change."""
        watched = self.learned.streams["watched"] > 0
        return watched.any(axis=1) & ~(self.is_squared & watched[:, 1])

    @property
    def is_frozen(self) -> Bools:
        return (self.repeats.run >= self.repeats.patience) & self.can_freeze

    @property
    def _exempt(self) -> Floats:
        """Counts that stay at 0 have fallen, and a watch for that says so."""
        if "exempt" not in self._cache:
            streams = self.learned.streams
            falls = streams["is_count"] * streams["watched"][:, 1]
            self._cache["exempt"] = np.where(falls, 0.0, np.nan)
        return self._cache["exempt"]

    def is_frozen_after(self, x: Floats) -> Bools:
        """Take these values as `weigh` would, as far as their repeats go."""
        track_repeats(x, self.repeats, _NONE, self._exempt)
        return self.is_frozen

    def fork(self) -> "LearnedScorer":
        twin, is_rolling = object.__new__(LearnedScorer), self.is_rolling
        twin.__dict__ = self.__dict__.copy()
        twin.learned = self.learned.fork(is_rolling)
        twin.centre = self.centre and self.centre.fork(is_rolling)
        twin.repeats = Repeats(*map(np.ndarray.copy, self.repeats))
        return twin

    def restarted(self) -> "LearnedScorer":
        """A fork for rows that need not follow the last ones."""
        twin = self.fork()
        twin.repeats.last[:], twin.repeats.run[:] = np.nan, 0
        if not self.is_rolling:
            twin.learned.streams["n_averaged"] = 0
        return twin

    def anchored(self) -> "LearnedScorer":
        """A fork that learns no more."""
        return self.changed(plan=with_memory(self.plan, np.inf)).restarted()

    def changed(self, **parts: Any) -> "LearnedScorer":
        return replace(self, **parts, _cache={})

    def weigh(
        self, rows: Rows, clip: float, thresholds: Floats, first_row: int, out: Floats
    ) -> Scored:
        scores, side = self._scores(rows, self.keeps)[0], self.plan.first_side
        frame = clip, thresholds, first_row, out
        return Scored(scores.shift, scores, side, self.at_limit, *frame)

    def lines(self, rows: Rows, first_row: int) -> Lines:
        """This changes nothing."""
        scores, x, centre = self.fork()._scores(rows, DETAILS)
        detail, shape = scores.detail, (len(x), 1, -1)
        per_sd = detail["per_sd"][..., None]
        slope, pivot, cap = (
            part[..., self.sides].swapaxes(1, 2).reshape(shape)
            for part in (
                detail["slope"] * per_sd,
                detail["pivot"] / per_sd + scores.mean[..., None],
                detail["cap"],
            )
        )
        return Lines(scores.mean, slope, pivot, cap, x, centre, scores)

    @property
    def laws(self) -> Laws:
        """Of the lasting shift as they now stand, at the usual exposure."""
        families = members(self.family, self.n_streams)
        parts = self.learned, self.centre, self.timing.now + 1
        return laws_of(self.family, families, self.plan, self.sides, *parts)

    @property
    def row_laws(self) -> Laws:
        """`laws`, which are for one item, for whole rows."""
        laws, exposure = self.laws, self.exposure
        return laws if exposure is None else laws.at_exposure(exposure)

    def _scores(self, rows: Rows, keeps: int) -> tuple[Scores, Floats, Floats | None]:
        """With the values as the laws describe them, and the centre of any squares."""
        count, learns, centre = self.count, 0, None
        self.count += len(rows.x)
        if self.is_rolling:
            learns = SPREADS | LIMITS | LEVEL
            times, self.timing = self.timing.read(len(rows.x), rows.elapsed)
            rows = rows._replace(times=times)
        elif "laws" not in self._cache:
            self._cache["laws"] = np.zeros(self.learned.season.shape, LAW)
        if not rows.is_observed:
            is_stuck = _NONE if self.centre is None else np.empty(rows.x.shape)
            track_repeats(rows.x, self.repeats, is_stuck, self._exempt)
        if self.centre is not None and not rows.is_observed:
            plan = centre_plan(self.plan)
            centre = self.centre.scores(plan, rows, count, learns, MEANS).mean
            with np.errstate(over="ignore"):
                squares = np.where(is_stuck, 0, np.square(rows.x - centre))
            rows = rows._replace(x=np.where(self.is_squared, squares, rows.x))
        laws = self._cache.get("laws")
        return (
            self.learned.scores(self.plan, rows, count, learns, keeps, laws),
            rows.x,
            centre,
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # joblib may hand the arrays back as read-only maps.
        self.learned, self.repeats = (
            each(np.array, self.learned),
            each(np.array, self.repeats),
        )
        self.centre = self.centre and each(np.array, self.centre)
