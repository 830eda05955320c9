"""A detector's default score."""

import math

import numpy as np

from skqcd._basics.typing import Bools
from skqcd._input import Table
from skqcd._running.run import Run
from skqcd._scoring.events import match


def default_score(run: Run, table: Table, changed: Bools | None) -> float:
    """Run the table through a fresh run, and score what it raises."""
    if not len(table):
        raise ValueError("X has no rows to score.")
    first_row = run.n_rows
    statistic = np.zeros(len(table))
    run.take(table, statistic if changed is None else None)
    rows = table.ranks(np.array([one.ilocs for one in run.log.since()], np.int64))
    if changed is not None:
        return match(changed, rows).score()

    assert run.monitor is not None
    model = run.monitor.model
    at_risk = len(table)
    if len(rows) and run.settings.after_alarm == "stop":
        at_risk = int(rows[0]) + 1
    log_expected = math.log(at_risk / run.settings.arl)
    if len(rows):
        return -abs(math.log(len(rows)) - log_expected)
    # No alarm: false alarms thin out as exp(-threshold), so the nearest miss tells
    # what fraction of one there was. A higher threshold then scores lower.
    nearest = (statistic - model.thresholds(first_row, len(table))).max()
    return -abs(max(float(nearest), -1e6) - log_expected)
