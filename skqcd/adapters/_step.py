"""One sktime transformer, run so that gaps and column names cannot mislead."""

from typing import Any

import numpy as np
import pandas as pd
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.base import BaseTransformer
from sktime.transformations.difference import Differencer

from skqcd._typing import Ints
from skqcd.adapters._history import Spacing, is_same_axis
from skqcd.metrics._columns import find_sources


class Step:
    """A transformer, whose differences are missing where they would span a gap.

    ``Differencer`` subtracts the row before, however long ago that was. So the rows
    that are absent go in as NaN, and come out again afterwards.
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer
        parts = [transformer, *transformer.get_params().values()]
        lags = [np.sum(one.lags) for one in parts if isinstance(one, Differencer)]
        self._reach = int(sum(lags))  # how many rows a difference looks back

    def fit_transform(self, X: pd.DataFrame) -> pd.DataFrame:
        self._spacing = Spacing.of(X.index) if self._reach else None
        self._last = X.index[-1:]
        filled, absent = self._filled(X, X.index)
        transformed = self.transformer.fit_transform(filled)
        for part in _fitted_parts(self.transformer):
            if isinstance(part, Differencer):
                # It would refuse any rows that do not directly follow the baseline.
                part._freq = None
        return _restored(transformed, filled.index, absent)

    def transform(self, X: pd.DataFrame, n_past: int = 0) -> pd.DataFrame:
        """Transform ``X``, of which ``n_past`` rows only lead up to the rest."""
        index = X.index
        # A differencer remembers the baseline, so a gap may lie between the two.
        looks_back = n_past < self._reach and len(X)
        if looks_back and is_same_axis(index, self._last) and index[0] > self._last[0]:
            index = self._last.append(index)
        filled, absent = self._filled(X, index)
        return _restored(self.transformer.transform(filled), filled.index, absent)

    def sources(self, X: pd.DataFrame) -> Ints:
        """The position in ``X`` of the column behind each output."""
        # These work on each column in turn, which is too slow to probe.
        is_columnwise = isinstance(self.transformer, Differencer) or (
            not self.transformer.get_tag("capability:multivariate")
        )
        if is_columnwise and self.transform(X).columns.equals(X.columns):
            return np.arange(X.shape[1])
        keeps_names = all(map(_keeps_names, _fitted_parts(self.transformer)))
        return find_sources(self.transform, X, keeps_names)

    def _filled(
        self, X: pd.DataFrame, index: pd.Index
    ) -> tuple[pd.DataFrame, pd.Index]:
        if self._spacing is None or not is_same_axis(index, self._last):
            return X, index[:0]
        absent = self._spacing.missing(index, self._reach)
        if not len(absent):
            return X, absent
        blank = X.iloc[:0].reindex(absent)
        return pd.concat([X, blank]).sort_index(kind="stable"), absent


def _restored(X: pd.DataFrame, given: pd.Index, absent: pd.Index) -> pd.DataFrame:
    """Without the rows that were filled in, and with any index that was lost."""
    if X.index.equals(pd.RangeIndex(len(given))):
        X = X.set_axis(given)
    return X[~X.index.isin(absent)] if len(absent) else X


def _fitted_parts(transformer: Any) -> list[Any]:
    """The transformer, and those that were fitted inside it."""
    parts = [transformer]
    for name, value in vars(transformer).items():
        if name.endswith("_") and not name.startswith("_"):
            parts += [
                part for inner in _transformers(value) for part in _fitted_parts(inner)
            ]
    return parts


def _transformers(value: Any) -> list[Any]:
    """Composites keep theirs in lists of tuples, or in a table by column."""
    if isinstance(value, pd.DataFrame) and (value.dtypes == np.dtype(object)).all():
        value = value.to_numpy().ravel().tolist()
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [found for one in value for found in _transformers(one)]
    return [value] if isinstance(value, BaseTransformer) else []


def _keeps_names(transformer: Any) -> bool:
    """Whether the names of its outputs are its own, not put on them by sktime."""
    if isinstance(transformer, TabularToSeriesAdaptor):
        inner = transformer.transformer_
        try:
            names = inner.get_feature_names_out().tolist()
        except (AttributeError, ValueError):
            return False
        unnamed = [f"x{k}" for k in range(len(names))]
        return names == list(getattr(inner, "feature_names_in_", unnamed))
    return "pd." in str(transformer.get_tag("X_inner_mtype"))
