"""Read ``y``, which marks the rows inside a change."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skqcd._basics.typing import Bools
from skqcd._input.containers import as_pandas


def read_labels(
    y: Any, n_rows: int | None = None, names: Sequence[Hashable] | None = None
) -> Bools:
    """Where ``y`` is not 0, with one column for all streams or one for each."""
    y = as_pandas(y)
    if isinstance(y, pd.DataFrame) and names and set(y.columns) == set(names):
        y = y[list(names)]
    meaning = "y must be 0 on quiet rows and 1 on rows inside a change"
    try:
        values = np.asarray(y, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{meaning}, but it is not numeric: {error}.") from error
    shape = values.shape
    if values.ndim == 1:
        values = values[:, None]
    if (
        values.ndim != 2
        or n_rows not in (None, len(values))
        or (names is not None and values.shape[1] not in (1, len(names)))
    ):
        raise ValueError(
            f"{meaning}, with one row for each row of X and either one column or one "
            f"per stream; got shape {shape}"
            + ("." if n_rows is None else f" for {n_rows} rows.")
        )
    if np.isnan(values).any():
        row = np.argwhere(np.isnan(values))[0, 0]
        raise ValueError(f"{meaning}, but it is NaN in row {row}. Fill it in.")
    return values != 0
