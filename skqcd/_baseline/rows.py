"""Hold rows of values with their phases, exposure, covariates and times."""

from typing import Any, NamedTuple

import numpy as np

from skqcd._jit import kernel
from skqcd._typing import Array, Bools, Floats, Ints


class Rows(NamedTuple):
    x: Floats  # (rows, streams); per unit of exposure; NaN where missing
    phases: Ints  # (rows,), or (1,) if they are all the same
    exposure: Floats | None = None  # (rows, streams); above 0, or NaN
    covariates: Floats | None = None  # (rows, covariates)
    marked: Bools | None = None  # (rows, streams); not to be learned from
    is_observed: bool = False  # squared already, if the family is one of squares
    elapsed: Ints | None = None  # (rows,) timestamps, in microseconds
    times: Floats | None = None  # (rows,) as `Timing` reads them, for rolling bounds
    # (rows,) How much of the last covariate a rolling level has got used to.
    settled: Floats | None = None
    # (streams,) In a baseline: those that take the last covariate, the common movement.
    is_peer: Bools | None = None

    @property
    def has_context(self) -> bool:
        return self.exposure is not None or self.covariates is not None

    def of_streams(self, streams: Ints | slice) -> "Rows":
        return self._replace(
            x=self.x[:, streams],
            exposure=None if self.exposure is None else self.exposure[:, streams],
            marked=None if self.marked is None else self.marked[:, streams],
            is_peer=None if self.is_peer is None else self.is_peer[streams],
        )

    def at(self, rows: Ints | slice) -> "Rows":
        return self._replace(
            x=self.x[rows],
            phases=self.phases[rows] if len(self.phases) > 1 else self.phases,
            exposure=None if self.exposure is None else self.exposure[rows],
            covariates=None if self.covariates is None else self.covariates[rows],
            marked=None if self.marked is None else self.marked[rows],
            elapsed=None if self.elapsed is None else self.elapsed[rows],
            times=None if self.times is None else self.times[rows],
            settled=None if self.settled is None else self.settled[rows],
        )


class Timing(NamedTuple):
    """A time scale, in rows since the baseline's end, for following a trend."""

    now: float = 0.0  # the last row's time
    origin: float = 0.0  # the baseline's last timestamp, in microseconds
    pace: float = 0.0  # microseconds from row to row; 0 if the baseline had no dates

    @classmethod
    def at_end_of(cls, elapsed: Ints | None) -> "Timing":
        """Return the timing at the end of a baseline that has these timestamps."""
        if elapsed is None or len(elapsed) < 2:
            return cls()
        span = float(elapsed[-1] - elapsed[0])
        return cls(0.0, float(elapsed[-1]), span / (len(elapsed) - 1))

    def read(self, count: int, elapsed: Ints | None) -> tuple[Floats, "Timing"]:
        """Return the times of the next rows, and the timing after them."""
        if elapsed is None or not self.pace:
            times = np.floor(self.now) + np.arange(1.0, count + 1)
        else:
            times = (elapsed - self.origin) / self.pace
        return times, Timing(times.item(-1), self.origin, self.pace)


@kernel
def at(values: Array, i: int) -> Any:
    """Return row ``i`` of a per-row array that has one entry when all rows agree."""
    return values[min(i, len(values) - 1)]
