"""The scorer of learned bounds, which under rolling bounds goes on learning."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from skqcd._baseline.regression import Effects
from skqcd._baseline.rows import Rows, Timing
from skqcd._by_stream import each
from skqcd._mixed_family import Mixed, ask
from skqcd._typing import Bools, Floats, Ints
from skqcd.bounds._evidence import Holds
from skqcd.bounds._laws import Laws
from skqcd.bounds._learned.blindness import report_blindness
from skqcd.bounds._learned.constants import LONG
from skqcd.bounds._learned.fitting import centre_plan
from skqcd.bounds._learned.holds import FilterHolds
from skqcd.bounds._learned.records import FilterScores, Plan
from skqcd.bounds._learned.repeats import Repeats, report_frozen, track_repeats
from skqcd.bounds._learned.scoring import LEVEL, LIMITS, SPREADS
from skqcd.bounds._learned.sensitivity import smallest_changes
from skqcd.bounds._learned.state import (
    DETAILS,
    LEVELS,
    MEANS,
    SCORES,
    Learned,
    is_open,
    laws_of,
    with_memory,
)
from skqcd.bounds._scorer import Detail, Lines, Moves, Readings, Scorer, Scores
from skqcd.bounds._sensitivity import Sensitivity
from skqcd.families import Family

_NONE = np.empty((0, 0))


def members(family: Family, n_streams: int) -> tuple[Family, ...]:
    """Return each stream's own family."""
    return family.members if isinstance(family, Mixed) else (family,) * n_streams


@dataclass(eq=False)
class LearnedScorer(Scorer):
    """The scorer of window and rolling bounds."""

    family: Family
    plan: Plan
    learned: Learned
    centre: Learned | None  # of the values, if some laws are of their squares
    repeats: Repeats
    timing: Timing
    count: int = 0  # rows since the baseline
    first_count: int = 0  # and as the last restart found them
    # Results that do not change with the rows. Forks share it.
    _cache: dict[str, Any] = field(default_factory=dict)

    refits_streams = moves_in_proportion = True
    is_exact = False  # Rare events keep many starts alive, and some are dropped.
    look_back = 64  # Its readings cannot be filled in later, so they cost more to keep.
    least_rows = 32  # Each block reads every stream's state from memory once.

    def score(self, rows: Rows, first_row: int, detail: Detail) -> Scores:
        count, learns, given = self.count, 0, rows.x
        is_watched = self.is_watched if detail.trace else None
        self.count += len(given)
        if self.is_rolling:
            learns = SPREADS | LIMITS | LEVEL
            times, self.timing = self.timing.read(len(given), rows.elapsed)
            rows = rows._replace(times=times)
        elif "frozen" not in self._cache:
            self._cache["frozen"] = self.learned.frozen()

        runs = np.empty(given.shape) if self.centre or detail.trace else _NONE
        centre = None
        if not rows.is_observed:
            track_repeats(given, self.repeats, runs, self._exempt)
        if self.centre is not None and not rows.is_observed:
            plan = centre_plan(self.plan)
            centre = self.centre.scores(plan, rows, count, learns, MEANS).mean
            is_stuck = (runs > self.repeats.longest) & ~np.isnan(given)
            with np.errstate(over="ignore"):
                squares = np.where(is_stuck, 0, np.square(given - centre))
            rows = rows._replace(x=np.where(self.is_squared, squares, given))

        keeps = SCORES | MEANS * detail.readings | (MEANS | DETAILS) * detail.trace
        if (
            detail.readings
            and learns
            and (self.shape[0] > 1 or rows.covariates is not None)
        ):
            keeps |= LEVELS  # A rolling level does not show in the mean.
        scores = self.learned.scores(
            self.plan, rows, count, learns, keeps, self._cache.get("frozen")
        )
        if (n_earlier := count - self.first_count) < LONG:
            # A run may have begun in the rows before a restart, which have no place.
            since_restart = np.arange(n_earlier, min(n_earlier + len(given), LONG))
            ages = scores.age[: len(since_restart)]
            ages[:] = np.minimum(ages, since_restart[:, None])
        readings = lines = None
        if detail.readings:
            level = scores.level if keeps & LEVELS else None
            deviation = None if centre is None else given - centre
            expected = scores.mean, scores.sd, rows.exposure, level
            readings = Readings(
                first_row, rows.x.copy(), *expected, deviation, scores.shift
            )
        if is_watched is not None:
            is_frozen = (runs >= self.repeats.patience) & self.can_freeze
            lines = Lines(
                scores.mean, *self._lines(scores), rows.x, centre, is_watched, is_frozen
            )
        return Scores(scores, readings, lines)

    def _lines(self, scores: FilterScores) -> tuple[Floats, Floats, Floats]:
        """Return the CUSUM's slope, pivot and cap in the data's units, by lane."""
        detail, shape = scores.detail, (len(scores.mean), 1, -1)
        per_sd = detail["per_sd"][..., None]
        slope, pivot, cap = (
            part[..., self.sides].swapaxes(1, 2).reshape(shape)
            for part in (
                detail["slope"] * per_sd,
                detail["pivot"] / per_sd + scores.mean[..., None],
                detail["cap"],
            )
        )
        return slope, pivot, cap

    def sensitivity(self, height: float, clip: float) -> Sensitivity:
        state, time = self.learned.workspace(), self.timing.now + 1
        found = smallest_changes(self.plan, state, time, height, clip)
        change = found.change[:, self.sides].reshape(len(found.change), -1)
        return Sensitivity(change, np.tile(found.expected, self.plan.n_sides))

    def new_holds(self, n_streams: int) -> Holds:
        return FilterHolds.empty(self.plan.n_sides * n_streams, n_streams)

    def with_height(self, height: float, is_calibrated: bool = False) -> Self:
        # A jump alarms where it did: only lasting shifts gain from calibration.
        return self.changed(plan=self.plan._replace(height=height))

    def with_levels(self, moves: Moves) -> Self:
        """Return a copy with levels moved, and their season and spread by any factor.

        A margin grows if the move's values say less of the level than the baseline.
        """
        streams = moves.streams
        parts = {"learned": self.learned.moved(streams, moves.effect, moves.factor)}
        error, margin = (parts["learned"].streams[name] for name in ("error", "margin"))
        least = self.plan.quantile / np.sqrt(moves.count)
        wider = np.maximum(least[:, None] - error[streams], 0)
        error[streams] += wider
        margin[streams] += wider[..., None]
        if self.centre is not None:
            own = self.is_squared[streams]
            parts["centre"] = self.centre.moved(streams[own], moves.centre[own])
        return self.changed(**parts)

    def without_recent(self, streams: list[int]) -> Self:
        twin = self.fork()
        twin.learned.forget_recent(streams)
        return twin

    def for_simulation(self) -> Self:
        return self.changed(plan=with_memory(self.plan, np.inf)).restarted()

    def report(self, names: Sequence[Hashable]) -> None:
        if np.count_nonzero(self.repeats.n_frozen):
            report_frozen(self.repeats, self.can_freeze, names)
        if self.is_rolling:
            report_blindness(self.plan, self.learned, self.timing.now, names)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.learned.season), 1, 1

    @property
    def sizes(self) -> tuple[int, int]:
        return 1, 0

    @property
    def cells_per_value(self) -> int:
        return 2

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
    def usual_exposure(self) -> Floats | None:
        takes_one = ask(self.family, lambda family: family.of_items is not None)
        return self.learned.streams["exposure"] if np.any(takes_one) else None

    @property
    def effects(self) -> Effects:
        """The covariates' effects, which apply to the values and not their squares."""
        return (self.centre or self.learned).effects

    @property
    def is_watched(self) -> Bools:
        return is_open(self.learned.streams)[:, self.sides].T.ravel()

    @property
    def is_squared(self) -> Bools:
        if "is_squared" not in self._cache:
            families = members(self.family, self.n_streams)
            self._cache["is_squared"] = np.array([one.squared for one in families])
        return self._cache["is_squared"]

    @property
    def can_freeze(self) -> Bools:
        """By stream, whether it may be reported as frozen.

        A stream that is watched for a falling variance alarms instead.
        """
        watched = self.learned.streams["watched"] > 0
        return watched.any(axis=1) & ~(self.is_squared & watched[:, 1])

    @property
    def is_frozen(self) -> Bools:
        return (self.repeats.run >= self.repeats.patience) & self.can_freeze

    @property
    def _exempt(self) -> Floats:
        """By stream, the value whose repeats are not freezing, or NaN.

        It is 0 for counts that are watched for a fall, since those alarm instead.
        """
        if "exempt" not in self._cache:
            streams = self.learned.streams
            falls = streams["is_count"] * streams["watched"][:, 1]
            self._cache["exempt"] = np.where(falls, 0.0, np.nan)
        return self._cache["exempt"]

    def fork(self) -> Self:
        twin, is_rolling = object.__new__(type(self)), self.is_rolling
        twin.__dict__ = self.__dict__.copy()
        twin.learned = self.learned.fork(is_rolling)
        twin.centre = self.centre and self.centre.fork(is_rolling)
        twin.repeats = Repeats(*map(np.ndarray.copy, self.repeats))
        return twin

    def restarted(self) -> Self:
        twin = self.fork()
        twin.first_count = self.count
        twin.repeats.last[:], twin.repeats.run[:] = np.nan, 0
        if not self.is_rolling:
            twin.learned.forget_recent()
        return twin

    def changed(self, **parts: Any) -> Self:
        return replace(self, **parts, _cache={})

    @property
    def laws(self) -> Laws:
        """The CUSUM's laws as they now stand, at the usual exposure."""
        families = members(self.family, self.n_streams)
        parts = self.learned, self.centre, self.timing.now + 1
        return laws_of(self.family, families, self.plan, self.sides, *parts)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # joblib may hand the arrays back as read-only maps.
        self.learned = each(np.array, self.learned)
        self.repeats = each(np.array, self.repeats)
        self.centre = self.centre and each(np.array, self.centre)
