"""Long gaps between rows, and which of them are only closed hours.

A schedule knows the closed hours that its baseline showed again and again. A short
baseline may have seen no weekend, or one night, so those are recognised as they recur.
"""

from collections.abc import Iterable
from typing import NamedTuple

from skqcd._basics.typing import Ints
from skqcd._time.times import DAY, MINUTE, WEEK, Times

#: So many rows on end are an outage, whether they are NaN or do not come.
LONG_GAP = 50

_LONGEST_CLOSURE = 4 * DAY
_PUNCTUAL = 5 * MINUTE
_REMEMBERED = 32

#: The local times at which a gap began and ended.
Lull = tuple[int, int]


class Gap(NamedTuple):
    """At least `LONG_GAP` rows that were due and did not come."""

    row: int  # the first after it
    n_absent: int
    start: int  # the elapsed time of the last row before it
    lull: Lull

    @property
    def may_be_closure(self) -> bool:
        return self.lull[1] - self.lull[0] < _LONGEST_CLOSURE

    @property
    def is_night(self) -> bool:
        start, end = self.lull
        return end - start < DAY and start // DAY < end // DAY

    def repeats(self, earlier: Lull) -> bool:
        """Whether it is the same night as a recent one, or the same weekend."""
        start, end = self.lull
        cycle, memory = (DAY, WEEK) if end - start < DAY else (WEEK, 2 * WEEK)
        shift = round((start - earlier[0]) / cycle) * cycle
        error = max(abs(start - earlier[0] - shift), abs(end - earlier[1] - shift))
        return self.may_be_closure and 0 < shift <= memory and error <= _PUNCTUAL


def long_gaps(
    absent: Ints, latest: Times | None, times: Times, first_row: int = 0
) -> list[Gap]:
    """The long gaps before these rows, which follow one at ``latest``."""
    rows = (absent >= LONG_GAP).nonzero()[0].tolist()
    if not rows:
        return []
    before = Times.joined([latest or times[:1], times])
    return [
        Gap(
            first_row + row,
            absent.item(row),
            before.elapsed.item(row),
            (before.local.item(row), times.local.item(row)),
        )
        for row in rows
    ]


def unfamiliar(
    gaps: Iterable[Gap], lulls: tuple[Lull, ...]
) -> tuple[list[Gap], tuple[Lull, ...]]:
    """The gaps that repeat no earlier one, and the lulls to remember from now on."""
    new = []
    for gap in gaps:
        if not any(map(gap.repeats, lulls)):
            new.append(gap)
        if gap.may_be_closure:
            lulls = (*lulls, gap.lull)[-_REMEMBERED:]
    return new, lulls
