"""Weigh rows by what a baseline taught, and under rolling bounds go on learning."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from skqcd._basics.by_stream import each
from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._evidence import tables
from skqcd._evidence.laws import Laws
from skqcd._evidence.lines import Lines
from skqcd._expected.normal import Expected, by_phase
from skqcd._expected.regression import Effects
from skqcd._expected.rows import Rows
from skqcd._kernels import rolling
from skqcd._kernels.adapting import Learning
from skqcd._kernels.centre import Centre, follow_centre
from skqcd._kernels.curve import IDENTITY, Normal
from skqcd._kernels.record import Record
from skqcd._kernels.repeats import Repeats, track_repeats
from skqcd._kernels.rolling import Detail
from skqcd._kernels.sizes import FAR, N_SIZES, RECENCY, SUDDEN, Allowance, Plan, lead
from skqcd._kernels.state import Far, Weighed
from skqcd.families import Family

_NONE = np.empty((0, 0))
_NO_DETAIL = Detail(_NONE, _NONE, np.empty((0,) * 5))


class Knowledge(NamedTuple):
    """All that is known of the streams, which are every array's last axis."""

    normal: Normal
    effects: Effects
    centre: Centre
    allowance: Allowance
    record: Record
    learning: Learning
    repeats: Repeats
    recent: Floats  # (streams,) a running mean of the last few standardised values


@dataclass(eq=False)
class LearnedWeigher:
    """Weighing changes it, so rows go to a `fork`."""

    family: Family
    plan: Plan
    known: Knowledge
    # By phase, once worked out. Forks share it; rolling bounds have no use for it.
    _tables: dict[str, Any] = field(default_factory=dict)

    n_sizes, n_ages = N_SIZES, 1

    @property
    def is_rolling(self) -> bool:
        return self.plan.memory < np.inf

    @property
    def sign(self) -> Ints:
        return np.repeat(self.plan.signs, len(self.known.recent))

    @property
    def cells_per_value(self) -> int:
        """How much is laid out for each value monitored."""
        return 2

    @property
    def exposure(self) -> Floats | None:
        """The usual one, if the family takes any."""
        return None if self.family.of_items is None else self.known.normal.exposure

    @property
    def is_watched(self) -> Bools:
        """By lane."""
        return self.known.allowance.watched.ravel() > 0

    @property
    def can_freeze(self) -> Bools:
        """By stream. A watch for a falling variance reports that as a change."""
        is_change = self.family.squared and self.plan.signs.min() < 0
        return (self.known.allowance.watched.max(axis=0) > 0) & (not is_change)

    @property
    def is_frozen(self) -> Bools:
        repeats = self.known.repeats
        return (repeats.run >= repeats.patience) & self.can_freeze

    @property
    def _exempt(self) -> float:
        """Counts that stay at 0 have fallen, and a watch for that says so."""
        return 0.0 if self.plan.curve.is_count and self.plan.signs[-1] < 0 else np.nan

    def is_frozen_after(self, x: Floats) -> Bools:
        """Take these values as `weigh` would, as far as their repeats go."""
        track_repeats(x, self.known.repeats, _NONE, self._exempt)
        return self.is_frozen

    def fork(self) -> "LearnedWeigher":
        known = self.known
        if self.is_rolling:
            known = each(np.copy, known)
        else:
            repeats = Repeats(*map(np.ndarray.copy, known.repeats))
            known = known._replace(repeats=repeats, recent=known.recent.copy())
        return LearnedWeigher(self.family, self.plan, known, self._tables)

    def restarted(self) -> "LearnedWeigher":
        """A fork for rows that need not follow the last ones."""
        twin = self.fork()
        twin.known.recent[:] = twin.known.repeats.last[:] = np.nan
        twin.known.repeats.run[:] = 0
        return twin

    def anchored(self) -> "LearnedWeigher":
        """A fork that learns no more."""
        plan = self.plan._replace(memory=np.inf)
        return LearnedWeigher(self.family, plan, self.restarted().known)

    def weigh(
        self, rows: Rows, clip: float, thresholds: Floats, first_row: int, out: Floats
    ) -> Weighed:
        z = self.evidence(self._observed(rows)[0])
        shape = self.known.allowance.shape.reshape(3, -1)
        far = Far(FAR, self.plan.height, True, self.plan.curve.is_count, shape)
        return Weighed(z, far, clip, thresholds, first_row, out)

    def evidence(self, rows: Rows) -> Floats:
        """As (rows, cells), of values that are as the laws describe them."""
        if self.is_rolling:
            return self._follow(rows, _NO_DETAIL)
        places, expected, lines = self._laid_out(rows)
        return tables.weigh(
            self.plan, rows.x, places, expected, lines, self.known.recent
        )

    def lines(self, rows: Rows, first_row: int) -> Lines:
        """This changes nothing."""
        twin = self.fork()
        (rows, centre), n_rows = twin._observed(rows), len(rows.x)
        if self.is_rolling:
            shape = n_rows, 3, *self.known.allowance.bars.shape
            detail = Detail(
                np.zeros_like(rows.x), np.zeros_like(rows.x), np.zeros(shape)
            )
            twin._follow(rows, detail)
            mean, sd, lines = detail
        else:
            places, expected, lines = twin._laid_out(rows)
            places = np.broadcast_to(places, n_rows)
            mean, sd = expected.mean[places], expected.sd[places]
            lines = lines[np.minimum(places, len(lines) - 1)]
            twin._add_leads(lines, (rows.x - mean) / sd)
        step = (self.plan.signs[:, None] * sd[:, None])[:, None]
        slope = lines[:, tables.SLOPE] / step
        pivot = mean[:, None, None] + lines[:, tables.PIVOT] * step
        slope, pivot, cap = (
            part.reshape(n_rows, 1, -1) for part in (slope, pivot, lines[:, tables.CAP])
        )
        return Lines(mean, slope, pivot, cap, rows.x, centre)

    @property
    def laws(self) -> Laws:
        """Of the two lasting shifts as they now stand, at the usual exposure."""
        plan, (normal, _, centre, allowance, *_) = self.plan, self.known
        expected = by_phase(plan.curve, normal)
        pre, *posts = tables.law_means(plan, expected, allowance.margin)
        scale, dispersion = normal.scale[None], normal.dispersion
        if plan.curve.link == IDENTITY:
            variance = self.family.variance(expected.mean, normal.scale)
            scale = scale * np.sqrt(normal.a / variance)
            if self.is_rolling:
                scale, dispersion = (
                    scale * np.sqrt(dispersion),
                    np.ones_like(dispersion),
                )
        n_phases, n_copies = len(pre), len(posts) * len(plan.signs)
        return Laws(
            self.family,
            np.tile(pre.reshape(n_phases, 1, -1), len(posts)),
            np.stack(posts, axis=1).reshape(n_phases, 1, -1),
            np.tile(scale, n_copies)[:, None],
            (
                allowance.bars[:FAR] * allowance.watched / np.maximum(dispersion, 1)
            ).ravel(),
            np.tile(self.sign, len(posts)),
            expected.mean,
            centre.level + centre.drift if self.family.squared else None,
            len(posts),
            are_apart=True,
        )

    @property
    def row_laws(self) -> Laws:
        """`laws`, which are for one item, for whole rows."""
        return (
            self.laws if self.exposure is None else self.laws.at_exposure(self.exposure)
        )

    def _observed(self, rows: Rows) -> tuple[Rows, Floats | None]:
        """The rows as the laws describe them, and the centre of a family of squares."""
        known = self.known
        if rows.is_observed:
            return rows, None
        is_stuck = np.empty(rows.x.shape) if self.family.squared else _NONE
        track_repeats(rows.x, known.repeats, is_stuck, self._exempt)
        if not self.family.squared:
            return rows, None
        centre = known.centre.level[rows.phases] + known.effects.of(rows.covariates)
        if self.is_rolling:
            centre = np.array(np.broadcast_to(centre, rows.x.shape), order="C")
            moving = np.ascontiguousarray(np.where(is_stuck, np.nan, rows.x))
            follow_centre(moving, centre, 1 / self.plan.memory, known.centre)
        else:
            centre = centre + known.centre.drift
        with np.errstate(over="ignore"):
            squares = np.where(is_stuck, 0, np.square(rows.x - centre))
        rows = rows._replace(x=np.ascontiguousarray(squares), covariates=None)
        return rows, np.broadcast_to(centre, squares.shape)

    def _laid_out(self, rows: Rows) -> tuple[Ints, Expected, Floats]:
        """What is expected and the lines, by phase or by row, and each row's place."""
        plan, (normal, effects, _, allowance, *_) = self.plan, self.known
        if not rows.has_context and self._tables:
            return rows.phases, self._tables["expected"], self._tables["lines"]
        places, expected, margin = tables.expect(
            plan, normal, effects, allowance.margin, rows
        )
        lines = tables.lay_out(plan, allowance, expected, margin)
        if not rows.has_context:
            self._tables.update(expected=expected, lines=lines)
        return places, expected, lines

    def _add_leads(self, lines: Floats, u: Floats) -> None:
        """Move the pivots of `SUDDEN` as `weigh_learned` moves its values."""
        recent, signs = self.known.recent, self.plan.signs[:, None]
        for line, value in zip(lines, np.clip(u, -1e100, 1e100), strict=True):
            is_known = ~np.isnan(recent)
            line[tables.PIVOT, SUDDEN] += np.nan_to_num(lead(signs * recent))
            line[tables.SLOPE, SUDDEN] *= is_known
            recent = np.where(is_known, recent + RECENCY * (value - recent), value)

    def _follow(self, rows: Rows, detail: Detail) -> Floats:
        normal, effects, _, allowance, record, learning, _, recent = self.known
        effect = doubt = _NONE
        if rows.covariates is not None:
            effect, doubt = effects.of(rows.covariates), effects.doubt(rows.covariates)
        exposure = _NONE if rows.exposure is None else rows.exposure
        marked = _NONE if rows.marked is None else rows.marked
        parts = (
            np.array(one, float, order="C") for one in (exposure, effect, doubt, marked)
        )
        given = rolling.Rows(rows.x, rows.phases, *parts)
        z = np.empty((len(rows.x), *allowance.bars.shape))
        rolling.follow(
            given, self.plan, normal, allowance, record, learning, recent, z, detail
        )
        return z.reshape(len(z), -1)

    def knowing(self, known: Knowledge) -> "LearnedWeigher":
        return replace(self, known=known, _tables={})

    def __getstate__(self) -> dict[str, Any]:
        return {"family": self.family, "plan": self.plan, "known": self.known}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # joblib may hand the arrays back as read-only maps.
        vars(self).update(state, known=each(np.array, state["known"]), _tables={})
