"""Bad parameters and bad input are named, and leave the detector as it was."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import skqcd
from skqcd import ByAge, KnownBounds, MultiStreamCUSUM, SigmaBounds, WindowBounds
from skqcd.exceptions import SkqcdWarning


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.poisson(5, (100, 2)), columns=["a", "b"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"family": "normal"}, "family.*'gaussian'"),
        ({"bounds": (0, 1)}, "bounds must"),
        ({"direction": "sideways"}, "direction"),
        ({"period": 0}, "period"),
        ({"period": 7.5}, "period"),
        ({"period": "soon"}, "period"),
        ({"period": "7D"}, "period needs.*timestamps"),
        ({"period": 60}, "at least 120 rows"),
        ({"period": 30, "after_alarm": "refit", "warmup": 40}, "warmup to 60"),
        ({"arl": 0}, "arl"),
        ({"arl": np.nan}, "arl"),
        ({"threshold": -1}, "threshold"),
        ({"threshold": "auto"}, "threshold"),
        ({"after_alarm": None}, "after_alarm"),
        ({"identify": "all"}, "identify"),
        ({"identify_after": -1}, "identify_after"),
        ({"clip": 0}, "clip"),
        ({"warmup": 1.5}, "warmup"),
        ({"max_starts": 0}, "max_starts"),
        ({"max_affected": True}, "max_affected"),
        ({"random_state": "x"}, "random_state"),
        ({"subsets": ["ab"]}, "subsets"),
        ({"subsets": [["a", "z"]]}, "'z'"),
        ({"bounds": WindowBounds(confidence=95)}, "confidence"),
        ({"bounds": WindowBounds(min_shift=0)}, "min_shift"),
        ({"bounds": WindowBounds(window=80)}, "160 rows"),
        ({"bounds": SigmaBounds(3, 2)}, "post"),
        ({"bounds": KnownBounds(1, 1)}, "equals pre"),
        ({"bounds": KnownBounds(0, 1)}, "pre must lie strictly between 0"),
        ({"bounds": KnownBounds(1, np.nan)}, "post must lie"),
        ({"bounds": KnownBounds(1, 2, scale=0)}, "scale"),
        ({"bounds": KnownBounds([1, 1, 1], 2)}, r"shape \(3,\)"),
        ({"bounds": KnownBounds({"a": 1}, 2)}, "one value for each column"),
        ({"bounds": KnownBounds(2, [[1], [3]])}, "above pre at some times"),
        ({"bounds": KnownBounds([[1]] * 2, [[2]] * 3)}, "number of phases"),
        ({"bounds": KnownBounds(1, [[2]] * 3), "period": 7}, "3 phases"),
        ({"bounds": KnownBounds(1, ByAge([]))}, "ByAge"),
        ({"bounds": KnownBounds(1, 2), "after_alarm": "refit"}, "refit"),
    ],
)
def test_bad_parameters(parameters, message, X):
    detector = MultiStreamCUSUM("poisson").fit(X)
    laws = detector.laws_
    with pytest.raises(ValueError, match=message):
        detector.set_params(**parameters).fit(X)
    pd.testing.assert_frame_equal(detector.laws_, laws)


def with_value(X, value):
    X = X.astype(object)
    X.iloc[3, 1] = value
    return X


@pytest.mark.parametrize(
    "method", ["fit", "predict", "partial_fit", "decision_function"]
)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: with_value(X, np.inf), "infinity.*column 'b', row 3.*NaN"),
        (
            lambda X: with_value(X, -2),
            "negative value -2 in column 'b', row 3.*Clip.*NaN",
        ),
        (lambda X: with_value(X, "many"), "'b' holds 'many' in row 3.*pivot"),
        (lambda X: X.set_axis(["a", "a"], axis=1), "repeated columns: 'a'"),
        (lambda X: X.assign(t="2024-01-01", u="2024-01-01"), "several date columns"),
        (lambda X: X.assign(t=["2024-01-01"] * 99 + ["?"]), "'t'.*row 99"),
        (lambda X: X.set_index("a", append=True), "MultiIndex"),
        (lambda X: np.zeros((4, 2, 2)), r"shape \(4, 2, 2\)"),
        (lambda X: [[1, 2], [3]], "differ in length"),
        (lambda X: sparse.csr_array(X), "toarray"),
    ],
)
def test_bad_data(method, spoil, message, X):
    detector = MultiStreamCUSUM("poisson").fit(X).partial_fit(X)
    before = pickle.dumps(detector)
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(detector, method)(spoil(X))
    assert pickle.dumps(detector) == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: X[["a"]], "missing: 'b'"),
        (lambda X: X.assign(c=1), "new: 'c'"),
        (lambda X: np.zeros((5, 3)), "3 features.*expecting 2"),
    ],
)
def test_other_columns(spoil, message, X):
    with pytest.raises(ValueError, match=message):
        MultiStreamCUSUM().fit(X).partial_fit(spoil(X))


@pytest.mark.parametrize(
    ("y", "message"), [([0], "one row for each"), ([1] * 100, "leaves no baseline")]
)
def test_bad_labels(y, message, X):
    with pytest.raises(ValueError, match=message):
        MultiStreamCUSUM().fit(X, y)


def test_a_threshold_function_must_stay_positive(X):
    with pytest.raises(ValueError, match=r"threshold\(3\)"):
        MultiStreamCUSUM(threshold=lambda n: 3 - n).fit(X).predict(X)


def test_parameters_set_after_fit_are_not_silently_ignored(X):
    detector = MultiStreamCUSUM().fit(X).set_params(threshold=1)
    with pytest.warns(SkqcdWarning, match="'threshold' changed after fit"):
        detector.predict(X)
    assert detector.fit(X).predict(X).threshold.eq(1).all()
    detector.arl = 5
    with pytest.warns(SkqcdWarning, match="'arl' changed after fit"):
        detector.partial_fit(X)


def test_a_direction_that_contradicts_known_bounds_is_reported(X):
    with pytest.warns(SkqcdWarning, match="contradicts"):
        detector = MultiStreamCUSUM(bounds=KnownBounds(1, 2), direction="down").fit(X)
    assert set(detector.laws_.direction) == {"up"}


def test_streams_in_no_subset_are_reported(X):
    with pytest.warns(SkqcdWarning, match="'b' are in no subset"):
        detector = MultiStreamCUSUM(subsets=[["a"]]).fit(X)
    assert detector.status_.tolist() == ["watching", "not watched"]


@pytest.mark.parametrize(
    ("parameters", "n_streams", "message"),
    [
        ({"subsets": [range(2000)] * 1000}, 2000, "named in `subsets`"),
        ({"max_starts": 10**9}, 2, "max_starts × streams"),
        ({"period": 10**9}, 2, "period × ages × streams"),
        ({"threshold": "calibrated", "arl": 1e9}, 2, "work to simulate"),
    ],
)
def test_limits_are_refused_before_the_work(parameters, n_streams, message, rng):
    with pytest.raises(ValueError, match=f"{message}.*above the limit"):
        skqcd.MultiStreamCUSUM(**parameters).fit(rng.normal(size=(50, n_streams)))
