"""What window and rolling bounds have in common: one method, and its smallest shift."""

from sklearn.base import BaseEstimator

from skqcd._basics.parameters import check_number


class RobustBounds(BaseEstimator):
    min_shift: float

    def _check(self) -> None:
        check_number(f"{type(self).__name__}' min_shift", self.min_shift, above=0)
