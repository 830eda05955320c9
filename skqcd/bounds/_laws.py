"""Least favourable laws, laid out by phase, age and cell."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skqcd._mixed_family import Mixed, ask, groups
from skqcd._typing import Floats, Ints
from skqcd.families import Family

_BY_CELL = ("pre", "post", "scale", "weight", "sign")


@dataclass(frozen=True, eq=False)
class Laws:
    """The means of the pre- and post-change laws, and the weight of their evidence."""

    family: Family
    pre: Floats  # (phases, 1, cells)
    post: Floats  # (phases, ages, cells)
    scale: Floats  # (phases or 1, 1, cells)
    weight: Floats  # (cells,) up to 1; 0 for a cell that cannot be watched
    sign: Ints  # (cells,) +1 for up and -1 for down
    level: Floats | None = None  # (phases, streams), if learned from a baseline
    centre: Floats | None = None  # (phases, streams), for a family of squares
    n_sizes: int = 1  # the smallest first
    # Whether a stream's sizes may be taken to alarm independently of each other.
    are_apart: bool = False

    cells_per_value = 1  # the numbers that are tabulated for each monitored value

    @property
    def n_phases(self) -> int:
        return self.post.shape[0]

    @property
    def n_ages(self) -> int:
        return self.post.shape[1]

    @property
    def n_lanes(self) -> int:
        return len(self.sign) // self.n_sizes

    @cached_property
    def line(self) -> tuple[Floats, Floats]:
        """Slope and pivot of each row's evidence, both shaped like ``post``."""
        slope, pivot = self.family.log_ratio(self.pre, self.post, self.scale)
        shape = self.post.shape
        return (
            np.array(np.broadcast_to(slope * self.weight, shape), float, order="C"),
            np.array(np.broadcast_to(pivot, shape), float, order="C"),
        )

    @cached_property
    def is_squared(self) -> Any:
        """Whether the laws are of squares: for all the streams, or for each."""
        return ask(self.family, lambda family: family.squared)

    def for_rows(self, first: int, count: int, phases: Ints) -> tuple["Laws", Ints]:
        """Return the laws that cover these rows, and each row's phase in them."""
        return self, phases

    def observe(self, x: Floats, phases: Ints) -> Floats:
        """Return the values that the laws describe: the raw ones, or squares."""
        is_squared = self.is_squared
        if is_squared is False or not np.any(is_squared):
            return x
        squares = np.square(
            x if self.centre is None else x - self.centre[phases], order="C"
        )
        return squares if is_squared is True else np.where(is_squared, squares, x)

    def by_family(self) -> list["Laws"]:
        """Split the laws of a mixed family into one `Laws` for each member."""
        if not isinstance(self.family, Mixed):
            return [self]
        return [
            replace(
                self,
                family=member,
                level=None,
                centre=None,
                **{name: getattr(self, name)[..., cells] for name in _BY_CELL},
            )
            for member, cells in groups(self.family, len(self.sign))
        ]

    def unweighted(self) -> "Laws":
        """Return laws with weight 1 whose evidence behaves as this evidence does.

        A weight w says that the data are 1/w times as variable as the family
        has it, which is as if the shift were √w times as large. Simulating the
        laws as they stand would calibrate the weight away again. This is exact for
        the Gaussian family and matches the others to second order.
        """
        shrunk = self.pre + np.sqrt(self.weight) * (self.post - self.pre)
        post = np.where(self.weight == 1, self.post, shrunk)
        weight = (self.weight > 0).astype(float)
        return replace(self, post=post, weight=weight, level=None, centre=None)

    def at_exposure(self, exposure: Floats) -> "Laws":
        """Convert the laws of one item to those of rows with this exposure."""
        n = np.resize(exposure, len(self.sign))
        family, factor, scale = self.family.for_row(n, self.scale)
        level = None if self.level is None else self.level * factor[: len(exposure)]
        pre, post = self.pre * factor, self.post * factor
        return replace(
            self, family=family, pre=pre, post=post, scale=scale, level=level
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@dataclass(frozen=True, eq=False)
class FunctionLaws:
    """Laws that are functions of the row, tabulated a few rows at a time."""

    family: Family
    tabulate: Callable[[int, int, Ints], Laws]
    n_phases: int
    n_ages: int
    weight: Floats
    sign: Ints
    n_sizes: int = 1

    @property
    def n_lanes(self) -> int:
        return len(self.sign) // self.n_sizes

    @property
    def cells_per_value(self) -> int:
        return 4 * self.n_ages * self.n_sizes

    def for_rows(self, first: int, count: int, phases: Ints) -> tuple[Laws, Ints]:
        """Return the laws that cover these rows, and each row's phase in them."""
        return self.tabulate(first, count, phases), np.arange(count)


AnyLaws = Laws | FunctionLaws


def tabulated(laws: AnyLaws) -> Laws:
    """Return the laws if they are constant or periodic, as long-run figures need."""
    if not isinstance(laws, Laws):
        raise ValueError(
            "Calibration and planning need laws that are constant or periodic, not "
            'functions of the row. Give tables or ByAge, or use threshold="bound".'
        )
    return laws
