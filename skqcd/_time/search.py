"""Find the season in a baseline: for ``period="auto"``, and to warn of one left out.

The calendar's own cycles are always tried, and others where the data suggest them,
which takes more evidence. A longer season replaces one inside it only if it adds to it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Array, Bools, Floats, Ints
from skqcd._time import harmonics
from skqcd._time.harmonics import Fold
from skqcd._time.period import Period
from skqcd._time.schedule import Schedule
from skqcd._time.season import learn_season
from skqcd._time.times import DAY, HOUR, MONTH, WEEK, Times

_FEWEST_ROWS = 14
_FEWEST_MOVES = 6  # Any two events are one period apart.
_USUAL_PERIODS = (4, 7, 12, 24, 48, 52, 168, 336, 365)  # where there are no dates
_LEAST_GAIN = 0.05  # of the variance left, for a longer season to replace a shorter
_TALL = 2  # standard deviations: one such phase matters, however long the season


class _Standard(NamedTuple):
    risk: float  # of finding a season where there is none, over all streams
    share: float  # of the variance, that a season must explain to matter
    most_values: int  # The latest rows are read, up to so many values.
    is_thorough: bool  # Whether to try the calendar on streams that show no sign.


_TO_USE = _Standard(0.02, 0.05, 2**23, True)
_TO_WARN = _Standard(1e-4, 0.25, 2**20, False)


class _Candidate(NamedTuple):
    period: Period
    length: int
    places: Ints  # each slot's cycle × length + its phase
    is_usual: bool


def find_period(
    x: Floats, schedule: Schedule | None, times: Times | None
) -> Period | None:
    """The season that serves the most streams, or None if none has one."""
    rows = _latest(x, _TO_USE)
    z = harmonics.standardised(x[rows])
    if len(z) > 1:  # A season too faint in each stream may be plain in their sum.
        z = np.vstack([z, harmonics.standardised(np.nansum(z, axis=0)[:, None])])
    votes = Counter(_search(z, schedule, times and times[rows], _TO_USE))
    found = [period for period in votes if period is not None]

    def support(period: Period) -> tuple[int, int]:
        inside = [one for one in found if one.rows and period.rows % one.rows == 0]
        # One stream in a hundred with a cycle of its own does not lengthen all.
        if period.months or 100 * votes[period] < len(z):
            inside = [period]
        return sum(votes[one] for one in inside), -period.rows

    return max(found, key=support, default=None)


def seasons_left_out(
    x: Floats, phases: Ints, schedule: Schedule | None, times: Times | None
) -> list[int | str | None]:
    """For each stream, the ``period`` of a marked season that ``phases`` miss."""
    rows = _latest(x, _TO_WARN)
    z = harmonics.standardised(x[rows])
    if len(phases) > 1:
        z = harmonics.standardised(_less_phase_means(z, phases[rows]).T)
    periods = _search(z, schedule, times and times[rows], _TO_WARN)
    return [period and (period.rows or "1M") for period in periods]


def spread_of(x: Floats) -> Floats:
    """Values whose level has the season of the spread of ``x``."""
    return abs(harmonics.standardised(x).T).astype(float)


def _latest(x: Floats, standard: _Standard) -> slice:
    return slice(-max(standard.most_values // x.shape[1], 1024), None)


def _less_phase_means(z: Array, phases: Ints) -> Array:
    order = np.argsort(phases, kind="stable")
    _, starts, group = np.unique(phases[order], return_index=True, return_inverse=True)
    z = z[:, order]
    totals = np.add.reduceat(np.nan_to_num(z), starts, axis=1)
    counts = np.add.reduceat(z == z, starts, axis=1, dtype=np.int32)
    return (z - (totals / np.maximum(counts, 1))[:, group])[:, np.argsort(order)]


def _search(
    z: Array, schedule: Schedule | None, times: Times | None, standard: _Standard
) -> list[Period | None]:
    found: list[Period | None] = [None] * len(z)
    if z.shape[1] < _FEWEST_ROWS:
        return found
    has_moves = np.count_nonzero(abs(z) > 1e-4, axis=1) >= _FEWEST_MOVES
    z, usual = _in_slots(z, schedule, times)
    seen, z = z == z, harmonics.detrended(z)
    n_slots, risk = z.shape[1], standard.risk / len(z) / 2
    if n_slots < _FEWEST_ROWS:
        return found
    has_sign = harmonics.may_repeat(z, risk / n_slots) & has_moves

    # Streams that suggest the same periods are tested together.
    groups: dict[frozenset[int], list[int]] = defaultdict(list)
    if standard.is_thorough:
        groups[frozenset()] = np.flatnonzero(has_moves & ~has_sign).tolist()
    if has_sign.any():
        likely = harmonics.likely_periods(z[has_sign]).tolist()
        for stream, lengths in zip(
            np.flatnonzero(has_sign).tolist(), likely, strict=True
        ):
            groups[frozenset(lengths)].append(stream)
    for lengths, streams in groups.items():
        others = sorted(lengths - {one.period.rows for one in usual})
        candidates = usual + [
            _Candidate(Period(rows=rows), rows, np.arange(n_slots), False)
            for rows in others
        ]
        if streams and candidates:
            best = _choose(z[streams], seen[streams], candidates, risk, standard.share)
            for stream, period in zip(streams, best, strict=True):
                found[stream] = period
    return found


def _in_slots(
    z: Array, schedule: Schedule | None, times: Times | None
) -> tuple[Array, list[_Candidate]]:
    """The rows with NaN where some are missing, and the calendar's cycles in them."""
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
    if schedule.axis == "elapsed" and DAY % schedule.step == 0:
        slots = (
            learn_season(Period(microseconds=DAY), schedule, times).schedule or slots
        )
    ticks = slots.ticks(times)
    # Of stretches that lie far apart, the one with the most rows.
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


def _choose(
    z: Array, seen: Bools, candidates: list[_Candidate], risk: float, share: float
) -> Iterator[Period | None]:
    """Each stream's season, among the candidates."""
    candidates = sorted(candidates, key=lambda one: one.length)
    folds = [Fold.of(z, seen, one.places, one.length) for one in candidates]
    n_rows = np.maximum(seen.sum(axis=1), 1)
    variance = np.einsum("ij,ij->i", z, z) / n_rows
    n_usual = sum(one.is_usual for one in candidates)
    levels = [risk / (n_usual if one.is_usual else z.shape[1]) for one in candidates]

    @cache
    def adds(k: int, inner: int | None) -> Bools:
        """Whether candidate ``k`` is real, and has more than the one inside it."""
        if inner is None:
            return folds[k].chance() < levels[k]
        short, long = folds[inner], folds[k]
        is_rows = candidates[k].period.rows and candidates[inner].period.rows
        if not is_rows or long.length % short.length or long.length == short.length:
            return np.zeros(len(z), bool)
        gains = long.variance < (1 - _LEAST_GAIN) * short.variance
        return gains & (long.chance(short.length) < levels[k])

    misfits = np.array(
        [
            np.where(adds(k, None), n_rows * np.log(fold.white_variance), np.inf)
            + fold.length
            - candidates[k].is_usual * (10 + 4 * math.sqrt(fold.length))
            for k, fold in enumerate(folds)
        ]
    )
    for stream, best in enumerate(misfits.argmin(axis=0).tolist()):
        if np.isinf(misfits[best, stream]):
            yield None
            continue
        # Begin with the shortest season inside the best, and lengthen it while it pays.
        chosen, *inside = (
            k
            for k in np.flatnonzero(np.isfinite(misfits[:, stream])).tolist()
            if folds[best].length % folds[k].length == 0
        )
        for k in [*inside, *range(best + 1, len(folds))]:
            if adds(k, chosen)[stream]:
                chosen = k
        left, height = folds[chosen].variance[stream], folds[chosen].height[stream]
        matters = left < (1 - share) * variance[stream] or height > _TALL * left**0.5
        yield candidates[chosen].period if matters else None
