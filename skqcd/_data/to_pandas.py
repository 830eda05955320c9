"""Convert polars and Arrow containers to pandas, without rounding an integer."""

from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.spelling import EXACT_FLOATS


def as_pandas(X: Any) -> Any:
    """Convert a polars or Arrow container to pandas; return anything else as it is."""
    library = type(X).__module__.partition(".")[0]
    if library == "pyarrow":
        X = X.read_all() if hasattr(X, "read_all") else X
        is_large = (
            _is_large(one.drop_null().to_numpy())
            for one in getattr(X, "columns", [X])
            if one.null_count and str(one.type) in ("int64", "uint64")
        )
        return X.to_pandas(integer_object_nulls=any(is_large))
    if library != "polars":
        return X
    if hasattr(X, "collect"):
        X = X.collect()
    if hasattr(X, "get_columns"):
        return pd.DataFrame({one.name: as_pandas(one) for one in X.get_columns()})
    # numpy has neither nulls among integers nor Int128, so these become floats.
    is_float = X.dtype.is_integer() and (X.has_nulls() or str(X.dtype).endswith("128"))
    if is_float and not _is_large(X.cast(float).to_numpy()):
        X, is_float = X.cast(float), False
    if is_float or X.dtype.is_nested():
        return pd.Series(X.to_list(), name=X.name or None, dtype=object)
    # Through numpy, because polars' own conversion needs pyarrow.
    series = pd.Series(X.to_numpy(), name=X.name or None)
    if str(X.dtype).startswith(("Categorical", "Enum")):
        return series.astype("category")
    zone = getattr(X.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def _is_large(numbers: Any) -> bool:
    return bool((np.abs(numbers.astype(float)) >= EXACT_FLOATS).any())


def from_records(rows: list[Any]) -> pd.DataFrame:
    """Return rows given as dicts as a frame, with no large integer rounded."""
    frame = pd.DataFrame(rows)
    if len(rows) > 1:  # Beside a blank, pandas makes floats of integers.
        floats = frame.select_dtypes(float)
        for name in floats.columns[(floats.abs() >= 2**53).any()]:
            frame[name] = pd.Series([row.get(name) for row in rows], dtype=object)
    return frame
