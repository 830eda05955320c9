"""The scorer that needs no labels."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqcd import Fleet, RobustCUSUM
from skqcd.metrics import SCORERS
from skqcd.planning import backtest

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

score = SCORERS["backtest"]


@pytest.mark.parametrize("n_spikes", [0, 4, 16])
def test_only_alarms_beyond_the_allowance_count(n_spikes, rng):
    x = rng.normal(size=1300)
    x[330::60][:n_spikes] = 50
    detector = RobustCUSUM(arl=100, threshold=15).fit(x[:300])
    trials = backtest(detector, x[300:])
    assert trials.untouched_alarms[0] == n_spikes
    found = trials[trials.found]
    earliness = (1 - found.delay / found.length).sum() / len(trials)
    excess = (16 + 4) / 10 if n_spikes == 16 else 1
    assert score(detector, x[300:]) == pytest.approx(earliness / excess**0.5)


def test_a_search_finds_the_period_and_keeps_the_promise():
    """A light form of benchmarks/search.py."""
    grid, is_right = {"period": [7, 10], "threshold": [2, 7]}, []
    split = [(np.arange(700), np.arange(700, 1900))]
    for seed in range(10):
        rng, period = np.random.default_rng(seed), (7, 10)[seed % 2]
        x = rng.normal(np.resize(rng.normal(0, 2, period), 20_000))
        search = GridSearchCV(RobustCUSUM(arl=200), grid, scoring=score, cv=split)
        n_alarms = len(search.fit(x[:1900]).predict(x[1900:]))
        is_kept = n_alarms <= len(x[1900:]) / 200
        is_right.append(is_kept and search.best_params_["period"] == period)
    assert sum(is_right) >= 9


@pytest.mark.parametrize("is_routed", [False, True])
def test_it_goes_with_the_other_scorers_and_ignores_y(is_routed, rng):
    X, y = rng.normal(size=(300, 1)), np.arange(300) > 280
    pipeline = make_pipeline(StandardScaler(), RobustCUSUM())
    split = [
        (np.arange(200), np.arange(200, 300)),
        (np.arange(200), np.arange(290, 300)),
    ]
    with sklearn.config_context(enable_metadata_routing=is_routed):
        scores = cross_validate(
            pipeline, X, y, cv=split, scoring=SCORERS, error_score="raise"
        )
    assert scores["test_backtest"][0] == score(pipeline.fit(X[:200]), X[200:])
    # Ten rows are too few, which must not stop the scorers that can do with them.
    assert np.isnan(scores["test_backtest"][1])
    with pytest.raises(ValueError, match="needs at least 20"):
        score(pipeline, X[290:])


def test_a_fleet_scores_the_mean_of_its_groups(rng):
    wide = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
    long = wide.reset_index().melt("index", var_name="site").sort_values("index")
    fleet = Fleet(RobustCUSUM(), "site", "index", "value")
    cv = TimeSeriesSplit(2, test_size=200)
    scores = cross_validate(fleet, long, cv=list(cv.split(long))[1:], scoring=score)
    each = [score(RobustCUSUM().fit(x[:300]), x[300:]) for _, x in wide.items()]
    assert scores["test_score"][0] == pytest.approx(np.mean(each))
