"""Open and close episodes, one event after another."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

from skqcd._episodes.course import Course, Episode, Read
from skqcd._episodes.incidents import Incidents
from skqcd._fitting.settings import Settings
from skqcd._mixed_family import member_of
from skqcd.families import Family

RECOVERED, NEW_NORMAL, ACCEPTED, MUTED = "recovered", "new normal", "accepted", "muted"


class Opening(NamedTuple):
    """An alarm, in terms that further streams do not renumber."""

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
    outcome: str | None = None  # None if the rows must tell
    is_late: bool = True  # whether it came after any alarm on the row


class Book(NamedTuple):
    """The episodes up to some row. Never changed."""

    closed: tuple[Episode, ...] = ()
    open: tuple[Course, ...] = ()  # oldest first
    incidents: Incidents = Incidents()


class Ledger:
    """Writes on in a copy of a book."""

    def __init__(
        self, book: Book, settings: Settings, read: Read, label: Callable[[int], Any]
    ) -> None:
        self._settings, self._read, self._label = settings, read, label
        self._book, self._incidents = book, book.incidents
        self._count = len(book.closed) + len(book.open)
        self._closed: list[Episode] = []
        # By stream and side: an episode, and then the further moves within it.
        self._open: dict[tuple[int, int], list[Course]] = {}
        for course in book.open:
            lane = course.episode.stream, course.side
            self._open.setdefault(lane, []).append(copy(course))

    def book(self, end: int) -> Book:
        """With the rows before ``end``."""
        courses = [one for lane in self._open for one in self._followed(lane, end)]
        courses.sort(key=lambda course: course.episode.number)
        closed = self._book.closed + tuple(self._closed)
        return Book(closed, tuple(courses), self._incidents)

    def open(self, alarm: Opening) -> None:
        incident, (row, onset) = None, alarm[:2]
        for stream, side, sign in alarm.lanes:
            courses = self._followed((stream, side), row + 1)
            if courses and alarm.release:  # Unheld, one change goes on raising alarms.
                continue
            if incident is None:
                incident, self._incidents = self._incidents.placing(onset, row)
            when = onset, row, alarm.onset_time, alarm.time
            episode = Episode(self._count, incident, stream, sign, *when)
            course = Course(episode, side, alarm.first, release=alarm.release)
            course.begin(self._read, self._family(course))
            if courses:
                course.begin_within(courses[0], self._family(course))
            courses.append(course)
            self._count += 1

    def close(self, event: Closing) -> None:
        for side in (0, 1) if event.side is None else (event.side,):
            if (event.stream, side) not in self._open:
                continue
            courses = self._followed((event.stream, side), event.row + 1)
            if courses and event.outcome == NEW_NORMAL and courses[0].release:
                courses[0].is_relearned = True  # It goes on until the new laws fit.
            elif courses:
                self._end(courses, event.outcome)

    def _followed(self, lane: tuple[int, int], end: int) -> list[Course]:
        """The lane's episodes that are still open after the rows before ``end``."""
        courses = self._open.setdefault(lane, [])
        for course in courses[::-1]:
            if course.follow(self._read, self._family(course), end):
                self._end([course], None)
                courses.remove(course)
        return courses

    def _end(self, courses: list[Course], outcome: str | None) -> None:
        """Close an episode on its latest row, and with it those within it."""
        outer, family = courses[0], self._family(courses[0])
        row = last = outer.end - 1
        if outcome is None:
            last = outer.last_changed(family)
            is_new = outer.is_relearned or (
                self._settings.is_rolling and outer.is_taken_up(family, last)
            )
            outcome = NEW_NORMAL if is_new else RECOVERED
        for course in courses:
            own = max(last, course.episode.alarm)
            times = {"end_time": self._label(own), "closed_time": self._label(row)}
            episode = course.summary(family, own)
            self._closed.append(episode._replace(outcome=outcome, **times))
        courses.clear()

    def _family(self, course: Course) -> Family:
        return member_of(self._settings.family, course.episode.stream)
