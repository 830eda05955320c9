"""A warm-up refuses at once what it can know, and never ends the monitor."""

import copy
import pickle
import warnings

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM, WindowBounds, load, save
from skqcd.exceptions import BaselineWarning, DataWarning, SkqcdWarning


@pytest.mark.parametrize(
    ("parameters", "message", "cure"),
    [
        ({"period": 168}, "warmup to 336", {"warmup": 336}),
        ({"bounds": WindowBounds(window=60)}, "warmup to 120", {"warmup": 120}),
        ({"period": "1D"}, "number of rows", {"period": 24}),
        ({"arl": 1e9, "threshold": "calibrated"}, '"bound"', {"threshold": "bound"}),
        ({"max_starts": 10**9}, "Lower max_starts", {"max_starts": 100}),
        ({"subsets": [[0, 7]]}, "7", {"subsets": None}),
    ],
)
def test_the_first_row_is_refused_and_the_cure_works(parameters, message, cure, rng):
    X, detector = rng.normal(size=(400, 3)), MultiStreamCUSUM(**parameters)
    with pytest.raises(ValueError, match=message):
        detector.partial_fit(X[:1])
    assert "warming up" not in detector.set_params(**cure).partial_fit(X).status_.values


def test_fit_refuses_a_refit_that_could_not_succeed(rng):
    detector = RobustCUSUM(bounds=WindowBounds(window=60), after_alarm="refit")
    with pytest.raises(ValueError, match="warmup to 120"):
        detector.fit(rng.normal(size=500))


@pytest.fixture
def hourly(rng):
    return pd.Series(rng.normal(size=400), pd.date_range("2024", periods=400, freq="h"))


def test_a_warm_up_grows_to_hold_its_season(hourly, tmp_path):
    detector = RobustCUSUM(period="7D").partial_fit(hourly[:1])
    with pytest.warns(BaselineWarning, match="goes on to 336"):
        detector.partial_fit(hourly[1:150])
    save(detector, tmp_path / "monitor")
    detector = load(tmp_path / "monitor").partial_fit(hourly[150:])
    assert_frame_equal(detector.laws_, RobustCUSUM(period="7D").fit(hourly[:336]).laws_)


def test_parameters_set_during_the_first_warm_up_take_effect(hourly):
    detector = RobustCUSUM(period="7D").partial_fit(hourly[:50])
    with warnings.catch_warnings(action="error"), pytest.raises(BaselineWarning):
        detector.partial_fit(hourly[50:])
    detector.set_params(warmup=350).partial_fit(hourly[50:300]).partial_fit(
        hourly[300:]
    )
    assert_frame_equal(detector.laws_, RobustCUSUM(period="7D").fit(hourly[:350]).laws_)


def test_parameters_that_have_no_use_for_the_warm_up_wait_for_fit(hourly):
    detector = RobustCUSUM().partial_fit(hourly[:50])
    with pytest.warns(SkqcdWarning, match="'bounds' changed"):
        detector.set_params(bounds=KnownBounds(0, 1)).partial_fit(hourly[50:60])


def test_a_first_chunk_that_holds_the_warm_up_fails_as_fit_would(hourly):
    with pytest.raises(ValueError, match="at least 336 rows"):
        RobustCUSUM(period="7D").partial_fit(hourly)
    with pytest.raises(ValueError, match="too large"):
        RobustCUSUM().partial_fit(hourly * 1e200)


def test_values_that_cannot_be_fitted_start_the_warm_up_again(rng):
    detector = RobustCUSUM().partial_fit([1e200, -1e200])
    with pytest.warns(DataWarning, match="starts again.*too large"):
        detector.partial_fit(1e200 * rng.normal(size=98))
    assert len(detector.partial_fit(rng.normal(size=100)).update_predict([99])) == 1


def test_a_row_adds_to_the_warm_up_without_copying_it():
    detector = RobustCUSUM().partial_fit([0.0])
    pieces = detector._run.warmup.shared
    assert detector.partial_fit([1.0])._run.warmup.shared is pieces


def test_copies_warm_up_apart(rng):
    x = rng.normal(size=100)
    detector = RobustCUSUM().partial_fit(x[:50])
    twin = copy.copy(detector).partial_fit(x[50:60] + 100)
    for one in (pickle.loads(pickle.dumps(detector)), detector):
        assert_frame_equal(one.partial_fit(x[50:]).laws_, RobustCUSUM().fit(x).laws_)
    assert twin.status_.tolist() == ["warming up"]
