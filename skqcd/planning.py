"""What to expect of a fitted detector, before it is deployed.

All figures assume independent rows from the detector's family, and count the rows
from a statistic of zero up to and including the alarm.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from skqcd._basics.parameters import check_integer, check_number
from skqcd._basics.typing import Floats
from skqcd._detectors.base import BaseCUSUM
from skqcd._evidence.laws import Laws
from skqcd._evidence.subsets import position_of
from skqcd._fitting.model import tabulated
from skqcd._fitting.numerical import Chains
from skqcd._fitting.simulation import Experiment, Workers

__all__ = ["Estimate", "expected_delay", "information_number", "run_length"]

_N_TASKS = 40
_VALUES_PER_TASK = 5_000_000


class Estimate(NamedTuple):
    """A mean number of rows."""

    value: float
    #: 0 if the method is numerical, and NaN for a lower bound.
    standard_error: float
    #: ``"numerical"``, ``"simulation"``, or ``"lower bound"`` if alarms are too rare
    #: to simulate.
    method: str

    def __float__(self) -> float:
        return self.value


def run_length(detector: BaseCUSUM, threshold: float | None = None) -> Estimate:
    """The mean number of rows to a false alarm, under the pre-change LFLs.

    Any other laws inside the bounds give a longer one.

    Parameters
    ----------
    detector : fitted detector
    threshold : float, optional
        In place of the detector's own.

    Examples
    --------
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> detector = RobustCUSUM(bounds=KnownBounds(0, 1)).fit([0.0])
    >>> round(run_length(detector, threshold=4).value)
    335
    """
    run, model = detector._fitted_model()
    threshold = _threshold(detector, threshold)
    laws = tabulated(model.laws).unweighted()
    if Chains.suit(laws, model.subsets, run.settings.clip):
        return Estimate(Chains(laws).run_length(threshold), 0.0, "numerical")
    experiment = Experiment.at_the_bounds(laws, model.subsets, run.settings)
    estimate = _simulate(lambda rng: experiment, experiment, threshold, 25)
    if estimate.method == "lower bound":
        log_count = model.subsets.log_count(len(laws.sign) // model.subsets.n_streams)
        proven = math.exp(min(threshold - log_count, 700))
        return estimate._replace(value=max(estimate.value, proven))
    return estimate


def expected_delay(
    detector: BaseCUSUM,
    shift: float,
    n_affected: int = 1,
    threshold: float | None = None,
) -> Estimate:
    """The mean number of rows to an alarm after a change, by simulation.

    Parameters
    ----------
    detector : fitted detector
    shift : float
        The change in standard deviations, negative for a fall. It is measured from
        the baseline's level, or from ``pre`` with ``KnownBounds``.
    n_affected : int, default=1
        How many streams change. They are drawn at random from those watched.
    threshold : float, optional
        In place of the detector's own.

    Examples
    --------
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> detector = RobustCUSUM(bounds=KnownBounds(0, 1), threshold=5).fit([0.0])
    >>> round(expected_delay(detector, shift=2).value)
    4
    """
    run, model = detector._fitted_model()
    threshold, shift = _threshold(detector, threshold), check_number("shift", shift)
    laws, level = tabulated(model.laws), tabulated(model.laws).normal_level
    n_streams = level.shape[1]
    sd = np.sqrt(laws.family.variance(level, laws.scale[:, 0, :n_streams]))
    changed = level + shift * sd

    low, high = laws.family.support
    watched = ((laws.weight > 0) & (laws.sign * shift >= 0)).reshape(-1, n_streams)
    possible = ((changed > low) & (changed < high)).all(axis=0)
    streams = np.flatnonzero(watched.any(axis=0) & possible & model.subsets.covered())
    if check_integer("n_affected", n_affected, least=1) > len(streams):
        raise ValueError(
            f"n_affected is {n_affected}, but only {len(streams)} stream(s) can shift "
            f"by {shift:g} sd and are watched in that direction. A fall has a "
            "negative shift."
        )

    def draw(rng: np.random.Generator) -> Experiment:
        means, affected = level.copy(), rng.choice(streams, n_affected, replace=False)
        means[:, affected] = changed[:, affected]
        return Experiment(laws, model.subsets, run.settings, means)

    return _simulate(draw, draw(np.random.default_rng(0)), threshold, 100)


def information_number(
    detector: BaseCUSUM, streams: Iterable[Hashable] | None = None
) -> float:
    """The paper's I: the evidence per row after a change to the post-change LFLs.

    For a high threshold the delay approaches ``threshold / I``. Evidence is averaged
    over the season, and taken at the last age and in a stream's slower direction.

    Parameters
    ----------
    detector : fitted detector
    streams : list of column names or positions, optional
        The streams that change. By default, the one that is slowest to show it.

    Examples
    --------
    >>> from skqcd import KnownBounds, MultiStreamCUSUM
    >>> detector = MultiStreamCUSUM(bounds=KnownBounds(0, [1, 2, 3])).fit([[0, 0, 0]])
    >>> information_number(detector), information_number(detector, [0, 1])
    (0.5, 2.5)
    """
    run, model = detector._fitted_model()
    by_stream = _information(tabulated(model.laws), model.subsets.n_streams)
    if streams is None:
        return float(min(by_stream[by_stream > 0], default=0))
    positions = {name: k for k, name in enumerate(run.layout.names)}
    chosen = by_stream[
        list({position_of(one, positions, "streams") for one in streams})
    ]
    if model.subsets.is_listed:
        return float(chosen.sum())
    return float(np.sort(chosen)[::-1][: model.subsets.arrays.size].sum())


def _information(laws: Laws, n_streams: int) -> Floats:
    slope, pivot = laws.line
    by_lane = (slope * (laws.post - pivot))[:, -1].mean(axis=0)
    slower = np.where(laws.weight > 0, by_lane, np.inf).reshape(-1, n_streams).min(0)
    return np.where(np.isfinite(slower), slower, 0)


def _threshold(detector: BaseCUSUM, threshold: float | None) -> float:
    chosen = detector.threshold_ if threshold is None else threshold
    return check_number("For planning, threshold", chosen, above=0)


def _simulate(
    draw: Callable[[np.random.Generator], Experiment],
    like: Experiment,
    threshold: float,
    n_runs: int,
) -> Estimate:
    most_rows = max(_VALUES_PER_TASK // len(like.laws.sign), 100)

    def task(rng: np.random.Generator) -> tuple[int, int]:
        return draw(rng).count_alarms(rng, threshold, n_runs, most_rows)

    with Workers(like.settings.seed, _N_TASKS, "Simulating") as workers:
        rows, alarms = np.transpose(workers.map(task, _N_TASKS))
    if alarms.sum() < 10:
        # An upper confidence limit for so small a count, at about 95%.
        most_alarms = (np.sqrt(alarms.sum() + 1) + 0.82) ** 2
        return Estimate(float(rows.sum() / most_alarms), math.nan, "lower bound")
    mean = rows.sum() / alarms.sum()
    error = np.std(rows - mean * alarms, ddof=1) * np.sqrt(_N_TASKS) / alarms.sum()
    return Estimate(float(mean), float(error), "simulation")
