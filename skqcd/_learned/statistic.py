"""The running statistic of learned bounds: the paper's CUSUM, beside the jumps."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skqcd._evidence.statistic import Peak, Statistic
from skqcd._evidence.subsets import Subsets
from skqcd._kernels.holding import head_start
from skqcd._kernels.learned import statistic as rules
from skqcd._kernels.learned.constants import FEWEST_CALM, ROW_SHARE
from skqcd._kernels.learned.holding import gate
from skqcd._kernels.learned.state import HOLD, VALUE
from skqcd._kernels.state import Scored, Sizes
from skqcd._learned.scorer import LearnedScorer
from skqcd._typing import Array, Floats


def zero_statistic(scorer: Any, subsets: Subsets, sizes: Sizes, most: int) -> Statistic:
    """Of the kind that takes this weigher's rows."""
    kind = JumpStatistic if isinstance(scorer, LearnedScorer) else Statistic
    return kind.zero(subsets, sizes, len(scorer.sign), scorer.n_ages, most)


@dataclass(eq=False)
class JumpStatistic(Statistic):
    """Its ``holds`` are a `HOLD` for each stream."""

    @staticmethod
    def no_holds(n_lanes: int, n_streams: int) -> Array:
        holds = np.zeros(n_streams, HOLD)
        holds["suspect_row"] = holds["alarm_row"] = -1
        return holds

    def _scan(self, block: Any, begin: int, end: int) -> tuple[int, bool]:
        state = block, begin, end, self.lanes, self.holds, self.scratch
        if self.starts is None:
            return rules.tau_alone(*state)
        if self.subsets.shares is None:
            return rules.tau_pooled(
                *state, self.sizes, self.starts, self.subsets.arrays
            )
        return rules.tau_any(*state, self.sizes, self.starts, self.subsets.shares)

    def peak(self, row: int) -> Peak:
        peak = super().peak(row)
        lanes = np.flatnonzero(self._by_lane("alarm_row") == row)
        if not len(lanes):
            return peak
        evidence = self._by_lane("suspect_evidence")[lanes]
        if peak.value > evidence.max():
            return peak
        lanes = lanes[np.argsort(-evidence, kind="stable")]
        onset, own = int(self._by_lane("onset")[lanes[0]]), self.lanes.sums.copy()
        return Peak(float(evidence.max()), onset, own, lanes.tolist())

    def suspects(self, since: int) -> Floats:
        is_recent = self._by_lane("suspect_row") >= since
        return np.where(is_recent, self._by_lane("suspect_evidence"), -np.inf)

    def hold_after(
        self, lanes: list[int], release: float, age: int, block: Any, i: int
    ) -> None:
        state, n_streams = self.lanes, len(self.holds)
        for lane in lanes:
            k, s = divmod(lane, n_streams)
            hold, jumps = self.holds[s], block.scores.jumps[i, :, s]
            if not (hold["wait"] or state.release[s::n_streams].any()):
                hold["high"], hold["n_jumps"] = abs(jumps), 1
            hold["wait"] = max(hold["wait"], FEWEST_CALM)
            if not state.release[lane]:
                gathered = state.sums[0, lane]
                self.hold([lane], release, age)
                state.recovery[lane] = head_start(release, gathered)
                depth = min(max((1 - 2 * (block.first_side + k)) * jumps[VALUE], -1), 1)
                # Evidence that took many rows to gather is shallower than its last.
                count = max((age + 1) * ROW_SHARE, 1)
                hold["total"][k], hold["n_values"][k] = depth, count
                hold["depth"][k] = depth / count

    def let_go(self, streams: list[int] | slice) -> None:
        super().let_go(streams)
        self.holds[streams] = self.no_holds(0, 1)

    def scores_needed(self, block: Scored, threshold: float) -> Floats:
        """(streams, 3) For each jump to alarm on the next row."""
        level, holds = np.sqrt(threshold / block.at_limit), self.holds
        if self.sizes.alone * block.clip < threshold:
            level = np.inf
        is_held = self.lanes.release.reshape(-1, len(holds)).any(axis=0)
        is_held |= holds["wait"] > 0
        return level * np.where(is_held[:, None], gate(holds["high"], level), 1)

    def _copied_holds(self) -> Array:
        return self.holds.view(float).copy().view(HOLD)

    def _widened_holds(self, wider: Self) -> Array:
        return np.append(self.holds, wider.holds[len(self.holds) :])

    def _by_lane(self, field: str) -> Floats:
        return self.holds[field][:, : self.n_lanes // len(self.holds)].T.ravel()
