"""The backtest against planting by hand and calling ``predict`` on the whole."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skqcd
from skqcd import Fleet, MultiStreamCUSUM, RobustCUSUM, RollingBounds
from skqcd._cusum import calibration
from skqcd._monitor.monitor import Monitor
from skqcd.adapters import SktimeDetector
from skqcd.exceptions import DataWarning, GroupWarning
from skqcd.planning import backtest

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

FEW = {"sizes": [-5, 1.5], "lengths": [3, 30], "starts": 4}
N = 240  # rows of baseline


@pytest.fixture
def X(rng):
    times = pd.date_range("2024-03-15", periods=N + 300, freq="h", tz="Europe/Paris")
    X = pd.DataFrame(rng.normal(size=(len(times), 2)), times, ["a", "b"])
    return X.add(np.sin(times.hour * np.pi / 12), axis=0)


def by_hand(estimator, X, trials, is_named=None):
    """Each trial's delay, and whether its rows have such an alarm anyway."""

    def rows(alarms, trial):
        return {
            alarm.ilocs - trial.onset_iloc
            for alarm in alarms.itertuples()
            if 0 <= alarm.ilocs - trial.onset_iloc < trial.length
            and (is_named or names_it)(alarm, trial)
        }

    untouched, results = estimator.predict(X), []
    for trial in trials.itertuples():
        changed, span = (
            X.copy(),
            slice(trial.onset_iloc, trial.onset_iloc + trial.length),
        )
        changed.iloc[span, X.columns.get_loc(trial.stream)] += trial.change
        anyway = rows(untouched, trial)
        caused = rows(estimator.predict(changed), trial) - anyway
        results.append((min(caused, default=-1), bool(caused), bool(anyway)))
    return results, len(untouched)


def names_it(alarm, trial):
    return trial.stream in alarm.streams and alarm.direction in (
        trial.direction,
        "mixed",
    )


def outcome(trials):
    results = zip(trials.delay.fillna(-1), trials.found, trials.anyway, strict=True)
    return list(results), trials.untouched_alarms[0]


@pytest.mark.parametrize(
    "detector",
    [
        RobustCUSUM(period="1D"),
        RobustCUSUM(period=24, threshold=2, after_alarm="restart"),
        RobustCUSUM(threshold=2, after_alarm="refit", warmup=40),
        MultiStreamCUSUM(period=24, bounds=RollingBounds(), arl=30),
    ],
    ids=["hold", "restart", "refit", "rolling"],
)
def test_trials_are_what_predict_finds(detector, X):
    X.iloc[N + 60 : N + 70] += 8
    fitted = clone(detector).fit(X[:N])
    trials = backtest(fitted, X[N:], **FEW)
    assert outcome(trials) == by_hand(fitted, X[N:], trials)
    assert len(trials) == 16
    assert 0 < trials.found.sum() < 16
    assert trials.untouched_alarms[0] > 0
    assert trials.onset_time.tolist() == X.index[N + trials.onset_iloc].tolist()
    assert trials.allowed_alarms[0] == 300 / detector.arl


def test_an_alarm_that_came_anyway_is_no_find(X):
    X.iloc[N + 100 : N + 130, 0] += 20
    starts = [(100, "a"), (100, "b")]
    trials = backtest(
        RobustCUSUM().fit(X[:N]), X[N:], sizes=[20], lengths=[1], starts=starts
    )
    assert outcome(trials)[0] == [(-1, False, True), (0, True, False)]


@pytest.mark.parametrize(
    ("front", "is_named"),
    [
        (StandardScaler().set_output(transform="pandas"), None),
        (FunctionTransformer(lambda X: X.rolling(6, min_periods=1).mean()), None),
        (
            FunctionTransformer(lambda X: -X),
            lambda alarm, trial: (
                trial.stream in alarm.streams and alarm.direction != trial.direction
            ),
        ),
        (PCA(1), lambda alarm, trial: alarm.direction == trial.direction),
    ],
    ids=["scaled", "with memory", "negated", "mixed"],
)
def test_a_pipeline_gets_the_changes_before_its_transformers(front, is_named, X):
    pipeline = make_pipeline(front, RobustCUSUM()).fit(X[:N])
    trials = backtest(pipeline, X[N:], **FEW)
    assert outcome(trials) == by_hand(pipeline, X[N:], trials, is_named)
    assert trials.found.any()
    bare = backtest(RobustCUSUM().fit(X[:N]), X[N:], **FEW)
    assert trials.change.tolist() == bare.change.tolist()


def test_rows_that_a_transformer_drops_keep_their_positions(X):
    front = FunctionTransformer(lambda X: X.diff(5).dropna())
    pipeline = make_pipeline(front, RobustCUSUM()).fit(X[:N])
    trials = backtest(pipeline, X[N:], sizes=[30], lengths=[1], starts=[5, 299])
    assert trials.onset_time.tolist() == X.index[[N + 5, -1]].tolist()
    assert trials.found.all()


def test_adapters_saved_files_and_late_rows_give_the_same_table(X, tmp_path):
    detector = RobustCUSUM().fit(X[:N])
    skqcd.save(detector, tmp_path / "saved")
    expected = backtest(detector, X[N:], **FEW)
    for other in (
        skqcd.load(tmp_path / "saved"),
        RobustCUSUM(settle=5).fit(X[:N]),
        SktimeDetector(RobustCUSUM()).fit(X[:N]),
        (StandardScaler() * RobustCUSUM()).fit(X[:N]),
        copy.copy(detector).partial_fit(X[N:] + 9),
    ):
        pd.testing.assert_frame_equal(backtest(other, X[N:], **FEW), expected)


def test_rolling_bounds_that_have_seen_the_rows_warn_once(X):
    detector = RobustCUSUM(bounds=RollingBounds()).fit(X[:N]).partial_fit(X[N:])
    with pytest.warns(DataWarning, match="have learned from") as caught:
        backtest(detector, X[N:], **FEW)
    assert len(caught) == 1


def test_a_detector_that_would_stop_restarts(X):
    stops, restarts = (
        backtest(RobustCUSUM(threshold=1, after_alarm=one).fit(X[:N]), X[N:], **FEW)
        for one in ("stop", "restart")
    )
    pd.testing.assert_frame_equal(stops, restarts)
    assert stops.untouched_alarms[0] > 1


@pytest.mark.parametrize("steps", [[], [FunctionTransformer()]])
def test_dated_rows_may_come_in_any_order(steps, X, rng):
    X = X.rename_axis("time").reset_index()
    pipeline, order = (
        make_pipeline(*steps, RobustCUSUM()).fit(X[:N]),
        rng.permutation(300),
    )
    shuffled = backtest(pipeline, X[N:].iloc[order], **FEW)
    shuffled["onset_iloc"] = order[shuffled.onset_iloc]
    pd.testing.assert_frame_equal(shuffled, backtest(pipeline, X[N:], **FEW))


def test_it_changes_nothing_and_is_seeded(X):
    detector = RobustCUSUM(bounds=RollingBounds()).fit(X[:N])
    before = pickle.dumps(detector), X.copy()
    first, again, other = (
        backtest(detector, X[N:], **FEW, random_state=seed) for seed in (1, 1, 2)
    )
    assert pickle.dumps(detector) == before[0]
    assert X.equals(before[1])
    assert first.equals(again)
    assert not first.onset_iloc.equals(other.onset_iloc)


def test_no_trial_starts_on_a_missing_or_muted_value(X):
    detector = RobustCUSUM().fit(X[:N]).mute("b", until=X.index[N + 200])
    X.iloc[N : N + 150, 0] = X.iloc[N::2, 0] = np.nan
    with pytest.warns(DataWarning, match="have been missing"):
        trials = backtest(detector, X[N:], sizes=[9], lengths=[1], starts=30)
    a, b = (trials.onset_iloc[trials.stream == name] for name in "ab")
    assert len(set(a)) == len(set(b)) == 15
    assert X.a.iloc[N + a].notna().all()
    assert b.min() >= 200
    assert trials.allowed_alarms[0] == (25 + 100) / 1000


def test_only_the_directions_asked_for_are_planted(X):
    detector = RobustCUSUM(direction={"a": "up"}).fit(X[:N])
    trials = backtest(detector, X[N:], **FEW)
    planted = set(zip(trials.stream, trials.direction, strict=True))
    assert planted == {("a", "up"), ("b", "up"), ("b", "down")}


def test_a_fleet_is_its_groups(X):
    long = X.rename_axis("time").reset_index().melt("time", var_name="site")
    is_later = long.time >= X.index[N]
    fleet = Fleet(RobustCUSUM(), "site", "time", "value").fit(long[~is_later])
    new = long[is_later & (long.site == "a")].assign(site="new")
    with pytest.warns(GroupWarning, match="no detector"):
        trials = backtest(fleet, pd.concat([long[is_later], new]), **FEW)
    assert list(trials.attrs["errors"]) == ["new"]
    for site, detector in fleet.detectors_.items():
        own = trials[trials.site == site].drop(columns="site").reset_index(drop=True)
        alone = backtest(detector, X[site][N:].rename("value"), **FEW)
        pd.testing.assert_frame_equal(own, alone)


def test_a_trial_costs_its_own_rows(rng, monkeypatch):
    monitored, transformed, detect = [], [], Monitor.detect

    def counted(self, rows, *rest):
        monitored.append(len(rows.x))
        return detect(self, rows, *rest)

    def difference(x):
        transformed.append(len(x))
        return x.diff()

    x = pd.Series(rng.normal(size=5000), name="x")
    pipeline = make_pipeline(FunctionTransformer(difference), RobustCUSUM()).fit(x[:N])
    transformed.clear()
    monkeypatch.setattr(Monitor, "detect", counted)
    backtest(pipeline, x, sizes=[1, 2, 3], lengths=[5, 10], starts=10)
    assert sum(monitored) <= 2 * len(x) + 30 * 10
    assert sum(transformed) <= 2 * len(x) + 2 * 30 * 10


def test_progress_is_shown_only_when_it_is_long(X, monkeypatch, capsys):
    detector = RobustCUSUM().fit(X[:N])
    for patience, is_shown in [(1e9, False), (0, True)]:
        monkeypatch.setattr(calibration, "_PATIENCE", patience)
        backtest(detector, X[N:], **FEW)
        assert ("Backtesting" in capsys.readouterr().err) == is_shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": [1], "factors": [2]}, "not both"),
        ({"sizes": []}, "sizes is empty"),
        ({"sizes": [0]}, "no change"),
        ({"sizes": ["big"]}, "Each of sizes"),
        ({"sizes": [-1]}, "against the detector's direction"),
        ({"factors": [1]}, "not 1"),
        ({"lengths": [0]}, "Each of lengths"),
        ({"lengths": [301]}, "needs at least 301"),
        ({"starts": 0}, "starts must be"),
        ({"starts": [290]}, "Start earlier"),
        ({"starts": [(0, "c")]}, "no watched column"),
        ({"random_state": -1}, "random_state"),
    ],
)
def test_bad_options(options, message, X):
    with pytest.raises(ValueError, match=message):
        backtest(RobustCUSUM(direction="up").fit(X[:N]), X[N:], **options)


def test_bad_estimators_and_rows(X):
    fleet = Fleet(RobustCUSUM(), "site", "time", "value")
    for one in (RobustCUSUM(), make_pipeline(StandardScaler(), RobustCUSUM()), fleet):
        with pytest.raises(NotFittedError):
            backtest(one, X)
    with pytest.raises(TypeError, match="ends in a detector"):
        backtest(StandardScaler().fit(X), X)
    detector = RobustCUSUM().fit(X[:N])
    for n_rows in (0, 19):
        with pytest.raises(ValueError, match="needs at least 20"):
            backtest(detector, X[N : N + n_rows])
    with pytest.raises(ValueError, match="missing, muted or not watched"):
        backtest(detector.mute(), X[N:])

    halve = FunctionTransformer(lambda X: X.resample("2h").mean())
    with pytest.raises(ValueError, match="cannot be matched"):
        backtest(make_pipeline(halve, RobustCUSUM()).fit(X[:N]), X[N:])
    bounded = FunctionTransformer(lambda X: X.where(X < 9, np.inf))
    with pytest.raises(ValueError, match=r"A change of 50 in .* was refused"):
        backtest(make_pipeline(bounded, RobustCUSUM()).fit(X[:N]), X[N:], sizes=[50])
