"""The interface between a kind of bounds and the rest of the detector.

`Bounds` hold the user's parameters, and `Bounds._fit` makes a `Scorer`. The scorer
turns rows of values into evidence. Nothing after it knows which bounds it came from.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator

from skqcd._baseline.baseline import Baseline
from skqcd._baseline.checks import Finding
from skqcd._baseline.regression import Effects
from skqcd._baseline.rows import Rows
from skqcd._data.clock import Clock
from skqcd._data.season import ONE_PHASE
from skqcd._typing import Bools, Floats, Ints
from skqcd.bounds._evidence import Evidence, Holds
from skqcd.bounds._laws import AnyLaws, Laws, tabulated
from skqcd.bounds._sensitivity import Sensitivity, sensitivity_of
from skqcd.families import Family


class Spec(NamedTuple):
    """What the detector's own parameters ask of the bounds."""

    names: Sequence[Hashable]  # of the streams
    parents: Mapping[Hashable, Hashable]  # the column behind each category's stream
    family: Family
    direction: Any  # the parameter, as it was given
    signs: list[int]  # the directions that any stream is watched in: +1, -1 or both
    is_asked: Bools  # (2, streams) whether up, and down, were asked for
    is_covered: Bools  # (streams,) whether it is in some subset
    arl: float
    clip: float
    height: float  # the evidence at which one lane alarms on its own, at one size
    most_ages: int


class Fitted(NamedTuple):
    """What `Bounds._fit` returns."""

    scorer: "Scorer"
    findings: Sequence[Finding] = ()  # what is amiss in the baseline
    #: (rows, streams) If given, pooled evidence is discounted where they correlate.
    residuals: Floats | None = None


class Bounds(BaseEstimator):
    """Base class of the bounds. A new kind needs only `_fit`."""

    _needs_baseline: ClassVar[bool] = True
    #: Whether the scorer goes on learning, so that new streams can join it.
    _is_rolling: ClassVar[bool] = False
    _takes_exposure: ClassVar[bool] = False
    _takes_covariates: ClassVar[bool] = False

    def _check(self) -> None:
        """Refuse parameters that are wrong whatever the data."""

    def _check_undated(self) -> None:
        """Refuse parameters that need timestamps, for rows that have none."""

    def _least_rows(self) -> tuple[int, str]:
        """Return the rows that a baseline needs, and the parameter that needs them."""
        return 0, ""

    def _memory(self, clock: Clock) -> float:
        """Return the memory in rows; infinite if nothing is learned after the fit."""
        return np.inf

    def _fit(self, spec: Spec, baseline: Baseline) -> Fitted:
        """Make a scorer for all the streams."""
        raise NotImplementedError

    def _refit(
        self, spec: Spec, scorer: Any, stream: int, baseline: Baseline
    ) -> Fitted:
        """Fit one stream again, for a scorer that `refits_streams`."""
        raise NotImplementedError

    def _widen(self, spec: Spec, scorer: Any) -> "Scorer":
        """Return the scorer with new streams at the end. Only for rolling bounds."""
        raise NotImplementedError


class Detail(NamedTuple):
    """The outputs that are wanted beside a block's alarms. Each costs time."""

    statistic: bool = False  # on every row
    readings: bool = False  # for episodes
    trace: bool = False  # for `explain`: what was expected, and each lane's CUSUM
    limits: bool = False  # for `explain`: the values that would have alarmed


class Readings(NamedTuple):
    """Consecutive rows as episodes need them: (rows, streams), or None if unused."""

    first: int
    x: Floats  # per unit of exposure, and squared for a family of squares
    mean: Floats | None = None
    sd: Floats | None = None
    exposure: Floats | None = None
    level: Floats | None = None  # of rolling bounds, if it does not show in ``mean``
    deviation: Floats | None = None  # what was squared
    gain: Floats | None = None  # (rows, lanes) the evidence, at the smallest size
    # Laws that never change can fill in the other fields later, if an episode needs
    # them. For that, only these two are set.
    phases: Ints | None = None
    filler: Any = None  # a scorer with the method ``filled(readings)``

    @property
    def end(self) -> int:
        return self.first + len(self.x)

    def between(self, begin: int, end: int) -> "Readings":
        """Return a copy of these rows."""
        rows = slice(begin - self.first, end - self.first)
        arrays: tuple[Any, ...] = self[1:-1]
        copies = (None if one is None else one[rows].copy() for one in arrays)
        return Readings._make((begin, *copies, self.filler))

    def filled(self) -> "Readings":
        return self if self.filler is None else self.filler.filled(self)

    @staticmethod
    def joined(parts: Sequence["Readings"]) -> "Readings":
        """Join consecutive readings that have the same fields."""
        if len(parts) == 1:
            return parts[0]
        columns = list(zip(*parts, strict=True))[1:-1]
        arrays = (None if one[0] is None else np.concatenate(one) for one in columns)
        return Readings._make((parts[0].first, *arrays, parts[0].filler))


class Lines(NamedTuple):
    """For `explain`: a value x has the evidence ``min(slope * (x - pivot), cap)``.

    Values are as the laws describe them: per unit of exposure, and squared for a
    family of squares.
    """

    mean: Floats  # (rows, streams) what was expected
    slope: Floats  # (rows, ages, cells)
    pivot: Floats  # (rows, ages, cells)
    cap: Floats  # (rows, ages, cells)
    x: Floats  # (rows, streams) the values themselves
    centre: Floats | None  # (rows, streams) what they were squared about
    is_watched: Bools  # (lanes,) as it stood before these rows
    is_frozen: Bools | bool = False  # (rows, streams)


class Scores(NamedTuple):
    """What a scorer returns for a block of rows."""

    evidence: Evidence
    readings: Readings | None = None  # if `Detail.readings`
    lines: Lines | None = None  # if `Detail.trace`


class Move(NamedTuple):
    """The way from what a stream expects to its present level, for ``accept``."""

    effect: float  # on the link's scale
    count: int  # type: ignore[assignment]  # of the values that showed it
    centre: float = 0.0  # the move of the centre, for a family of squares
    factor: float = 1.0  # on real values, with their season and noise


class Moves(NamedTuple):
    """The `Move` of each of several streams, as arrays."""

    streams: Ints
    effect: Floats
    count: Floats  # type: ignore[assignment]
    centre: Floats
    factor: Floats

    @classmethod
    def of(cls, moves: dict[int, Move]) -> Self:
        fields = np.array(list(moves.values()), float).reshape(-1, len(Move._fields))
        return cls(np.array(list(moves), np.int64), *fields.T)


class Scorer(ABC):
    """Base class of the scorers, which turn values into evidence.

    Scoring may change a scorer, so score on a `fork` to keep the original.

    The defaults suit a scorer with one size of change that learns nothing more.
    """

    #: Whether one stream can be fitted again while the others are watched.
    refits_streams: ClassVar[bool] = False
    #: Whether `with_levels` can take a `Move.factor`.
    moves_in_proportion: ClassVar[bool] = False
    #: Whether the statistic is exactly the paper's, so that thinning merits a warning.
    is_exact: ClassVar[bool] = True
    #: The most rows before its alarm from which an episode takes its means.
    look_back: ClassVar[int] = 512
    #: The fewest rows in a block, however wide the table is.
    least_rows: ClassVar[int] = 1

    @property
    @abstractmethod
    def laws(self) -> AnyLaws:
        """The least favourable laws as they now stand, for one unit of exposure."""

    @abstractmethod
    def score(self, rows: Rows, first_row: int, detail: Detail) -> Scores:
        """Return the evidence of these rows, which follow those scored before."""

    @abstractmethod
    def with_levels(self, moves: Moves) -> Self:
        """Return a copy with some streams' levels moved."""

    def check_movable(self, families: Sequence[Family]) -> None:  # noqa: B027
        """Refuse `with_levels` for streams of these families, if it would be wrong."""

    @property
    def sign(self) -> Ints:
        """By lane, +1 for up and -1 for down."""
        return self.laws.sign[: self.laws.n_lanes]

    @property
    def is_watched(self) -> Bools:
        """By lane, whether it gives evidence. Larger sizes' lanes follow, if any."""
        return self.laws.weight > 0

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of phases, ages and sizes that the laws have."""
        return self.laws.n_phases, self.laws.n_ages, self.laws.n_sizes

    @property
    def sizes(self) -> tuple[int, int]:
        """The number of sizes, and the first that alarms alone when pooling."""
        return self.laws.n_sizes, self.laws.n_sizes

    @property
    def cells_per_value(self) -> int:
        """How many numbers are stored for each value. It sets a block's length."""
        return 1

    @property
    def usual_exposure(self) -> Floats | None:
        """Each stream's usual exposure, or None if there is no exposure."""
        return None

    @property
    def row_laws(self) -> Laws:
        """The `laws` for whole rows, at the usual exposure."""
        laws, exposure = tabulated(self.laws), self.usual_exposure
        return laws if exposure is None else laws.at_exposure(exposure)

    @property
    def effects(self) -> Effects | None:
        """What the covariates add to the level, if the bounds take any."""
        return None

    @property
    def is_frozen(self) -> Bools | bool:
        """By stream, whether it is stuck at one value."""
        return False

    def sensitivity(self, height: float, clip: float) -> Sensitivity:
        """Return the smallest steps that are seen, if a lane alarms at ``height``."""
        laws = self.laws
        if not isinstance(laws, Laws):
            laws, _ = laws.for_rows(0, 1, ONE_PHASE)
        if (exposure := self.usual_exposure) is not None:
            laws = laws.at_exposure(exposure)
        return sensitivity_of(laws, height, clip)

    def new_holds(self, n_streams: int) -> Holds:
        """Return empty holds of the kind that goes with this scorer's evidence."""
        return Holds.empty(len(self.sign), n_streams)

    def with_height(self, height: float, is_calibrated: bool = False) -> Self:
        """Return a copy that knows the evidence at which one cell alarms on its own."""
        return self

    def fork(self) -> Self:
        """Return a copy that can score rows and leave this one as it is."""
        return self

    def restarted(self) -> Self:
        """Return a fork for rows that need not follow the last ones."""
        return self.fork()

    def without_recent(self, streams: list[int]) -> Self:
        """Return a copy in which these streams' last values count towards no alarm."""
        return self

    def for_simulation(self) -> Self:
        """Return a fork that learns no more, for rows at the usual exposure."""
        return self.restarted()

    def report(self, names: Sequence[Hashable]) -> None:  # noqa: B027
        """Warn of the streams that have become hard to watch since the last call."""
