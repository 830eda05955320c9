"""Readable tables of what a detector has learned, and of what it is doing."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skqcd._data.season import ONE_PHASE
from skqcd._data.table import Table
from skqcd._episodes.table import episode_table
from skqcd._evidence.laws import AnyLaws
from skqcd._fitting.model import Model, Scorer
from skqcd._learned.scorer import LearnedScorer
from skqcd._running.run import Run
from skqcd._running.status import statuses
from skqcd._typing import Array, Bools
from skqcd.metrics._events import match


def name_array(names: Sequence[Hashable]) -> Array:
    """A 1-D array of names, even if they are tuples."""
    return pd.Index(names, tupleize_cols=False).to_numpy()


def laws_table(all_laws: AnyLaws, names: Sequence[Hashable]) -> pd.DataFrame:
    laws, _ = all_laws.for_rows(0, 1, ONE_PHASE)
    shape = laws.post.shape
    lane, phase, age = np.indices((laws.n_lanes, shape[0], shape[1])).reshape(3, -1)
    table = {
        "stream": name_array(names)[lane % len(names)],
        "direction": np.where(laws.sign[lane] > 0, "up", "down"),
        "phase": phase,
        "age": age,
    }
    for column in ("pre", "post", "scale", "weight"):
        table[column] = np.broadcast_to(getattr(laws, column), shape)[phase, age, lane]
    order = np.argsort(lane % len(names), kind="stable")
    return pd.DataFrame(table).iloc[order].reset_index(drop=True)


def baseline_table(model: Model, names: Sequence[Hashable]) -> pd.DataFrame:
    rows = [(names[finding.stream], *finding[1:]) for finding in model.findings]
    table = pd.DataFrame(rows, columns=["stream", "problem", "serious", "message"])
    return table.astype({"serious": bool})


def coefficient_table(run: Run, scorer: Scorer) -> pd.DataFrame:
    index, places = _stream_index(run), run.columns.covariates
    if places is None or not isinstance(scorer, LearnedScorer):
        return pd.DataFrame(index=index)
    names = name_array([run.layout.names[k] for k in places])
    return pd.DataFrame(
        scorer.effects.slopes.T.copy(), index, pd.Index(names, name="covariate")
    )


def status(run: Run) -> pd.Series:
    states = np.full(len(run.columns.names), "warming up", dtype=object)
    if run.warmup is None and run.monitor is not None:
        states = statuses(run.monitor, run.outages.gaps)
    states[run.mutes.streams(run.columns.names)] = "muted"
    return pd.Series(states, _stream_index(run), name="status")


def episodes(run: Run) -> pd.DataFrame:
    assert run.journal is not None
    found = run.journal.episodes(run.settings, run.n_rows)
    return episode_table(found, run.columns.names, run.time_dtype)


def _stream_index(run: Run) -> pd.Index:
    return pd.Index(name_array(run.columns.names), name="stream")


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
