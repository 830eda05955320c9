"""The table of episodes that users get."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skqcd._episodes.course import Episode


def episode_table(
    episodes: Sequence[Episode], names: Sequence[Hashable], time_dtype: Any
) -> pd.DataFrame:
    def column(name: str, dtype: Any) -> pd.Series:
        return pd.Series([getattr(one, name) for one in episodes], dtype=dtype)

    def once_closed(name: str) -> pd.Series:
        times = [
            one.time if one.last is None else getattr(one, name) for one in episodes
        ]
        dtype = "Int64" if time_dtype.kind in "iu" else time_dtype
        is_closed = np.array([one.last is not None for one in episodes], bool)
        return pd.Series(times, dtype=dtype).where(is_closed)

    streams = np.array([one.stream for one in episodes], np.int64)
    directions = ["up" if one.sign > 0 else "down" for one in episodes]
    return pd.DataFrame(
        {
            "stream": pd.Index(names, tupleize_cols=False)[streams],
            "direction": pd.Series(directions, dtype=object),
            "onset_time": column("onset_time", time_dtype),
            "time": column("time", time_dtype),
            "end_time": once_closed("end_time"),
            "observed": column("observed", float),
            "expected": column("expected", float),
            "size": column("size", float),
            "outcome": column("outcome", object),
            "closed_time": once_closed("closed_time"),
            "incident": column("incident", np.int64),
        },
        copy=False,
    )
