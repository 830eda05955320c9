"""Under "refit", window bounds learn the named streams again and watch the rest."""

import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch

from skqcd import MultiStreamCUSUM, WindowBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")


def refitting(**parameters):
    defaults = {"after_alarm": "refit", "max_affected": 1, "arl": 1e5}
    return MultiStreamCUSUM(**defaults | parameters)


@pytest.fixture
def X(rng):
    """b moves while a is being learned again, and then a goes back."""
    X = pd.DataFrame(rng.normal(size=(700, 3)), columns=list("abc"))
    X.loc[320:549, "a"] += 7
    X.loc[360:, "b"] -= 7
    return X


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"period": 12},
        {"max_affected": 2},
        {"max_affected": "any"},
        {"subsets": [["a", "b"], ["b"], ["a"], ["c"]]},
        {"identify_after": 100},
        {"max_affected": 3, "identify_after": 5, "identify": "argmax"},
        {"bounds": WindowBounds(window=40)},
        {"threshold": "calibrated"},
    ],
    ids=str,
)
def test_the_others_stay_watched(X, parameters):
    detector = refitting(**parameters).fit(X[:300])
    alarms = assert_chunks_equal_the_batch(detector, X[300:])
    assert [streams[0] for streams in alarms.streams] == ["a", "b", "a"]
    assert alarms.direction.tolist() == ["up", "down", "down"]
    assert (alarms.time - [320, 360, 550]).between(0, 3).all()


def test_only_the_named_stream_is_learned_and_from_its_next_values(X):
    X.loc[330:339, "a"] = np.nan
    detector = refitting().fit(X[:300])
    before, first = detector.laws_, detector.predict(X[300:]).time[0]
    detector.partial_fit(X[300:350])
    assert detector.status_.tolist() == ["warming up", "watching", "watching"]
    assert detector.partial_fit(X[350 : first + 110]).status_.a == "warming up"
    assert detector.partial_fit(X[first + 110 : first + 111]).status_.a == "watching"
    after = detector.laws_
    level = X.a[first + 1 : first + 111].mean()
    assert after.query("stream == 'a'").pre.mean() == pytest.approx(level)
    assert after.query("stream == 'c'").equals(before.query("stream == 'c'"))


def test_a_spike_leaves_its_stream_watched_meanwhile(rng):
    x = rng.normal(size=600)
    x[320], x[380:] = 20, x[380:] + 7
    detector = refitting().fit(x[:300])
    alarms = assert_chunks_equal_the_batch(detector, x[300:])
    assert (alarms.ilocs - [20, 80]).between(0, 3).all()


def test_a_stream_that_has_died_reports_its_return(rng):
    x = rng.poisson(np.repeat([30, 0, 30], [320, 200, 50]))
    alarms = refitting(family="poisson").fit(x[:300]).predict(x[300:])
    assert alarms.direction.tolist() == ["down", "up"]


def test_predict_goes_on_from_a_refit_in_progress(X):
    detector = refitting().fit(X[:300]).partial_fit(X[300:350])
    assert detector.predict(X[350:355]).streams.tolist() == [("a",)]


def test_a_stream_that_an_alarm_clears_keeps_its_baseline(rng):
    X = rng.normal(size=(500, 2))
    X[320:] += 3, -0.4
    X[320:330] = 2
    detector = refitting(max_affected=2, identify="argmax", identify_after=80)
    before = detector.fit(X[:300]).laws_.query("stream == 1")
    assert set(detector.partial_fit(X[300:330]).status_) == {"warming up"}
    assert detector.partial_fit(X[330:]).alarms_.streams.tolist() == [(0,)]
    assert detector.laws_.query("stream == 1").equals(before)
