"""From alarms to changes that have a beginning, a size, and perhaps an end."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from skqcd._basics.typing import Floats
from skqcd._explaining.trace import Trace


class Episode(NamedTuple):
    """Rows are counted in time order."""

    lane: int
    onset: int
    alarm: int
    last: int | None  # None while it lasts


def episodes(traced: Trace) -> list[Episode]:
    monitor, seen = traced.run.monitor, traced.seen
    assert monitor is not None
    terms, n_rows, found = monitor.policy.terms, len(seen.threshold), []
    busy_until: dict[int, int] = {}
    for lane, row, onset in traced.named:
        if terms.holds:
            # A stream that is named late is held late.
            is_held = seen.is_held[row + 1 :, lane]
            first = (
                int(is_held[: terms.identify_after + 1].argmax()) if len(is_held) else 0
            )
            back = row + 1 + first + _first(~is_held[first:])
        elif row < busy_until.get(lane, 0):
            continue  # Without a hold, one change goes on raising alarms.
        else:
            usual = math.log(len(monitor.weigher.sign) * traced.run.settings.arl)
            back = (
                row
                + 1
                + _recovery(
                    seen.small[row + 1 :, lane], min(seen.threshold[row], usual)
                )
            )
            busy_until[lane] = back
        last = None
        if back < n_rows:
            rows = slice(onset, back + 1), lane
            last = onset + _last_changed(
                seen.small[rows], seen.excess[rows], row - onset
            )
        found.append(Episode(lane, onset, row, last))
    return found


def _first(is_so: np.ndarray) -> int:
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

    The smallest size finds it roughly. That shows the change's own size, and rows
    then count as changed if they are nearer to that than to normal.
    """
    rough = alarm + int(np.cumsum(evidence)[alarm:].argmax())
    changed = excess[: rough + 1]
    size = np.nanquantile(changed, 0.5) if np.isfinite(changed).any() else 0.0
    if not size > 0:
        return rough
    votes = np.nan_to_num(np.clip(excess, -size, 2 * size) - size / 2)
    return alarm + int(np.cumsum(votes)[alarm:].argmax())


def episode_table(traced: Trace) -> pd.DataFrame:
    assert traced.run.monitor is not None
    found, seen, times = episodes(traced), traced.seen, traced.times
    lanes, onsets, alarms = (np.array([one[k] for one in found], int) for k in range(3))
    streams = lanes % len(traced.names)
    means = np.full((len(found), 2), np.nan)
    for k, (one, stream) in enumerate(zip(found, streams, strict=True)):
        rows = slice(one.onset, None if one.last is None else one.last + 1), stream
        pairs = np.column_stack([seen.value[rows], seen.mean[rows]])
        if len(pairs := pairs[np.isfinite(pairs).all(axis=1)]):
            means[k] = pairs.mean(axis=0)
    lasts = np.array([-1 if one.last is None else one.last for one in found], int)
    ends = pd.Series(times[lasts], dtype="Int64" if times.dtype.kind in "iu" else None)
    return pd.DataFrame(
        {
            "stream": pd.Index(traced.names, tupleize_cols=False)[streams],
            "direction": np.where(
                traced.run.monitor.weigher.sign[lanes] > 0, "up", "down"
            ),
            "onset_time": times[onsets],
            "time": times[alarms],
            "end_time": ends.where(lasts >= 0),
            "observed": means[:, 0],
            "expected": means[:, 1],
        }
    )
