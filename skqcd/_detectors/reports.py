"""Readable tables of what a detector has learned, and of what it is doing."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from skqcd._basics.typing import Array
from skqcd._episodes.table import episode_table
from skqcd._evidence.laws import AnyLaws
from skqcd._fitting.model import Model, Weigher
from skqcd._learned.weigher import LearnedWeigher
from skqcd._running.run import Run
from skqcd._running.status import statuses
from skqcd._time.season import ONE_PHASE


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


def coefficient_table(run: Run, weigher: Weigher) -> pd.DataFrame:
    index, places = _stream_index(run), run.columns.covariates
    if places is None or not isinstance(weigher, LearnedWeigher):
        return pd.DataFrame(index=index)
    names = name_array([run.layout.names[k] for k in places])
    return pd.DataFrame(
        weigher.effects.slopes.T.copy(), index, pd.Index(names, name="covariate")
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
