"""From a baseline, or from stated bounds, to a monitor."""

import numpy as np

from skqcd._baseline.checks import FEWEST_ROWS
from skqcd._baseline.incidents import median
from skqcd._data.clock import Clock
from skqcd._data.columns import Columns
from skqcd._data.table import Table
from skqcd._fitting.baseline import Baseline
from skqcd._fitting.learning import learn_model
from skqcd._fitting.settings import Settings
from skqcd._fitting.stating import estimate_model, state_model
from skqcd._running.monitor import Monitor
from skqcd._typing import Floats
from skqcd.bounds import RollingBounds, SigmaBounds

# The usual exposure, which only planning needs, is that of the first so many rows.
_SAMPLED_ROWS = 1000


def stated_monitor(settings: Settings, columns: Columns, table: Table) -> Monitor:
    usual: Floats | None = None
    if columns.exposure is not None:
        exposure = columns.split(columns.checked(table, 0, _SAMPLED_ROWS)[0])[1]
        assert exposure is not None
        exposure = np.vstack([exposure, np.full(len(columns.names), np.nan)])
        usual = np.nan_to_num(median(np.where(exposure > 0, exposure, np.nan)), nan=1.0)
    return Monitor.of(settings, *state_model(settings, columns.names, usual))


def learned_monitor(
    settings: Settings, columns: Columns, baseline: Baseline, clock: Clock
) -> Monitor:
    bounds, names, rows = settings.bounds, columns.names, baseline.rows
    count = np.isfinite(rows.x).sum(axis=0)
    if count.max() < 2:
        raise ValueError(
            "No stream has two values in the baseline that are not NaN. Fit on rows "
            "that hold data."
        )
    if isinstance(bounds, SigmaBounds):
        return Monitor.of(settings, *estimate_model(settings, names, baseline))
    if not isinstance(bounds, RollingBounds):
        return Monitor.of(settings, *learn_model(settings, names, baseline, np.inf))

    # A stream that came too late for the baseline goes on to gather its own.
    is_late = count < min(FEWEST_ROWS, count.max())
    early = baseline._replace(rows=rows._replace(x=np.where(is_late, np.nan, rows.x)))
    monitor = Monitor.of(
        settings, *learn_model(settings, names, early, bounds._memory(clock))
    )
    late = np.flatnonzero(is_late).tolist()
    monitor.recruits = monitor.recruits.enlisted(late).after(rows)
    return monitor
