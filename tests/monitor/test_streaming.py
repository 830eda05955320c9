"""Any cutting of the rows gives the batch alarms, in bounded memory."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import BASELINE, POLICIES, cuts, monitoring, pieces
from hypothesis import given, settings
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skqcd import ByAge, KnownBounds, MultiStreamCUSUM, RobustCUSUM, SigmaBounds
from skqcd._alarms.policy import Policy
from skqcd._monitor import chunk
from skqcd.exceptions import BaselineWarning, DataWarning, SkqcdWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")


@given(monitoring(), cuts)
def test_chunks_with_pickling_between_equal_the_batch(case, cuts):
    detector, baseline, X = case
    expected = detector.fit(baseline).predict(X)
    for piece in pieces(X, cuts):
        detector = pickle.loads(pickle.dumps(detector.partial_fit(piece)))
    assert_frame_equal(detector.alarms_, expected)


@settings(max_examples=settings.default.max_examples // 2 + 1)
@given(monitoring())
def test_single_rows_equal_the_batch(case):
    detector, baseline, X = case
    expected = detector.fit(baseline).predict(X)
    for i in range(len(X)):
        detector.partial_fit(X[i : i + 1])
    assert_frame_equal(detector.alarms_, expected)


@settings(max_examples=settings.default.max_examples // 2 + 1)
@given(monitoring(), cuts)
def test_update_predict_returns_each_alarm_once(case, cuts):
    detector, baseline, X = case
    expected = detector.fit(baseline).predict(X)
    new = [detector.update_predict(piece).ilocs for piece in pieces(X, cuts)]
    assert np.concatenate(new).tolist() == expected.ilocs.tolist()


@settings(max_examples=settings.default.max_examples // 2 + 1)
@given(monitoring(), cuts)
def test_warming_up_in_chunks_equals_fit_predict(case, cuts):
    detector, baseline, X = case
    join = pd.concat if isinstance(X, pd.DataFrame) else np.concatenate
    whole = join([baseline, X])
    expected = clone(detector).fit_predict(whole)
    for piece in pieces(whole, cuts):
        detector.partial_fit(piece)
    assert_frame_equal(detector.alarms_, expected)
    if not isinstance(detector.bounds, KnownBounds):
        apart = detector.fit(baseline).predict(X)
        assert (apart.ilocs + BASELINE).tolist() == expected.ilocs.tolist()


@given(monitoring())
def test_the_statistic_reaches_the_threshold_at_the_alarms(case):
    detector, baseline, X = case
    detector.set_params(identify_after=0).fit(baseline)
    reached = np.flatnonzero(detector.decision_function(X) >= detector.threshold_)
    assert reached.tolist() == detector.predict(X).ilocs.tolist()


@given(monitoring(), cuts)
def test_an_interrupted_chunk_changes_nothing(case, cuts):
    detector, baseline, X = case
    expected = detector.fit(baseline).predict(X)
    advance = Policy.advance

    def interrupted(self, block, *others):
        advance(self, block._replace(thresholds=block.thresholds / 4), *others)
        raise KeyboardInterrupt

    for piece in pieces(X, cuts):
        before = pickle.dumps(detector)
        twin = copy.copy(detector)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Policy, "advance", interrupted)
            try:
                detector.partial_fit(piece)
            except KeyboardInterrupt:
                assert pickle.dumps(detector) == before
            else:  # Nothing was monitored: the piece was empty, or came after a stop.
                detector = twin
        detector.partial_fit(piece)
    assert_frame_equal(detector.alarms_, expected)


def test_a_bad_value_late_in_a_chunk_changes_nothing(monkeypatch, rng):
    monkeypatch.setattr(chunk, "_BLOCK_VALUES", 30)
    X = rng.normal(1, size=(100, 3))
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, 1), after_alarm="restart")
    before = pickle.dumps(detector.partial_fit(X[:20]))
    X[-1, 1] = np.inf
    with pytest.raises(ValueError, match="infinity"):
        detector.partial_fit(X[20:])
    assert pickle.dumps(detector) == before


@pytest.mark.filterwarnings("ignore:The rolling bounds have learned from the rows")
@given(monitoring())
def test_predict_changes_nothing(case):
    detector, baseline, X = case
    before = pickle.dumps(detector.fit(baseline).partial_fit(X[:70]))
    detector.predict(X), detector.decision_function(X), detector.score(X)
    assert pickle.dumps(detector) == before


@pytest.mark.filterwarnings("ignore:More than max_starts")
@pytest.mark.parametrize("policy", POLICIES[:3])
@pytest.mark.parametrize("post", [1, ByAge([0.5, 1])])
@pytest.mark.parametrize(("mean", "threshold"), [(0, 30), (1, np.inf)])
def test_memory_does_not_grow_with_the_rows(policy, post, mean, threshold, rng):
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, post), threshold=threshold)
    detector.set_params(after_alarm=policy, max_starts=200)
    sizes = []
    for first in range(0, 200_000, 5000):
        index = pd.date_range("2020", periods=5000, freq="s") + pd.Timedelta(first, "s")
        detector.partial_fit(pd.DataFrame(rng.normal(mean, size=(5000, 5)), index))
        sizes.append(len(pickle.dumps(detector)))
    assert max(sizes[10:]) < 1.3 * max(sizes[:10])


def test_a_cap_on_the_starts_only_lowers_the_statistic(rng):
    X = rng.normal(0.5, size=(3000, 6))
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, 1), threshold=np.inf)
    exact = detector.set_params(max_starts=3000).fit(X).decision_function(X)
    with pytest.warns(SkqcdWarning, match="max_starts"):
        capped = detector.set_params(max_starts=8).fit(X).decision_function(X)
    assert (capped <= exact + 1e-9).all()
    assert (capped < exact - 1e-9).any()


def test_copies_go_their_own_ways(rng):
    X = rng.normal(size=(60, 3))
    original = MultiStreamCUSUM(bounds=KnownBounds(0, 1)).partial_fit(X[:10])
    twin = copy.copy(original)
    for row in X[10:]:
        original.partial_fit(row + 0.8)
        twin.partial_fit(row - 5)
    X[10:] += 0.8
    assert_frame_equal(original.alarms_, clone(original).fit_predict(X))
    assert twin.alarms_.empty


def test_a_memory_mapped_joblib_file_goes_on(tmp_path, rng):
    X = rng.normal(0.5, size=(200, 3))
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, 1), identify_after=5)
    joblib.dump(detector.partial_fit(X[:100]), tmp_path / "detector")
    loaded = joblib.load(tmp_path / "detector", mmap_mode="r").partial_fit(X[100:])
    assert_frame_equal(loaded.alarms_, clone(detector).fit_predict(X))


def test_fit_forgets_the_stream():
    detector = RobustCUSUM(bounds=KnownBounds(0, 1)).partial_fit([9, 0, 0])
    assert len(detector.alarms_) == 1
    assert detector.fit([0]).partial_fit([0, 9]).alarms_.ilocs.tolist() == [1]


def test_a_detector_that_is_warming_up_says_so(rng):
    detector = RobustCUSUM().partial_fit(rng.normal(size=30))
    assert detector.alarms_.empty
    assert detector.status_.tolist() == ["warming up"]
    with pytest.raises(NotFittedError, match="70 more"):
        detector.predict([0])
    with pytest.warns(BaselineWarning, match="none was monitored"):
        detector.fit_predict(rng.normal(size=30))


def test_predict_follows_the_rows_seen():
    detector = RobustCUSUM(bounds=KnownBounds([[0], [10]], [[1], [11]])).fit([0])
    assert detector.predict([0, 10]).empty
    assert detector.partial_fit([0]).predict([10, 0]).empty
    assert detector.predict([0, 10]).ilocs.tolist() == [1]


def test_a_stream_that_is_refitted_waits_for_its_values(rng):
    detector = RobustCUSUM(after_alarm="refit", warmup=40).fit(rng.normal(size=100))
    detector.partial_fit([99] + [np.nan] * 40)
    assert detector.status_.tolist() == ["warming up"]
    # The stream stays watched after a spike, so its new level starts the count again.
    detector.partial_fit(rng.normal(50, size=45))
    assert detector.laws_.pre.tolist() == pytest.approx([50, 50], abs=1)
    assert len(detector.update_predict([99])) == 1


@pytest.mark.parametrize(("before", "bounds"), [([], None), ([99], SigmaBounds())])
def test_an_outage_during_a_warm_up_does_not_end_the_monitor(before, bounds, rng):
    detector = RobustCUSUM(bounds=bounds, after_alarm="refit", warmup=40)
    if before:
        detector.fit(rng.normal(size=100)).partial_fit(before)
    with pytest.warns(DataWarning, match="starts again"):
        detector.partial_fit([np.nan] * 40)
    detector.partial_fit(rng.normal(size=40))
    assert len(detector.update_predict([99])) == 1
