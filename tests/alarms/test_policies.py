"""What follows an alarm, and which streams it names."""

import naive
import numpy as np
import pytest
from sklearn.base import clone

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM

UNIT = KnownBounds(0, 1)
both = pytest.mark.parametrize("kind", [RobustCUSUM, MultiStreamCUSUM])


@pytest.mark.parametrize("n_streams", [1, 2])
def test_hold_waits_for_the_swapped_cusum(n_streams, rng):
    x = rng.normal(np.repeat(rng.choice([0, 1.5], 100), 30))
    X = np.column_stack([x, np.zeros_like(x)])[:, :n_streams]
    alarms = RobustCUSUM(bounds=UNIT, threshold=5).fit_predict(X)
    assert alarms.ilocs.tolist() == naive.held_alarms(x - 0.5, 5)
    assert len(alarms) > 10


@both
def test_hold_gives_one_alarm_per_episode_and_hides_nothing(kind, rng):
    X = rng.normal(size=(600, 4))
    X[100:200, 0] += 3
    X[150:, 1] += 3
    X[400:, 0] += 3
    detector = kind(bounds=UNIT, arl=100_000)
    alarms = detector.fit_predict(X)
    assert alarms.streams.tolist() == [(0,), (1,), (0,)]
    assert (alarms.ilocs - [100, 150, 400]).between(0, 10).all()
    assert detector.status_.tolist() == ["in alarm"] * 2 + ["watching"] * 2


@both
def test_a_stream_held_up_can_alarm_down(kind, rng):
    x = rng.normal(np.repeat([0, 5, -5], 200))
    assert kind(arl=1e5).fit(x[:200]).predict(x[200:]).direction.tolist() == [
        "up",
        "down",
    ]


def test_restart_and_stop():
    x = [4.5] * 9
    restarting = RobustCUSUM(bounds=UNIT, threshold=10, after_alarm="restart")
    assert restarting.fit_predict(x).ilocs.tolist() == [2, 5, 8]
    stopping = clone(restarting).set_params(after_alarm="stop")
    assert stopping.fit_predict(x).ilocs.tolist() == [2]
    assert stopping.status_.tolist() == ["stopped"]


def test_refit_takes_the_new_level_as_normal(rng):
    x = rng.normal(np.repeat([0, 5, 10], 300))
    detector = RobustCUSUM(after_alarm="refit")
    alarms = detector.fit_predict(x)
    assert alarms.onset_iloc.tolist() == pytest.approx([300, 600], abs=1)
    assert detector.laws_.pre.mean() == pytest.approx(10, abs=0.5)


def test_streams_come_strongest_first_with_their_direction(rng):
    detector = MultiStreamCUSUM().fit(rng.normal(size=(500, 3)))
    [alarm] = detector.predict([[12, 0, -20]]).itertuples()
    assert (alarm.streams, alarm.direction) == ((2, 0), "mixed")


def test_evidence_may_name_more_streams_than_are_pooled():
    alarms = MultiStreamCUSUM(bounds=UNIT, max_affected=2).fit_predict([[9, 9, 9, 0]])
    assert alarms.streams.tolist() == [(0, 1, 2)]


def test_identify_after_revises_the_row_without_delaying_it():
    detector = RobustCUSUM(bounds=UNIT, identify_after=5)
    assert detector.update_predict([[9, 2]]).streams.tolist() == [(0,)]
    assert detector.update_predict([[2, 2]] * 8).empty
    assert detector.alarms_[["ilocs", "streams"]].to_numpy().tolist() == [[0, (0, 1)]]


def shifted_runs(n_runs, rng):
    for _ in range(n_runs):
        X = rng.normal(size=(120, 100))
        affected = rng.choice(100, rng.integers(1, 6), replace=False)
        X[40:, affected] += 2
        yield X, sorted(affected)


def test_ten_more_rows_name_exactly_the_right_streams(rng):
    detector = MultiStreamCUSUM(bounds=UNIT, max_affected=5, identify_after=10)
    right = [
        sorted(detector.fit_predict(X).streams[0]) == affected
        for X, affected in shifted_runs(500, rng)
    ]
    assert np.mean(right) >= 0.95


def test_by_default_each_affected_stream_is_named_once(rng):
    detector = MultiStreamCUSUM(bounds=UNIT, max_affected=5)
    right = [
        sorted(detector.fit_predict(X).streams.sum()) == affected
        for X, affected in shifted_runs(500, rng)
    ]
    assert np.mean(right) >= 0.9


@pytest.fixture(scope="module")
def quiet():
    return np.random.default_rng(0).normal(size=(400_000, 12))


@pytest.mark.parametrize("policy", ["hold", "restart"])
@pytest.mark.parametrize("threshold", ["bound", "calibrated"])
@pytest.mark.parametrize("identify", [("evidence", 0), ("evidence", 5), ("argmax", 0)])
@pytest.mark.parametrize("max_affected", [1, 6])
def test_long_run_rate_of_false_alarms(
    policy, threshold, identify, max_affected, quiet
):
    detector = MultiStreamCUSUM(bounds=UNIT, arl=200, max_affected=max_affected)
    detector.set_params(after_alarm=policy, threshold=threshold)
    detector.set_params(identify=identify[0], identify_after=identify[1])
    # fit_predict would spend most of its time on episodes, which are not read here.
    count = len(detector.fit(quiet[:1]).predict(quiet))
    assert count < 2000 + 3 * 2000**0.5


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
@pytest.mark.parametrize("threshold", ["bound", "calibrated"])
def test_long_run_rate_when_refitting(threshold, rng):
    detector = RobustCUSUM(arl=200, after_alarm="refit", threshold=threshold)
    assert len(detector.fit_predict(rng.normal(size=(100_000, 2)))) < 500


@both
def test_clip_ignores_a_glitch_but_not_a_change(kind, rng):
    x = rng.normal(size=400)
    x[250] = 1e6
    x[350:] += 4
    assert kind(clip=3).fit_predict(x).onset_iloc.tolist() == pytest.approx(
        [350], abs=2
    )
    assert kind().fit_predict(x).ilocs[0] == 250


def test_a_burst_that_ends_before_the_streams_are_final_is_named():
    detector = MultiStreamCUSUM(bounds=UNIT, threshold=20, identify_after=40)
    X = np.zeros((50, 3))
    X[:, 0], X[10:12, 1] = 3, 9
    assert detector.fit_predict(X).streams.tolist() == [(0, 1)]
