"""Reach the detector inside a search or a pipeline, and follow the data there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from skqcd._basics.typing import Ints
from skqcd._input.containers import as_pandas
from skqcd._scoring.sources import as_frame, find_sources, through


class Arrival(NamedTuple):
    """The user's data as they reach the last step."""

    detector: Any
    X: Any
    rows: Ints | None  # each row's position in the user's X, if any was dropped
    sources: Callable[[], Ints]  # the same for columns; it costs, and few need it


def arrival(estimator: Any, X: Any) -> Arrival:
    """Take ``X`` through a fitted estimator, up to its last step."""
    if hasattr(estimator, "best_estimator_"):
        return arrival(estimator.best_estimator_, X)
    if hasattr(estimator, "_arrival"):  # the sktime adapters
        return estimator._arrival(X)
    if not isinstance(estimator, Pipeline):
        return Arrival(estimator, X, None, lambda: np.arange(as_frame(X).shape[1]))
    if len(estimator) == 1:
        return arrival(estimator[-1], X)
    front = estimator[:-1]
    transformed = as_pandas(front.transform(X))
    inner = arrival(estimator[-1], transformed)

    def transform(rows: pd.DataFrame) -> Any:
        is_table = isinstance(as_pandas(X), pd.DataFrame)
        return front.transform(rows if is_table else rows.to_numpy())

    def sources() -> Ints:
        keeps_names = hasattr(transformed, "columns")
        own = find_sources(transform, as_frame(X), keeps_names)
        return through(own, inner.sources())

    return inner._replace(sources=sources)
