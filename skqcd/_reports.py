"""Readable tables of what a detector has learned, and of what it is doing."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skqcd._audit import LONG_GAP
from skqcd._model import Model
from skqcd._season import ONE_PHASE
from skqcd._session import Session
from skqcd._typing import Array


def name_array(names: Sequence[Hashable]) -> Array:
    """A 1-D array of names, even if they are tuples."""
    return pd.Index(names, tupleize_cols=False).to_numpy()


def laws_table(model: Model, names: Sequence[Hashable]) -> pd.DataFrame:
    laws, _ = model.laws.for_rows(0, 1, ONE_PHASE)
    shape = laws.post.shape
    lane, phase, age = np.indices((shape[2], shape[0], shape[1])).reshape(3, -1)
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


def status(session: Session) -> pd.Series:
    names, model, monitor = session.layout.names, session.model, session.monitor
    states = np.full(len(names), "watching", dtype=object)
    if session.warmup is not None or model is None or monitor is None:
        states[:] = "warming up"
    elif monitor.stopped:
        states[:] = "stopped"
    else:
        held = monitor.statistic.lanes.release.reshape(-1, len(names)).any(axis=0)
        states[held] = "in alarm"
        if session.gaps is not None:
            states[session.gaps >= LONG_GAP] = "missing"
        states[~(model.has_weight & model.subsets.covered())] = "not watched"
    return pd.Series(states, pd.Index(name_array(names), name="stream"), name="status")
