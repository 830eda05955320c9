"""The smallest threshold that keeps the promise, by a Markov chain or by simulation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize
from tqdm.auto import tqdm

from skqcd._baseline.rows import Rows
from skqcd._cusum.markov import Chains
from skqcd._cusum.threshold import Calibration, StoppingRule
from skqcd._typing import Floats
from skqcd._validation import SIMULATED_VALUES
from skqcd.bounds._evidence import Block
from skqcd.bounds._laws import Laws
from skqcd.bounds._scorer import Detail, Scorer
from skqcd.bounds._stated import StatedScorer

T = TypeVar("T")
_FIRST_ROWS = 64
_BLOCK_VALUES = 2**16
_PATIENCE = 3  # seconds before a progress bar appears
#: Statistics closer than this are one value of a discrete statistic.
STEP = 1e-7


@dataclass(frozen=True, eq=False)
class Experiment:
    """A detector, and independent rows to try it on."""

    scorer: Scorer
    rule: StoppingRule
    #: A frozen distribution of shape (phases, streams), or (phases, lanes) to draw
    #: each lane apart.
    law: Any
    #: The items in a row, by which a total is divided.
    items: Floats | float = 1.0

    @classmethod
    def at_the_bounds(cls, laws: Laws, rule: StoppingRule) -> "Experiment":
        """Return the worst case with no change: each lane at its pre-change law."""
        pre, n_streams = laws.pre[:, 0, : laws.n_lanes], rule.subsets.n_streams
        # Where both directions have the same law, they see the same values.
        is_shared = (pre[:, :n_streams] == pre[:, -n_streams:]).all()
        width = n_streams if is_shared else laws.n_lanes
        law = laws.family.distribution(pre[:, :width], laws.scale[:, 0, :width])
        sizes = rule.sizes._replace(n_sizes=laws.n_sizes, together=1.0)
        return cls(StatedScorer(laws), replace(rule, sizes=sizes), law)

    def blocks(self, rng: np.random.Generator) -> Iterator[Block]:
        """Yield blocks of rows without end. They share one array of thresholds."""
        scorer, rule = self.scorer.fork(), replace(self.rule, threshold=np.inf)
        first_row = 0
        for rows in self._rows(rng):
            evidence = scorer.score(rows, first_row, Detail()).evidence
            yield rule.block(evidence, first_row, len(rows.x), False)
            first_row += len(rows.x)

    def _rows(self, rng: np.random.Generator) -> Iterator[Rows]:
        """Yield whole cycles of drawn rows without end, ever more at a time."""
        n_phases, width = np.shape(self.law.mean())
        cycles = max(_FIRST_ROWS // n_phases, 1)
        while True:
            x = self._draw((cycles, n_phases, width), rng)
            x = np.ascontiguousarray(x / self.items, float).reshape(-1, width)
            yield Rows(x, np.tile(np.arange(n_phases), cycles), is_observed=True)
            cycles *= 2 if 2 * x.size * self.rule.sizes.n_sizes <= _BLOCK_VALUES else 1

    def _draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
        try:
            return self.law.rvs(size=shape, random_state=rng)
        except (ValueError, OverflowError) as error:
            raise ValueError(
                f"Values with a mean of up to {np.max(self.law.mean()):.3g} cannot be "
                f"drawn from this family for a simulation ({error}). Use "
                'threshold="bound", or for very large counts family="gaussian".'
            ) from error

    def count_alarms(
        self, rng: np.random.Generator, threshold: float, enough: int, most_rows: int
    ) -> tuple[int, int]:
        """Return the numbers of rows and of alarms, restarting after each alarm."""
        rule, scorer = replace(self.rule, threshold=threshold), self.scorer.fork()
        statistic, drawn = rule.start(scorer), self._rows(rng)
        n_rows = n_alarms = last_alarm = 0
        while n_alarms < enough and n_rows < most_rows:
            rows, i = next(drawn), 0
            while n_alarms < enough and i < len(rows.x):
                # An alarm restarts the scorer's filters too, so score a few at a time.
                part = rows.at(slice(i, i + _FIRST_ROWS + n_rows - last_alarm))
                evidence = scorer.score(part, n_rows, Detail()).evidence
                block = rule.block(evidence, n_rows, len(part.x), False)
                n_taken, reached, _ = statistic.advance(block, 0, block.n_rows)
                i, n_rows = i + n_taken, n_rows + n_taken
                if reached:
                    n_alarms, last_alarm = n_alarms + 1, n_rows
                    scorer = self.scorer.fork()
                    statistic.restart()
                    statistic.holds.let_go(slice(None))
        return n_rows, n_alarms

    def runs(
        self, rng: np.random.Generator, n_runs: int, ceiling: float, most_rows: int
    ) -> list[Floats]:
        """Simulate runs from zero up to the ceiling, or for ``most_rows`` rows.

        Each is a table of (rows taken, statistic) at every new high, which gives its
        length at all thresholds up to the ceiling at once.
        """
        statistic, blocks = self.rule.start(self.scorer), self.blocks(rng)
        block, i, runs = next(blocks), 0, []
        for _ in range(n_runs):
            statistic.restart()
            highs, length, high = [], 0, 0.0
            while high < ceiling and length < most_rows:
                if i == block.n_rows:
                    block, i = next(blocks), 0
                begin, end = i, min(block.n_rows, i + most_rows - length)
                block.thresholds[0] = min(high + STEP, ceiling)
                i, reached, _ = statistic.advance(block, begin, end)
                length += i - begin
                if reached:
                    high = statistic.value()
                    highs.append((length, high))
            runs.append(np.array([*highs, (length, np.inf)]))
        return runs


def progress_bar(what: str, total: int | None = None) -> tqdm:
    return tqdm(total=total, desc=what, delay=_PATIENCE, leave=False)


class Workers:
    """A pool that runs seeded tasks. The results do not depend on the core count."""

    def __init__(self, seed: int, n_tasks: int, what: str) -> None:
        self._seeds = np.random.SeedSequence(seed)
        self._progress = progress_bar(what, n_tasks)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.close()

    def map(self, task: Callable[..., T], n_tasks: int, *arguments: Any) -> list[T]:
        # Threads will do: the kernels and numpy's generators release the GIL.
        parallel = Parallel(n_jobs=-1, backend="threading", return_as="generator")
        results = []
        for result in parallel(
            delayed(task)(np.random.default_rng(seed), *arguments)
            for seed in self._seeds.spawn(n_tasks)
        ):
            results.append(result)
            self._progress.update()
        return results


_LEAST_THRESHOLD = 1e-3
# Each stage's tasks run only as high as the stages before show to be needed.
_TASKS_BY_STAGE = (2, 6, 24, 68)
_RUNS_PER_TASK = 10
_LONGEST_RUN = 8  # times arl; cutting runs short errs on the safe side
_CAUTION = 1.28  # standard errors: the promise is kept with 90% confidence


def calibrate(
    laws: Laws, rule: StoppingRule, arl: float, bound: float, seed: int
) -> Calibration:
    """Return the smallest threshold that keeps the promise; ``bound`` is known to."""
    laws = laws.unweighted()
    if not laws.weight.any():
        raise ValueError(
            "No stream can change in this direction: nothing to calibrate."
        )
    if Chains.suit(laws, rule.subsets, rule.clip):
        return _solve(Chains(laws), arl, bound)
    SIMULATED_VALUES.check(arl * laws.n_lanes * laws.n_ages)
    return _simulate(Experiment.at_the_bounds(laws, rule), arl, bound, seed)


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


def _simulate(
    experiment: Experiment, arl: float, bound: float, seed: int
) -> Calibration:
    longest = math.ceil(_LONGEST_RUN * arl)
    runs: list[Floats] = []
    ceiling = bound
    with Workers(seed, sum(_TASKS_BY_STAGE), "Calibrating") as workers:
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
        """Return the first point where ``is_enough`` is true, or else the ceiling."""
        k = int(is_enough.argmax()) if is_enough.any() else -1
        threshold, mean, error = (float(column[k]) for column in self)
        return Calibration(threshold, mean, error, "simulation")
