"""Each stream's state, in a word or two."""

import numpy as np

from skqcd._data.gaps import LONG_GAP
from skqcd._learned.scorer import LearnedScorer
from skqcd._running.monitor import Monitor
from skqcd._typing import Array, Ints


def standing(monitor: Monitor) -> Array:
    """The states that hold whatever the latest values were; else "watching"."""
    states = np.full(monitor.n_streams, "watching", dtype=object)
    states[~monitor.is_watched] = "not watched"
    states[list(monitor.recruits.by_stream)] = "warming up"
    if monitor.policy.stopped:
        refits = monitor.settings.after_alarm == "refit"
        states[:] = "warming up" if refits else "stopped"
    return states


def statuses(monitor: Monitor, gaps: Ints | None) -> Array:
    """``gaps`` has each stream's run of missing rows."""
    states, scorer = standing(monitor), monitor.scorer
    is_free = states == "watching"
    release = monitor.policy.statistic.lanes.release
    states[is_free & release.reshape(-1, len(states)).any(axis=0)] = "in alarm"
    if isinstance(scorer, LearnedScorer):
        states[is_free & scorer.is_frozen] = "frozen"
    if gaps is not None:
        states[is_free & (gaps >= LONG_GAP)] = "missing"
    return states
