"""Seeded runs of the statistic on drawn data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from skqcd._baseline.rows import Rows
from skqcd._evidence.laws import Laws
from skqcd._evidence.stated import StatedScorer
from skqcd._evidence.statistic import Statistic
from skqcd._evidence.subsets import Subsets
from skqcd._fitting.settings import Settings
from skqcd._kernels.state import AnyBlock, Sizes
from skqcd._learned.scorer import LearnedScorer
from skqcd._learned.statistic import zero_statistic
from skqcd._typing import Floats

T = TypeVar("T")
_BLOCK_VALUES = 2**16
_PATIENCE = 3  # seconds before a progress bar appears
#: Statistics closer than this are one value of a discrete statistic.
STEP = 1e-7


@dataclass(frozen=True, eq=False)
class Experiment:
    """A detector, and independent rows to try it on."""

    scorer: StatedScorer | LearnedScorer
    subsets: Subsets
    sizes: Sizes
    settings: Settings
    #: A frozen distribution of shape (phases, streams), or (phases, lanes) to draw
    #: each lane apart.
    law: Any
    #: The items in a row, by which a total is divided.
    items: Floats | float = 1.0

    @classmethod
    def at_the_bounds(
        cls, laws: Laws, subsets: Subsets, sizes: Sizes, settings: Settings
    ) -> "Experiment":
        """No change, and each lane at its own pre-change law: the worst case."""
        pre, n_streams = laws.pre[:, 0, : laws.n_lanes], subsets.n_streams
        # Where both directions have the same law, they see the same values.
        is_shared = (pre[:, :n_streams] == pre[:, -n_streams:]).all()
        width = n_streams if is_shared else laws.n_lanes
        law = laws.family.distribution(pre[:, :width], laws.scale[:, 0, :width])
        is_mixed = subsets.is_pooled and sizes.first_alone < sizes.n_sizes
        weighs_first = sizes.n_sizes > 1 or is_mixed
        sizes = sizes._replace(n_sizes=laws.n_sizes, together=1.0)
        scorer = StatedScorer(laws, 0.0, weighs_first)
        return cls(scorer, subsets, sizes, settings, law)

    def blocks(self, rng: np.random.Generator) -> Iterator[AnyBlock]:
        """Endless rows, in blocks that share one array for their threshold."""
        n_phases, width = np.shape(self.law.mean())
        scorer, clip = self.scorer.fork(), self.settings.clip
        threshold, no_output = np.full(1, np.inf), np.empty(0)
        first_row, cycles = 0, max(64 // n_phases, 1)
        while True:
            x = self._draw((cycles, n_phases, width), rng)
            x = np.ascontiguousarray(x / self.items, float).reshape(-1, width)
            rows = Rows(x, np.tile(np.arange(n_phases), cycles), is_observed=True)
            yield scorer.weigh(rows, clip, threshold, first_row, no_output)
            first_row += len(x)
            cycles *= 2 if 2 * x.size * self.sizes.n_sizes <= _BLOCK_VALUES else 1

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
        """The rows taken and the alarms raised, restarting after each."""
        statistic, blocks = self._statistic(), self.blocks(rng)
        n_rows = n_alarms = 0
        while n_alarms < enough and n_rows < most_rows:
            block, i = next(blocks), 0
            block.thresholds[0] = threshold
            while n_alarms < enough and i < len(block.x):
                i, reached = statistic.advance(block, i, len(block.x))
                if reached:
                    n_alarms += 1
                    statistic.restart()
                    statistic.let_go(slice(None))
            n_rows = block.first_row + i
        return n_rows, n_alarms

    def runs(
        self, rng: np.random.Generator, n_runs: int, ceiling: float, most_rows: int
    ) -> list[Floats]:
        """Runs from zero up to the ceiling, or for ``most_rows`` rows.

        Each is a table of (rows taken, statistic) at every new high, which gives its
        length at all thresholds up to the ceiling at once.
        """
        statistic, blocks = self._statistic(), self.blocks(rng)
        block, i, runs = next(blocks), 0, []
        for _ in range(n_runs):
            statistic.restart()
            highs, length, high = [], 0, 0.0
            while high < ceiling and length < most_rows:
                if i == len(block.x):
                    block, i = next(blocks), 0
                begin, end = i, min(len(block.x), i + most_rows - length)
                block.thresholds[0] = min(high + STEP, ceiling)
                i, reached = statistic.advance(block, begin, end)
                length += i - begin
                if reached:
                    high = statistic.value()
                    highs.append((length, high))
            runs.append(np.array([*highs, (length, np.inf)]))
        return runs

    def _statistic(self) -> Statistic:
        most = self.settings.max_starts
        return zero_statistic(self.scorer, self.subsets, self.sizes, most)


def progress_bar(what: str, total: int | None = None) -> tqdm:
    return tqdm(total=total, desc=what, delay=_PATIENCE, leave=False)


class Workers:
    """Runs seeded tasks on all cores. The results do not depend on how many."""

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
