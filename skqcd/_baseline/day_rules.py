"""Match days to the rules by which holidays recur.

A *rule* is a date, such as 4 July, or a weekday of a month, such as the last Monday of
May. Rules are numbered month by month: first the dates, and then the weekdays.
"""

import calendar
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skqcd._typing import Bools, Floats, Ints

_ORDINALS = ("first", "second", "third", "fourth", "last")
_DATES = 31
_PER_MONTH = _DATES + 7 * len(_ORDINALS)
_COMMON = (11 * _PER_MONTH + 24, 0)  # 25 December and 1 January
_MONTHLY = 0.25  # A rule that is met so often in the other months is a monthly one.


class DayRules(NamedTuple):
    """Some days, in order, and the rules that each follows."""

    days: Ints  # since 1 January 1970
    follows: sparse.csr_array  # (rules, days)

    @classmethod
    def of(cls, days: Ints) -> "DayRules":
        dates = days.astype("M8[D]")
        months = dates.astype("M8[M]")
        date, weekday = (dates - months).astype(np.int64), _weekday(days)
        is_last = (dates + 7).astype("M8[M]") > months
        first = _DATES + weekday
        slots = np.array([date, first + date // 7 * 7, first + 28])
        kind, day = np.nonzero([date >= 0, date < 28, is_last])
        rule = months.astype(np.int64)[day] % 12 * _PER_MONTH + slots[kind, day]
        ones, shape = np.ones(len(day), np.int32), (12 * _PER_MONTH, len(days))
        return cls(days, sparse.csr_array((ones, (rule, day)), shape=shape))

    @property
    def is_common(self) -> Bools:
        """Whether each day is a holiday in most countries."""
        return self.follows[list(_COMMON)].sum(axis=0) > 0

    def hits(self, flags: Bools) -> Ints:
        """Count each rule's flagged days. ``flags`` may have a column per stream."""
        return self.follows @ flags.astype(np.int32)

    def days_of(self, rule: int) -> Ints:
        """Return the places of the days that follow a rule."""
        begin, end = self.follows.indptr[rule : rule + 2]
        return self.follows.indices[begin:end]

    def date_rule(self, place: int) -> int:
        date = self.days[place].astype("M8[D]").item()
        return (date.month - 1) * _PER_MONTH + date.day - 1

    def chance(self, flags: Bools, is_seen: Bools) -> Floats:
        """Return, by rule, the chance that its day is flagged though it is no holiday.

        That allows for flags that favour a weekday, or one day of every month.
        """
        weekday = _weekday(self.days)
        hits, seen = (np.bincount(weekday, one, 7) for one in (flags, is_seen))
        by_weekday = np.tile(hits / np.maximum(seen, 1), len(_ORDINALS))
        usual = np.append(np.full(_DATES, hits.sum() / seen.sum()), by_weekday)
        return np.maximum(np.tile(usual, 12), self.monthly(flags, is_seen))

    def monthly(self, flags: Bools, is_seen: Bools) -> Floats:
        """Return how often each rule is flagged in the other months; 0 if seldom."""
        hits, seen = (self.hits(one).reshape(12, -1) for one in (flags, is_seen))
        share = (hits.sum(axis=0) - hits) / np.maximum(seen.sum(axis=0) - seen, 1)
        return (share * (share > _MONTHLY)).ravel()

    def distinct(self, rules: Ints, flags: Bools) -> list[int]:
        """Drop each rule whose flagged days mostly belong to rules before it."""
        is_left, kept = flags.copy(), []
        for rule in rules.tolist():
            own = self.days_of(rule)
            if 2 * is_left[own].sum() > flags[own].sum():
                kept.append(rule)
                is_left[own] = False
        return kept

    @staticmethod
    def name(rule: int) -> str:
        month, slot = divmod(rule, _PER_MONTH)
        if slot < _DATES:
            return f"{slot + 1} {calendar.month_name[month + 1]}"
        place, weekday = divmod(slot - _DATES, 7)
        day = f"{_ORDINALS[place]} {calendar.day_name[weekday]}"
        return f"the {day} of {calendar.month_name[month + 1]}"


def _weekday(days: Ints) -> Ints:
    return (days + 3) % 7
