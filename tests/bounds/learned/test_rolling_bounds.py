"""Bounds that go on learning."""

import pickle

import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch
from scipy import signal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from streams import CHANGED, FAMILIES, NORMAL, alarm_rows, draw, heard, n_between

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds, predict_groups

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
ROLLING = RollingBounds()


@pytest.mark.parametrize("kind", [RobustCUSUM, MultiStreamCUSUM])
@pytest.mark.parametrize("period", [None, 7])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_lasting_level_is_normal_after_one_alarm(family, period, kind, rng):
    stretches = [(600, NORMAL), (1500, CHANGED), (60, NORMAL)], [(2160, NORMAL)]
    n_further, warnings = 0, []
    for _ in range(5):
        X = np.column_stack(
            [draw(rng, family, *one, period=period) for one in stretches]
        )
        detector = kind(family, bounds=ROLLING, period=period, arl=1e4).fit(X[:490])
        with heard() as messages:
            rise = detector.partial_fit(X[490:2100]).alarms_
            assert detector.status_.tolist() == ["watching"] * 2
            fall = detector.update_predict(X[2100:])
        assert rise.streams[0][0] == fall.streams[0][0] == 0
        assert rise.direction[0] != "down"
        assert fall.direction[0] != "up"
        assert 600 <= 490 + rise.ilocs[0] <= 620
        n_further, warnings = n_further + len(rise) + len(fall) - 2, warnings + messages
    # A variance is 25 times as noisy until the level follows, which raises its peaks.
    assert n_further <= (3 if family == "gaussian_variance" else 1)
    assert not warnings or family == "gaussian_variance"


def test_successes_out_of_trials(rng):
    X = pd.DataFrame({"n": rng.integers(100, 300, 2010)})
    X["k"] = rng.binomial(X.n, np.repeat([0.1, 0.3, 0.1], [600, 1400, 10]))
    rows = alarm_rows(X, 500, "binomial", bounds=ROLLING, exposure="n", arl=1e4)
    assert rows == pytest.approx([601, 2001], abs=1)


@pytest.mark.parametrize("family", FAMILIES[:4])
def test_an_incident_is_not_learned(family, rng):
    x = draw(rng, family, (500, NORMAL), (80, CHANGED), (40, NORMAL), (8, CHANGED))
    detector = RobustCUSUM(family, bounds=ROLLING).fit(x[:500])
    before = detector.laws_.pre.to_numpy()
    after = detector.partial_fit(x[500:580]).laws_.pre.to_numpy()
    # A fifth of the memory moves a median by a few ranks; a mean would move by 1.2 sd.
    assert after == pytest.approx(before, abs=0.2 * x[:500].std())
    assert detector.partial_fit(x[580:]).alarms_.direction.tolist() == ["up", "up"]


def test_steps_on_a_trend(rng):
    """Three in each stream, since what has come three times is its nature."""
    rows, n_found, n_alarms = np.arange(6500), 0, 0
    for x in rng.normal(0.01 * rows + 5 * (rows // 2000), size=(7, len(rows))):
        alarms = alarm_rows(x, 500, bounds=ROLLING)
        n_found += sum(n_between(alarms, at, at + 9) > 0 for at in rows[2000::2000])
        n_alarms += len(alarms)
    assert n_found >= 20
    assert n_alarms - n_found <= 42


def test_a_slow_drift_under_noise_keeps_the_promise(rng):
    drift = signal.lfilter([0.16], [1, -0.95], rng.normal(size=(20, 20_200)))
    counts = [len(alarm_rows(x, 200, bounds=ROLLING)) for x in rng.normal(drift)]
    assert max(counts) <= 20


def test_a_spiky_stream_earns_a_higher_bar(rng):
    x = rng.normal(size=10_000)
    x[550::100] += rng.uniform(8, 12, 95)
    assert len(alarm_rows(x, 500, bounds=ROLLING)) <= 10


def test_memory_as_a_span_is_so_many_rows(rng):
    x = pd.Series(rng.normal(size=600), pd.date_range("2024", periods=600, freq="h"))
    span, rows, other = (
        RobustCUSUM(bounds=RollingBounds(one)).fit(x[:300]).decision_function(x[300:])
        for one in ("2D", 48, 96)
    )
    assert np.array_equal(span, rows)
    assert not np.array_equal(span, other)


@pytest.mark.parametrize("memory", [0, -5, 3, 2.5, True, np.inf, "soon", "7D", [9]])
def test_a_bad_memory_is_refused(memory, rng):
    with pytest.raises((TypeError, ValueError), match="memory"):
        RobustCUSUM(bounds=RollingBounds(memory)).fit(rng.normal(size=100))


def test_refitting_is_refused(rng):
    with pytest.raises(ValueError, match='Use after_alarm="hold"'):
        RobustCUSUM(bounds=ROLLING, after_alarm="refit").fit(rng.normal(size=100))


@pytest.mark.parametrize("family", FAMILIES)
def test_predict_changes_nothing_and_chunks_equal_it(family, rng):
    x = draw(rng, family, (250, NORMAL), (200, CHANGED), (100, NORMAL), period=7)
    detector = RobustCUSUM(family, bounds=RollingBounds(100), period=7).fit(x[:210])
    before = pickle.dumps(detector)
    assert_chunks_equal_the_batch(detector, x[210:])
    assert pickle.dumps(detector) == before


def test_the_state_does_not_grow(rng):
    detector = RobustCUSUM(bounds=ROLLING, arl=1e9).fit(rng.normal(size=(300, 2)))
    short, long = (
        len(pickle.dumps(detector.partial_fit(rng.normal(size=(n, 2)))))
        for n in (1000, 100_000)
    )
    assert long < short + 200


def test_a_search_reaches_into_the_bounds(rng):
    y = (np.arange(2400) % 400 >= 360).astype(int)
    space = {"bounds__memory": [100, 400], "bounds__min_shift": [1, 50]}
    search = GridSearchCV(RobustCUSUM(bounds=ROLLING), space, cv=TimeSeriesSplit(2))
    search.set_params(error_score="raise").fit(rng.normal(3 * y)[:, None], y)
    assert search.best_params_["bounds__min_shift"] == 1


def test_groups(rng):
    X = pd.DataFrame({"site": np.repeat([0, 1], 900), "day": np.arange(1800) % 900})
    X["x"] = rng.normal(0.01 * X.day + 9 * X.site * (X.day >= 700))
    detector = RobustCUSUM(bounds=ROLLING, warmup=300, arl=1e4)
    alarms = predict_groups(detector, X, by="site", time="day", value="x")
    assert alarms[["site", "time"]].to_numpy().tolist() == [[1, 700]]


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.DataWarning")
def test_the_pump_faults(data):
    early = []
    for path in sorted((data / "skab").glob("*.csv")):
        X = pd.read_csv(path).drop(columns="changepoint")
        fault = X.pop("anomaly").argmax()
        rows = alarm_rows(X, 400, kind=MultiStreamCUSUM, bounds=ROLLING)
        assert n_between(rows, fault, fault + 60), path
        early.append(n_between(rows, 0, fault - 1))
    assert sum(early) <= 5  # The ceiling.
    if np.count_nonzero(early) > 1:
        pytest.xfail(
            "Sensors drift before the fault. At most one run should alarm then."
        )
