"""A detector's default score."""

import math

import numpy as np

from skqcd._events import match
from skqcd._input import Table
from skqcd._session import Session
from skqcd._typing import Bools


def score(session: Session, table: Table, changed: Bools | None) -> float:
    """Run the table through a fresh session, and score what it raises."""
    if not len(table):
        raise ValueError("X has no rows to score.")
    first_row, model = session.n_rows, session.model
    statistic = np.zeros(len(table))
    session.take(table, statistic if changed is None else None)
    rows = table.ranks(np.array([one.ilocs for one in session.log.since()], np.int64))
    if changed is not None:
        return match(changed, rows).score()

    assert model is not None
    at_risk = len(table)
    if len(rows) and session.settings.after_alarm == "stop":
        at_risk = int(rows[0]) + 1
    log_expected = math.log(at_risk / session.settings.arl)
    if len(rows):
        return -abs(math.log(len(rows)) - log_expected)
    # No alarm: false alarms thin out as exp(-threshold), so the nearest miss tells
    # what fraction of one there was. A higher threshold then scores lower.
    nearest = (statistic - model.thresholds(first_row, len(table))).max()
    return -abs(max(float(nearest), -1e6) - log_expected)
