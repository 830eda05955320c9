"""Rows of values, with all that bears on what is expected of them."""

from typing import NamedTuple

from skqcd._basics.typing import Bools, Floats, Ints


class Rows(NamedTuple):
    x: Floats  # (rows, streams); per unit of exposure; NaN where missing
    phases: Ints  # (rows,), or (1,) if they are all the same
    exposure: Floats | None = None  # (rows, streams); above 0, or NaN
    covariates: Floats | None = None  # (rows, covariates)
    marked: Bools | None = None  # (rows, streams); not to be learned from
    is_observed: bool = False  # squared already, if the family is one of squares

    @property
    def has_context(self) -> bool:
        return self.exposure is not None or self.covariates is not None

    def of_streams(self, streams: Ints | slice) -> "Rows":
        return self._replace(
            x=self.x[:, streams],
            exposure=None if self.exposure is None else self.exposure[:, streams],
            marked=None if self.marked is None else self.marked[:, streams],
        )

    def at(self, rows: Ints | slice) -> "Rows":
        return self._replace(
            x=self.x[rows],
            phases=self.phases[rows] if len(self.phases) > 1 else self.phases,
            exposure=None if self.exposure is None else self.exposure[rows],
            covariates=None if self.covariates is None else self.covariates[rows],
            marked=None if self.marked is None else self.marked[rows],
        )
