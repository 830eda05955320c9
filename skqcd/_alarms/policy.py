"""From crossings of the threshold to alarms: naming, and what follows an alarm."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skqcd._alarms.naming import (
    ArgmaxInquiry,
    EvidenceInquiry,
    Inquiry,
    convincing,
)
from skqcd._alarms.releases import Release, Scan, advance_to_release
from skqcd._evidence.statistic import Peak, Statistic
from skqcd._kernels.state import AnyBlock, Scored
from skqcd._typing import Bools, Floats
from skqcd.exceptions import warn


class Terms(NamedTuple):
    """The parameters that a policy obeys."""

    after_alarm: str
    identify: str
    identify_after: int
    # A pooled threshold is too high to ask of one lane's recovery; this caps it.
    most_release: float
    # Under "refit": hold the named streams and pause for them, rather than stop.
    refits_singly: bool = False

    @property
    def holds(self) -> bool:
        return self.after_alarm == "hold" or self.refits_singly


class Crossing(NamedTuple):
    """An alarm in the statistic's own terms: row numbers and lanes."""

    row: int
    onset: int
    lanes: list[int]
    statistic: float
    threshold: float


class OpenAlarm(NamedTuple):
    """An alarm whose streams are not final yet."""

    alarm: Crossing
    inquiry: Inquiry
    muted: list[int]  # the lanes held on its account so far


@dataclass(eq=False)
class Policy:
    """Advances a statistic, and decides what follows each of its crossings."""

    terms: Terms
    statistic: Statistic
    open_alarms: list[OpenAlarm]
    stopped: bool = False
    # Streams that were just named, or cleared (False). The caller empties it.
    to_refit: dict[int, bool] = field(default_factory=dict)
    # Receives the ends of holds, if the caller wants them.
    releases: list[Release] | None = None

    def fork(self, n_rows: float) -> "Policy":
        """A copy that can take ``n_rows`` more rows and leave this one as it is."""
        copies = [
            OpenAlarm(alarm, inquiry.fork(), list(muted))
            for alarm, inquiry, muted in self.open_alarms
        ]
        return Policy(self.terms, self.statistic.fork(n_rows), copies, self.stopped)

    def widened(self, fresh: "Policy", most: int) -> "Policy":
        """This policy's state, for the further streams that ``fresh`` has."""
        like, old = fresh.statistic, self.statistic.subsets.n_streams

        def moved(lanes: list[int]) -> list[int]:
            return [lane // old * like.subsets.n_streams + lane % old for lane in lanes]

        open_alarms = [
            OpenAlarm(
                alarm._replace(lanes=moved(alarm.lanes)),
                inquiry.widened(like, old, most),
                moved(muted),
            )
            for alarm, inquiry, muted in self.open_alarms
        ]
        statistic = self.statistic.widened(like.subsets, like.sizes, most)
        return Policy(fresh.terms, statistic, open_alarms, self.stopped)

    def advance(
        self,
        block: AnyBlock,
        alarms: dict[int, Crossing],
        scan: Scan = Statistic.advance,
    ) -> int:
        """Take the block's rows, writing new and revised alarms by their row.

        Returns the number of rows taken: all, unless it stopped or paused on one.
        """
        i, n_rows, was_stopped = 0, len(block.x), self.stopped
        was_exact, releases = not self.statistic.is_thinned, self.releases
        while i < n_rows and self.stopped == was_stopped and not self.to_refit:
            end = n_rows
            if self.open_alarms:
                end = min(end, self._closing_row() - block.first_row + 1)
            begin = i
            if self.stopped:
                i, reached = end, False
            elif releases is None or not np.count_nonzero(self._release):
                i, reached = scan(self.statistic, block, i, end)
            else:
                was_held = self._release > 0
                i, reached = advance_to_release(scan, self.statistic, block, i, end)
                releases += self._released(was_held, block.first_row + i - 1, False)
            for open_alarm in self.open_alarms:
                open_alarm.inquiry.observe(block, begin, i)
            row = block.first_row + i - 1
            if reached:
                threshold = block.thresholds.item(min(i, len(block.thresholds)) - 1)
                self._cross(block, row, threshold, alarms)
            if self.open_alarms and row == self._closing_row():
                was_held = self._release > 0
                alarm = self._close(block, row)
                if releases is not None:
                    releases += self._released(was_held, row, True)
                alarms[alarm.row] = alarm
        for open_alarm in self.open_alarms:
            alarm = self._revised(open_alarm, block.first_row + i - 1)
            alarms[alarm.row] = alarm
        # Learned bounds make no claim to be exact, and rare events keep many starts.
        if was_exact and self.statistic.is_thinned and not isinstance(block, Scored):
            warn(
                "More than max_starts rows could be the onset, so some were dropped. "
                "From here on the statistic may be a little too low, which keeps the "
                "promise. Raise max_starts to keep it exact."
            )
        return i

    def dismiss(self, streams: list[int], row: int) -> None:
        """Void these streams' evidence and holds, as they stand after ``row``.

        An open alarm keeps those that it names, and takes in none of the others.
        """
        statistic = self.statistic
        sides = range(0, statistic.n_lanes, statistic.subsets.n_streams)
        lanes = [first + stream for first in sides for stream in streams]
        for one in self.open_alarms:
            named = set(self._revised(one, row).lanes)
            one.muted.extend(lane for lane in lanes if lane in named)
            one.inquiry.exclude([lane for lane in lanes if lane not in named])
        statistic.let_go(streams)
        statistic.spend(lanes)

    @property
    def _release(self) -> Floats:
        return self.statistic.lanes.release

    def _released(self, was_held: Bools, row: int, is_cleared: bool) -> list[Release]:
        lanes = (was_held & (self._release == 0)).nonzero()[0].tolist()
        return [Release(row, lane, is_cleared) for lane in lanes]

    def _cross(
        self, block: AnyBlock, row: int, threshold: float, alarms: dict[int, Crossing]
    ) -> None:
        terms, statistic = self.terms, self.statistic
        peak = statistic.peak(row)
        lanes = peak.lanes
        if terms.identify == "evidence" and statistic.n_lanes > 1:
            shown = peak.evidence, statistic.suspects(row)
            lanes = convincing(*shown, threshold, statistic.subsets, lanes[0])
        alarm = Crossing(row, peak.onset, lanes, peak.value, threshold)

        if not (self.open_alarms and self._joins_open_alarm(alarm, peak)):
            alarms[row] = alarm
            if terms.identify_after:
                inquiry = self._inquire(peak, alarm)
                self.open_alarms.append(OpenAlarm(alarm, inquiry, list(lanes)))
        if terms.holds:
            self._hold(lanes, alarm, block, row)
            if not terms.identify_after and len(peak.lanes) > 1:
                self._spend(peak, alarm)
        elif terms.after_alarm == "restart":
            statistic.restart()
        else:
            self.stopped = True

    def _joins_open_alarm(self, alarm: Crossing, peak: Peak) -> bool:
        """Under "hold", a change that began before an open alarm is part of it."""
        if not self.terms.holds:
            return False
        joined = False
        for earlier, inquiry, muted in self.open_alarms:
            if not joined and alarm.onset <= earlier.row:
                inquiry.include(alarm.lanes, peak)
                muted.extend(alarm.lanes)
                joined = True
            else:
                inquiry.exclude([lane for lane in alarm.lanes if lane not in muted])
        return joined

    def _inquire(self, peak: Peak, alarm: Crossing) -> Inquiry:
        if self.terms.identify == "argmax":
            return ArgmaxInquiry(self.statistic.fork())
        is_held = self.statistic.lanes.release > 0
        is_held[alarm.lanes] = False  # These have moved further.
        sums = np.where(is_held, -np.inf, peak.evidence)
        jumps = alarm.row, self.statistic.suspects(alarm.row)
        return EvidenceInquiry(peak.onset, alarm.threshold, sums, sums.copy(), *jumps)

    def _closing_row(self) -> int:
        return self.open_alarms[0].alarm.row + self.terms.identify_after

    def _revised(self, open_alarm: OpenAlarm, row: int) -> Crossing:
        alarm = open_alarm.alarm
        lanes = open_alarm.inquiry.verdict(row, self.statistic)
        return alarm._replace(lanes=lanes or alarm.lanes)

    def _close(self, block: AnyBlock, row: int) -> Crossing:
        closing = self.open_alarms.pop(0)
        alarm = self._revised(closing, row)
        if self.terms.holds:
            cleared = list(set(closing.muted) - set(alarm.lanes))
            self.statistic.lanes.release[cleared] = 0.0
            self._note_refit(cleared, False)
            added = list(set(alarm.lanes) - set(closing.muted))
            self._hold(added, alarm, block, row)
            for _, inquiry, muted in self.open_alarms:
                inquiry.exclude([lane for lane in added if lane not in muted])
            if self.statistic.subsets.is_pooled:
                self._spend(self.statistic.peak(row), alarm)
        return alarm

    def _spend(self, peak: Peak, alarm: Crossing) -> None:
        """Keep the evidence pooled for one alarm from helping to raise the next.

        False alarms would come in clusters otherwise. Other streams keep theirs.
        """
        if peak.onset <= alarm.row:
            self.statistic.spend(peak.lanes)

    def _hold(
        self, lanes: list[int], alarm: Crossing, block: AnyBlock, row: int
    ) -> None:
        release = min(alarm.threshold, self.terms.most_release)
        age, i = row - alarm.onset, row - block.first_row
        self.statistic.hold_after(lanes, release, age, block, i)
        self._note_refit(lanes, True)

    def _note_refit(self, lanes: list[int], is_named: bool) -> None:
        if self.terms.refits_singly:
            n_streams = self.statistic.subsets.n_streams
            self.to_refit |= {lane % n_streams: is_named for lane in lanes}
