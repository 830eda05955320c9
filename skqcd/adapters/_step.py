"""Run one sktime transformer across gaps, and trace its outputs to its inputs."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.base import BaseTransformer
from sktime.transformations.difference import Differencer

from skqcd._typing import Ints
from skqcd.adapters._history import Frequency, is_same_axis
from skqcd.metrics._columns import find_sources


class TransformerStep:
    """A transformer whose differences are missing where they would span a gap.

    ``Differencer`` subtracts the row before, however long ago that was. So absent
    rows are inserted as NaN, and removed again afterwards.
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer
        parts = [transformer, *transformer.get_params().values()]
        lags = [np.sum(one.lags) for one in parts if isinstance(one, Differencer)]
        self._total_lag = int(sum(lags))  # how many rows a difference looks back

    def fit_transform(self, X: pd.DataFrame) -> pd.DataFrame:
        self._frequency = Frequency.of(X.index) if self._total_lag else None
        self._last = X.index[-1:]
        filled, absent = self._fill_gaps(X, X.index)
        transformed = self.transformer.fit_transform(filled)
        for part in _nested_transformers(self.transformer):
            if isinstance(part, Differencer):
                # It would refuse any rows that do not directly follow the baseline.
                part._freq = None
        return _undo_filling(transformed, filled.index, absent)

    def transform(self, X: pd.DataFrame, n_past: int = 0) -> pd.DataFrame:
        """Transform ``X``, whose first ``n_past`` rows are only history."""
        index = X.index
        # A differencer remembers the baseline, so a gap may lie between the two.
        looks_back = n_past < self._total_lag and len(X)
        if looks_back and is_same_axis(index, self._last) and index[0] > self._last[0]:
            index = self._last.append(index)
        filled, absent = self._fill_gaps(X, index)
        return _undo_filling(self.transformer.transform(filled), filled.index, absent)

    def sources(self, X: pd.DataFrame) -> Ints:
        """Return the position in ``X`` of the column behind each output."""
        # These work on each column in turn, which is too slow to probe.
        is_columnwise = isinstance(self.transformer, Differencer) or (
            not self.transformer.get_tag("capability:multivariate")
        )
        if is_columnwise and self.transform(X).columns.equals(X.columns):
            return np.arange(X.shape[1])
        keeps_names = all(map(_keeps_names, _nested_transformers(self.transformer)))
        return find_sources(self.transform, X, keeps_names)

    def _fill_gaps(
        self, X: pd.DataFrame, index: pd.Index
    ) -> tuple[pd.DataFrame, pd.Index]:
        if self._frequency is None or not is_same_axis(index, self._last):
            return X, index[:0]
        absent = self._frequency.missing_labels(index, self._total_lag)
        if not len(absent):
            return X, absent
        blank = X.iloc[:0].reindex(absent)
        return pd.concat([X, blank]).sort_index(kind="stable"), absent


def _undo_filling(X: pd.DataFrame, given: pd.Index, absent: pd.Index) -> pd.DataFrame:
    """Return ``X`` without the filled-in rows, and with its index if that was lost."""
    if X.index.equals(pd.RangeIndex(len(given))):
        X = X.set_axis(given)
    return X[~X.index.isin(absent)] if len(absent) else X


def _nested_transformers(transformer: Any) -> list[Any]:
    """Return the transformer, and all those that were fitted inside it."""
    parts = [transformer]
    for name, value in vars(transformer).items():
        if name.endswith("_") and not name.startswith("_"):
            for inner in _find_transformers(value):
                parts += _nested_transformers(inner)
    return parts


def _find_transformers(value: Any) -> list[Any]:
    """Return the transformers in a composite's list, dict or table by column."""
    if isinstance(value, pd.DataFrame) and (value.dtypes == np.dtype(object)).all():
        value = value.to_numpy().ravel().tolist()
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [found for one in value for found in _find_transformers(one)]
    return [value] if isinstance(value, BaseTransformer) else []


def _keeps_names(transformer: Any) -> bool:
    """Return whether its output names are its own, rather than added by sktime."""
    if isinstance(transformer, TabularToSeriesAdaptor):
        inner = transformer.transformer_
        try:
            names = inner.get_feature_names_out().tolist()
        except (AttributeError, ValueError):
            return False
        unnamed = [f"x{k}" for k in range(len(names))]
        return names == list(getattr(inner, "feature_names_in_", unnamed))
    return "pd." in str(transformer.get_tag("X_inner_mtype"))
