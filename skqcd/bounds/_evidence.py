"""The evidence that the CUSUM's loop reads, and the holds that follow an alarm.

A *lane* is one stream watched in one direction: lane ``d * n_streams + s`` is stream
``s`` in direction ``d``. A *cell* is one lane at one size of change: cell
``k * n_lanes + lane`` has size ``k``. A change's *age* is the rows since its onset.

After an alarm a lane is *held*: it gives no evidence until it is back to normal. What
counts as back depends on the bounds, so a kind of evidence comes with its `Holds` and
its `read_row`. This file has the plain kind, which the others extend.
"""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from skqcd._baseline.rows import at
from skqcd._jit import generic_kernel, inner_kernel
from skqcd._typing import Array, Floats, Ints, Reals

# Sums closer than this are equal, so that rounding does not decide a tie.
TIE = 1e-10
# One row's evidence stays within this, so that no sum overflows.
HUGE = 1e250
# A lane is back to normal once it has undone this many times the evidence that its
# smallest size had gathered.
_UNDO = 3.0


class Evidence(Protocol):
    """A named tuple of arrays, for which `read_row` has been registered."""

    def log_ratios(self, begin: int, end: int, ages: Ints | int) -> Floats:
        """Return these rows' log-likelihood ratios by cell, before ``clip``."""


class Block(NamedTuple):
    """The evidence of consecutive rows, with the thresholds and cap that apply."""

    evidence: Any  # an `Evidence`
    first_row: int
    n_rows: int
    thresholds: Floats  # (rows,), or (1,) if they are all the same
    clip: float  # the most evidence that one value may give
    alone: float  # the factor from one lane's own evidence to the statistic
    statistic: Floats  # (rows,) for the loop to write, or empty if it is not wanted

    def log_ratios(self, begin: int, end: int, ages: Ints | int) -> Floats:
        """Return these rows' log-likelihood ratios by cell, after ``clip``."""
        return np.minimum(self.evidence.log_ratios(begin, end, ages), self.clip)


class Holds(NamedTuple):
    """Which lanes are held, and how far each has come on its way back.

    A plain hold ends when the CUSUM with the two laws swapped reaches ``release``.
    """

    release: Floats  # (lanes,) the recovery that ends a hold; 0 if not held
    recovery: Floats  # (lanes,)
    held_age: Ints  # (lanes,) the age whose law the recovery is measured against
    detail: Array  # any further state that a subclass keeps
    # Working space for one scan, which is never saved.
    ended: Ints  # (lanes + 1, 2) each ended hold's row and lane; last, their number
    is_active: Array  # (streams,) uint8

    @classmethod
    def empty(cls, n_lanes: int, n_streams: int) -> Self:
        """Return holds in which no lane is held."""
        held_age = np.zeros(n_lanes, np.int64)
        ended = np.zeros((n_lanes + 1, 2), np.int64)
        detail, is_active = cls._blank(n_lanes, n_streams), np.zeros(n_streams, "u1")
        return cls(
            np.zeros(n_lanes), np.zeros(n_lanes), held_age, detail, ended, is_active
        )

    @staticmethod
    def _blank(n_lanes: int, n_streams: int) -> Array:
        return np.zeros((4, n_lanes))  # Unused here, but part of the file format.

    def copy(self, shares_work: bool) -> Self:
        """Return a copy. If ``shares_work``, only one of the two may scan."""
        release, recovery, held_age, _, ended, is_active = self
        if not shares_work:
            ended, is_active = np.zeros_like(ended), np.zeros_like(is_active)
        own = release.copy(), recovery.copy(), held_age.copy(), self._copied_detail()
        return type(self)(*own, ended, is_active)

    def _copied_detail(self) -> Array:
        return self.detail

    def widened(self, n_streams: int) -> Self:
        """Return a copy with further streams at the end, which are not held."""
        old = len(self.is_active)
        wider = self.empty(len(self.release) // old * n_streams, n_streams)
        for own, new in zip(self[:3], wider[:3], strict=True):
            new.reshape(-1, n_streams)[:, :old] = own.reshape(-1, old)
        wider.detail.reshape(-1, n_streams)[:, :old] = self.detail.reshape(-1, old)
        return wider

    @property
    def look_back(self) -> int:
        """The most rows before its alarm at which a filter may put an onset."""
        return 0

    def hold(self, lanes: list[int], release: float, age: int) -> None:
        """Hold these lanes until their recovery reaches ``release``."""
        for lane in lanes:
            self.release[lane], self.recovery[lane] = release, 0.0
            self.held_age[lane] = age

    def hold_after_alarm(
        self,
        lanes: list[int],
        release: float,
        age: int,
        sums: Floats,
        block: Block,
        i: int,
    ) -> list[int]:
        """Hold the lanes named on row ``i``; return those whose evidence to reset."""
        self.hold(lanes, release, min(age, len(sums) - 1))
        return lanes

    def let_go(self, streams: list[int] | slice) -> None:
        """End these streams' holds."""
        self.release.reshape(-1, len(self.is_active))[:, streams] = 0.0

    def jump_alarm(self, row: int) -> tuple[float, int, list[int]] | None:
        """Return the statistic, onset and lanes of the jumps that alarmed on a row."""
        return None

    def suspects(self, since: int) -> Floats | None:
        """Return each lane's evidence of a jump from row ``since`` on, or -inf."""
        return None

    # The methods below serve `explain`. For them the arrays have an extra first axis,
    # which holds the state before each row of the block.

    def while_held(self, needed: Floats, block: Block) -> Floats:
        """Return the evidence that each cell needs to alarm, allowing for holds.

        ``needed`` is (rows, ages, sizes, lanes).
        """
        return np.where(self.release[:, None, None] > 0, np.inf, needed)

    def jump_evidence(self, block: Block) -> Floats | float:
        """Return the evidence of the largest jump, by row and lane."""
        return 0.0

    def jump_limits(self, block: Block) -> tuple[Reals, Reals]:
        """Return the lower and upper values at which a jump would have alarmed."""
        return -np.inf, np.inf


class LinearEvidence(NamedTuple):
    """Values whose log-likelihood ratio is ``slope * (x - pivot)``."""

    x: Floats  # (rows, streams), or (rows, lanes) to give each lane its own values
    phases: Ints  # (rows,), or (1,) if they are all the same
    slope: Floats  # (phases, ages, cells)
    pivot: Floats  # (phases, ages, cells)

    def log_ratios(self, begin: int, end: int, ages: Ints | int) -> Floats:
        phases = self.phases[np.minimum(np.arange(begin, end), len(self.phases) - 1)]
        ages = np.minimum(ages, self.slope.shape[1] - 1)
        x = np.tile(self.x[begin:end], self.slope.shape[2] // self.x.shape[1])
        with np.errstate(over="ignore", invalid="ignore"):
            z = self.slope[phases, ages] * (x - self.pivot[phases, ages])
        return np.where(np.isnan(z), 0.0, z.clip(-HUGE, HUGE))


@generic_kernel
def any_held(evidence: Any, holds: Holds) -> bool:
    """Say whether any lane is held. The loop asks once, before its first row."""
    n_held = 0
    for lane in range(len(holds.release)):
        n_held += holds.release[lane] > 0
    return n_held > 0


@generic_kernel
def read_row(
    evidence: Any,
    block: Block,
    i: int,
    holds: Holds,
    holding: bool,
    sums: Floats,
    since: Ints,
    z: Floats,
) -> tuple[bool, int, float]:
    """Write row ``i``'s evidence to ``z``, and update the held lanes' recovery.

    ``z`` and the CUSUMs ``sums`` are (ages, cells). Returns whether a lane is still
    held, the number of cells written, and the statistic of the row's largest jump.
    """
    write_log_ratios(evidence, i, block.clip, z, z.shape[1])
    if not holding:
        return False, z.shape[1], 0.0
    n_held = 0
    for lane in range(len(holds.release)):
        if holds.release[lane] > 0:
            back = min(-z[holds.held_age[lane], lane], block.clip)
            holds.recovery[lane] = max(holds.recovery[lane] + back, 0.0)
            for age in range(len(z)):
                z[age, lane] = 0.0
            if holds.recovery[lane] >= holds.release[lane]:
                end_hold(holds, lane, block.first_row + i)
            else:
                n_held += 1
    return n_held > 0, z.shape[1], 0.0


@inner_kernel
def end_hold(holds: Holds, lane: int, row: int) -> None:
    count = holds.ended[-1, 0]
    holds.ended[count, 0], holds.ended[count, 1] = row, lane
    holds.release[lane], holds.ended[-1, 0] = 0.0, count + 1


@inner_kernel
def write_log_ratios(
    evidence: LinearEvidence, i: int, clip: float, z: Floats, n_cells: int
) -> None:
    """Write row ``i``'s log-likelihood ratios to the first cells of ``z``."""
    x, phase = evidence.x[i], at(evidence.phases, i)
    for age in range(len(z)):
        slope = evidence.slope[phase, age]
        pivot = evidence.pivot[phase, age]
        out = z[age]
        for first in range(0, n_cells, len(x)):
            for s in range(len(x)):
                cell = np.uint64(first + s)  # Unsigned, or it could wrap around.
                out[cell] = linear_log_ratio(x[s], slope[cell], pivot[cell], clip)


@inner_kernel
def linear_log_ratio(x: float, slope: float, pivot: float, clip: float) -> float:
    """Return the log-likelihood ratio of one value. A missing value gives 0."""
    z = slope * (x - pivot)
    z = -HUGE if z < -HUGE else z
    z = clip if z > clip else z
    return z if z == z else 0.0


def head_start(release: float, gathered: Reals) -> Reals:
    """Return the recovery at which a hold starts.

    A brief change has less evidence to undo than a long one, so it starts higher.
    """
    return np.minimum(np.maximum(release - _UNDO * gathered, 0.0), release)
