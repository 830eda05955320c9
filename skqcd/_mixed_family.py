"""Put streams of several families behind the interface of one family."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from skqcd._typing import Array, Floats, Ints
from skqcd.families import Family


class Mixed(Family):
    """A family for each stream. The last axis of any array cycles through them.

    A scalar attribute of a plain family, such as ``squared``, differs by stream here:
    get it with `ask`. The ends of ``support`` are arrays by stream.
    """

    def __init__(self, members: Sequence[Family]) -> None:
        # Two instances with no state of their own are the same family.
        keys = [id(one) if vars(one) else type(one) for one in members]
        distinct = dict(zip(keys, members, strict=True))
        place = {key: k for k, key in enumerate(distinct)}
        self.distinct = tuple(distinct.values())
        # One instance of each, so that whatever groups streams by family finds few.
        self.members = tuple(distinct[key] for key in keys)
        self.index = np.array([place[key] for key in keys])
        self.support = tuple(ask(self, lambda one: one.support).T.astype(float))

    @property
    def _by_stream(self) -> Any:
        raise TypeError("Streams of mixed families must be asked one by one.")

    squared = of_items = scale_is_shared = _by_stream

    def by_cell(self, *arrays: Any) -> tuple[Array, ...]:
        """Broadcast the arrays to one shape, which has room for every stream."""
        shape = np.broadcast_shapes((1,), *map(np.shape, arrays))
        shape = (*shape[:-1], max(shape[-1], len(self.members)))
        return tuple(np.broadcast_to(array, shape) for array in arrays)

    def distribution(self, mean: Floats, scale: Floats) -> Any:
        return _MixedLaw(self, *self.by_cell(mean, scale))

    def variance(self, mean: Floats, scale: Floats) -> Floats:
        return dispatch(self, lambda one, *rest: [one.variance(*rest)], mean, scale)[0]

    def log_ratio(
        self, pre: Floats, post: Floats, scale: Floats
    ) -> tuple[Floats, Floats]:
        slope, pivot = dispatch(
            self, lambda one, *rest: one.log_ratio(*rest), pre, post, scale
        )
        return slope, pivot

    def move(self, mean: Floats, distance: Floats) -> Floats:
        return dispatch(self, lambda one, *rest: [one.move(*rest)], mean, distance)[0]

    def for_row(self, n: Floats, scale: Floats) -> tuple[Family, Floats, Floats]:
        one = np.ones(())
        of_rows = [member.for_row(one, one)[0] for member in self.distinct]
        [factor] = dispatch(self, lambda f, n: f.for_row(n, one)[1:2], n)
        [scale] = dispatch(self, lambda f, *rest: f.for_row(*rest)[2:], n, scale)
        return Mixed([of_rows[k] for k in self.index]), factor, scale

    def is_discrete(self) -> bool:
        return all(member.is_discrete() for member in self.distinct)

    def some_mean(self) -> Floats:
        return np.asarray(ask(self, lambda one: one.some_mean()))

    def __repr__(self) -> str:
        return " and ".join(map(repr, self.distinct))


def family_of(members: Sequence[Family]) -> Family:
    """Combine one family per stream into a `Mixed`, or a plain one if all agree."""
    mixed = Mixed(members)
    return mixed if len(mixed.distinct) > 1 else mixed.distinct[0]


def member_of(family: Family, stream: int) -> Family:
    return family.members[stream] if isinstance(family, Mixed) else family


def groups(family: Family, n_cells: int) -> Iterator[tuple[Family, Ints]]:
    """Yield each plain family with its cells, which cycle through the streams."""
    if not isinstance(family, Mixed):
        yield family, np.arange(n_cells)
        return
    index = np.resize(family.index, n_cells)
    for k, member in enumerate(family.distinct):
        yield member, np.flatnonzero(index == k)


def ask(family: Family, question: Callable[[Family], Any], n_cells: int = 0) -> Any:
    """Return ``question(family)``; for `Mixed`, an array by stream, or by cell."""
    if not isinstance(family, Mixed):
        return question(family)
    answers = np.array([question(member) for member in family.distinct])
    return answers[np.resize(family.index, n_cells or len(family.index))]


def dispatch(
    family: Family, function: Callable[..., Sequence[Any]], *arrays: Any
) -> Sequence[Array]:
    """Return the arrays of ``function(member, *arrays)``, each cell by its family."""
    if not isinstance(family, Mixed):
        return function(family, *arrays)
    arrays = family.by_cell(*arrays)
    shape = arrays[0].shape
    results: list[Array] = []
    for member, cells in groups(family, shape[-1]):
        parts = function(member, *(array[..., cells] for array in arrays))
        results = results or [np.empty(shape) for _ in parts]
        for result, part in zip(results, parts, strict=True):
            result[..., cells] = part
    return results


class _MixedLaw:
    """The part of a frozen distribution's interface that a simulation needs."""

    def __init__(self, family: Mixed, mean: Floats, scale: Floats) -> None:
        self._mean = mean
        self._parts = [
            (member.distribution(mean[..., cells], scale[..., cells]), cells)
            for member, cells in groups(family, mean.shape[-1])
        ]

    def mean(self) -> Floats:
        return self._mean

    def rvs(self, size: tuple[int, ...], random_state: Any) -> Floats:
        x = np.empty(size)
        for law, cells in self._parts:
            shape = (*size[:-1], len(cells))
            x[..., cells] = law.rvs(size=shape, random_state=random_state)
        return x
