"""What a pipeline remembers of its rows, to put the next ones in their place."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skqcd._basics.typing import Array
from skqcd._time.axis import TIME_INDEXES
from skqcd._time.frontier import Frontier
from skqcd.adapters._spacing import Spacing
from skqcd.adapters._step import is_same_axis

MOST_ROWS = 2048
_ROWS_TO_RECOGNISE = 5  # Fewer distinct rows, such as zeros, may agree by chance.


class History(NamedTuple):
    """Its size is fixed from the start; only the last of ``rows`` were streamed."""

    rows: pd.DataFrame
    n_streamed: int
    spacing: Spacing | None
    baseline: pd.Series  # a hash of each row, if the rows were only numbered

    @classmethod
    def of(cls, X: pd.DataFrame) -> "History":
        numbered = X.iloc[:0] if isinstance(X.index, TIME_INDEXES) else X
        numbered = numbered[~numbered.index.duplicated()]
        baseline = pd.Series(_hashes(numbered), numbered.index)
        return cls(X.tail(MOST_ROWS).copy(), 0, Spacing.of(X.index), baseline)

    def place(self, X: pd.DataFrame, streamed: bool) -> pd.DataFrame:
        """``X`` with the baseline's order of columns, and an index that tells time.

        Many transformers go by a column's position, and some read the index as time.
        """
        known = self.rows.columns
        if not X.columns.equals(known):
            shared = known.intersection(X.columns, sort=False)
            X = X[shared.append(X.columns.difference(known, sort=False))]
        zone = getattr(self.rows.index, "tz", None)
        if zone is not None and getattr(X.index, "tz", None) is not None:
            X = X.tz_convert(zone)
        if not self._counts_for_itself(X, streamed):
            return X
        spacing = self.spacing or Spacing(1, True, 1, 1)
        return X.set_axis(spacing.following(self.rows.index[-1:], len(X)))

    def with_past(self, X: pd.DataFrame) -> pd.DataFrame:
        """The streamed rows that came before ``X``, and then ``X``."""
        past = self.rows.iloc[len(self.rows) - self.n_streamed :]
        if not len(past) or not len(X) or not is_same_axis(past.index, X.index):
            return X
        past = past[past.index < X.index[0]]  # The detector skips a retry's rows.
        if not past.columns.equals(X.columns):
            past = past.reindex(columns=X.columns)
        return pd.concat([past, X]) if len(past) else X

    def after(self, X: pd.DataFrame, frontier: Frontier) -> "History":
        """``frontier`` is the detector's, which knows the rows with a wrong date."""
        seen, size = self.rows.index, len(self.rows)
        is_retry = is_same_axis(seen, X.index) and X.index[-1] <= seen[-1]
        if self.n_streamed and is_retry and not frontier.is_ahead(seen[-1:]).any():
            return self
        rows = self.with_past(X)
        rows = rows[~frontier.is_ahead(rows.index)]
        if not len(rows):
            return self
        padded = np.maximum(np.arange(len(rows) - size, len(rows)), 0)
        spacing = self.spacing if is_same_axis(seen, X.index) else Spacing.of(X.index)
        return History(rows.take(padded), min(len(rows), size), spacing, self.baseline)

    def _counts_for_itself(self, X: pd.DataFrame, streamed: bool) -> bool:
        """Whether the index of ``X`` only numbers rows that follow those seen."""
        if isinstance(X.index, TIME_INDEXES) or not len(X):
            return False
        if isinstance(self.rows.index, TIME_INDEXES):
            return self.spacing is not None
        if X.index[0] > self.rows.index[-1]:
            return False
        if streamed:  # A stream never goes back, though it may start in the baseline.
            return self.n_streamed > 0 or not self._repeats_baseline(X)
        return X.index[0] == 0 and not self._repeats_baseline(X)

    def _repeats_baseline(self, X: pd.DataFrame) -> bool:
        """Whether ``X`` holds the baseline's own rows, as in ``fit(X).predict(X)``."""
        shared = X[X.index.isin(self.baseline.index)]
        hashes = _hashes(shared)
        same = hashes[hashes == self.baseline[shared.index].to_numpy()]
        enough = min(_ROWS_TO_RECOGNISE, self.baseline.nunique())
        return 2 * len(same) > len(shared) and len(np.unique(same)) >= enough


def _hashes(X: pd.DataFrame) -> Array:
    numbers = X.select_dtypes(["number", "bool"]).astype(float)
    if numbers.empty:
        return np.zeros(len(X), np.uint64)
    return pd.util.hash_pandas_object(numbers, index=False).to_numpy()
