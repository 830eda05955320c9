"""The rows of ``explain`` for the last row that a live monitor took."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skqcd._alarms.policy import Crossing
from skqcd._explaining.recorder import Recorder, Seen
from skqcd._explaining.trace import explained, explained_table
from skqcd._running.run import Run
from skqcd._running.scribe import LastRow
from skqcd._typing import Array
from skqcd.exceptions import collected


def latest_columns(run: Run) -> dict[str, Array] | None:
    """The row is taken again, by the monitor as it then stood."""
    last = run.last_row
    if not isinstance(last, LastRow):
        return last
    monitor = last.monitor.fork(np.inf)
    n_directions = len(monitor.scorer.sign) // monitor.n_streams
    seen = Seen.blank(last.columns.observed(last.values), n_directions)
    recorder = Recorder(seen, True, last.muted)
    crossings: dict[int, Crossing] = {}
    with collected():  # They were given the first time.
        monitor.scan(last.rows, last.row, np.empty(0), crossings, recorder)
    named = crossings[last.row].lanes if last.row in crossings else []
    return explained(seen, [(0, lane) for lane in named])


def latest_table(run: Run) -> pd.DataFrame:
    if (columns := latest_columns(run)) is None:
        return no_rows(run.columns.names, run.time_dtype)
    assert run.journal is not None
    names = run.columns.names[: columns["status"].shape[1]]  # More may have joined.
    times = pd.Index([run.journal.last_label], run.time_dtype, tupleize_cols=False)
    return explained_table({k: one.copy() for k, one in columns.items()}, times, names)


def no_rows(names: Sequence[Hashable], time_dtype: Any) -> pd.DataFrame:
    columns = explained(Seen.blank(np.empty((0, len(names))), 1), [])
    return explained_table(columns, pd.Index([], time_dtype), names)
