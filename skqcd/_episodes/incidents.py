"""Which episodes began together."""

from typing import NamedTuple

# Onsets are estimates: those of one change differ by a few rows, and by more where
# it took long to see.
_SLACK = 3
_REMEMBERED = 16


class Incidents(NamedTuple):
    """Never changed.

    An incident is the time at which its first episode began, and not the time for
    which it lasts. So one that stays open for months takes in nothing later.
    """

    count: int = 0  # type: ignore[assignment]
    recent: tuple[tuple[int, int], ...] = ()  # the onset and alarm of each one's first

    def placing(self, onset: int, alarm: int) -> tuple[int, "Incidents"]:
        """The number for a change with these rows, and the incidents with it."""
        first_number = self.count - len(self.recent) + 1
        distances = [
            (max(began - onset, onset - raised, 0), -number)
            for number, (began, raised) in enumerate(self.recent, first_number)
        ]
        if distances and min(distances)[0] <= _SLACK + (alarm - onset) // 2:
            return -min(distances)[1], self
        recent = (*self.recent, (onset, alarm))[-_REMEMBERED:]
        return self.count + 1, Incidents(self.count + 1, recent)
