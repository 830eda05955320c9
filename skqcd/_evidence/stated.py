"""Weigh rows by laws that are tabulated: the stated ones, and the paper's estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skqcd._baseline.link import stretch
from skqcd._baseline.model import at_laws
from skqcd._baseline.rows import Rows
from skqcd._evidence.laws import AnyLaws, Laws, tabulated
from skqcd._evidence.lines import Lines
from skqcd._kernels.holding import far_line, textbook_reach
from skqcd._kernels.state import HUGE, AnyBlock, Block, Far, Weighed
from skqcd._kernels.weighing import weigh_stated
from skqcd._mixed_family import ask, dispatch
from skqcd._typing import Bools, Floats, Ints

_NO_FAR = Far(-1, 1.0, False, np.empty((3, 0)))


@dataclass(frozen=True, eq=False)
class StatedScorer:
    """It has no state, so it is its own fork."""

    laws: AnyLaws
    #: The evidence at which a held lane reports a further move; 0 if it never does.
    height: float = 0.0
    #: Whether the rule needs rows already weighed, even for one size.
    weighs_first: bool = False
    #: (streams,) The usual exposure, if there is one.
    exposure: Floats | None = None

    @property
    def n_sizes(self) -> int:
        return self.laws.n_sizes + (self.height > 0)

    @property
    def sign(self) -> Ints:
        return self.laws.sign[: self.laws.n_lanes]

    @property
    def n_ages(self) -> int:
        return self.laws.n_ages

    @property
    def row_laws(self) -> Laws:
        """For whole rows, at the usual exposure."""
        laws = tabulated(self.laws)
        return laws if self.exposure is None else laws.at_exposure(self.exposure)

    @property
    def is_watched(self) -> Bools:
        """By lane."""
        return self.laws.weight[: self.laws.n_lanes] > 0

    @cached_property
    def cells_per_value(self) -> int:
        """How much is laid out for each value monitored."""
        per_row = 1 if self.exposure is None else 4 * self.laws.n_ages
        return self.laws.cells_per_value * per_row * self.n_sizes

    def fork(self) -> "StatedScorer":
        return self

    restarted = fork

    def weigh(
        self, rows: Rows, clip: float, thresholds: Floats, first_row: int, out: Floats
    ) -> AnyBlock:
        laws, phases = self.laws.for_rows(first_row, len(rows.x), rows.phases)
        x = rows.x if rows.is_observed else laws.observe(rows.x, phases)
        phases, slope, pivot = self._lines(laws, phases, rows)
        if not self.weighs_first:
            return Block(x, phases, slope, pivot, clip, thresholds, first_row, out)
        z = np.empty((len(x), slope.shape[2]))
        weigh_stated(x, phases, slope[:, 0], pivot[:, 0], z)
        return Weighed(z, self._far, clip, thresholds, first_row, out)

    def lines(self, rows: Rows, first_row: int) -> Lines:
        n_rows, n_streams = rows.x.shape
        laws, phases = self.laws.for_rows(first_row, n_rows, rows.phases)
        places, slope, pivot = self._lines(laws, phases, rows)
        phases, places = (np.broadcast_to(one, n_rows) for one in (phases, places))
        level = laws.pre[:, 0, :n_streams] if laws.level is None else laws.level
        centre = None if laws.centre is None else laws.centre[phases]
        is_squared = ask(laws.family, lambda family: family.squared)
        if np.any(is_squared) and centre is None:
            centre = np.where(is_squared, np.zeros_like(rows.x), np.nan)
        slope, pivot, x = slope[places], pivot[places], laws.observe(rows.x, phases)
        return Lines(level[phases], slope, pivot, np.full_like(slope, HUGE), x, centre)

    def _lines(
        self, laws: Laws, phases: Ints, rows: Rows
    ) -> tuple[Ints, Floats, Floats]:
        """Slope and pivot by phase or by row, and each row's place in them."""
        if rows.exposure is not None:
            by_row = self._with_exposure(laws, phases, rows.exposure)
            return np.arange(len(rows.x)), *by_row
        if not self.height:
            return phases, *laws.line
        if laws is self.laws:
            return phases, *self._table
        return phases, *self._with_far(laws, laws.pre, laws.scale, 1.0, *laws.line)

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        laws = self.laws
        assert isinstance(laws, Laws)
        return self._with_far(laws, laws.pre, laws.scale, 1.0, *laws.line)

    def _with_exposure(
        self, laws: Laws, phases: Ints, exposure: Floats
    ) -> tuple[Floats, Floats]:
        """The evidence of a rate is that of one item, times their number."""
        n = np.tile(exposure, len(laws.sign) // exposure.shape[1])[:, None]
        pre, scale = laws.pre[phases], laws.scale[phases % len(laws.scale)]
        is_shared = ask(laws.family, lambda one: one.scale_is_shared, len(laws.sign))
        per_item = np.where(is_shared, scale * n, scale)
        slope, pivot = laws.family.log_ratio(pre, laws.post[phases], per_item)
        slope = np.ascontiguousarray(slope * laws.weight * n)
        pivot = np.array(np.broadcast_to(pivot, slope.shape), order="C")
        if self.height:
            return self._with_far(laws, pre, scale, n, slope, pivot)
        return slope, pivot

    def _with_far(
        self,
        laws: Laws,
        pre: Floats,
        scale: Floats,
        exposure: Floats | float,
        slope: Floats,
        pivot: Floats,
    ) -> tuple[Floats, Floats]:
        reach, *_ = self._reach(laws, pre, scale, exposure)
        far = far_line(self.height, pre[..., : laws.n_lanes], reach)
        slope, pivot = (
            np.concatenate([own, np.broadcast_to(one, reach.shape)], axis=2)
            for own, one in zip((slope, pivot), far, strict=True)
        )
        return slope, pivot

    def _reach(
        self, laws: Laws, pre: Floats, scale: Floats, exposure: Floats | float
    ) -> list[Floats]:
        """By lane: the signed distance at which one value is clear, and its shape."""
        _, sd, r, q = dispatch(laws.family, at_laws, pre, scale, exposure)
        r, q = laws.sign * r, laws.sign * q
        reach = textbook_reach(self.height) * stretch(r, q)
        parts = np.broadcast_arrays(laws.sign * sd * reach, r, q, reach)
        return [part[..., : laws.n_lanes] for part in parts]

    @cached_property
    def _far(self) -> Far:
        if not self.height:
            return _NO_FAR
        laws, _ = self.laws.for_rows(0, 1, np.zeros(1, np.int64))
        exposure = np.ones(1) if self.exposure is None else self.exposure
        usual = np.resize(exposure, len(laws.sign))
        _, *shape = self._reach(laws, laws.pre, laws.scale, usual)
        typical = np.ascontiguousarray(np.mean(shape, axis=(1, 2)))
        return Far(laws.n_sizes, self.height, laws.family.is_discrete(), typical)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
