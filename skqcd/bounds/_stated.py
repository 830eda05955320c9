"""Score rows by laws that are tabulated: stated ones, and the paper's estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from skqcd._baseline.link import IDENTITY, tail_factor
from skqcd._baseline.model import at_laws, link_of
from skqcd._baseline.rows import Rows
from skqcd._data.season import ONE_PHASE
from skqcd._mixed_family import ask, dispatch
from skqcd._typing import Floats, Ints
from skqcd.bounds._evidence import HUGE, Holds, LinearEvidence
from skqcd.bounds._further import (
    Far,
    FarEvidence,
    FurtherHolds,
    far_line,
    textbook_reach,
)
from skqcd.bounds._laws import AnyLaws, Laws, tabulated
from skqcd.bounds._scorer import Detail, Lines, Moves, Readings, Scorer, Scores
from skqcd.families import Family

_FILLED_CELLS = 2**17  # rows × ages × cells that are laid out at once


@dataclass(frozen=True, eq=False)
class StatedScorer(Scorer):
    """The scorer of fixed laws. It has no state, so it is its own fork."""

    tables: AnyLaws
    #: (streams,) The usual exposure, if there is one.
    exposure: Floats | None = None
    #: The evidence at which a held lane reports a further move; 0 if it never does.
    height: float = 0.0

    @classmethod
    def checked(cls, laws: AnyLaws, *others: Any) -> Self:
        """Make a scorer, provided that the laws give finite evidence."""
        if not np.isfinite(laws.for_rows(0, 1, ONE_PHASE)[0].line).all():
            raise ValueError(
                "The log-likelihood ratio of the two laws is not finite. Rescale the "
                "data, or move the bounds away from the edge of what the family allows."
            )
        return cls(laws, *others)

    @property
    def laws(self) -> AnyLaws:
        return self.tables

    @property
    def sizes(self) -> tuple[int, int]:
        return self.laws.n_sizes + (self.height > 0), self.laws.n_sizes

    @property
    def usual_exposure(self) -> Floats | None:
        return self.exposure

    @cached_property
    def cells_per_value(self) -> int:
        per_row = 1 if self.exposure is None else 4 * self.laws.n_ages
        return self.laws.cells_per_value * per_row * self.sizes[0]

    def new_holds(self, n_streams: int) -> Holds:
        return (FurtherHolds if self.height else Holds).empty(len(self.sign), n_streams)

    def with_height(self, height: float, is_calibrated: bool = False) -> Self:
        # What counts as clearly further does not depend on the calibration.
        return (
            replace(self, height=height) if self.height and not is_calibrated else self
        )

    def for_simulation(self) -> Self:
        return replace(self, tables=self.row_laws, exposure=None)

    def score(self, rows: Rows, first_row: int, detail: Detail) -> Scores:
        laws, phases = self.tables.for_rows(first_row, len(rows.x), rows.phases)
        x = rows.x if rows.is_observed else laws.observe(rows.x, phases)
        linear = LinearEvidence(x, *self._lines(laws, phases, rows))
        readings = None
        if detail.readings:
            each_row = rows.phases.repeat(len(x) // len(rows.phases))
            later = None, None, None, each_row, self
            readings = Readings(
                first_row, rows.x.copy(), None, None, rows.exposure, *later
            )
        return Scores(
            FarEvidence(linear, self._far) if self.height else linear,
            readings,
            self._by_row(laws, phases, linear) if detail.trace else None,
        )

    def filled(self, readings: Readings) -> Readings:
        """Fill in what the laws expected of rows that were scored earlier."""
        cells = self.laws.n_ages * self.laws.n_lanes * self.sizes[0]
        step = max(_FILLED_CELLS // cells, 1)
        firsts = range(readings.first, readings.end, step)
        return Readings.joined(
            [self._filled(readings.between(k, k + step)) for k in firsts]
        )

    def check_movable(self, families: Sequence[Family]) -> None:
        if any(link_of(family).link != IDENTITY for family in families):
            raise ValueError(
                "These bounds lie a number of standard deviations from the level, and "
                "in this family those change with it. Use after_alarm='refit' or "
                "WindowBounds, or fit again."
            )

    def with_levels(self, moves: Moves) -> Self:
        laws = tabulated(self.laws)
        assert laws.level is not None
        step = np.zeros(laws.level.shape[1])
        step[moves.streams] = moves.effect
        by_cell = np.resize(step, len(laws.sign))
        laws = replace(
            laws,
            pre=laws.pre + by_cell,
            post=laws.post + by_cell,
            level=laws.level + step,
        )
        return replace(self, tables=laws)

    def _filled(self, readings: Readings) -> Readings:
        first, x, exposure = readings.first, readings.x, readings.exposure
        assert readings.phases is not None
        laws, phases = self.laws.for_rows(first, len(x), readings.phases)
        rows, n_streams = Rows(x, phases, exposure), x.shape[1]
        linear = LinearEvidence(
            laws.observe(x, phases), *self._lines(laws, phases, rows)
        )
        lines = self._by_row(laws, phases, linear)
        scale = laws.scale[phases % len(laws.scale), 0, :n_streams]
        with np.errstate(all="ignore"):
            items = 1.0 if exposure is None else exposure
            sd = dispatch(laws.family, at_laws, lines.mean, scale, items)[1]
        gain = linear.log_ratios(0, len(x), laws.n_ages)[:, : laws.n_lanes]
        sd = np.broadcast_to(sd, x.shape)
        return Readings(first, lines.x, lines.mean, sd, exposure, gain=gain)

    def _by_row(self, laws: Laws, phases: Ints, linear: LinearEvidence) -> Lines:
        x, places, slope, pivot = linear
        phases, places = (np.broadcast_to(one, len(x)) for one in (phases, places))
        level = laws.pre[:, 0, : x.shape[1]] if laws.level is None else laws.level
        centre = None if laws.centre is None else laws.centre[phases]
        if np.any(laws.is_squared) and centre is None:
            centre = np.where(laws.is_squared, np.zeros_like(x), np.nan)
        slope, pivot = slope[places], pivot[places]
        cap, is_watched = np.full_like(slope, HUGE), self.is_watched[: laws.n_lanes]
        return Lines(level[phases], slope, pivot, cap, x, centre, is_watched)

    def _lines(
        self, laws: Laws, phases: Ints, rows: Rows
    ) -> tuple[Ints, Floats, Floats]:
        """Return each row's index into the slopes and pivots, and those tables."""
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
        laws = tabulated(self.laws)
        return self._with_far(laws, laws.pre, laws.scale, 1.0, *laws.line)

    def _with_exposure(
        self, laws: Laws, phases: Ints, exposure: Floats
    ) -> tuple[Floats, Floats]:
        """Return slope and pivot by row. Evidence is one item's times their number."""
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
        """Return by lane the signed reach in the data's units, then `Far.shape`."""
        _, sd, r, q = dispatch(laws.family, at_laws, pre, scale, exposure)
        r, q = laws.sign * r, laws.sign * q
        reach = textbook_reach(self.height) * tail_factor(r, q)
        parts = np.broadcast_arrays(laws.sign * sd * reach, r, q, reach)
        return [part[..., : laws.n_lanes] for part in parts]

    @cached_property
    def _far(self) -> Far:
        laws, _ = self.laws.for_rows(0, 1, np.zeros(1, np.int64))
        exposure = np.ones(1) if self.exposure is None else self.exposure
        usual = np.resize(exposure, len(laws.sign))
        _, *shape = self._reach(laws, laws.pre, laws.scale, usual)
        typical = np.ascontiguousarray(np.mean(shape, axis=(1, 2)))
        return Far(laws.n_sizes, self.height, laws.family.is_discrete(), typical)

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
