"""Match alarms to the changes that ``y`` marks."""

from typing import NamedTuple

import numpy as np

from skqcd._typing import Bools, Floats, Ints


class Events(NamedTuple):
    """The true changes, and the change that each alarm falls in.

    A change begins on a row where some column of ``y`` turns to 1. It lasts until
    the next begins or all columns are 0.
    """

    begin: Ints  # (events,)
    end: Ints  # (events,) exclusive
    delay: Floats  # (events,) rows from the beginning to its first alarm; NaN if none
    of_alarm: Ints  # (alarms,) the event that the alarm falls in, or -1

    @property
    def n_false(self) -> int:
        return int(np.count_nonzero(self.of_alarm < 0))

    @property
    def n_caught(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.delay)))

    def score(self) -> float:
        earliness = np.nansum(1 - self.delay / (self.end - self.begin))
        return float((1 + earliness) / (1 + len(self.begin) + self.n_false))


def match(changed: Bools, rows: Ints) -> Events:
    padded = np.pad(changed, ((1, 1), (0, 0)))
    begins = (padded[1:] & ~padded[:-1]).any(axis=1)
    begin = np.flatnonzero(begins)
    stops = np.flatnonzero(begins | ~padded[1:].any(axis=1))
    end = stops[np.searchsorted(stops, begin, side="right")]

    of_alarm = np.searchsorted(begin, rows, side="right") - 1
    of_alarm[~changed[rows].any(axis=1)] = -1
    inside = of_alarm >= 0
    delay = np.full(len(begin), np.nan)
    np.fmin.at(delay, of_alarm[inside], rows[inside] - begin[of_alarm[inside]])
    return Events(begin, end, delay, of_alarm)


def correctly_named(changed: Bools, named: Bools, events: Events) -> Bools:
    """Return whether each change has all its streams named, and no quiet one."""
    is_right = np.ones(len(events.begin), bool)
    for column in np.flatnonzero(changed.any(axis=0)):
        # A stream counts for the change that it begins with, however long it lasts.
        edges = np.flatnonzero(np.diff(changed[:, column], prepend=False, append=False))
        begin, end = edges[::2], edges[1::2]
        missed = begin[~_any_between(named[:, column], begin, end)]
        is_right[np.searchsorted(events.begin, missed)] = False
    wrongly = np.asarray((named & ~changed).any(axis=1))
    return is_right & ~_any_between(wrongly, events.begin, events.end)


def _any_between(flags: Bools, begin: Ints, end: Ints) -> Bools:
    rows = np.flatnonzero(flags)
    return np.searchsorted(rows, begin) < np.searchsorted(rows, end)
