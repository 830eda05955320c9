"""Turn crossings of the threshold into alarms, and hold, restart or stop after them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skqcd._alarms.identification import (
    ByArgmax,
    ByEvidence,
    Identification,
    PeerGroup,
    convincing,
)
from skqcd._cusum.statistic import Peak, Statistic
from skqcd._cusum.trace import Trace
from skqcd.bounds._evidence import Block
from skqcd.bounds._scorer import Detail


class PolicyOptions(NamedTuple):
    """The parameters that a policy obeys."""

    after_alarm: str
    identify: str
    identify_after: int
    # Caps the recovery that ends a hold: a pooled threshold is too high for one lane.
    most_release: float
    # Under "refit": hold the named streams and pause for them, rather than stop.
    refits_singly: bool = False
    peers: PeerGroup | None = None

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
    identification: Identification
    held: list[int]  # the lanes held on its account so far


#: A hold's end: its row, its lane, and whether final identification cleared it.
Release = tuple[int, int, bool]


@dataclass(eq=False, slots=True)
class Decisions:
    """The alarms and other events that a policy found in a block."""

    n_rows: int  # taken: all, unless it stopped, or paused for a stream to be refitted
    alarms: dict[int, Crossing]  # the new and the revised ones, by row
    releases: list[Release]
    to_refit: dict[int, bool]  # the streams that were just named, or cleared (False)
    trace: Trace | None = None


@dataclass(eq=False)
class Policy:
    """A statistic, and the decisions that follow each of its threshold crossings."""

    options: PolicyOptions
    statistic: Statistic
    open_alarms: list[OpenAlarm]
    stopped: bool = False

    def fork(self, n_rows: float) -> "Policy":
        """Return an independent copy, with room for ``n_rows`` more rows."""
        copies = [
            OpenAlarm(alarm, identification.fork(), list(held))
            for alarm, identification, held in self.open_alarms
        ]
        return Policy(self.options, self.statistic.fork(n_rows), copies, self.stopped)

    def widened(self, fresh: "Policy", most: int) -> "Policy":
        """Return this policy's state, extended to the new streams of ``fresh``."""
        like, old = fresh.statistic, self.statistic.subsets.n_streams

        def moved(lanes: list[int]) -> list[int]:
            return [lane // old * like.subsets.n_streams + lane % old for lane in lanes]

        open_alarms = [
            OpenAlarm(
                alarm._replace(lanes=moved(alarm.lanes)),
                identification.widened(like, old, most),
                moved(held),
            )
            for alarm, identification, held in self.open_alarms
        ]
        statistic = self.statistic.widened(like.subsets, like.sizes, most)
        return Policy(fresh.options, statistic, open_alarms, self.stopped)

    def advance(self, block: Block, detail: Detail) -> Decisions:
        """Run the statistic over a block, act on each crossing; return the events."""
        alarms: dict[int, Crossing] = {}
        releases: list[Release] = []
        to_refit: dict[int, bool] = {}
        i, first_row, was_stopped = 0, block.first_row, self.stopped
        is_traced = detail.trace and not was_stopped
        trace = Trace(self.statistic, block, detail.limits) if is_traced else None
        while i < block.n_rows and self.stopped == was_stopped and not to_refit:
            begin, i, reached = i, block.n_rows, False
            if self.open_alarms:
                i = min(i, self._closing_row() - first_row + 1)
            if not self.stopped:
                i, reached, ended = (trace or self.statistic).advance(block, begin, i)
                for row, lane in ended:
                    releases.append((row, lane, False))
            for open_alarm in self.open_alarms:
                open_alarm.identification.observe(block, begin, i)
            row = first_row + i - 1
            if reached:
                alarm, is_new = self._cross(block, row)
                if is_new:
                    alarms[row] = alarm
                to_refit |= self._refits(alarm.lanes, True)
            if self.open_alarms and row == self._closing_row():
                was_held = self.statistic.holds.release > 0
                alarm, cleared, added = self._close(block, row)
                alarms[alarm.row] = alarm
                releases += [
                    (row, lane, True) for lane in sorted(cleared) if was_held[lane]
                ]
                to_refit |= self._refits(cleared, False) | self._refits(added, True)
        for open_alarm in self.open_alarms:
            alarms[open_alarm.alarm.row] = self._revised(open_alarm, first_row + i - 1)
        return Decisions(i, alarms, releases, to_refit, trace)

    def dismiss(self, streams: list[int], row: int) -> None:
        """Clear these streams' evidence and holds, as they stand after ``row``.

        An open alarm keeps those of them that it names already, and can add no others.
        """
        lanes = self.statistic.lanes_of(streams)
        for one in self.open_alarms:
            named = set(self._revised(one, row).lanes)
            one.held.extend(lane for lane in lanes if lane in named)
            one.identification.exclude([lane for lane in lanes if lane not in named])
        self.statistic.dismiss(streams)

    def _cross(self, block: Block, row: int) -> tuple[Crossing, bool]:
        """Name a crossing's streams and act on it; return it and whether it is new."""
        options, statistic = self.options, self.statistic
        position = min(row - block.first_row, len(block.thresholds) - 1)
        threshold = block.thresholds.item(position)
        peak = statistic.peak(row)
        lanes = peak.lanes
        if options.identify == "evidence" and statistic.n_lanes > 1:
            shown = peak.evidence, statistic.holds.suspects(row)
            lanes = convincing(*shown, threshold, statistic.subsets, lanes[0])
        if options.peers is not None:
            lanes = options.peers.held(lanes, peak.evidence)
        alarm = Crossing(row, peak.onset, lanes, peak.value, threshold)

        is_new = not (self.open_alarms and self._joins_open_alarm(alarm, peak))
        if is_new and options.identify_after:
            identification = self._identification(peak, alarm)
            self.open_alarms.append(OpenAlarm(alarm, identification, list(lanes)))
        if options.holds:
            self._hold(lanes, alarm, block, row)
            if not options.identify_after and len(peak.lanes) > 1:
                self._spend(peak, alarm)
        elif options.after_alarm == "restart":
            statistic.restart()
        else:
            self.stopped = True
        return alarm, is_new

    def _close(self, block: Block, row: int) -> tuple[Crossing, list[int], list[int]]:
        """Finish the oldest open alarm; return it, with the lanes cleared and added."""
        closing = self.open_alarms.pop(0)
        alarm = self._revised(closing, row)
        if not self.options.holds:
            return alarm, [], []
        cleared = list(set(closing.held) - set(alarm.lanes))
        self.statistic.holds.release[cleared] = 0.0
        added = list(set(alarm.lanes) - set(closing.held))
        self._hold(added, alarm, block, row)
        for _, identification, held in self.open_alarms:
            identification.exclude([lane for lane in added if lane not in held])
        if self.statistic.subsets.is_pooled:
            self._spend(self.statistic.peak(row), alarm)
        return alarm, cleared, added

    def _hold(self, lanes: list[int], alarm: Crossing, block: Block, row: int) -> None:
        release = min(alarm.threshold, self.options.most_release)
        self.statistic.hold(
            lanes, release, row - alarm.onset, block, row - block.first_row
        )

    def _refits(self, lanes: list[int], is_named: bool) -> dict[int, bool]:
        if not self.options.refits_singly:
            return {}
        return {lane % self.statistic.subsets.n_streams: is_named for lane in lanes}

    def _joins_open_alarm(self, alarm: Crossing, peak: Peak) -> bool:
        """Merge the crossing into an open alarm if it can, and return whether it did.

        Under "hold", a change that began no later than an open alarm is part of it.
        """
        if not self.options.holds:
            return False
        joined = False
        for earlier, identification, held in self.open_alarms:
            if not joined and alarm.onset <= earlier.row:
                identification.include(alarm.lanes, peak)
                held.extend(alarm.lanes)
                joined = True
            else:
                identification.exclude(
                    [lane for lane in alarm.lanes if lane not in held]
                )
        return joined

    def _identification(self, peak: Peak, alarm: Crossing) -> Identification:
        if self.options.identify == "argmax":
            return ByArgmax(self.statistic.fork())
        is_held = self.statistic.holds.release > 0
        is_held[alarm.lanes] = False  # These have moved further.
        sums = np.where(is_held, -np.inf, peak.evidence)
        jumps = alarm.row, self.statistic.holds.suspects(alarm.row)
        return ByEvidence(peak.onset, alarm.threshold, sums, sums.copy(), *jumps)

    def _closing_row(self) -> int:
        return self.open_alarms[0].alarm.row + self.options.identify_after

    def _revised(self, open_alarm: OpenAlarm, row: int) -> Crossing:
        alarm = open_alarm.alarm
        lanes = open_alarm.identification.named(row, self.statistic)
        return alarm._replace(lanes=lanes or alarm.lanes)

    def _spend(self, peak: Peak, alarm: Crossing) -> None:
        """Keep the evidence pooled for one alarm from helping to raise the next.

        False alarms would come in clusters otherwise. Other streams keep theirs.
        """
        if peak.onset <= alarm.row:
            self.statistic.spend(peak.lanes)
