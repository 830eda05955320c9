"""The collection of subsets of streams in which a change may occur."""

from collections.abc import Collection as Sized
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from skqcd._basics.limits import LISTED_MEMBERS
from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._kernels.state import Collection
from skqcd.exceptions import listing


@dataclass(frozen=True, eq=False)
class Subsets:
    """The paper's 𝓑: every subset of up to so many streams, or those listed."""

    arrays: Collection

    @classmethod
    def up_to(cls, size: int, n_streams: int) -> "Subsets":
        none = np.empty(0, np.int64)
        return cls(Collection(n_streams, min(size, n_streams), none, none))

    @classmethod
    def listed(cls, subsets: Any, names: Sequence[Hashable]) -> "Subsets":
        positions = {name: position for position, name in enumerate(names)}
        distinct = dict.fromkeys(
            tuple(
                sorted({position_of(stream, positions, "subsets") for stream in subset})
            )
            for subset in subsets
        )
        sizes = [len(subset) for subset in distinct]
        members = np.array([s for subset in distinct for s in subset], np.int64)
        return cls(Collection(len(names), max(sizes), members, np.cumsum(sizes)))

    @property
    def n_streams(self) -> int:
        return self.arrays.n_streams

    @property
    def is_listed(self) -> bool:
        return len(self.arrays.ends) > 0

    @property
    def is_pooled(self) -> bool:
        """Whether the statistic is more than the largest of the lanes' own CUSUMs."""
        return self.arrays.size > 1 or self.is_listed

    def covered(self) -> Bools:
        """Which streams belong to some subset."""
        covered = np.full(self.n_streams, not self.is_listed)
        covered[self.arrays.members] = True
        return covered

    def log_count(self, n_directions: int) -> float:
        """log |𝓑|, where each stream of a subset may take any direction."""
        if self.is_listed:
            sizes, log_ways = np.diff(self.arrays.ends, prepend=0), 0.0
        else:
            sizes = np.arange(1, self.arrays.size + 1)
            n = self.n_streams
            log_ways = -np.log(n + 1) - special.betaln(n - sizes + 1, sizes + 1)
        return float(special.logsumexp(log_ways + sizes * np.log(n_directions)))

    def best(self, evidence: Floats) -> Ints:
        """The streams of the subset with the most evidence."""
        if self.is_listed:
            members, ends = self.arrays.members, self.arrays.ends
            begins = np.append(0, ends[:-1])
            winner = np.argmax(np.add.reduceat(evidence[members], begins))
            return members[begins[winner] : ends[winner]]
        top = np.argsort(-evidence, kind="stable")[: self.arrays.size]
        return top[: max(1, int(np.count_nonzero(evidence[top] > 0)))]


def check_subsets(subsets: Any) -> None:
    """Refuse anything but a collection of non-empty collections, of a sane size."""

    def is_collection(value: Any) -> bool:
        return isinstance(value, Sized) and not isinstance(value, str | bytes)

    if is_collection(subsets):
        LISTED_MEMBERS.check(len(subsets))
        if len(subsets) and all(is_collection(one) and len(one) for one in subsets):
            LISTED_MEMBERS.check(sum(map(len, subsets)))
            return
    raise ValueError(
        "subsets must be a non-empty list of non-empty lists of column names or "
        f'positions, such as [["a", "b"], ["c"]]; got {subsets!r:.200}.'
    )


def position_of(stream: Any, positions: dict[Hashable, int], parameter: str) -> int:
    if isinstance(stream, Hashable) and stream in positions:
        return positions[stream]
    if isinstance(stream, Integral) and 0 <= int(stream) < len(positions):
        return int(stream)
    raise ValueError(
        f"{parameter} names {stream!r}, which is neither a column nor a position below "
        f"{len(positions)}. The columns are {listing(positions)}."
    )
