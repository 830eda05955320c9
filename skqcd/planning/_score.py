"""Sum a backtest up in one score."""

import math
from typing import Any

import pandas as pd

from skqcd.planning._backtest import backtest
from skqcd.planning._inputs import Unsuitable


def backtest_score(estimator: Any, X: Any, is_optional: bool) -> float:
    """Return the score of the default backtest; for a fleet, its groups' mean.

    If the score ``is_optional``, it is NaN where no change can be planted.
    """
    try:
        trials = backtest(estimator, X)
    except Unsuitable:
        if is_optional:
            return math.nan
        raise
    if not (by := trials.columns[: trials.columns.get_loc("stream")].tolist()):
        return _score(trials)
    scores = [_score(one) for _, one in trials.groupby(by, dropna=False, observed=True)]
    # A group that failed found nothing, or a setting would gain by failing hard ones.
    return sum(scores) / (len(scores) + len(trials.attrs["errors"]))


def _score(trials: pd.DataFrame) -> float:
    earliness = (1 - trials.delay / trials.length).fillna(0).mean()
    alarms, allowed = trials.untouched_alarms.iloc[0], trials.allowed_alarms.iloc[0]
    # Without its standard error, the count lets a search pick whichever noisy setting
    # was lucky on these rows.
    excess = max((alarms + math.sqrt(alarms)) / allowed, 1)
    # The root is steep enough that no threshold gains by breaking the promise. Without
    # it, the real incidents among a user's rows would make a blind detector win.
    return float(earliness / math.sqrt(excess))
