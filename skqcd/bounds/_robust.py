"""What window and rolling bounds have in common: one method, and what is no change."""

from collections.abc import Hashable, Mapping
from typing import Any

from sklearn.base import BaseEstimator

from skqcd._validation import check_number


class RobustBounds(BaseEstimator):
    min_shift: Any
    tolerance: Any

    def _check(self) -> None:
        for name, read in (("min_shift", self._shift), ("tolerance", self._tolerance)):
            value = getattr(self, name)
            for one in value.values() if isinstance(value, Mapping) else [value]:
                read(one)

    def _of_stream(self, *names: Hashable) -> tuple[float, float, float]:
        """The smallest shift, and the tolerance as an amount and as a share.

        A dict is asked for each of the stream's ``names`` in turn.
        """

        def own(value: Any, default: float) -> Any:
            if not isinstance(value, Mapping):
                return value
            return next((value[name] for name in names if name in value), default)

        return self._shift(own(self.min_shift, 1)), *self._tolerance(
            own(self.tolerance, 0)
        )

    def _shift(self, value: Any) -> float:
        return check_number(f"{type(self).__name__}' min_shift", value, above=0)

    def _tolerance(self, value: Any) -> tuple[float, float]:
        is_share = isinstance(value, str) and value.rstrip().endswith("%")
        try:
            number = check_number("", float(value.rstrip()[:-1]) if is_share else value)
        except ValueError:
            number = -1
        if number < 0:
            raise ValueError(
                f"{type(self).__name__}' tolerance must be a number from 0 in the "
                f'data\'s units, a share such as "20%", or a dict of those by stream; '
                f"got {value!r}."
            )
        return (0.0, number / 100) if is_share else (number, 0.0)
