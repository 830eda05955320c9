"""When rows are due: a repeating pattern of slots, each of which holds one row."""

import datetime
from dataclasses import dataclass, field

import numpy as np

from skqcd._basics.typing import Array, Floats, Ints
from skqcd._time.times import MONTH, Times

AXES = ("elapsed", "local", "months", "drifting", "irregular")


@dataclass(frozen=True, eq=False)
class Schedule:
    """Slots that begin at ``origin + edges``, and again after every ``cycle``.

    A slot reaches halfway to its neighbours, so that a stamp may be early or late,
    and nights and weekends lie inside the slots beside them.

    ========= ===================================================================
    axis      the slots are laid out in
    ========= ===================================================================
    elapsed   microseconds, whatever the clocks do
    local     microseconds on the local clock
    months    calendar months
    drifting  nothing fixed: each row comes about one ``cycle`` after the last
    irregular nothing at all: ``cycle`` is only the mean time between rows
    ========= ===================================================================
    """

    axis: str
    step: float  # the grid that the rows lie on
    cycle: float
    origin: float = 0.0
    edges: Floats = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def even(cls, axis: str, step: float, first: float) -> "Schedule":
        """A row every ``step``, with slot 0 centred on ``first``."""
        return cls(axis, step, step, first - step / 2)

    @classmethod
    def of_slots(
        cls, axis: str, step: float, cycle: float, centres: Floats
    ) -> "Schedule":
        before = np.append(centres[-1] - cycle, centres[:-1])
        edges = (before + centres) / 2
        return cls(axis, step, cycle, float(edges[0]), edges - edges[0])

    @property
    def is_anchored(self) -> bool:
        """Whether a time alone gives its slot, with no earlier row to count from."""
        return self.axis in AXES[:3]

    @property
    def is_even(self) -> bool:
        return len(self.edges) == 1 and self.step == self.cycle

    @property
    def pace(self) -> float:
        """Microseconds per row in the long run, closed hours included."""
        return self.cycle / len(self.edges) * (MONTH if self.axis == "months" else 1)

    @property
    def interval(self) -> datetime.timedelta:
        """The pace, for messages."""
        return datetime.timedelta(microseconds=self.pace)

    def position(self, times: Times) -> Array:
        if self.axis == "months":
            return times.months
        return times.local if self.axis == "local" else times.elapsed

    def ticks(self, times: Times) -> Ints:
        """Each row's slot. Unless the schedule is anchored, the first row's is 0."""
        position = self.position(times)
        if self.axis == "irregular":
            return np.arange(len(times))
        if self.axis == "drifting":
            gaps = np.diff(position, prepend=position[:1])
            return np.rint(gaps / self.cycle).astype(np.int64).cumsum()
        turns, within = np.divmod(position - self.origin, self.cycle)
        slot = np.searchsorted(self.edges, within, side="right") - 1
        return turns.astype(np.int64) * len(self.edges) + slot

    def absent(self, times: Times) -> Ints:
        """How many rows were due, and did not come, between each row and the next."""
        gaps = times.elapsed[1:] - times.elapsed[:-1]
        if self.axis == "months":
            steps = np.diff(self.ticks(times))
        else:
            steps = np.rint(gaps / self.step).astype(np.int64)
            # No row is due in the hour that the clocks skip, nor while all is closed.
            if self.is_anchored and not self.is_even:
                steps = np.minimum(steps, np.diff(self.ticks(times)))
        return np.maximum(steps - 1, 0)
