"""Readable tables of what a detector has learned, and of what it is doing."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skqcd._basics.typing import Array
from skqcd._fitting.model import Model
from skqcd._running.run import Run
from skqcd._time.gaps import LONG_GAP
from skqcd._time.season import ONE_PHASE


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


def status(run: Run) -> pd.Series:
    names, model, policy = run.layout.names, run.model, run.policy
    states = np.full(len(names), "watching", dtype=object)
    if run.warmup is not None or model is None or policy is None:
        states[:] = "warming up"
    elif policy.stopped:
        states[:] = "stopped"
    else:
        held = policy.statistic.lanes.release.reshape(-1, len(names)).any(axis=0)
        states[held] = "in alarm"
        if run.outages.gaps is not None:
            states[run.outages.gaps >= LONG_GAP] = "missing"
        states[~(model.has_weight & model.subsets.covered())] = "not watched"
    return pd.Series(states, pd.Index(name_array(names), name="stream"), name="status")
