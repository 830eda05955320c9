"""The smallest threshold that keeps the false-alarm promise."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from skqcd._evidence.laws import Laws
from skqcd._evidence.subsets import Subsets
from skqcd._fitting.numerical import Chains
from skqcd._fitting.settings import Settings
from skqcd._fitting.simulation import STEP, Experiment, Workers, progress_bar
from skqcd._kernels.state import Sizes
from skqcd._typing import Floats
from skqcd._validation import SIMULATED_VALUES

_LEAST_THRESHOLD = 1e-3
# Each stage's tasks run only as high as the stages before show to be needed.
_TASKS_BY_STAGE = (2, 6, 24, 68)
_RUNS_PER_TASK = 10
_LONGEST_RUN = 8  # times arl; cutting runs short errs on the safe side
_CAUTION = 1.28  # standard errors: the promise is kept with 90% confidence


class Calibration(NamedTuple):
    """How a calibrated threshold was found."""

    threshold: float
    #: The mean number of rows to a false alarm there, under the LFLs.
    run_length: float
    #: Of the run length; 0 if the method is numerical.
    standard_error: float
    #: ``"numerical"`` or ``"simulation"``.
    method: str


def calibrate(
    laws: Laws, subsets: Subsets, sizes: Sizes, settings: Settings, bound: float
) -> Calibration:
    """``bound`` is a threshold that is known to keep the promise."""
    laws = laws.unweighted()
    if not laws.weight.any():
        raise ValueError(
            "No stream can change in this direction: nothing to calibrate."
        )
    if Chains.suit(laws, subsets, settings.clip):
        return _solve(Chains(laws), settings.arl, bound)
    SIMULATED_VALUES.check(settings.arl * laws.n_lanes * laws.n_ages)
    return _simulate(Experiment.at_the_bounds(laws, subsets, sizes, settings), bound)


def _solve(chains: Chains, arl: float, bound: float) -> Calibration:
    lengths: dict[float, float] = {}

    def surplus(threshold: float) -> float:
        if threshold not in lengths:
            lengths[threshold] = chains.run_length(threshold)
            progress.update()
        return math.log(min(lengths[threshold], 1e300) / arl)

    with progress_bar("Calibrating") as progress:
        if surplus(_LEAST_THRESHOLD) < 0 < surplus(bound):
            optimize.brentq(surplus, _LEAST_THRESHOLD, bound, xtol=1e-5)
    # With counts the run length jumps, and only one side of the root is safe.
    best = min((one for one in lengths if lengths[one] >= arl), default=bound)
    return Calibration(best, lengths[best], 0.0, "numerical")


def _simulate(experiment: Experiment, bound: float) -> Calibration:
    settings = experiment.settings
    arl, longest = settings.arl, math.ceil(_LONGEST_RUN * settings.arl)
    runs: list[Floats] = []
    ceiling = bound
    with Workers(settings.seed, sum(_TASKS_BY_STAGE), "Calibrating") as workers:
        for n_tasks in _TASKS_BY_STAGE:
            arguments = (_RUNS_PER_TASK, ceiling, longest)
            for batch in workers.map(experiment.runs, n_tasks, *arguments):
                runs += batch
            curve = _Curve.of(runs, ceiling)
            enough = arl * (1.06 + 4 / math.sqrt(len(runs)))
            ceiling = curve.first(curve.mean >= enough).threshold
    return curve.first(curve.mean - _CAUTION * curve.error >= arl)


class _Curve(NamedTuple):
    """The simulated run length at each threshold where it changes."""

    thresholds: Floats
    mean: Floats
    error: Floats

    @classmethod
    def of(cls, runs: list[Floats], ceiling: float) -> "_Curve":
        # A threshold above one high makes its run go on to the next.
        passed = np.concatenate([np.append(0, run[:-1, 1]) for run in runs])
        order = np.argsort(passed)
        thresholds = np.maximum(passed[order] + STEP, _LEAST_THRESHOLD)
        thresholds = np.append(thresholds[thresholds < ceiling], ceiling)
        n_passed = np.searchsorted(passed[order], thresholds - STEP / 2)

        def moment(power: int) -> Floats:
            gains = [np.diff(run[:, 0] ** power, prepend=0) for run in runs]
            return np.cumsum(np.concatenate(gains)[order])[n_passed - 1] / len(runs)

        mean = moment(1)
        variance = np.maximum(moment(2) - mean**2, 0)
        return cls(thresholds, mean, np.sqrt(variance / (len(runs) - 1)))

    def first(self, is_enough: np.ndarray) -> Calibration:
        """The first point that is enough, or else the ceiling."""
        k = int(is_enough.argmax()) if is_enough.any() else -1
        threshold, mean, error = (float(column[k]) for column in self)
        return Calibration(threshold, mean, error, "simulation")
