"""Work out run lengths and delays from a fitted detector's laws."""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from skqcd._cusum.calibration import Experiment, Workers
from skqcd._cusum.markov import Chains
from skqcd._cusum.threshold import StoppingRule
from skqcd._data.columns import position_of
from skqcd._monitor.base import BaseCUSUM
from skqcd._typing import Floats
from skqcd._validation import check_integer, check_number
from skqcd.bounds._laws import Laws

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
    run, monitor = detector._fitted_parts()
    rule, scorer = monitor.rule, monitor.scorer
    threshold = _threshold(detector, threshold)
    laws = scorer.row_laws.unweighted()
    if Chains.suit(laws, rule.subsets, rule.clip):
        return Estimate(Chains(laws).run_length(threshold), 0.0, "numerical")
    experiment = Experiment.at_the_bounds(laws, rule)
    estimate = _simulate(
        lambda rng: experiment, experiment, threshold, 25, run.settings.seed
    )
    if estimate.method == "lower bound":
        proven = _proven(laws, rule, threshold)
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
    run, monitor = detector._fitted_parts()
    rule, scorer = monitor.rule, monitor.scorer
    threshold, shift = _threshold(detector, threshold), check_number("shift", shift)
    laws, n_streams = scorer.row_laws, rule.subsets.n_streams
    level = laws.pre[:, 0, :n_streams] if laws.level is None else laws.level
    scale, items = laws.scale[:, 0, :n_streams], np.ones(n_streams)
    sd = np.sqrt(laws.family.variance(level, scale))
    scorer = scorer.for_simulation()
    if scorer.usual_exposure is not None:
        items = scorer.laws.family.for_row(scorer.usual_exposure, scale)[1]
    changed = level + shift * sd

    low, high = laws.family.support
    watched = ((laws.weight > 0) & (laws.sign * shift >= 0)).reshape(-1, n_streams)
    possible = ((changed > low) & (changed < high)).all(axis=0)
    streams = np.flatnonzero(watched.any(axis=0) & possible & rule.subsets.covered())
    if check_integer("n_affected", n_affected, least=1) > len(streams):
        raise ValueError(
            f"n_affected is {n_affected}, but only {len(streams)} stream(s) can shift "
            f"by {shift:g} sd and are watched in that direction. A fall has a "
            "negative shift."
        )

    def draw(rng: np.random.Generator) -> Experiment:
        means, affected = level.copy(), rng.choice(streams, n_affected, replace=False)
        means[:, affected] = changed[:, affected]
        law = laws.family.distribution(means, scale)
        return Experiment(scorer, rule, law, items)

    return _simulate(
        draw, draw(np.random.default_rng(0)), threshold, 100, run.settings.seed
    )


def information_number(
    detector: BaseCUSUM, streams: Iterable[Hashable] | None = None
) -> float:
    """The paper's I: the evidence per row after a change to the post-change LFLs.

    For a high threshold the delay approaches ``threshold / I``. Evidence is averaged
    over the season, and taken at the last age and in a stream's slower direction,
    at the smallest size.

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
    run, monitor = detector._fitted_parts()
    rule, scorer = monitor.rule, monitor.scorer
    by_stream = _information(scorer.row_laws, rule.subsets.n_streams)
    if streams is None:
        return float(min(by_stream[by_stream > 0], default=0))
    positions = {name: k for k, name in enumerate(run.columns.names)}
    places = {position_of(one, positions, "streams") for one in streams}
    chosen = by_stream[list(places)]
    if rule.subsets.is_listed:
        return float(chosen.sum())
    return float(np.sort(chosen)[::-1][: rule.subsets.arrays.size].sum())


def _information(laws: Laws, n_streams: int) -> Floats:
    slope, pivot = laws.line
    by_lane = (slope * (laws.post - pivot))[:, -1].mean(axis=0)[: laws.n_lanes]
    by_lane = np.where(laws.weight[: laws.n_lanes] > 0, by_lane, np.inf)
    slower = by_lane.reshape(-1, n_streams).min(axis=0)
    return np.where(np.isfinite(slower), slower, 0)


def _proven(laws: Laws, rule: StoppingRule, threshold: float) -> float:
    """The run length that the theorem gives, from each martingale's rate of e^-h."""
    subsets, sizes = rule.subsets, rule.sizes
    n_pooled, n_alone = laws.n_sizes, 0
    if subsets.is_pooled:
        n_pooled = min(sizes.n_pooled, laws.n_sizes)
        n_alone = laws.n_sizes - sizes.first_alone
    log_count = subsets.log_count(laws.n_lanes // subsets.n_streams)
    log_rate = log_count + math.log(n_pooled) - threshold
    if n_alone > 0:
        alone = math.log(n_alone * laws.n_lanes) - threshold / sizes.alone
        log_rate = np.logaddexp(log_rate, alone)
    return math.exp(min(-log_rate, 700))


def _threshold(detector: BaseCUSUM, threshold: float | None) -> float:
    chosen = detector.threshold_ if threshold is None else threshold
    return check_number("For planning, threshold", chosen, above=0)


def _simulate(
    draw: Callable[[np.random.Generator], Experiment],
    like: Experiment,
    threshold: float,
    n_runs: int,
    seed: int,
) -> Estimate:
    most_rows = max(
        _VALUES_PER_TASK // len(like.scorer.sign) // like.rule.sizes.n_sizes, 100
    )

    def task(rng: np.random.Generator) -> tuple[int, int]:
        return draw(rng).count_alarms(rng, threshold, n_runs, most_rows)

    with Workers(seed, _N_TASKS, "Simulating") as workers:
        rows, alarms = np.transpose(workers.map(task, _N_TASKS))
    if alarms.sum() < 10:
        # An upper confidence limit for so small a count, at about 95%.
        most_alarms = (np.sqrt(alarms.sum() + 1) + 0.82) ** 2
        return Estimate(float(rows.sum() / most_alarms), math.nan, "lower bound")
    mean = rows.sum() / alarms.sum()
    error = np.std(rows - mean * alarms, ddof=1) * np.sqrt(_N_TASKS) / alarms.sum()
    return Estimate(float(mean), float(error), "simulation")
