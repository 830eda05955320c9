"""Follow the episodes of a run, with the same result however its rows are chunked.

A new row is only buffered. Every so often, and whenever the episodes are asked for, the
buffered rows and events are applied, and the rows that no later alarm can reach back
to are dropped.
"""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Protocol

from skqcd._alarms.episode import Episode, OpenEpisode, Read
from skqcd._alarms.readings import Reader, merged, since
from skqcd._mixed_family import member_of
from skqcd.bounds._scorer import Readings
from skqcd.families import Family

# Onsets are estimates: those of one change differ by a few rows, and by more where
# it took long to see.
_SLACK = 3
_REMEMBERED = 16


class Incidents(NamedTuple):
    """An immutable numbering of incidents: episodes that began together.

    An episode joins by when an incident's first episode began, not by how long that
    lasts. So an incident that stays open for months takes in no later change.
    """

    count: int = 0  # type: ignore[assignment]
    recent: tuple[tuple[int, int], ...] = ()  # the onset and alarm of each one's first

    def assign(self, onset: int, alarm: int) -> tuple[int, "Incidents"]:
        """Return a change's incident number, and the updated incidents."""
        first_number = self.count - len(self.recent) + 1
        distances = [
            (max(began - onset, onset - raised, 0), -number)
            for number, (began, raised) in enumerate(self.recent, first_number)
        ]
        if distances and min(distances)[0] <= _SLACK + (alarm - onset) // 2:
            return -min(distances)[1], self
        recent = (*self.recent, (onset, alarm))[-_REMEMBERED:]
        return self.count + 1, Incidents(self.count + 1, recent)


RECOVERED, NEW_NORMAL, ACCEPTED, MUTED = "recovered", "new normal", "accepted", "muted"


class EpisodeSettings(Protocol):
    """The detector's settings that episodes depend on."""

    @property
    def family(self) -> Family: ...
    @property
    def is_rolling(self) -> bool: ...
    @property
    def arl(self) -> float: ...


class Opening(NamedTuple):
    """An alarm by stream and side, which stay valid when more streams join."""

    row: int
    onset: int
    time: Any
    onset_time: Any
    lanes: list[tuple[int, int, int]]  # stream, side and sign
    release: float  # the recovery that ends its episodes; 0 if their holds do
    first: int  # the row from which they take their readings


class Closing(NamedTuple):
    """The end of a lane's hold, or something done to a stream after this row."""

    row: int
    stream: int
    side: int | None = None  # None for both
    outcome: str | None = None  # None if it is to be inferred from the rows
    is_late: bool = True  # whether it came after any alarm on the row


class EpisodeLog(NamedTuple):
    """An immutable record of the episodes up to some row."""

    closed: tuple[Episode, ...] = ()
    open: tuple[OpenEpisode, ...] = ()  # oldest first
    incidents: Incidents = Incidents()


class _Update:
    """A working copy of an episode log, to which events and rows are applied."""

    def __init__(
        self,
        log: EpisodeLog,
        settings: EpisodeSettings,
        read: Read,
        label: Callable[[int], Any],
    ) -> None:
        self._settings, self._read, self._label = settings, read, label
        self._before, self._incidents = log, log.incidents
        self._count = len(log.closed) + len(log.open)
        self._closed: list[Episode] = []
        # By stream and side: an episode, and then the further moves within it.
        self._open: dict[tuple[int, int], list[OpenEpisode]] = {}
        for one in log.open:
            lane = one.episode.stream, one.side
            self._open.setdefault(lane, []).append(copy(one))

    def log(self, end: int) -> EpisodeLog:
        """Follow the open episodes up to row ``end``, and return the new log."""
        stack = [one for lane in self._open for one in self._followed(lane, end)]
        stack.sort(key=lambda one: one.episode.number)
        closed = self._before.closed + tuple(self._closed)
        return EpisodeLog(closed, tuple(stack), self._incidents)

    def open(self, alarm: Opening) -> None:
        incident, (row, onset) = None, alarm[:2]
        for stream, side, sign in alarm.lanes:
            stack = self._followed((stream, side), row + 1)
            if stack and alarm.release:  # Without holds, one change alarms repeatedly.
                continue
            if incident is None:
                incident, self._incidents = self._incidents.assign(onset, row)
            when = onset, row, alarm.onset_time, alarm.time
            episode = Episode(self._count, incident, stream, sign, *when)
            one = OpenEpisode(episode, side, alarm.first, release=alarm.release)
            one.begin(self._read, self._family(one))
            if stack:
                one.begin_within(stack[0], self._family(one))
            stack.append(one)
            self._count += 1

    def close(self, event: Closing) -> None:
        for side in (0, 1) if event.side is None else (event.side,):
            if (event.stream, side) not in self._open:
                continue
            stack = self._followed((event.stream, side), event.row + 1)
            if stack and event.outcome == NEW_NORMAL and stack[0].release:
                stack[0].is_relearned = True  # It goes on until the new laws fit.
            elif stack:
                self._end(stack, event.outcome)

    def _followed(self, lane: tuple[int, int], end: int) -> list[OpenEpisode]:
        """Follow a lane's episodes up to row ``end``; return those still open."""
        stack = self._open.setdefault(lane, [])
        for one in stack[::-1]:
            if one.follow(self._read, self._family(one), end):
                self._end([one], None)
                stack.remove(one)
        return stack

    def _end(self, stack: list[OpenEpisode], outcome: str | None) -> None:
        """Close an episode on its latest row, along with its further moves."""
        outer, family = stack[0], self._family(stack[0])
        row = last = outer.end - 1
        if outcome is None:
            last = outer.last_changed(family)
            is_new = outer.is_relearned or (
                self._settings.is_rolling and outer.is_taken_up(family, last)
            )
            outcome = NEW_NORMAL if is_new else RECOVERED
        for one in stack:
            own = max(last, one.episode.alarm)
            times = {"end_time": self._label(own), "closed_time": self._label(row)}
            episode = one.summary(family, own)
            self._closed.append(episode._replace(outcome=outcome, **times))
        stack.clear()

    def _family(self, one: OpenEpisode) -> Family:
        return member_of(self._settings.family, one.episode.stream)


#: The number of rows that are buffered before they are applied.
BACKLOG = 32

Labels = tuple[int, Sequence[Any]]  # a first row, and the labels from it on


class EpisodeTracker(NamedTuple):
    """An immutable episode log, with a buffer of rows and events not yet applied."""

    log: EpisodeLog = EpisodeLog()
    blocks: tuple[Readings, ...] = ()
    labels: tuple[Labels, ...] = ()
    # The events that are not in the log yet.
    openings: tuple[Opening, ...] = ()
    closings: tuple[Closing, ...] = ()
    n_new: int = 0  # the blocks added since the last `applied`

    @property
    def is_eventful(self) -> bool:
        """Whether some episode may be open."""
        return bool(self.log.open or self.openings)

    def with_rows(self, block: Readings, labels: Sequence[Any]) -> "EpisodeTracker":
        log, blocks, named, openings, closings, n_new = self
        blocks += (block,)
        named += ((block.first, labels),)
        return EpisodeTracker(log, blocks, named, openings, closings, n_new + 1)

    def with_events(
        self, openings: Sequence[Opening] = (), closings: Sequence[Closing] = ()
    ) -> "EpisodeTracker":
        """Return the tracker with these events buffered.

        An opening on the row of an earlier one revises that one's lanes.
        """
        by_row = {one.row: one for one in self.openings}
        for one in openings:
            by_row[one.row] = by_row.get(one.row, one)._replace(lanes=one.lanes)
        return self._replace(
            openings=tuple(by_row.values()), closings=(*self.closings, *closings)
        )

    @property
    def is_due(self) -> bool:
        return self.blocks[-1].end - self.blocks[-self.n_new].first >= BACKLOG

    @property
    def end(self) -> int:
        """The row after the last. There must have been one."""
        first, labels = self.labels[-1]
        return first + len(labels)

    @property
    def last_label(self) -> Any:
        return self.labels[-1][1][-1]

    def label(self, row: int) -> Any:
        for first, labels in reversed(self.labels):
            if first <= row:
                return labels[row - first]
        return None

    def applied(self, settings: EpisodeSettings, end: int) -> "EpisodeTracker":
        """Return the tracker with the rows and events before ``end`` in its log."""
        n_old = len(self.blocks) - self.n_new
        blocks = self.blocks[:n_old] + merged(self.blocks[n_old:])
        if not self.is_eventful:
            return EpisodeTracker(self.log, blocks, self.labels)
        update = _Update(self.log, settings, Reader(blocks), self.label)
        events: list[Opening | Closing] = [*self.openings, *self.closings]
        for event in sorted((one for one in events if one.row < end), key=_order):
            if isinstance(event, Opening):
                update.open(event)
            else:
                update.close(event)
        openings = tuple(one for one in self.openings if one.row >= end)
        closings = tuple(one for one in self.closings if one.row >= end)
        return EpisodeTracker(update.log(end), blocks, self.labels, openings, closings)

    def without_rows_before(self, row: int) -> "EpisodeTracker":
        """Return the tracker without older rows, which must have been `applied`."""
        row = min([row, *(one.first for one in self.openings)])
        oldest = min([row, *(one.first for one in self.log.open)])
        labels: list[Any] = []
        for first, some in self.labels:
            labels.extend(some if first >= oldest else some[oldest - first :])
        kept = ((self.end - len(labels), labels),)
        return self._replace(blocks=since(self.blocks, row), labels=kept)

    def episodes(self, settings: EpisodeSettings, end: int) -> list[Episode]:
        """Return the episodes as they stand before row ``end``, in order of alarm."""
        log = self.applied(settings, end).log
        still_open = [
            one.summary(member_of(settings.family, one.episode.stream))
            for one in log.open
        ]
        return sorted([*log.closed, *still_open], key=lambda one: one.number)


def _order(event: Opening | Closing) -> tuple[int, int]:
    if isinstance(event, Opening):
        return event.row, 0
    return event.row, 1 if event.is_late else -1
