"""The collection of subsets of streams in which a change may occur."""

from collections.abc import Collection as Sized
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skqcd._cusum.records import Collection
from skqcd._data.columns import position_of
from skqcd._typing import Bools, Floats, Ints
from skqcd._validation import LISTED_MEMBERS

_FEW, _MANY = 0.1, 0.3


@dataclass(frozen=True, eq=False)
class Subsets:
    """The paper's 𝓑: every subset of up to so many streams, or those listed."""

    arrays: Collection
    #: If any number of streams may change: the three shares of them that are tried.
    shares: Floats | None = None

    @classmethod
    def any_number(cls, n_streams: int) -> "Subsets":
        if n_streams == 1:
            return cls.up_to(1, 1)
        shares = np.geomspace(min(3 / n_streams, _FEW), _MANY, 3)
        return cls(cls.up_to(n_streams, n_streams).arrays, shares)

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
        """Return by stream whether it belongs to some subset."""
        covered = np.full(self.n_streams, not self.is_listed)
        covered[self.arrays.members] = True
        return covered

    def log_count(self, n_directions: int) -> float:
        """Return log |𝓑|, where each stream of a subset may take any direction.

        For any number of streams, this counts the mixtures instead.
        """
        if self.shares is not None:
            return float(np.log(len(self.shares) * n_directions))
        if self.is_listed:
            sizes, log_ways = np.diff(self.arrays.ends, prepend=0), 0.0
        else:
            sizes = np.arange(1, self.arrays.size + 1)
            n = self.n_streams
            log_ways = -np.log(n + 1) - special.betaln(n - sizes + 1, sizes + 1)
        return float(special.logsumexp(log_ways + sizes * np.log(n_directions)))

    def best(self, evidence: Floats) -> Ints:
        """Return the lanes of the subset with the most evidence, strongest first.

        ``evidence`` is (sizes, lanes), and the subset has one size.
        """
        choose = self._likely if self.shares is not None else self._top
        choices = [choose(row.reshape(-1, self.n_streams)) for row in evidence]
        size = int(np.argmax([total for total, _ in choices]))
        lanes = choices[size][1]
        return lanes[np.argsort(-evidence[size, lanes], kind="stable")]

    def _top(self, by_direction: Floats) -> tuple[float, Ints]:
        evidence = by_direction.max(axis=0)
        if self.is_listed:
            members, ends = self.arrays.members, self.arrays.ends
            begins = np.append(0, ends[:-1])
            winner = np.argmax(np.add.reduceat(evidence[members], begins))
            streams = members[begins[winner] : ends[winner]]
        else:
            top = np.argsort(-evidence, kind="stable")[: self.arrays.size]
            streams = top[: max(1, int(np.count_nonzero(evidence[top] > 0)))]
        lanes = by_direction[:, streams].argmax(axis=0) * self.n_streams + streams
        return float(evidence[streams].sum()), lanes

    def _likely(self, by_direction: Floats) -> tuple[float, Ints]:
        """Return the best mixture, and the lanes likelier changed than not under it."""
        assert self.shares is not None
        totals = mixture_terms(by_direction, self.shares).sum(axis=-1)
        share, side = np.unravel_index(totals.argmax(), totals.shape)
        evidence = by_direction[side]
        least = min(-special.logit(self.shares[share]), evidence.max())
        lanes = side * self.n_streams + np.flatnonzero(evidence >= least)
        return float(totals.max()), lanes


def mixture_terms(evidence: Floats, shares: Floats) -> Floats:
    """Return ``log(1 - p + p exp(evidence))``, with the shares p on a new axis 0."""
    p = shares.reshape(-1, *[1] * evidence.ndim)
    return np.logaddexp(np.log1p(-p), np.log(p) + evidence)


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
