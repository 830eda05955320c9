"""What a run remembers of its past: alarms, episodes and its last row.

All three are fed by one `BlockResult` for each block of rows, and so is `explain`.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from skqcd._alarms.log import AlarmLog, Chunk, Place
from skqcd._alarms.policy import Crossing, Decisions, Policy
from skqcd._alarms.tracker import (
    NEW_NORMAL,
    Closing,
    EpisodeSettings,
    EpisodeTracker,
    Opening,
)
from skqcd._baseline.rows import Rows
from skqcd._typing import Array, Bools, Floats
from skqcd.bounds._evidence import Block
from skqcd.bounds._scorer import Scorer, Scores
from skqcd.families import Family

Latest = Callable[[], dict[str, Array]]


@dataclass(eq=False, slots=True)
class BlockResult:
    """The result of monitoring a block. `Detail` says which parts are filled in."""

    first_row: int
    rows: Rows  # those that were taken
    names: Sequence[Hashable]  # of the streams
    scorer: Scorer
    scores: Scores
    block: Block
    decisions: Decisions
    refitted: Sequence[int]  # the streams whose own warm-up ended with the last row
    # These serve `explain`.
    family: Family
    status: Array | None  # (streams,) before the first row
    observed: Floats | None = None  # (rows, streams) in the data's own units
    muted: Bools | None = None  # (rows, streams)


class History(NamedTuple):
    """An immutable record of the rows monitored so far."""

    alarms: AlarmLog
    episodes: EpisodeTracker | None  # None if they are not wanted, as in `predict`
    #: Returns the columns of ``latest_``, which take too long to work out on each row.
    latest: Latest | None = None

    def after(
        self,
        result: BlockResult,
        policy: Policy,
        chunk: Chunk,
        settings: EpisodeSettings,
        latest: Latest | None,
    ) -> "History":
        """Return the history with one more block. ``policy`` has taken its rows.

        ``latest`` is given if the block is the last row of its chunk.
        """
        log, tracker, decisions = self.alarms, self.episodes, result.decisions
        n_rows, alarms, places = decisions.n_rows, decisions.alarms, {}
        if alarms:
            places = log.locate(alarms, chunk)
            still_open = {one.alarm.row for one in policy.open_alarms}
            reported = alarms
            if (peers := policy.options.peers) is not None:
                reported = {
                    row: one._replace(lanes=peers.reported(one.lanes))
                    for row, one in alarms.items()
                }
            log = log.updated(
                reported, still_open, places, result.names, result.scorer.sign
            )
        if tracker is None:
            return History(log, None)

        if alarms or decisions.releases or result.refitted:
            n_streams = len(result.names)
            openings = [
                opening(one, places, policy, result.scorer, settings.arl)
                for one in alarms.values()
            ]
            closings = [
                Closing(row, lane % n_streams, lane // n_streams, None, is_cleared)
                for row, lane, is_cleared in decisions.releases
            ]
            last = result.first_row + n_rows - 1
            closings += [Closing(last, s, None, NEW_NORMAL) for s in result.refitted]
            tracker = tracker.with_events(openings, closings)
        readings = result.scores.readings
        assert readings is not None
        if readings.level is not None and not tracker.is_eventful:
            readings = readings._replace(level=None)  # Only an open episode needs it.
        tracker = tracker.with_rows(readings, chunk.labels(result.first_row, n_rows))
        if tracker.is_due:
            tracker = tidied(tracker, policy, result.scorer, settings)
        return History(log, tracker, latest or self.latest)

    def closing(self, streams: Iterable[int], outcome: str) -> "History":
        """Return the history with these streams' episodes closed on the last row."""
        if self.episodes is None or not self.episodes.is_eventful:
            return self
        closings = [Closing(self.episodes.end - 1, s, None, outcome) for s in streams]
        if not closings:
            return self
        return self._replace(episodes=self.episodes.with_events(closings=closings))


def opening(
    alarm: Crossing,
    places: dict[int, Place],
    policy: Policy,
    scorer: Scorer,
    arl: float,
) -> Opening:
    """Return the event that opens an episode for each lane of an alarm."""
    signs, n_streams, release = scorer.sign, policy.statistic.subsets.n_streams, 0.0
    if not policy.options.holds:  # The episode ends where a hold would have ended.
        release = min(alarm.threshold, math.log(len(signs) * arl))
    lanes = [(k % n_streams, k // n_streams, signs.item(k)) for k in alarm.lanes]
    time, onset_time = (places.get(row, (row, row))[1] for row in alarm[:2])
    first = max(alarm.onset, alarm.row - scorer.look_back)
    return Opening(alarm.row, alarm.onset, time, onset_time, lanes, release, first)


def tidied(
    tracker: EpisodeTracker, policy: Policy, scorer: Scorer, settings: EpisodeSettings
) -> EpisodeTracker:
    """Return the tracker with final events applied, and unneeded rows dropped."""
    end = tracker.end
    live = policy.statistic.live_starts(end - 1)
    oldest = max(int(live.min(initial=end - 1)), end - scorer.look_back)
    final = policy.open_alarms[0].alarm.row if policy.open_alarms else end
    return tracker.applied(settings, final).without_rows_before(oldest)
