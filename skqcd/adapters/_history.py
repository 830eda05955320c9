"""The latest rows that a pipeline keeps, and the inferred frequency of their index."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._data import time_axis
from skqcd._data.time_axis import TIME_INDEXES
from skqcd._data.watermark import Watermark
from skqcd._typing import Array

MOST_ROWS = 2048
_ROWS_TO_RECOGNISE = 5  # Fewer distinct rows, such as zeros, may agree by chance.
_LEAST_PRESENT = 0.9  # of a regular index's rows, for the rest to count as missing


class Frequency(NamedTuple):
    """An index's frequency: ``step`` is exact if ``is_regular``, else the median."""

    step: Any
    is_regular: bool
    shortest: Any
    longest: Any

    @classmethod
    def of(cls, index: pd.Index) -> "Frequency | None":
        """Infer the frequency of an index, or return None if it has too few rows."""
        labels = _as_ordinals(index).unique()
        if len(labels) < 2:
            return None
        steps = (labels[1:] - labels[:-1]).sort_values()
        for step in _candidate_steps(labels, steps):
            if _is_on_grid(labels, step):
                return cls(step, True, steps[0], steps[-1])
        return cls(steps[len(steps) // 2], False, steps[0], steps[-1])

    def next_labels(self, index: pd.Index, count: int) -> pd.Index:
        """Return the labels of the ``count`` rows after the last of ``index``."""
        labels = _label_range(_as_ordinals(index)[-1], self.step, count + 1)
        return _restore_type(labels[1:], index)

    def missing_labels(self, index: pd.Index, most: int) -> pd.Index:
        """Return labels for the rows that ``index`` skips, up to ``most`` per gap."""
        labels, slack = _as_ordinals(index), self.shortest / 2
        due = labels[:-1] + (self.step if self.is_regular else self.longest)
        found = [labels[:0]]
        for row in np.flatnonzero(labels[1:] - due > slack):
            before, after = labels[row], labels[row + 1]
            if self.is_regular:
                absent = _label_range(before, self.step, most + 1)[1:]
                found.append(absent[after - absent > slack])
            else:  # The number is unknown, so add enough that no lag spans the gap.
                step = (after - before) // (most + 1) or self.shortest
                absent = _label_range(before, step, most + 1)[1:]
                found.append(absent[absent < after])
        return _restore_type(found[0].append(found[1:]), index)


class PastRows(NamedTuple):
    """A fixed-size buffer of rows, of which the last ``n_streamed`` were streamed."""

    rows: pd.DataFrame
    n_streamed: int
    freq: Frequency | None
    baseline: pd.Series  # a hash of each row, if the rows were only numbered

    @classmethod
    def of(cls, X: pd.DataFrame) -> "PastRows":
        numbered = X.iloc[:0] if isinstance(X.index, TIME_INDEXES) else X
        numbered = numbered[~numbered.index.duplicated()]
        baseline = pd.Series(_hashes(numbered), numbered.index)
        return cls(X.tail(MOST_ROWS).copy(), 0, Frequency.of(X.index), baseline)

    def align(self, X: pd.DataFrame, streamed: bool) -> pd.DataFrame:
        """Return ``X`` with its columns and index aligned to the history's.

        Many transformers go by a column's position, and some read the index as time.
        """
        known = self.rows.columns
        if not X.columns.equals(known):
            shared = known.intersection(X.columns, sort=False)
            X = X[shared.append(X.columns.difference(known, sort=False))]
        zone = getattr(self.rows.index, "tz", None)
        if zone is not None and getattr(X.index, "tz", None) is not None:
            X = X.tz_convert(zone)
        if not self._needs_new_index(X, streamed):
            return X
        freq = self.freq or Frequency(1, True, 1, 1)
        return X.set_axis(freq.next_labels(self.rows.index[-1:], len(X)))

    def with_past(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return ``X`` with the streamed rows that came before it prepended."""
        past = self.rows.iloc[len(self.rows) - self.n_streamed :]
        if not len(past) or not len(X) or not is_same_axis(past.index, X.index):
            return X
        past = past[past.index < X.index[0]]  # The detector skips a retry's rows.
        if not past.columns.equals(X.columns):
            past = past.reindex(columns=X.columns)
        return pd.concat([past, X]) if len(past) else X

    def append(self, X: pd.DataFrame, watermark: Watermark) -> "PastRows":
        """Return the history plus ``X``, less rows the watermark finds misdated."""
        seen, size = self.rows.index, len(self.rows)
        is_retry = is_same_axis(seen, X.index) and X.index[-1] <= seen[-1]
        if self.n_streamed and is_retry and not watermark.is_ahead(seen[-1:]).any():
            return self
        rows = self.with_past(X)
        rows = rows[~watermark.is_ahead(rows.index)]
        if not len(rows):
            return self
        padded = np.maximum(np.arange(len(rows) - size, len(rows)), 0)
        freq = self.freq if is_same_axis(seen, X.index) else Frequency.of(X.index)
        return PastRows(rows.take(padded), min(len(rows), size), freq, self.baseline)

    def _needs_new_index(self, X: pd.DataFrame, streamed: bool) -> bool:
        """Return whether ``X`` follows the history, but is numbered on its own."""
        if isinstance(X.index, TIME_INDEXES) or not len(X):
            return False
        if isinstance(self.rows.index, TIME_INDEXES):
            return self.freq is not None
        if X.index[0] > self.rows.index[-1]:
            return False
        if streamed:  # A stream never goes back, though it may start in the baseline.
            return self.n_streamed > 0 or not self._repeats_baseline(X)
        return X.index[0] == 0 and not self._repeats_baseline(X)

    def _repeats_baseline(self, X: pd.DataFrame) -> bool:
        """Return whether ``X`` holds baseline rows, as in ``fit(X).predict(X)``."""
        shared = X[X.index.isin(self.baseline.index)]
        hashes = _hashes(shared)
        same = hashes[hashes == self.baseline[shared.index].to_numpy()]
        enough = min(_ROWS_TO_RECOGNISE, self.baseline.nunique())
        return 2 * len(same) > len(shared) and len(np.unique(same)) >= enough


def is_same_axis(one: pd.Index, other: pd.Index) -> bool:
    """Return whether the labels of the two indexes can be compared."""
    return time_axis.kind(one) == time_axis.kind(other)


def _as_ordinals(index: pd.Index) -> pd.Index:
    return pd.Index(index.asi8) if isinstance(index, pd.PeriodIndex) else index


def _restore_type(labels: pd.Index, index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        labels = pd.PeriodIndex.from_ordinals(labels, freq=index.freq)
    return labels.rename(index.name)


def _label_range(first: Any, step: Any, count: int) -> pd.Index:
    if isinstance(first, pd.Timestamp):
        return pd.date_range(first, periods=count, freq=step, unit=first.unit)
    if isinstance(first, pd.Timedelta):
        return pd.timedelta_range(first, periods=count, freq=step)
    return pd.RangeIndex(first, first + count * step, step)


def _candidate_steps(labels: pd.Index, steps: pd.Index) -> list[Any]:
    """Return steps to try. Slices are tried too: one gap defeats pandas' inference."""
    if not isinstance(labels, pd.DatetimeIndex):
        return [steps[0]]
    begins = np.linspace(0, max(len(labels) - 12, 0), 8).astype(int)
    parts = [labels, *(labels[begin : begin + 12] for begin in begins)]
    found = [labels.freq, *(pd.DatetimeIndex(one, freq="infer").freq for one in parts)]
    return [*dict.fromkeys(filter(None, found)), steps[0]]


def _is_on_grid(labels: pd.Index, step: Any) -> bool:
    try:
        grid = _label_range(labels[0], step, int(len(labels) / _LEAST_PRESENT) + 1)
    except (ValueError, OverflowError):  # such as an hour that summer time skips
        return False
    return bool(labels.isin(grid).all())


def _hashes(X: pd.DataFrame) -> Array:
    numbers = X.select_dtypes(["number", "bool"]).astype(float)
    if numbers.empty:
        return np.zeros(len(X), np.uint64)
    return pd.util.hash_pandas_object(numbers, index=False).to_numpy()
