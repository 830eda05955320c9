"""The rows that a run keeps, as plain data, and back."""

from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.gaps import Numbering
from skqcd._data.late_rows import PendingRows
from skqcd._data.watermark import Recent
from skqcd._running.run import Run
from skqcd._storage import clock
from skqcd._storage.running import pick, require


def describe(run: Run) -> dict[str, Any]:
    held = run.unsettled
    return {
        "numbering": run.numbering.labels,
        "recent": {
            "times": list(run.recent.times),
            "values": run.recent.values(len(run.layout.names)),
        },
        "unsettled": held
        and {
            "labels": held.labels.tolist(),
            "dtype": held.labels.dtype,
            "times": clock.describe_times(held.times),
            **pick(held, "values", "marks"),
        },
    }


def restore(run: Run, data: dict[str, Any]) -> None:
    n_columns, recent, held = len(run.layout.names), data["recent"], data["unsettled"]
    run.numbering = Numbering(require(data["numbering"], (len(data["numbering"]),)))
    values = require(recent["values"], (len(recent["times"]), n_columns))
    run.recent = Recent(tuple(recent["times"]), tuple(values))
    if held is None:
        return
    times, n_rows = clock.rebuild_times(held["times"]), len(held["labels"])
    if times is None or len(times) != n_rows:
        raise ValueError("the rows held back lack their times")
    run.unsettled = PendingRows(
        pd.Index(held["labels"], dtype=held["dtype"]),
        times,
        require(held["values"], (n_rows, n_columns)),
        require(held["marks"], (n_rows, len(run.columns.watched)), np.bool_),
    )
