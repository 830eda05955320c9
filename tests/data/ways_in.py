"""Every way by which a table reaches a detector."""

import pandas as pd
import polars as pl
import pyarrow as pa
from sktime.transformations.exponent import ExponentTransformer

from skqcd.adapters import SktimeDetector


def _flat(X):
    is_numbered = pd.api.types.is_integer_dtype(X.index)
    return X.reset_index(drop=is_numbered, names="when").rename(columns=str)


CONTAINERS = {
    "pandas": lambda X: X,
    "polars": lambda X: pl.from_pandas(_flat(X)),
    "arrow": lambda X: pa.Table.from_pandas(_flat(X), preserve_index=False),
}
WRAPPERS = {
    "detector": lambda detector: detector,
    "adapter": SktimeDetector,
    "pipeline": lambda detector: ExponentTransformer(1, offset=0) * detector,
}
