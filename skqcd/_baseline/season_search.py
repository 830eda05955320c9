"""Find the season in a baseline: for ``period="auto"``, and to warn of one left out.

The calendar's own cycles are always tried, and others where the data suggest them,
which takes more evidence. A longer season replaces one inside it only if it adds to it.
"""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skqcd._baseline import harmonics
from skqcd._baseline.harmonics import Fold
from skqcd._data.schedule import Schedule
from skqcd._data.season import learn_season
from skqcd._data.times import DAY, HOUR, MINUTE, MONTH, WEEK, Period, Times
from skqcd._typing import Array, Bools, Floats, Ints

_FEWEST_ROWS = 14
# A few events can line up by chance, so a stream needs this many moves from its usual
# value, and its season must account for twice as many or for nearly all.
_FEWEST_MOVES = 6
_USUAL_PERIODS = (4, 7, 12, 24, 48, 52, 168, 336, 365)  # where there are no dates
_LEAST_GAIN = 0.05  # of the variance left, for a longer season to replace a shorter
_TALL = 2  # standard deviations: one such phase matters, however long the season
# Bin widths, each of which divides the day.
_WIDTHS = (
    *(k * MINUTE for k in (1, 2, 5, 10, 15, 30)),
    *(k * HOUR for k in (1, 2, 3, 4, 6)),
    DAY,
)
_ROWS_PER_BIN = 1.5  # so that most bins have one


class _Criteria(NamedTuple):
    risk: float  # of finding a season where there is none, over all streams
    share: float  # of the variance, that a season must explain to matter
    most_values: int  # The latest rows are read, up to this many values.
    is_thorough: bool  # Whether to try the calendar on streams that show no sign.
    longest: float = math.inf  # in rows


TO_USE = _Criteria(0.02, 0.05, 2**23, True)
_TO_WARN = _Criteria(1e-4, 0.25, 2**20, False)


class _Candidate(NamedTuple):
    period: Period
    length: int
    places: Ints  # each slot's cycle × length + its phase
    is_usual: bool


def find_period(
    x: Floats,
    schedule: Schedule | None,
    times: Times | None,
    longest: float = math.inf,
) -> Period | None:
    """Return the period that serves the most streams, or None if none has a season.

    It has at most ``longest`` rows.
    """
    rows, criteria = _latest(x, TO_USE), TO_USE._replace(longest=longest)
    z = harmonics.with_sum(harmonics.standardised(x[rows]))
    votes = Counter(_search(z, schedule, times and times[rows], criteria))
    found = [period for period in votes if period is not None]

    def support(period: Period) -> tuple[int, int]:
        inside = [one for one in found if _contains(period, one)]
        # One stream in a hundred with a cycle of its own does not lengthen all.
        if period.months or 100 * votes[period] < len(z):
            inside = [period]
        return sum(votes[one] for one in inside), -(period.rows or period.microseconds)

    return max(found, key=support, default=None)


def seasons_left_out(
    x: Floats, phases: Ints, schedule: Schedule | None, times: Times | None
) -> list[Period | None]:
    """Return, by stream, the period of any strong season that ``phases`` miss."""
    rows = _latest(x, _TO_WARN)
    z = harmonics.deseasonalised(x[rows], phases[rows])
    periods = _search(z, schedule, times and times[rows], _TO_WARN)
    # Taking out the phases' means can leave a trace of the very season that they have.
    n_phases = int(phases.max()) + 1
    return [
        None if one is None or (one.rows and n_phases % one.rows == 0) else one
        for one in periods
    ]


def absolute_deviations(x: Floats) -> Floats:
    """Return absolute deviations, whose level has the season of the spread of ``x``."""
    return abs(harmonics.standardised(x).T).astype(float)


def _contains(outer: Period, inner: Period) -> bool:
    if outer.rows and inner.rows:
        return outer.rows % inner.rows == 0
    spans = outer.microseconds, inner.microseconds
    return all(spans) and spans[0] % spans[1] == 0


def _latest(x: Floats, criteria: _Criteria) -> slice:
    return slice(-max(criteria.most_values // x.shape[1], 1024), None)


def _search(
    z: Array, schedule: Schedule | None, times: Times | None, criteria: _Criteria
) -> list[Period | None]:
    """Return each stream's period. Without fixed slots, try clock and row count."""
    found = _search_slots(z, schedule, times, criteria)
    if schedule is None or times is None or schedule.is_anchored:
        return found
    if (binned := _in_bins(z, schedule.pace, times)) is None:
        return found
    step = round(binned[1].step)
    for stream, period in enumerate(_search_slots(*binned, criteria)):
        span = step * period.rows if period else 0
        # Rows that only drift keep a shorter cycle well enough by their count.
        if span and WEEK % span == 0 and (span >= DAY or schedule.axis == "irregular"):
            found[stream] = Period(microseconds=span)
    return found


def _search_slots(
    z: Array, schedule: Schedule | None, times: Times | None, criteria: _Criteria
) -> list[Period | None]:
    found: list[Period | None] = [None] * len(z)
    moves = np.count_nonzero(abs(z) > 1e-4, axis=1)
    z, usual = _in_slots(z, schedule, times)
    n_slots, risk = z.shape[1], criteria.risk / len(z) / 2
    if n_slots < _FEWEST_ROWS:
        return found
    seen, z = z == z, harmonics.detrended(z)
    has_moves = moves >= _FEWEST_MOVES
    promising = np.flatnonzero(harmonics.may_repeat(z, risk / n_slots) & has_moves)

    tried = np.flatnonzero(has_moves) if criteria.is_thorough else promising
    trials = [
        _Trial(one, z, seen, tried, risk / len(usual)) for one in usual if len(tried)
    ]
    if len(promising):
        likely = harmonics.likely_periods(z[promising])
        for rows in set(likely.ravel().tolist()) - {one.period.rows for one in usual}:
            candidate = _Candidate(Period(rows=rows), rows, np.arange(n_slots), False)
            streams = promising[(likely == rows).any(axis=1)]
            trials.append(_Trial(candidate, z, seen, streams, risk / n_slots))

    passed = defaultdict(list)
    for trial in sorted(trials, key=lambda trial: trial.length):
        for stream in trial.misfits if trial.length <= criteria.longest else ():
            passed[stream].append(trial)
    for stream, own in passed.items():
        chosen = _choose(stream, own)
        if chosen.matters(stream, criteria.share, moves[stream]):
            found[stream] = chosen.period
    return found


class _Trial:
    """A candidate period, tested on some of the streams."""

    def __init__(
        self, candidate: _Candidate, z: Array, seen: Bools, streams: Ints, alpha: float
    ) -> None:
        self.period, self.length, places, is_usual = candidate
        z, seen = z[streams], seen[streams]
        self._fold, self._alpha = Fold.of(z, seen, places, self.length), alpha
        self._place = {stream: k for k, stream in enumerate(streams.tolist())}
        self._is_real: dict[int, Bools] = {}
        n_rows = np.maximum(seen.sum(axis=1), 1)
        self._total = np.square(z).sum(axis=1) / n_rows + 1e-30
        misfit = n_rows * np.log(self._fold.white_variance + 1e-30) + self.length
        # Over a few cycles, 51 or 53 weeks fit much as well as the year.
        misfit -= is_usual * (10 + 4 * math.sqrt(self.length))
        real = self._beyond(1)
        #: The misfit of each stream that has this season; lower is better.
        self.misfits = dict(zip(streams[real].tolist(), misfit[real], strict=True))

    def variance(self, stream: int) -> float:
        return self._fold.variance.item(self._place[stream])

    def contains(self, other: "_Trial") -> bool:
        are_rows = bool(self.period.rows and other.period.rows)
        return self is other or (are_rows and self.length % other.length == 0)

    def adds_to(self, inner: "_Trial", stream: int) -> bool:
        gain = 1 - self.variance(stream) / inner.variance(stream)
        return gain > _LEAST_GAIN and self._beyond(inner.length)[self._place[stream]]

    def matters(self, stream: int, share: float, moves: int) -> bool:
        k, left = self._place[stream], self.variance(stream)
        explained = 1 - left / self._total[k]
        if explained < min(2 * _FEWEST_MOVES / moves, 0.9):
            return False
        return explained > share or self._fold.height[k] > _TALL * math.sqrt(left)

    def _beyond(self, length: int) -> Bools:
        if length not in self._is_real:
            self._is_real[length] = self._fold.p_value(length) < self._alpha
        return self._is_real[length]


def _choose(stream: int, trials: list[_Trial]) -> _Trial:
    """Begin with the shortest season inside the best, and lengthen it while it pays."""
    best = min(trials, key=lambda trial: trial.misfits[stream])
    chosen, *longer = (
        one for one in trials if best.contains(one) or one.contains(best)
    )
    for trial in longer:
        if trial.contains(chosen) and trial.adds_to(chosen, stream):
            chosen = trial
    return chosen


def _in_slots(
    z: Array, schedule: Schedule | None, times: Times | None
) -> tuple[Array, list[_Candidate]]:
    """Return the rows in their slots, NaN where missing, and the calendar's cycles."""
    n_rows = z.shape[1]
    if schedule is None or times is None or schedule.axis == "irregular":
        return z, [
            _Candidate(Period(rows=rows), rows, np.arange(n_rows), True)
            for rows in _USUAL_PERIODS
            if 2 * rows <= n_rows
        ]
    spans = (HOUR, DAY, WEEK, 12 * MONTH)
    lengths = {int(span / schedule.pace + 0.02) for span in spans} - {0, 1}
    periods = [Period(rows=rows) for rows in sorted(lengths) if 2 * rows <= n_rows]
    if (schedule.axis, schedule.step) == ("local", DAY) and n_rows >= 62:
        periods.append(Period(months=1))
    slots = schedule
    if schedule.axis == "elapsed":  # People's days follow the local clock.
        offset = times.local[0] - times.elapsed[0]
        slots = replace(schedule, axis="local", origin=schedule.origin + offset)
    ticks = slots.ticks(times)
    # Of stretches that lie far apart, keep the one with the most rows.
    first = np.argmax(np.searchsorted(ticks, ticks + 2 * n_rows) - np.arange(n_rows))
    kept = (ticks >= ticks[first]) & (ticks < ticks[first] + 2 * n_rows)
    ticks = ticks[kept] - ticks[first]
    laid = np.full((len(z), ticks.max() + 1), np.nan, z.dtype)
    laid[:, ticks] = z[:, kept]
    candidates = []
    for period in periods:
        season, places = learn_season(period, schedule, times), np.arange(laid.shape[1])
        if season.kind != "slots":
            phases = season.phases(times[kept])
            cycles = np.cumsum(np.diff(phases, prepend=phases[0]) < 0)
            # An empty slot has no date, and goes where it can displace no row.
            taken = cycles * season.length + phases - phases[0]
            places = np.full_like(places, taken.max() + 1)
            places[ticks] = taken
        if places.max() + 1 >= 2 * season.length:
            candidates.append(_Candidate(period, season.length, places, True))
    return laid, candidates


def _in_bins(
    z: Array, pace: float, times: Times
) -> tuple[Array, Schedule, Times] | None:
    """Average ``z`` (streams, rows) in bins of local time; None if it is too sparse."""
    if pace > 2 * DAY:
        return None
    width = next((one for one in _WIDTHS if one >= _ROWS_PER_BIN * pace), DAY)
    if width == DAY and pace <= _WIDTHS[-2]:  # A day of one bin would show no day.
        width = _WIDTHS[-2]
    order = np.argsort(times.local, kind="stable")
    ticks = times.local[order] // width
    # Of stretches that lie far apart, keep the one with the most rows.
    ends = np.searchsorted(ticks, ticks + 4 * len(ticks))
    first = int(np.argmax(ends - np.arange(len(ticks))))
    ticks, z = ticks[first : ends[first]], z[:, order[first : ends[first]]]
    filled, starts = np.unique(ticks - ticks[0], return_index=True)
    totals = np.add.reduceat(np.nan_to_num(z), starts, axis=1)
    counts = np.add.reduceat(z == z, starts, axis=1, dtype=np.int32)
    means = np.full((len(z), filled[-1] + 1), np.nan, z.dtype)
    means[:, filled] = totals / np.where(counts, counts, np.nan)
    local = (ticks[0] + np.arange(means.shape[1])) * width
    return means, Schedule.even("local", width, float(local[0])), Times(local, local)
