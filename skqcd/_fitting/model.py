"""What ``fit`` learns: the laws, the subsets and the threshold."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skqcd._alarms.policy import Policy, Terms
from skqcd._basics.limits import LAW_CELLS, LIVE_STARTS, SIMULATED_VALUES
from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._evidence.laws import AnyLaws, Laws
from skqcd._evidence.statistic import Statistic
from skqcd._evidence.subsets import Subsets
from skqcd._expected.level import describe
from skqcd._fitting.settings import SIGNS, Settings
from skqcd._fitting.threshold import Calibration, calibrate
from skqcd._input import Layout
from skqcd._kernels.state import HUGE, Block
from skqcd._quiet.checks import Finding, check_baseline, warn_of
from skqcd._time.season import ONE_PHASE
from skqcd.bounds import KnownBounds
from skqcd.exceptions import listing, warn


@dataclass(frozen=True, eq=False)
class Model:
    laws: AnyLaws
    subsets: Subsets
    threshold: float | Callable[[int], float]
    calibration: Calibration | None
    findings: list[Finding]

    @property
    def has_weight(self) -> Bools:
        """Which streams give evidence in some direction."""
        return np.any(self.laws.weight.reshape(-1, self.subsets.n_streams), axis=0)

    def start(self, settings: Settings) -> Policy:
        """A policy over a statistic of zero."""
        n_lanes, subsets = len(self.laws.sign), self.subsets
        terms = Terms(
            settings.after_alarm,
            settings.identify,
            settings.identify_after,
            math.log(n_lanes * settings.arl) if subsets.is_pooled else math.inf,
        )
        n_ages, most = self.laws.n_ages, settings.max_starts
        return Policy(terms, Statistic.zero(subsets, n_lanes, n_ages, most), [])

    def block(
        self, x: Floats, phases: Ints, first_row: int, clip: float, out: Floats
    ) -> Block:
        laws, phases = self.laws.for_rows(first_row, len(x), phases)
        slope, pivot = laws.line
        thresholds = self.thresholds(first_row, len(x))
        x = laws.observe(x, phases)
        return Block(x, phases, slope, pivot, clip, thresholds, first_row, out)

    def thresholds(self, first_row: int, count: int) -> Floats:
        """One for each of these rows, or one for them all."""
        if callable(self.threshold):
            return _tabulate(self.threshold, first_row, count)
        return self._constant_threshold

    @cached_property
    def _constant_threshold(self) -> Floats:
        return np.full(1, self.threshold, float)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


def state_model(settings: Settings, layout: Layout) -> Model:
    """The model for ``KnownBounds``, which takes nothing from the values."""
    assert isinstance(settings.bounds, KnownBounds)
    laws = settings.bounds._laws(settings.family, layout.names, settings.max_starts)
    if not set(laws.sign.tolist()) <= set(SIGNS[settings.direction]):
        warn(
            f"direction={settings.direction!r} is ignored: it contradicts the order of "
            "KnownBounds' pre and post, which sets the direction. Leave it out."
        )
    return _complete(settings, layout, laws, [])


def learn_model(
    settings: Settings,
    layout: Layout,
    x: Floats,
    phases: Ints,
    n_phases: int,
    left_out: Sequence[int | str | None],
) -> Model:
    """The model for bounds that come from these quiet rows.

    ``left_out`` has, for each stream, the period of a season that the phases miss.
    """
    bounds, signs = settings.bounds, SIGNS[settings.direction]
    assert not isinstance(bounds, KnownBounds)
    baseline = describe(settings.family, x, phases, n_phases)
    if not baseline.is_usable.any():
        raise ValueError(
            "No stream has two values in the baseline that are not NaN. Fit on rows "
            "that hold data."
        )
    residuals = bounds._residuals(baseline)
    laws = bounds._laws(baseline, residuals, signs, settings.arl)
    findings = check_baseline(
        baseline, residuals, laws, settings.arl, settings.clip, left_out
    )
    warn_of(findings, layout.names)
    return _complete(settings, layout, laws, findings)


def check_sizes(settings: Settings, layout: Layout, n_phases: int) -> None:
    """Refuse, ahead of the baseline, the sizes that `learn_model` is sure to."""
    n_lanes = len(layout.names) * len(SIGNS[settings.direction])
    LAW_CELLS.check(n_phases * n_lanes)
    is_pooled = choose_subsets(settings, layout).is_pooled
    if is_pooled:
        LIVE_STARTS.check((settings.max_starts + 1) * n_lanes)
    if settings.threshold == "calibrated" and (is_pooled or settings.clip < HUGE):
        SIMULATED_VALUES.check(settings.arl * n_lanes)


def _complete(
    settings: Settings,
    layout: Layout,
    laws: AnyLaws,
    findings: list[Finding],
) -> Model:
    if not np.isfinite(laws.for_rows(0, 1, ONE_PHASE)[0].line).all():
        raise ValueError(
            "The log-likelihood ratio of the two laws is not finite. Rescale the data, "
            "or move the bounds away from the edge of what the family allows."
        )
    subsets = choose_subsets(settings, layout)
    if left_out := [layout.names[s] for s in np.flatnonzero(~subsets.covered())]:
        warn(
            f"The streams {listing(left_out)} are in no subset, so they are not "
            "watched. Add them to subsets, or drop them from X."
        )
    if subsets.is_pooled:
        LIVE_STARTS.check((settings.max_starts + laws.n_ages) * len(laws.sign))
    threshold, calibration = settings.threshold, None
    if isinstance(threshold, str):
        bound = subsets.log_count(len(laws.sign) // subsets.n_streams)
        bound += math.log(settings.arl)
        if threshold == "calibrated":
            calibration = calibrate(tabulated(laws), subsets, settings, bound)
        threshold = bound if calibration is None else calibration.threshold
    return Model(laws, subsets, threshold, calibration, findings)


def tabulated(laws: AnyLaws) -> Laws:
    """The laws, provided that they repeat, as any long-run figure needs them to."""
    if not isinstance(laws, Laws):
        raise ValueError(
            "Calibration and planning need laws that are constant or periodic, not "
            'functions of the row. Give tables or ByAge, or use threshold="bound".'
        )
    return laws


def choose_subsets(settings: Settings, layout: Layout) -> Subsets:
    if settings.subsets is None:
        return Subsets.up_to(settings.max_affected, len(layout.names))
    return Subsets.listed(settings.subsets, layout.names)


def _tabulate(threshold: Callable[[int], float], first: int, count: int) -> Floats:
    values = np.array([threshold(n) for n in range(first, first + count)], float)
    if values.ndim != 1 or not (values > 0).all():
        row = int(np.argmin(values > 0)) if values.ndim == 1 else 0
        raise ValueError(
            f"threshold({first + row}) gave {values[row]}, but it must give a number "
            "above 0 for every row, counting from 0."
        )
    return values
