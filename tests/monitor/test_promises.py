"""Promises of the pages on data and streaming that belong to no one feature."""

import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest

from skqcd import KnownBounds, RobustCUSUM, families
from skqcd.exceptions import DataWarning, SkqcdWarning

DAYS = pd.date_range("2024", periods=200)


def stated(**parameters):
    return RobustCUSUM(bounds=KnownBounds(0, 1), **parameters)


def test_late_and_corrected_rows_are_not_taken_but_have_a_position():
    detector = stated().partial_fit(pd.Series(0, DAYS[[0, 1, 3]]))
    with pytest.warns(DataWarning, match="2 no later"):
        detector.partial_fit(pd.Series(99, DAYS[2:5]))
    assert detector.alarms_[["ilocs", "time"]].values.tolist() == [[5, DAYS[4]]]


def test_rows_are_counted_however_far_apart_they_are(rng):
    X = rng.normal(0.6, size=(60, 3))
    spread = pd.DataFrame(X, DAYS[np.sort(rng.choice(200, 60, replace=False))])
    detector, same = stated(arl=20, identify_after=5), ["ilocs", "streams", "threshold"]
    expected = detector.fit_predict(X)[same]
    assert len(expected)
    assert detector.fit_predict(spread)[same].equals(expected)


def test_a_flat_first_array_is_one_stream_and_every_number_column_another():
    assert stated().partial_fit(np.zeros(3)).n_features_in_ == 1
    assert stated().partial_fit(np.zeros((1, 3))).n_features_in_ == 3
    assert stated().partial_fit({"row": 0, "label": 0, "v": 0.5}).n_features_in_ == 3


@pytest.mark.parametrize(
    "chunk",
    [
        pd.Series(9.0, DAYS[15:25]),
        pd.Series(9.0, DAYS[100:110]),
        pd.Series([9.0] + [np.nan] * 60, DAYS[20:81]),
    ],
    ids=["repeats", "gap", "outage"],
)
def test_a_warning_made_an_error_changes_nothing(chunk):
    detector = stated().partial_fit(pd.Series(0.0, DAYS[:20]))
    before = pickle.dumps(detector)
    with warnings.catch_warnings(action="error"), pytest.raises(SkqcdWarning):
        detector.partial_fit(chunk)
    assert pickle.dumps(detector) == before


class Mine(families.Gaussian):
    pass


def rising(row):
    return 5.0 + row


def test_pickle_and_joblib_hold_functions_and_families(tmp_path):
    detector = RobustCUSUM(Mine(), bounds=KnownBounds(0, 1), threshold=rising)
    joblib.dump(detector.partial_fit([3]), tmp_path / "monitor")
    for one in (
        joblib.load(tmp_path / "monitor"),
        pickle.loads(pickle.dumps(detector)),
    ):
        assert one.update_predict([5]).threshold.tolist() == [6]
