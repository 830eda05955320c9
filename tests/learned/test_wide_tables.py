"""Wide tables pool their evidence in single precision, and it makes no difference."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch, reopened
from pandas.testing import assert_frame_equal

from skqcd import AnyOf, KnownBounds, MultiStreamCUSUM, RollingBounds, save
from skqcd._evidence import statistic

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")


@pytest.fixture
def X(rng):
    X = rng.normal(size=(400, 600))
    X[230:240, 5], X[250:260, 6] = 9.97e36, -1e300
    X[300:, 10:13] += 1.5
    return X


def test_the_alarms_are_those_of_double_precision(X, monkeypatch):
    def results():
        detector = MultiStreamCUSUM().fit(X[:200])
        return detector.predict(X[200:]), detector.decision_function(X[200:])

    alarms, path = results()
    monkeypatch.setattr(statistic, "_WIDE", np.inf)
    exact_alarms, exact_path = results()
    assert set(alarms.streams.sum()) == {5, 6, 10, 11, 12}
    assert_frame_equal(alarms, exact_alarms, rtol=1e-5)
    assert path == pytest.approx(exact_path, rel=1e-5)


def test_chunks_and_explanations_agree_with_the_batch(X):
    detector = MultiStreamCUSUM(identify="argmax", identify_after=3).fit(X[:200])
    alarms = assert_chunks_equal_the_batch(detector, X[200:])
    told = detector.explain(X[200:240])
    is_beyond = (told.observed > told.upper) | (told.observed < told.lower)
    assert told.time[is_beyond].iloc[0] == alarms.time[0]


@pytest.mark.parametrize(
    ("n_streams", "options", "dtype"),
    [
        (511, {}, "f8"),
        (512, {}, "f4"),
        (512, {"max_affected": "any"}, "f8"),
        (512, {"bounds": KnownBounds(0, AnyOf([-1, 1, 2]))}, "f8"),
    ],
)
def test_the_precision_is_part_of_the_file_format(
    n_streams, options, dtype, X, tmp_path
):
    """`load` insists on it, so a change here needs a migration."""
    X, path = X[:, :n_streams], tmp_path / "monitor"
    save(MultiStreamCUSUM(**options).fit(X[:200]).partial_fit(X[200:205]), path)
    with zipfile.ZipFile(path) as archive:
        fitted = json.loads(archive.read("detector.json"))["detector"]["fitted"]
        with archive.open(fitted["monitor"]["statistic"]["steps"]["value"]) as member:
            assert np.load(member).dtype == dtype


def test_a_table_that_grows_wide(X):
    X = pd.DataFrame(X).add_prefix("s")
    detector = MultiStreamCUSUM(bounds=RollingBounds()).fit(X.iloc[:200, :500])
    detector.partial_fit(X.iloc[200:255, :500]).partial_fit(X[255:305])
    named = reopened(detector).partial_fit(X[305:]).alarms_.streams.sum()
    assert set(named) == {"s5", "s6", "s10", "s11", "s12"}
