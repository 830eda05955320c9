"""A new kind of bounds takes one module, and its import in `skqcd.bounds`."""

import naive
import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch, reopened
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from quantile_bounds import QuantileBounds

import skqcd
from skqcd import MultiStreamCUSUM, RobustCUSUM

both_detectors = pytest.mark.parametrize("kind", [RobustCUSUM, MultiStreamCUSUM])


@pytest.fixture
def imported(monkeypatch):
    monkeypatch.setattr(skqcd.bounds, "QuantileBounds", QuantileBounds, raising=False)


@pytest.fixture
def baseline(rng):
    return pd.DataFrame(rng.normal([0, 10], [1, 2], (500, 2)), columns=["a", "b"])


@pytest.fixture
def X(rng):
    """a rises for a while, and then b falls for good."""
    X = pd.DataFrame(rng.normal([0, 10], [1, 2], (90, 2)), columns=["a", "b"])
    X.loc[20:29, "a"] += 5
    X.loc[70:, "b"] -= 10
    return X


def test_fit_shows_its_laws(baseline):
    laws = RobustCUSUM(bounds=QuantileBounds(0.6, 0.9)).fit(baseline).laws_
    assert laws.direction.tolist() == ["up", "down"] * 2
    assert_allclose(laws.pre, baseline.quantile([0.6, 0.4]).unstack())
    assert_allclose(laws.post, baseline.quantile([0.9, 0.1]).unstack())


def test_fit_checks_its_parameters(baseline):
    detector = RobustCUSUM(bounds=QuantileBounds()).set_params(bounds__post=0.6)
    with pytest.raises(ValueError, match="QuantileBounds' post"):
        detector.fit(baseline)


@pytest.mark.parametrize(("kind", "size"), [(RobustCUSUM, 1), (MultiStreamCUSUM, 2)])
def test_predict_follows_the_paper(kind, size, baseline, X):
    def evidence(*shares):
        pre, post = baseline.quantile(list(shares)).to_numpy()
        sd = baseline.std(ddof=0).to_numpy()
        return naive.evidence("gaussian", X.values, lambda n: pre, lambda *_: post, sd)

    detector = kind(bounds=QuantileBounds(), after_alarm="restart", threshold=8)
    if size > 1:
        detector.set_params(max_affected=size)
    sides = [evidence(0.7, 0.95), evidence(0.3, 0.05)]
    path, alarms = naive.run(sides, naive.subsets_up_to(size, 2), lambda n: 8)
    found = detector.fit(baseline).predict(X)
    assert len(found)
    assert found.ilocs.tolist() == list(alarms)
    assert found.onset_iloc.tolist() == [peak.onset for peak in alarms.values()]
    assert_allclose(detector.decision_function(X), path, atol=1e-9)


@both_detectors
def test_explain_gives_its_level_and_the_values_that_alarm(kind, baseline, X):
    detector = kind(bounds=QuantileBounds(), after_alarm="restart").fit(baseline)
    table = detector.explain(X)
    assert_allclose(table.expected, np.tile(baseline.median(), len(X)))
    is_outside = ~table.observed.between(table.lower, table.upper)
    assert set(table.time[is_outside]) == set(detector.predict(X).time)


@both_detectors
def test_episodes(kind, baseline, X):
    episodes = kind(bounds=QuantileBounds()).fit(baseline).episodes(X)
    assert episodes[["stream", "direction", "outcome"]].values.tolist() == [
        ["a", "up", "recovered"],
        ["b", "down", "open"],
    ]
    assert_allclose(episodes.expected, baseline.median())


@both_detectors
@pytest.mark.parametrize("period", [None, 7])
@pytest.mark.usefixtures("imported")
def test_chunks_equal_the_batch(kind, period, baseline, X):
    detector = kind(bounds=QuantileBounds(), period=period).fit(baseline)
    assert_chunks_equal_the_batch(detector, X)


@both_detectors
@pytest.mark.usefixtures("imported")
def test_it_is_saved_in_the_middle_of_a_change(kind, baseline, X):
    detector = kind(bounds=QuantileBounds(0.6, 0.9)).fit(baseline).partial_fit(X[:25])
    twin = reopened(detector)
    assert type(twin.bounds) is QuantileBounds
    assert twin.bounds.get_params() == {"pre": 0.6, "post": 0.9}
    for one in (detector, twin):
        one.partial_fit(X[25:])
    for table in ("laws_", "alarms_", "episodes_", "latest_"):
        assert_frame_equal(getattr(twin, table), getattr(detector, table))


def test_without_the_import_it_cannot_be_saved(baseline):
    with pytest.raises(TypeError, match="Cannot save bounds"):
        reopened(RobustCUSUM(bounds=QuantileBounds()).fit(baseline))
