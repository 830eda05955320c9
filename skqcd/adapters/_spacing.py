"""The usual step of an index, to number the rows that follow or that are missing."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_LEAST_PRESENT = 0.9  # of a regular index's rows, for the rest to count as missing


class Spacing(NamedTuple):
    """``step`` is exact if ``is_regular``, and otherwise the median."""

    step: Any
    is_regular: bool
    shortest: Any
    longest: Any

    @classmethod
    def of(cls, index: pd.Index) -> "Spacing | None":
        """None if there are too few rows to tell."""
        labels = _countable(index).unique()
        if len(labels) < 2:
            return None
        steps = (labels[1:] - labels[:-1]).sort_values()
        for step in _candidates(labels, steps):
            if _fits(labels, step):
                return cls(step, True, steps[0], steps[-1])
        return cls(steps[len(steps) // 2], False, steps[0], steps[-1])

    def following(self, index: pd.Index, count: int) -> pd.Index:
        """The labels of so many rows after the last of ``index``."""
        return _like(_run(_countable(index)[-1], self.step, count + 1)[1:], index)

    def missing(self, index: pd.Index, most: int) -> pd.Index:
        """Labels for the rows that ``index`` skips, up to ``most`` in each gap."""
        labels, slack = _countable(index), self.shortest / 2
        due = labels[:-1] + (self.step if self.is_regular else self.longest)
        found = [labels[:0]]
        for row in np.flatnonzero(labels[1:] - due > slack):
            before, after = labels[row], labels[row + 1]
            if self.is_regular:
                absent = _run(before, self.step, most + 1)[1:]
                found.append(absent[after - absent > slack])
            else:  # There is no telling how many, so nothing may reach across.
                step = (after - before) // (most + 1) or self.shortest
                absent = _run(before, step, most + 1)[1:]
                found.append(absent[absent < after])
        return _like(found[0].append(found[1:]), index)


def _countable(index: pd.Index) -> pd.Index:
    return pd.Index(index.asi8) if isinstance(index, pd.PeriodIndex) else index


def _like(labels: pd.Index, index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        labels = pd.PeriodIndex.from_ordinals(labels, freq=index.freq)
    return labels.rename(index.name)


def _run(first: Any, step: Any, count: int) -> pd.Index:
    if isinstance(first, pd.Timestamp):
        return pd.date_range(first, periods=count, freq=step, unit=first.unit)
    if isinstance(first, pd.Timedelta):
        return pd.timedelta_range(first, periods=count, freq=step)
    return pd.RangeIndex(first, first + count * step, step)


def _candidates(labels: pd.Index, steps: pd.Index) -> list[Any]:
    """Calendar steps come from stretches too, since one hole hides them from pandas."""
    if not isinstance(labels, pd.DatetimeIndex):
        return [steps[0]]
    begins = np.linspace(0, max(len(labels) - 12, 0), 8).astype(int)
    parts = [labels, *(labels[begin : begin + 12] for begin in begins)]
    found = [labels.freq, *(pd.DatetimeIndex(one, freq="infer").freq for one in parts)]
    return [*dict.fromkeys(filter(None, found)), steps[0]]


def _fits(labels: pd.Index, step: Any) -> bool:
    try:
        grid = _run(labels[0], step, int(len(labels) / _LEAST_PRESENT) + 1)
    except (ValueError, OverflowError):  # such as an hour that summer time skips
        return False
    return bool(labels.isin(grid).all())
