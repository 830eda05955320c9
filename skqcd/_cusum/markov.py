"""Run lengths without simulation, for lanes that are watched each on its own.

A CUSUM starts afresh each time it falls to zero, so its run length is the mean
length of one excursion over the probability that the excursion ends in an alarm
(Page, 1954). The rates of false alarm of the lanes then add up.
"""

from typing import Any

import numpy as np
from scipy import linalg

from skqcd._cusum.subsets import Subsets
from skqcd._jit import reordering_kernel
from skqcd._typing import Floats
from skqcd._validation import RARE_EVENTS
from skqcd.bounds._evidence import HUGE
from skqcd.bounds._laws import Laws

# Counts whose CUSUM can take more values than this are treated as continuous.
_MOST_TOTALS = 300
# So are counts whose standard deviation is above this, whatever the threshold.
_WIDEST = 10_000
# Lanes whose evidence differs by less than this share are solved as one.
_ALIKE = 0.01


class Chains:
    """The Markov chains of all the lanes, whatever their families."""

    def __init__(self, laws: Laws) -> None:
        self._parts = [_Lanes(part) for part in laws.by_family() if part.weight.any()]

    @staticmethod
    def suit(laws: Laws, subsets: Subsets, clip: float) -> bool:
        """Say whether chains apply: each lane's evidence has one law on every row."""
        if subsets.is_pooled or laws.n_ages > 1 or clip < HUGE:
            return False
        if laws.n_sizes > 1 and not laws.are_apart:
            return False
        return laws.n_phases == 1 or all(map(_is_steady, laws.by_family()))

    def run_length(self, threshold: float) -> float:
        total = sum(part.rate(threshold) for part in self._parts)
        return max(1 / total, 1.0) if total > 1e-300 else np.inf


class _Lanes:
    """The lanes of one family, with those that have the same law solved once."""

    def __init__(self, laws: Laws) -> None:
        self.laws = laws
        self.is_discrete = laws.family.is_discrete()
        watched = np.flatnonzero(laws.weight)
        signature = _signature(laws, self.is_discrete)[0][watched]
        if not self.is_discrete:
            signature = np.round(np.log(abs(signature) + 1e-300) / _ALIKE)
        _, first, self.counts = np.unique(
            signature, axis=0, return_index=True, return_counts=True
        )
        self.lanes = watched[first]
        self._steps: dict[int, tuple[Floats, int]] = {}  # by lane: pmf, least value

    def rate(self, threshold: float) -> float:
        """Return the false alarms per row, of all the lanes together."""
        slope, pivot = (part[0, 0, self.lanes] for part in self.laws.line)
        exact = self.is_discrete & (threshold < _MOST_TOTALS * abs(slope))
        if exact.any():
            exact &= self._law(slice(None)).std() < _WIDEST
        rate = np.empty(len(slope))
        for k in np.flatnonzero(exact).tolist():
            rate[k] = self._count_rate(k, slope[k], pivot[k], threshold)
        if not exact.all():
            rate[~exact] = self._grid_rates(~exact, slope, pivot, threshold)
        return float(self.counts @ rate)

    def _law(self, which: Any) -> Any:
        lanes, laws = self.lanes[which], self.laws
        return laws.family.distribution(laws.pre[0, 0, lanes], laws.scale[0, 0, lanes])

    def _count_rate(
        self, k: int, slope: float, pivot: float, threshold: float
    ) -> float:
        sign = int(np.sign(slope))  # A fall in the counts is a rise in their negatives.
        if k not in self._steps:
            law = self._law(k)
            RARE_EVENTS.check(1 / abs(slope * (pivot - law.mean())))
            counts = np.arange(max(law.ppf(1e-15), 0), law.isf(1e-15) + 1)[::sign]
            self._steps[k] = law.pmf(counts), sign * int(counts[0])
        height = threshold / abs(slope)
        now, then = np.empty((2, int(height) + 2))
        length, escaped = excursion(*self._steps[k], sign * pivot, height, now, then)
        return escaped / length

    def _grid_rates(
        self, which: Any, slope: Floats, pivot: Floats, threshold: float
    ) -> Floats:
        """Return the rates by Brook and Evans' chain, extrapolated from two grids."""
        slope, pivot = slope[which], pivot[which]
        law = self._law(which)
        spread = np.median(abs(slope) * law.std())
        n = int(np.clip(4 * threshold / spread, 40, 800))
        log_rates = []
        for cells in (n, 2 * n):
            edges = np.arange(-cells, cells + 1)[:, None] - 0.5
            x = pivot + edges * (threshold / (cells - 0.5)) / slope
            above = np.where(slope > 0, law.sf(x), law.cdf(x))
            log_rates.append(np.log([_chain_rate(tail) for tail in above.T]))
        gain = ((2 * n - 0.5) / (n - 0.5)) ** 2 - 1
        return np.exp(log_rates[1] + (log_rates[1] - log_rates[0]) / gain)


def _chain_rate(above: Floats) -> float:
    """Return a chain's alarms per row.

    ``above[cells + j]`` is the chance of moving up by j cells or more.
    """
    cells = len(above) // 2
    step = above[:-1] - above[1:]
    moves = linalg.toeplitz(step[cells:0:-1], step[cells:])
    moves[:, 0] = 0  # Back at zero, the excursion is over.
    outcomes = np.column_stack([np.ones(cells), above[:cells:-1]])
    length, escaped = np.linalg.solve(np.eye(cells) - moves, outcomes)[0]
    return max(escaped / length, 1e-305)


def _is_steady(laws: Laws) -> bool:
    signature = _signature(laws, laws.family.is_discrete())[:, laws.weight > 0]
    return bool(np.allclose(signature, signature[0], rtol=1e-3, atol=0))


def _signature(laws: Laws, is_discrete: bool) -> Floats:
    """Return numbers that identify the evidence's law: (phases, lanes, 2 or 3)."""
    pre, post, scale = np.broadcast_arrays(laws.pre, laws.post, laws.scale)
    if is_discrete:
        return np.stack([pre, post, scale], axis=-1)[:, 0]
    slope, pivot = laws.line
    sd = np.sqrt(laws.family.variance(pre, scale))
    return np.stack([slope * (pre - pivot), abs(slope) * sd], axis=-1)[:, 0]


@reordering_kernel
def excursion(
    pmf: Floats, lowest: int, pivot: float, height: float, now: Floats, then: Floats
) -> tuple[float, float]:
    """Follow a walk of steps ``x - pivot`` from 0 until it leaves ``(0, height)``.

    ``x`` is ``lowest + j`` with probability ``pmf[j]``. After t rows the walk is an
    integer less ``t * pivot``, so few positions are open to it; ``now`` and
    ``then`` have room for them. Returns its mean length in rows, and the
    probability that it leaves at the top.
    """
    now[0], first, width = 1.0, 0, 1
    length = escaped = 0.0
    alive, t = 1.0, 0
    while alive > 1e-9 * escaped and alive > 1e-300:
        length += alive
        t += 1
        # The totals strictly between the floor and the ceiling after this row.
        low = int((t * pivot + 1e-9) // 1) + 1
        high = -int(-(t * pivot + height - 1e-9) // 1)
        for k in range(high - low):
            then[k] = 0.0
        for i in range(width):
            offset, mass = first + i + lowest, now[i]
            for total in range(max(low, offset), min(high, offset + len(pmf))):
                then[total - low] += mass * pmf[total - offset]
            for j in range(max(high - offset, 0), len(pmf)):
                escaped += mass * pmf[j]
        now, then, first, width = then, now, low, high - low
        alive = 0.0
        for k in range(width):
            alive += now[k]
    return length, escaped
