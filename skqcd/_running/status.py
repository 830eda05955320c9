"""Each stream's state, in a word or two."""

import numpy as np

from skqcd._basics.typing import Array, Ints
from skqcd._learned.weigher import LearnedWeigher
from skqcd._running.monitor import Monitor
from skqcd._time.gaps import LONG_GAP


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
    states, weigher = standing(monitor), monitor.weigher
    is_free = states == "watching"
    release = monitor.policy.statistic.lanes.release
    states[is_free & release.reshape(-1, len(states)).any(axis=0)] = "in alarm"
    if isinstance(weigher, LearnedWeigher):
        states[is_free & weigher.is_frozen] = "frozen"
    if gaps is not None:
        states[is_free & (gaps >= LONG_GAP)] = "missing"
    return states
