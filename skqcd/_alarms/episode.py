"""Follow one open episode, date its end, and build the table of episodes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skqcd._alarms.readings import EXPOSURE, GAIN, LEVEL, MEAN, N_COLUMNS, SD, X
from skqcd._baseline.incidents import median
from skqcd._baseline.link import IDENTITY, LOG, Link, link_slope, shifted_mean
from skqcd._baseline.model import link_of
from skqcd._jit import kernel
from skqcd._typing import Floats
from skqcd.families import Family

#: A long open episode keeps between `KEPT` and twice as many of its last rows, among
#: which its end is dated. Of older rows it keeps only the sums.
KEPT = 512
# A further move is over once this many rows are back where it began.
_ROWS_BACK = 3

Read = Callable[[int, int, int, int], Floats]


class Episode(NamedTuple):
    """One row of the episode table. Its row numbers count the rows since ``fit``."""

    number: int
    incident: int
    stream: int
    sign: int
    onset: int
    alarm: int
    onset_time: Any
    time: Any
    last: int | None = None  # the last changed row; None while it is open
    end_time: Any = None
    closed_time: Any = None
    outcome: str = "open"
    observed: float = np.nan
    expected: float = np.nan
    size: float = np.nan


@dataclass(eq=False)
class OpenEpisode:
    """An episode that has not ended, with its latest readings.

    Its arrays are replaced and never changed, so a shallow copy is independent. A
    *further move* is an episode that begins while another is open on the same lane.
    """

    episode: Episode
    side: int
    first: int  # the row at which ``readings`` begins
    readings: Floats = field(default_factory=lambda: np.empty((0, N_COLUMNS)))
    older: Floats = field(default_factory=lambda: np.zeros((2, 4)))  # see `_sums`
    peak: float = np.nan  # the largest excess up to the alarm
    level: float = np.nan  # of the bounds, at the alarm
    # The recovery that ends it, or 0 if it ends with a hold; and the recovery so far.
    release: float = 0.0
    recovery: float = 0.0
    # Of a further move: the excess that it began from, and how far it went beyond.
    floor: float = 0.0
    step: float = 0.0
    is_relearned: bool = False

    @property
    def end(self) -> int:
        return self.first + len(self.readings)

    def begin(self, read: Read, family: Family) -> None:
        """Read the rows up to and including the alarm's."""
        end = max(self.episode.alarm + 1, self.first)
        self.readings = read(self.episode.stream, self.side, self.first, end)
        if len(self.readings):
            self.peak = float(np.fmax.reduce(self._excess(self.readings, family)))

    def begin_within(self, outer: "OpenEpisode", family: Family) -> None:
        """Make this a further move, which takes the level of ``outer`` as normal."""
        end = max(self.episode.onset, outer.episode.alarm + 1) - outer.first
        if len(before := outer.readings[: max(end, 1)]):
            self.floor = float(np.nan_to_num(median(self._excess(before, family))))
        beyond = self._excess(self.readings[-1:], family)
        if len(beyond) and beyond[0] > 0:
            self.step, self.release = beyond.item(), 0.5 * _ROWS_BACK

    def follow(self, read: Read, family: Family, end: int) -> bool:
        """Read the rows before ``end``, and return whether the episode ended there.

        It reads no further than the row that shows the recovery.
        """
        while (begin := self.end) < end:
            if len(self.readings) >= 2 * KEPT:
                self.level = self._first_level(family)
                self.older = self.older + self._sums(self.readings[:KEPT], family)
                self.first, self.readings = self.first + KEPT, self.readings[KEPT:]
            stop = min(end, self.first + 2 * KEPT)
            new = read(self.episode.stream, self.side, begin, stop)
            back = len(new)
            if self.release:
                gains = self._gains(new, family)
                back, self.recovery = recover(gains, self.recovery, self.release)
            self.readings = np.concatenate([self.readings, new[: back + 1]])
            if back < len(new):
                return True
        return False

    def last_changed(self, family: Family) -> int:
        """Return the last changed row, which is the alarm's or a later one.

        The evidence at the smallest size gives a rough split into changed and normal
        rows. The change's size is their median excess, capped at the peak before the
        alarm in case it has grown since. The split is then refined at that size.
        """
        alarm, gains = self._alarm, self._gains(self.readings, family)
        if self.step:
            return self.first + alarm + _best_split(gains[alarm:], 0)
        rough, excess = _best_split(gains, alarm), self._excess(self.readings, family)
        size = float(np.fmin(median(excess[: rough + 1]), self.peak))
        last = _best_split(_votes(excess, size), alarm) if size > 0 else rough
        return self.first + last

    def is_taken_up(self, family: Family, last: int) -> bool:
        """Return whether rolling bounds have moved more than halfway to the change."""
        curve, readings = link_of(family), self.readings[self._alarm :]
        levels, mean = _levels(readings, curve), readings[0, MEAN]
        # A trend that the bounds followed all along does not count as a move.
        trend = median(np.diff(levels)) if len(levels) > 1 else 0.0
        moved = levels[-1] - self._first_level(family)
        moved -= trend * (self.end - 1 - self.episode.alarm)
        with np.errstate(all="ignore"):
            come = (shifted_mean(curve, mean, moved) - mean) / link_slope(curve, mean)
        # Use the later half: in a family of squares the centre absorbs its part first.
        changed = readings[: max(last + 1 - self.first - self._alarm, 1)]
        total, count = self._sums(changed[len(changed) // 2 :], family)[:, 3]
        return bool(self.episode.sign * come * count > abs(total) / 2)

    def summary(self, family: Family, last: int | None = None) -> Episode:
        """Return the episode with its means up to row ``last``, or so far."""
        observed, expected, size, _ = self._means(family, last).tolist()
        return self.episode._replace(
            last=last, observed=observed, expected=expected, size=abs(size)
        )

    @property
    def _alarm(self) -> int:
        """The alarm's position in ``readings``, or 0 if its row has been dropped."""
        return max(self.episode.alarm - self.first, 0)

    def _first_level(self, family: Family) -> float:
        if not np.isnan(self.level):
            return self.level
        return _levels(self.readings[self._alarm :][:1], link_of(family)).item()

    def _excess(self, rows: Floats, family: Family) -> Floats:
        """Return how far the values lie beyond the expected, on the link's scale."""
        x, mean = rows[:, X], rows[:, MEAN]
        with np.errstate(all="ignore"):
            unit = link_slope(link_of(family), mean)
            return np.asarray(self.episode.sign * (x - mean) / unit - self.floor)

    def _gains(self, rows: Floats, family: Family) -> Floats:
        """Return each row's evidence that the change goes on."""
        if not self.step:
            return rows[:, GAIN].copy()
        return np.clip(_votes(self._excess(rows, family), self.step), -0.5, 0.5)

    def _sums(self, rows: Floats, family: Family) -> Floats:
        """Return totals and counts of the observed, expected, distance and excess."""
        x, mean = rows[:, X], rows[:, MEAN]
        items = rows[:, EXPOSURE] if family.of_items == "total" else 1.0
        with np.errstate(all="ignore"):
            distance, excess = (x - mean) / rows[:, SD], self._excess(rows, family)
            options = np.array([x * items, mean * items, distance, excess])
            counts = np.isfinite(options) & np.isfinite(options[:2]).all(axis=0)
            return np.array([np.where(counts, options, 0).sum(1), counts.sum(1)])

    def _means(self, family: Family, last: int | None) -> Floats:
        rows = self.readings[: None if last is None else max(last + 1 - self.first, 0)]
        totals, counts = self.older + self._sums(rows, family)
        return np.asarray(totals / np.where(counts > 0, counts, np.nan))


def _levels(rows: Floats, curve: Link) -> Floats:
    """Return the bounds' level on each row, on the link's scale, up to a constant."""
    if not np.isnan(rows[:, LEVEL]).all():
        return rows[:, LEVEL]
    m = rows[:, MEAN] - curve.low
    if curve.link == IDENTITY:
        return m
    with np.errstate(all="ignore"):
        return np.log(m if curve.link == LOG else m / (curve.width - m))


def _votes(excess: Floats, size: float) -> Floats:
    """Return scores that are positive where the excess is nearer ``size`` than 0."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.clip(excess, -size, 2 * size) / size - 0.5)


def _best_split(gains: Floats, first: int) -> int:
    """Return the position, from ``first`` on, at which the summed gains peak."""
    with np.errstate(all="ignore"):
        return first + int(np.cumsum(gains)[first:].argmax())


@kernel
def recover(gains: Floats, recovery: float, release: float) -> tuple[int, float]:
    """Return the row on which the recovery reaches ``release``, and the recovery.

    ``gains`` are the rows' evidence for the change. If no row reaches ``release``, the
    row returned is ``len(gains)``.
    """
    for i in range(len(gains)):
        recovery = max(recovery - min(gains[i], release), 0.0)
        if recovery >= release:
            return i, recovery
    return len(gains), recovery


def episode_table(
    episodes: Sequence[Episode], names: Sequence[Hashable], time_dtype: Any
) -> pd.DataFrame:
    def column(name: str, dtype: Any) -> pd.Series:
        return pd.Series([getattr(one, name) for one in episodes], dtype=dtype)

    def once_closed(name: str) -> pd.Series:
        times = [
            one.time if one.last is None else getattr(one, name) for one in episodes
        ]
        dtype = "Int64" if time_dtype.kind in "iu" else time_dtype
        is_closed = np.array([one.last is not None for one in episodes], bool)
        return pd.Series(times, dtype=dtype).where(is_closed)

    streams = np.array([one.stream for one in episodes], np.int64)
    directions = ["up" if one.sign > 0 else "down" for one in episodes]
    return pd.DataFrame(
        {
            "stream": pd.Index(names, tupleize_cols=False)[streams],
            "direction": pd.Series(directions, dtype=object),
            "onset_time": column("onset_time", time_dtype),
            "time": column("time", time_dtype),
            "end_time": once_closed("end_time"),
            "observed": column("observed", float),
            "expected": column("expected", float),
            "size": column("size", float),
            "outcome": column("outcome", object),
            "closed_time": once_closed("closed_time"),
            "incident": column("incident", np.int64),
        },
        copy=False,
    )
