"""What a running monitor tells, held against the batch and against what was planted."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import skqcd
from skqcd import (
    AnyOf,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
)
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

ROLLING = RollingBounds(memory=100)
CASES = [
    {},
    {"bounds": ROLLING, "period": 6, "identify_after": 4},
    {"bounds": ROLLING, "after_alarm": "restart"},
    {"bounds": ROLLING, "after_alarm": "stop"},
    {"after_alarm": "refit", "warmup": 40},
    {"family": {"b": "gaussian_variance", "c": "poisson"}},
    {"bounds": SigmaBounds(0.5, 2), "after_alarm": "refit", "warmup": 40},
    {"bounds": KnownBounds(5, AnyOf([3, 7, 12])), "identify_after": 40},
]


def dated(values, columns="abc"):
    hours = pd.date_range("2025", periods=len(values), freq="h", tz="Europe/Oslo")
    return pd.DataFrame(values, hours, list(columns))


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.DataWarning")
@pytest.mark.parametrize("parameters", CASES, ids=str)
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 99), cuts=st.sets(st.integers(201, 459), max_size=4))
def test_any_chunks_give_the_batch(tmp_path_factory, parameters, seed, cuts):
    rng = np.random.default_rng(seed)
    X = dated(rng.normal(5, 1, (460, 3)))
    for begin in rng.integers(200, 440, 4):
        X.iloc[begin : begin + rng.integers(120), rng.integers(3)] += rng.uniform(2, 9)
    X["c"] = X.c.round().abs()
    X.iloc[rng.integers(200, 460, 9), 0] = np.nan
    detector = MultiStreamCUSUM(**parameters).fit(X[:200])
    episodes, explained = detector.episodes(X[200:]), detector.explain(X[200:])
    path, begin = tmp_path_factory.mktemp("live") / "monitor.skqcd", 200
    singly = range(first := rng.integers(201, 400), first + 40)
    for end in sorted({*cuts, *singly, 460}):
        detector.partial_fit(X[begin:end])
        if end in cuts:
            skqcd.save(detector, path)
            detector = skqcd.load(path)
        begin = end
    skqcd.save(detector, path)
    last = explained.tail(3).reset_index(drop=True)
    for one in (detector, skqcd.load(path)):
        pd.testing.assert_frame_equal(one.episodes_, episodes, check_exact=True)
        pd.testing.assert_frame_equal(one.latest_, last, check_exact=True)


@pytest.mark.parametrize("period", [None, 24])
@pytest.mark.parametrize(("end", "outcome"), [(630, "recovered"), (1100, "new normal")])
def test_a_recovery_is_told_from_a_new_normal(rng, period, end, outcome):
    season = 40 * np.sin(np.arange(1100) * np.pi / 12) * bool(period)
    X = dated(rng.normal(100 + season, 3), "a")
    X.iloc[600:end] += 30
    detector = RobustCUSUM(bounds=RollingBounds(memory=300), period=period, arl=1e5)
    detector.fit(X[:500]).partial_fit(X[500:610])
    (opened,) = detector.episodes_.itertuples()
    assert (opened.outcome, opened.closed_time) == ("open", pd.NaT)
    assert opened.observed - opened.expected == pytest.approx(30, abs=4)
    assert opened.size == pytest.approx(10, abs=2)
    (closed,) = detector.partial_fit(X[610:]).episodes_.itertuples()
    assert closed.outcome == outcome
    assert closed.time < closed.end_time < closed.closed_time


def test_an_episode_closes_on_the_row_that_ends_the_hold(rng):
    x = rng.normal(size=200) + 4 * (abs(np.arange(200) - 50) < 20)
    detector = RobustCUSUM(bounds=KnownBounds(0, 1), arl=1e5).fit(x[:1])
    (change,) = detector.episodes(x).itertuples()
    states = [detector.partial_fit([one]).status_[0] for one in x]
    assert change.closed_time == states.index("watching", change.time)


def test_an_outage_is_one_incident_and_a_long_change_swallows_none(rng):
    X = rng.normal(size=(3000, 12))
    X[400:, 0] += 5
    X[1000:1030, 1:] -= np.linspace(3, 9, 11)
    X[2500:2530, 3] += 6
    found = RobustCUSUM(arl=1e6).fit(X[:300]).partial_fit(X[300:]).episodes_
    assert found.incident.tolist() == [1] + [2] * 11 + [3]
    assert found.outcome.tolist() == ["open"] + ["recovered"] * 12
    assert found.observed[0] == pytest.approx(X[400:, 0].mean(), abs=0.02)


def test_memory_does_not_grow_with_the_rows_of_an_open_episode(rng):
    detector = RobustCUSUM(arl=1e9).fit(rng.normal(size=300))
    sizes = [
        len(pickle.dumps(detector.partial_fit(rng.normal(6, 1, 512 * n))))
        for n in (4, 40)
    ]
    assert sizes[1] < 1.1 * sizes[0]


def test_the_callers_array_may_be_used_again():
    detector, row = RobustCUSUM(bounds=KnownBounds(0, 1)).fit([0]), np.full((1, 1), 9.0)
    detector.partial_fit(row)
    row[:] = 0
    assert detector.latest_.status[0] == "in alarm"
    assert detector.episodes_.observed[0] == detector.latest_.observed[0] == 9


@pytest.mark.parametrize("method", ["predict", "explain", "episodes"])
def test_rolling_bounds_warn_of_rows_that_they_have_monitored(rng, method):
    X = dated(rng.normal(size=(400, 3)))
    detector = RobustCUSUM(bounds=RollingBounds()).fit(X[:200])
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        getattr(detector, method)(X)
        getattr(detector.partial_fit(X[200:300]), method)(X[300:])
    with pytest.warns(DataWarning, match="10 of these.*episodes_"):
        getattr(detector, method)(X[290:])
