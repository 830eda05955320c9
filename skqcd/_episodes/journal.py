"""What a run keeps so as to tell its episodes, however its rows were cut.

A row is only put by. Every so often, and whenever the episodes are asked for, the
rows and events since the last time are entered in the book, and the rows that no
later alarm can reach back to are dropped.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from skqcd._episodes.course import Episode
from skqcd._episodes.ledger import Book, Closing, Ledger, Opening
from skqcd._episodes.readings import Piece, Reader, merged, since
from skqcd._fitting.settings import Settings
from skqcd._mixed_family import member_of

#: Rows that are put by before they are entered.
BACKLOG = 32

Labels = tuple[int, Sequence[Any]]  # a first row, and the labels from it on


class Journal(NamedTuple):
    """Never changed: each method returns a new journal."""

    book: Book = Book()
    pieces: tuple[Piece, ...] = ()
    labels: tuple[Labels, ...] = ()
    # The events that are not in the book yet.
    openings: tuple[Opening, ...] = ()
    closings: tuple[Closing, ...] = ()
    n_new: int = 0  # pieces since the last entry

    @property
    def is_eventful(self) -> bool:
        """Whether some episode may be open."""
        return bool(self.book.open or self.openings)

    def with_rows(self, piece: Piece, labels: Sequence[Any]) -> "Journal":
        pieces, named = (*self.pieces, piece), (*self.labels, (piece.first, labels))
        return Journal(self.book, pieces, named, *self[3:5], self.n_new + 1)

    def with_events(
        self, openings: Sequence[Opening] = (), closings: Sequence[Closing] = ()
    ) -> "Journal":
        """An opening on the row of an earlier one revises that one's lanes."""
        by_row = {one.row: one for one in self.openings}
        for one in openings:
            by_row[one.row] = by_row.get(one.row, one)._replace(lanes=one.lanes)
        return self._replace(
            openings=tuple(by_row.values()), closings=(*self.closings, *closings)
        )

    @property
    def is_due(self) -> bool:
        return self.pieces[-1].end - self.pieces[-self.n_new].first >= BACKLOG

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

    def entered(self, settings: Settings, end: int) -> "Journal":
        """With the rows and events before row ``end`` in the book."""
        n_old = len(self.pieces) - self.n_new
        pieces = self.pieces[:n_old] + merged(self.pieces[n_old:])
        if not self.is_eventful:
            return Journal(self.book, pieces, self.labels)
        ledger = Ledger(self.book, settings, Reader(pieces), self.label)
        events: list[Opening | Closing] = [*self.openings, *self.closings]
        for event in sorted((one for one in events if one.row < end), key=_turn):
            if isinstance(event, Opening):
                ledger.open(event)
            else:
                ledger.close(event)
        openings = tuple(one for one in self.openings if one.row >= end)
        closings = tuple(one for one in self.closings if one.row >= end)
        return Journal(ledger.book(end), pieces, self.labels, openings, closings)

    def forgetting(self, row: int) -> "Journal":
        """Without the rows before this one. It must have been `entered` up to there."""
        row = min([row, *(one.first for one in self.openings)])
        oldest = min([row, *(course.first for course in self.book.open)])
        labels: list[Any] = []
        for first, some in self.labels:
            labels.extend(some[max(oldest - first, 0) :])
        kept = ((self.end - len(labels), labels),)
        return self._replace(pieces=since(self.pieces, row), labels=kept)

    def episodes(self, settings: Settings, end: int) -> list[Episode]:
        """In the order of their alarms, as they stand after the rows before ``end``."""
        book = self.entered(settings, end).book
        still_open = [
            course.summary(member_of(settings.family, course.episode.stream))
            for course in book.open
        ]
        return sorted([*book.closed, *still_open], key=lambda one: one.number)


def _turn(event: Opening | Closing) -> tuple[int, int]:
    if isinstance(event, Opening):
        return event.row, 0
    return event.row, 1 if event.is_late else -1
