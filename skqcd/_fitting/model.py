"""What ``fit`` settles for all streams together: the subsets, sizes and threshold."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skqcd._alarms.policy import Policy, Terms
from skqcd._baseline.checks import Finding
from skqcd._evidence.stated import StatedScorer
from skqcd._evidence.subsets import Subsets
from skqcd._fitting.settings import SIGNS, Settings
from skqcd._fitting.threshold import Calibration
from skqcd._kernels.state import HUGE, Sizes
from skqcd._learned.scorer import LearnedScorer
from skqcd._learned.statistic import zero_statistic
from skqcd._typing import Floats
from skqcd._validation import LAW_CELLS, LIVE_STARTS, SIMULATED_VALUES

Scorer = StatedScorer | LearnedScorer


@dataclass(frozen=True, eq=False)
class Model:
    subsets: Subsets
    sizes: Sizes
    threshold: float | Callable[[int], float]
    calibration: Calibration | None
    findings: list[Finding]

    def start(self, settings: Settings, scorer: Scorer) -> Policy:
        """A policy over a statistic of zero."""
        n_lanes, subsets = len(scorer.sign), self.subsets
        terms = Terms(
            settings.after_alarm,
            settings.identify,
            settings.identify_after,
            math.log(n_lanes * settings.arl) if subsets.is_pooled else math.inf,
            settings.after_alarm == "refit" and isinstance(scorer, LearnedScorer),
        )
        statistic = zero_statistic(scorer, subsets, self.sizes, settings.max_starts)
        return Policy(terms, statistic, [])

    def thresholds(self, first_row: int, count: int) -> Floats:
        """One for each of these rows, or one for them all."""
        if callable(self.threshold):
            return _tabulate(self.threshold, first_row, count)
        return self._constant_threshold

    @cached_property
    def _constant_threshold(self) -> Floats:
        return np.full(1, self.threshold, float)

    def calibrated(self, calibration: Calibration) -> "Model":
        return replace(self, threshold=calibration.threshold, calibration=calibration)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


class Budget(NamedTuple):
    """How the false-alarm rate is shared among streams, directions and sizes."""

    bound: float  # the threshold that keeps the promise
    height: float  # the evidence at which one cell alarms on its own
    n_pooled: int  # sizes

    @classmethod
    def of(
        cls, subsets: Subsets, sides: Sequence[int], n_pooled: int, arl: float
    ) -> "Budget":
        """``sides`` has the number of directions that are watched at each size."""
        height = math.log(arl * subsets.n_streams * sum(sides))
        if subsets.shares is not None:
            # Each stream on its own is one more mixture: that in which one changes.
            n_mixtures = len(subsets.shares) * sum(sides[:n_pooled]) + sum(sides)
            bound = math.log(arl * n_mixtures)
            return cls(bound, bound + math.log(subsets.n_streams), n_pooled)
        log_count = np.logaddexp.reduce([subsets.log_count(n) for n in sides])
        bound = float(log_count) + math.log(arl)
        return cls(bound, height if subsets.is_pooled else bound, n_pooled)

    @classmethod
    def for_learned(cls, subsets: Subsets, settings: Settings) -> "Budget":
        """The bound is that for lasting shifts; the jumps live in its slack."""
        return cls.of(subsets, [len(SIGNS[settings.direction])], 1, settings.arl)

    def model(
        self,
        settings: Settings,
        subsets: Subsets,
        sizes: Sizes,
        findings: list[Finding],
    ) -> Model:
        given = settings.threshold
        threshold = self.bound if isinstance(given, str) else given
        return Model(subsets, sizes, threshold, None, findings)

    def sizes(self, count: int, first_alone: int, together: float = 1.0) -> Sizes:
        return Sizes(
            count, self.n_pooled, first_alone, together, self.bound / self.height
        )


def choose_subsets(settings: Settings, names: Sequence[Hashable]) -> Subsets:
    if settings.subsets is not None:
        return Subsets.listed(settings.subsets, names)
    if isinstance(settings.max_affected, str):
        return Subsets.any_number(len(names))
    return Subsets.up_to(settings.max_affected, len(names))


def check_sizes(settings: Settings, names: Sequence[Hashable], n_phases: int) -> None:
    """Refuse, ahead of a baseline, the sizes that would be refused after it."""
    n_lanes = len(names) * len(SIGNS[settings.direction])
    LAW_CELLS.check(n_phases * n_lanes)
    subsets = choose_subsets(settings, names)
    check_starts(settings, subsets, n_lanes, 1)
    if settings.threshold == "calibrated" and (
        subsets.is_pooled or settings.clip < HUGE
    ):
        SIMULATED_VALUES.check(settings.arl * n_lanes)


def check_starts(
    settings: Settings, subsets: Subsets, n_cells: int, n_ages: int
) -> None:
    if subsets.is_pooled and subsets.shares is None:
        LIVE_STARTS.check((settings.max_starts + n_ages) * n_cells)


def _tabulate(threshold: Callable[[int], float], first: int, count: int) -> Floats:
    values = np.array([threshold(n) for n in range(first, first + count)], float)
    if values.ndim != 1 or not (values > 0).all():
        row = int(np.argmin(values > 0)) if values.ndim == 1 else 0
        raise ValueError(
            f"threshold({first + row}) gave {values[row]}, but it must give a number "
            "above 0 for every row, counting from 0."
        )
    return values
