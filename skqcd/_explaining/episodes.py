"""From alarms to changes that have a beginning, a size, and perhaps an end."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from skqcd._basics.typing import Bools, Floats
from skqcd._expected.incidents import median
from skqcd._explaining.trace import Trace

# A further move is over once this many rows are back where it began.
_ROWS_BACK = 3


class Episode(NamedTuple):
    """Rows are counted in time order."""

    lane: int
    onset: int
    alarm: int
    last: int | None  # None while it lasts


def episodes(traced: Trace) -> list[Episode]:
    assert traced.run.monitor is not None
    seen, holds = traced.seen, traced.run.monitor.policy.terms.holds
    found: list[Episode] = []
    # By lane: its latest episode from normal, and the row that showed it to be over.
    latest: dict[int, tuple[Episode, int]] = {}
    for lane, alarm, onset in traced.named:
        outer, back = latest.get(lane, (None, 0))
        if outer is None or alarm >= back:
            back = _back_to_normal(traced, lane, alarm)
            rows, last = (slice(onset, back + 1), lane), None
            if back < len(seen.threshold):
                changed = _last_changed(
                    seen.small[rows], seen.excess[rows], alarm - onset
                )
                last = onset + changed
            found.append(Episode(lane, onset, alarm, last))
            latest[lane] = found[-1], back
        elif holds:  # Without a hold, one change goes on raising alarms.
            found.append(_further_move(seen.excess[:, lane], outer, onset, alarm))
    return found


def _back_to_normal(traced: Trace, lane: int, alarm: int) -> int:
    """The row on which the lane is released, or would be if it were held."""
    run, seen, first = traced.run, traced.seen, alarm + 1
    assert run.monitor is not None
    is_held = seen.is_held[first:, lane]
    # A stream that is named late is held late.
    if len(held := np.flatnonzero(is_held[: run.settings.identify_after + 1])):
        return first + int(held[0]) + _first(~is_held[held[0] :])
    usual = math.log(len(run.monitor.weigher.sign) * run.settings.arl)
    return first + _recovery(
        seen.small[first:, lane], min(seen.threshold[alarm], usual)
    )


def _first(is_so: Bools) -> int:
    return int(is_so.argmax()) if is_so.any() else len(is_so)


def _recovery(evidence: Floats, release: float) -> int:
    """The row on which the CUSUM with the two laws swapped reaches ``release``."""
    length = 256
    while True:  # Look no further than need be: there may be many episodes.
        path = np.cumsum(np.append(0, np.clip(-evidence[:length], -release, release)))
        row = _first((path - np.minimum.accumulate(path))[1:] >= release)
        if row < length or length >= len(evidence):
            return row
        length *= 4


def _last_changed(evidence: Floats, excess: Floats, alarm: int) -> int:
    """The best split into changed rows and normal ones, at the alarm or after it.

    The smallest size finds it roughly. That shows the change's own size, or the
    alarm does if the change has grown since, and the rows then vote.
    """
    rough = _summit(evidence, alarm)
    size = np.minimum(median(excess[: rough + 1]), np.fmax.reduce(excess[: alarm + 1]))
    return _summit(_votes(excess, float(size)), alarm) if size > 0 else rough


def _further_move(excess: Floats, outer: Episode, onset: int, alarm: int) -> Episode:
    """An episode inside another, whose level is its normal."""
    end = None if outer.last is None else max(outer.last, alarm) + 1
    level = np.nan_to_num(median(excess[outer.onset : max(onset, outer.alarm + 1)]))
    beyond = excess[alarm:end] - level
    last = None if end is None else end - 1
    if beyond[0] > 0:
        votes = np.clip(_votes(beyond, beyond[0]), -0.5, 0.5)
        if (back := _recovery(votes, 0.5 * _ROWS_BACK)) < len(votes):
            last = alarm + _summit(votes[: back + 1], 0)
    return Episode(outer.lane, onset, alarm, last)


def _votes(excess: Floats, size: float) -> Floats:
    """Above 0 for the rows that are nearer to a change of this size than to normal."""
    return np.nan_to_num(np.clip(excess, -size, 2 * size) / size - 0.5)


def _summit(gains: Floats, first: int) -> int:
    return first + int(np.cumsum(gains)[first:].argmax())


def episode_table(traced: Trace) -> pd.DataFrame:
    found, times = episodes(traced), traced.times
    lanes = np.array([one.lane for one in found], int)
    lasts = np.array([-1 if one.last is None else one.last for one in found], int)
    ends = pd.Series(times[lasts], dtype="Int64" if times.dtype.kind in "iu" else None)
    observed, expected = np.reshape([_means(traced, one) for one in found], (-1, 2)).T
    directions = np.where(traced.sign[lanes] > 0, "up", "down")
    return pd.DataFrame(
        {
            "stream": traced.stream_column(lanes % len(traced.streams)),
            "direction": pd.Series(directions, dtype=object),
            "onset_time": times[np.array([one.onset for one in found], int)],
            "time": times[np.array([one.alarm for one in found], int)],
            "end_time": ends.where(lasts >= 0),
            "observed": observed,
            "expected": expected,
        }
    )


def _means(traced: Trace, episode: Episode) -> Floats:
    """Of the values and of what was expected, over the rows that have both."""
    end = None if episode.last is None else episode.last + 1
    rows = slice(episode.onset, end), episode.lane % len(traced.streams)
    pairs = np.column_stack([traced.seen.value[rows], traced.seen.mean[rows]])
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    return pairs.mean(axis=0) if len(pairs) else np.full(2, np.nan)
