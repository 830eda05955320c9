"""Identification: which streams an alarm names."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skqcd._cusum.statistic import Peak, Statistic, padded
from skqcd._cusum.subsets import Subsets
from skqcd._typing import Bools, Floats
from skqcd.bounds._evidence import Block

# From a given row on, a likelihood ratio of a quiet lane ever reaches L with
# probability at most 1 / L. So this bounds the chance of naming any quiet lane,
# at each size.
WRONG_NAME_RISK = 0.05
# Evidence that has faded since its peak counts for a tenth of that likelihood ratio.
_FADED = math.log(10)


def convincing(
    evidence: Floats,
    suspects: Floats | None,
    threshold: float,
    subsets: Subsets,
    leader: int,
) -> list[int]:
    """Return the ``leader`` and each lane with enough evidence, strongest first.

    ``evidence`` is (sizes, lanes). Enough for an alarm is always enough, and so is a
    jump among the ``suspects``. A stream is named in one direction only.
    """
    enough = min(math.log(evidence.shape[1] / WRONG_NAME_RISK), threshold)
    evidence = evidence.max(axis=0)
    chosen = evidence >= enough
    if suspects is not None:
        chosen |= suspects > -np.inf
        evidence = np.maximum(evidence, suspects)
    if subsets.is_listed:
        chosen &= np.resize(subsets.covered(), len(evidence))
    chosen[leader] = True
    lanes = np.flatnonzero(chosen)
    strongest: dict[int, int] = {}
    for lane in lanes[np.argsort(-evidence[lanes], kind="stable")].tolist():
        strongest.setdefault(lane % subsets.n_streams, lane)
    return list(strongest.values())


class PeerGroup(NamedTuple):
    """The streams that share a common movement, and the stream that shows it.

    A change in all of them need not be in the proportions of that movement, and then
    it puts most of them off as well. No majority is left to judge any one of them by.
    """

    common: int
    is_peer: Bools  # (streams,)

    def held(self, lanes: list[int], evidence: Floats) -> list[int]:
        """Return an alarm's lanes; for a change in all, with a lane of every peer."""
        if not self._is_change_in_all(lanes):
            return lanes
        n_streams = len(self.is_peer)
        side = evidence.max(axis=0).reshape(-1, n_streams).argmax(axis=0)
        others = np.setdiff1d(np.flatnonzero(self.is_peer), np.mod(lanes, n_streams))
        return [*lanes, *(side[others] * n_streams + others).tolist()]

    def reported(self, lanes: list[int]) -> list[int]:
        """Return an alarm's lanes; for a change in all, without those of the peers."""
        if not self._is_change_in_all(lanes):
            return lanes
        return [lane for lane in lanes if not self.is_peer[lane % len(self.is_peer)]]

    def _is_change_in_all(self, lanes: list[int]) -> bool:
        streams = np.mod(lanes, len(self.is_peer))
        is_most = 2 * self.is_peer[streams].sum() >= self.is_peer.sum()
        return bool(is_most and self.common in streams)


@dataclass(eq=False)
class ByEvidence:
    """Identification by each lane's evidence since an alarm's onset.

    The highest evidence so far counts too, so that a burst which ends is still named.
    """

    onset: int
    threshold: float
    sums: Floats  # (sizes, lanes)
    highest: Floats
    # Under learned bounds: the alarm's row, and by lane its jump there, -inf if it had
    # none, and NaN if no jump of it counts.
    row: int = 0
    jumps: Floats | None = None

    def observe(self, block: Block, begin: int, end: int) -> None:
        ages = block.first_row + np.arange(begin, end) - self.onset
        z = block.log_ratios(begin, end, ages).reshape(-1, *self.sums.shape)
        path = np.cumsum(np.concatenate([self.sums[None], z]), axis=0)
        self.sums, self.highest = path[-1], np.maximum(self.highest, path.max(axis=0))

    def include(self, lanes: list[int], peak: Peak) -> None:
        """Credit these lanes with their evidence at a further crossing."""
        self.sums[:, lanes] = np.maximum(self.sums[:, lanes], peak.evidence[:, lanes])
        self.highest = np.maximum(self.highest, self.sums)
        if self.jumps is not None:
            self.jumps[lanes] = np.fmax(self.jumps[lanes], 0)

    def exclude(self, lanes: list[int]) -> None:
        """Leave these lanes to another alarm."""
        self.sums[:, lanes] = self.highest[:, lanes] = -np.inf
        if self.jumps is not None:
            self.jumps[lanes] = np.nan

    def named(self, row: int, statistic: Statistic) -> list[int]:
        highest, subsets = self.highest, statistic.subsets
        covered = np.resize(subsets.covered(), highest.shape[1])
        evidence = np.maximum(self.sums, highest - _FADED * (highest < self.threshold))
        best, suspects = evidence.max(axis=0), statistic.holds.suspects(self.row)
        if self.jumps is not None and suspects is not None:
            suspects = np.fmax(np.maximum(self.jumps, suspects), -np.inf)
            best = np.maximum(best, suspects)
        leader = int(np.where(covered, best, -np.inf).argmax())
        return convincing(evidence, suspects, self.threshold, subsets, leader)

    def fork(self) -> "ByEvidence":
        sums, highest = self.sums.copy(), self.highest.copy()
        jumps = None if self.jumps is None else self.jumps.copy()
        return replace(self, sums=sums, highest=highest, jumps=jumps)

    def widened(self, like: Statistic, old: int, most: int) -> "ByEvidence":
        """Return a copy for more streams, none of which can be part of this alarm."""
        sums, highest = (
            padded(one, old, like.subsets.n_streams, -np.inf)
            for one in (self.sums, self.highest)
        )
        jumps = self.jumps
        if jumps is not None:
            jumps = padded(jumps, old, like.subsets.n_streams, np.nan)
        return replace(self, sums=sums, highest=highest, jumps=jumps)


@dataclass(eq=False)
class ByArgmax:
    """The paper's rule: let the statistic run on, and read its subset later."""

    statistic: Statistic

    def observe(self, block: Block, begin: int, end: int) -> None:
        unbounded = block._replace(thresholds=np.full(1, np.inf), statistic=np.empty(0))
        self.statistic.advance(unbounded, begin, end)

    def include(self, lanes: list[int], peak: Peak) -> None:
        """Do nothing: the running statistic has this evidence already."""

    def exclude(self, lanes: list[int]) -> None:
        self.statistic.spend(lanes)
        self.statistic.holds.hold(lanes, np.inf, 0)

    def named(self, row: int, statistic: Statistic) -> list[int]:
        """Return the lanes of the maximising subset, or none if no evidence is left."""
        peak = self.statistic.peak(row)
        return peak.lanes if peak.value > 0 else []

    def fork(self) -> "ByArgmax":
        return ByArgmax(self.statistic.fork())

    def widened(self, like: Statistic, old: int, most: int) -> "ByArgmax":
        return ByArgmax(self.statistic.widened(like.subsets, like.sizes, most))


Identification = ByEvidence | ByArgmax
