"""Find a baseline's outlying days that recur on the calendar, as holidays do.

Some of the calendar's rules meet outlying days in several years by chance, so their
number is tested against that of as many days at random. The *likely* days need no
second year: 25 December, 1 January, and the days next to a known holiday.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skqcd._baseline.day_rules import DayRules
from skqcd._baseline.incidents import median, usual_spread
from skqcd._baseline.level import WINSOR
from skqcd._data.holidays import Holidays
from skqcd._data.times import DAY, Times
from skqcd._typing import Array, Bools, Floats, Ints

_RISK = 1e-3  # of a false finding, per test, over all streams
_OUTLYING = 4  # spreads of a day's size beyond that of its neighbours
_SAMPLED_DAYS = 400  # from which the usual size and its spread are taken
_NEAR = 10  # days on each side that are a day's neighbours
_APART = 4  # days between two rules that one incident a year would not explain
_TRUE_PER_FALSE = 4  # rules that are named, for each that chance would give


class Recurring(NamedTuple):
    names: list[str]  # such as "4 July", the surest first
    dates: list[str]  # in the baseline


def recurring_days(
    residuals: Floats, aside: Bools, days: Ints, holidays: Holidays | None
) -> dict[int, Recurring]:
    """Return the recurring days of each stream that has some.

    ``days`` has each row's date, and ``aside`` flags the values that were incidents.
    """
    days, starts = np.unique(np.maximum.accumulate(days), return_index=True)
    rules = DayRules.of(days)
    is_likely = rules.is_common | _is_beside(days, holidays)
    if rules.hits(np.ones(len(days), bool)).max() < 2 and is_likely.sum() < 2:
        return {}
    size: Array = np.minimum(abs(residuals), WINSOR).astype(np.float32)
    size[aside] = WINSOR
    size, n_streams = _means(size, starts), size.shape[1]
    if n_streams > 1:  # Days too faint in each stream may be plain in their mean.
        size = np.hstack([size, _means(size.T, np.zeros(1, np.int64)).T])
    is_seen, is_out = size == size, _outlying(size)

    found = {}
    is_promising = (rules.hits(is_out) > np.maximum(rules.hits(is_seen) // 2, 1)).any(
        axis=0
    )
    for s in np.flatnonzero(is_promising | (is_out[is_likely].sum(axis=0) > 1)):
        risk = _RISK / n_streams if s < n_streams else _RISK
        chosen = _recurring_rules(rules, is_out[:, s], is_seen[:, s], risk)
        likely = _likely_days(rules, size[:, s], is_out[:, s], is_likely, risk)
        if chosen or len(likely):
            found[int(s)] = _describe(rules, chosen, likely.tolist())
    if shared := found.pop(n_streams, None):
        is_named = np.isin(days, np.array(shared.dates, "M8[D]").astype(np.int64))
        hits = is_out[is_named & is_out[:, -1], :-1]
        found |= dict.fromkeys(np.flatnonzero(hits.mean(axis=0) > 0.5).tolist(), shared)
    return found


def _is_beside(days: Ints, holidays: Holidays | None) -> Bools:
    if holidays is None:
        return np.zeros(len(days), bool)
    before, after = (days - 1) * DAY, (days + 1) * DAY
    return holidays.mask(Times(before, before)) | holidays.mask(Times(after, after))


def _means(values: Floats, starts: Ints) -> Floats:
    """Return the mean of each run of rows; NaN where it has no values."""
    if len(starts) == len(values):
        return values
    is_seen = values == values
    counts = np.add.reduceat(is_seen, starts, dtype=np.int32)
    totals = np.add.reduceat(np.where(is_seen, values, 0), starts)
    return totals / np.where(counts, counts, np.nan)


def _outlying(size: Floats) -> Bools:
    """Flag the days that stand out from their neighbours, as a wide season's do not."""
    # Sample days at random: a stride could keep step with the week.
    sample = size[np.random.default_rng(0).permutation(len(size))[:_SAMPLED_DAYS]]
    usual = median(sample)
    room = _OUTLYING * usual_spread(sample - usual)
    day, stream = np.nonzero(size > usual + room)
    near = np.clip(day + np.arange(-_NEAR, _NEAR + 1)[:, None], 0, len(size) - 1)
    is_out = np.zeros(size.shape, bool)
    is_out[day, stream] = size[day, stream] > median(size[near, stream]) + room[stream]
    return is_out


def _recurring_rules(
    rules: DayRules, is_out: Bools, is_seen: Bools, risk: float
) -> list[int]:
    """Return the rules that meet one stream's outlying days beyond chance."""
    hits, seen = rules.hits(is_out), rules.hits(is_seen)
    rate, needed = rules.chance(is_out, is_seen), range(2, hits.max() + 1)
    for least in needed:
        enough = np.maximum(least, seen // 2 + 1)
        passed, can = np.flatnonzero(hits >= enough), seen >= enough
        by_chance = special.bdtrc(enough[can] - 1, seen[can], rate[can]).sum()
        if len(passed) <= _TRUE_PER_FALSE * by_chance:
            continue
        chosen = rules.distinct(
            passed[np.argsort(-hits[passed], kind="stable")], is_out
        )
        places = [rules.days[rules.days_of(one)[0]] % 365.25 for one in chosen]
        count = 1 + np.count_nonzero(np.diff(np.sort(places)) > _APART)
        if special.pdtrc(count - 1, by_chance) < risk / len(needed):
            return chosen
    return []


def _likely_days(
    rules: DayRules, size: Floats, is_out: Bools, is_likely: Bools, risk: float
) -> Ints:
    """Return the outlying likely days, if they rank too high for chance."""
    is_seen, days = np.isfinite(size), np.flatnonzero(is_out & is_likely)
    if len(days) > 1:  # 1 January is also the first of a month.
        monthly = rules.monthly(is_out, is_seen)
        days = days[monthly[[rules.date_rule(day) for day in days.tolist()]] == 0]
    if len(days) < 2:
        return days[:0]
    days = days[np.argsort(-size[days], kind="stable")]
    share = (size[is_seen] >= size[days[1:], None]).mean(axis=1)
    tails = special.bdtrc(np.arange(1, len(days)), (is_likely & is_seen).sum(), share)
    return days if tails.min() < risk / len(tails) else days[:0]


def _describe(rules: DayRules, chosen: list[int], likely: list[int]) -> Recurring:
    by_rule = [day for rule in chosen for day in rules.days_of(rule).tolist()]
    named = [*chosen, *(rules.date_rule(day) for day in likely if day not in by_rule)]
    dates = rules.days[sorted({*by_rule, *likely})].astype("M8[D]")
    names = [rules.name(rule) for rule in dict.fromkeys(named)]
    return Recurring(names, dates.astype(str).tolist())
