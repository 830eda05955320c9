"""Convert polars and Arrow containers to pandas."""

from typing import Any

import pandas as pd


def as_pandas(X: Any) -> Any:
    """Convert a polars or Arrow container to pandas; return anything else as it is."""
    library = type(X).__module__.partition(".")[0]
    if library == "pyarrow":
        return (X.read_all() if hasattr(X, "read_all") else X).to_pandas()
    if library != "polars":
        return X
    if hasattr(X, "collect"):
        X = X.collect()
    if hasattr(X, "get_columns"):
        return pd.DataFrame({one.name: as_pandas(one) for one in X.get_columns()})
    if str(X.dtype).endswith("Int128"):  # numpy has none.
        X = X.cast(float)
    if X.dtype.is_nested():
        return pd.Series(X.to_list(), name=X.name or None, dtype=object)
    # Through numpy, because polars' own conversion needs pyarrow.
    series = pd.Series(X.to_numpy(), name=X.name or None)
    if str(X.dtype).startswith(("Categorical", "Enum")):
        return series.astype("category")
    zone = getattr(X.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series
