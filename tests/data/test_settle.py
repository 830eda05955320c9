"""Late and revised values count once, in their final form."""

import pickle
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skqcd import (
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    load,
    save,
)
from skqcd.adapters import SktimeDetector
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

HOURS = pd.date_range("2025-03-27", periods=100, freq="h", tz="Europe/Oslo")
DETECTORS = {
    "known": MultiStreamCUSUM(bounds=KnownBounds(0, 1), identify_after=2),
    "season": RobustCUSUM(bounds=SigmaBounds(), period=4),
    "window": MultiStreamCUSUM(),
    "rolling": RobustCUSUM(bounds=RollingBounds()),
}


def stated(**options):
    return RobustCUSUM(bounds=KnownBounds(0, 1), **options)


def zeros(rows, columns="ab"):
    return pd.DataFrame(0.0, HOURS[rows], list(columns))


def reloaded(detector):
    with tempfile.TemporaryDirectory() as folder:
        save(detector, Path(folder, "monitor"))
        return load(Path(folder, "monitor"))


def deliveries(final, most_late, rng):
    """Each cell comes up to so many runs late, often after a wrong first reading."""
    due = np.arange(len(final))[:, None]
    arrives = due + rng.integers(0, most_late + 1, final.shape)
    guessed = rng.integers(due, arrives + 1)
    for now in range(len(final) + most_late):
        sent = final.where(arrives == now).mask((guessed == now) & (arrives > now), 99)
        sent = sent.dropna(how="all")
        yield sent.sample(frac=1, random_state=rng)[rng.permutation(final.columns)]


@settings(max_examples=30)
@given(
    name=st.sampled_from(list(DETECTORS)),
    most_late=st.integers(1, 4),
    is_span=st.booleans(),
    is_fitted=st.booleans(),
    seed=st.integers(0, 2**32 - 1),
)
def test_any_late_deliveries_give_the_final_tables_alarms(
    name, most_late, is_span, is_fitted, seed
):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(100, 3)), HOURS, list("abc"))
    X.iloc[75:, 1] += 12
    plain = clone(DETECTORS[name]).set_params(warmup=60)
    late = clone(plain).set_params(settle=f"{most_late}h" if is_span else most_late)
    for detector in (plain, late):
        (detector.fit if is_fitted else detector.partial_fit)(X[:60])
    for chunk in deliveries(X[60:], most_late, rng):
        late.partial_fit(chunk)
        late = reloaded(late) if rng.random() < 0.1 else late
    plain.partial_fit(X[60:-most_late])
    assert len(plain.alarms_)
    assert_frame_equal(late.alarms_, plain.alarms_)
    assert late.last_time_ == plain.last_time_


@pytest.mark.parametrize("settle", [2, "2h", pd.Timedelta("90min")])
def test_a_job_that_asks_after_last_time_gets_the_held_rows_again(settle):
    source, detector = zeros(slice(30)), stated(settle=settle).fit(zeros([0]))
    source.iloc[20:, 1] = 20
    for now in range(5, 30):
        known = source[: now + 1].copy()
        known.iloc[-2:, 1] = np.nan
        seen = detector.last_time_
        detector.partial_fit(known if seen is None else known[known.index > seen])
        detector = pickle.loads(pickle.dumps(detector))
        assert detector.last_time_ == HOURS[now - 2]
    assert detector.alarms_[["ilocs", "streams"]].values.tolist() == [[20, ("b",)]]


@pytest.mark.parametrize(
    "index", [HOURS.tz_localize(None)[:9].to_period(), HOURS[:9] - HOURS[0]]
)
def test_other_time_axes(index):
    x = pd.Series(0.0, index)
    detector = reloaded(stated(settle="2h").partial_fit(x.iloc[:5]))
    detector.partial_fit(x.iloc[3:4] + 20).partial_fit(x.iloc[5:])
    assert detector.alarms_.time.tolist() == [index[3]]


def test_written_offsets_keep_the_local_clock():
    x = pd.Series(100.0 * HOURS.hour + np.sin(2.4 * np.arange(100)), HOURS.astype(str))
    detector = RobustCUSUM(bounds=SigmaBounds(), period="1D", settle=3).fit(x[:72])
    for row in range(72, 100):
        detector.partial_fit(x[row : row + 1])
    assert (len(detector.alarms_), detector.last_time_) == (0, HOURS[96])


def test_within_a_chunk_the_later_row_wins():
    chunk = zeros([0, 1, 1, 2]).assign(a=[0, 50, 0, 0], b=[0, 0, 50, 0])
    assert stated(settle=1).update_predict(chunk).streams.tolist() == [("b",)]


def test_a_bad_value_is_refused_when_it_comes():
    detector = stated(settle=3).partial_fit(zeros(slice(5)))
    with pytest.raises(ValueError, match="infinity"):
        detector.partial_fit(zeros([4]) + np.inf)
    assert detector.partial_fit(zeros(slice(5, 10))).last_time_ == HOURS[6]


def test_marks_wait_with_their_rows_and_a_stream_may_join(rng):
    X = pd.DataFrame(rng.normal(size=(100, 2)), HOURS, ["a", "b"])
    X.iloc[62:98, 0] += 2
    y = (np.arange(100) >= 62).astype(int)
    plain = RobustCUSUM(bounds=RollingBounds()).fit(X[["a"]][:60])
    late = clone(plain).set_params(settle=2).fit(X[["a"]][:60])
    plain.partial_fit(X[["a"]][60:97], y[60:97])
    for row in range(60, 99):
        late.partial_fit(X[["a"]][row : row + 1], y[row : row + 1])
    assert_frame_equal(late.laws_, plain.laws_)
    with pytest.warns(DataWarning, match="'b'"):
        late.partial_fit(X[98:])
    assert reloaded(late).streams_.tolist() == ["a", "b"]


@pytest.mark.parametrize("settle", [2, "2h"])
def test_a_wrong_date_hurries_no_row(settle):
    detector = stated(settle=settle).partial_fit(zeros(slice(20)))
    with pytest.warns(DataWarning, match="may be wrongly dated"):
        detector.partial_fit(zeros([20]).shift(9000, "D"))
    assert detector.last_time_ == HOURS[17]
    assert detector.partial_fit(zeros(slice(20, 30))).last_time_ == HOURS[27]


def warning_for(detector, chunk):
    with warnings.catch_warnings(record=True, action="always") as caught:
        reloaded(detector).partial_fit(chunk)
    [warning] = caught
    return str(warning.message)


@pytest.mark.parametrize("settle", [0, 1])
def test_a_value_that_comes_too_late_is_told_from_a_retry(settle):
    sent = zeros([0, 1, 2, 4, 5]).assign(b=[0.1, np.nan, 0.1, 0.1, 0.1])
    detector = stated(settle=settle).partial_fit(sent)
    for harmless in (sent, sent.astype(np.float32), sent.assign(b=np.nan)):
        assert "settle" not in warning_for(detector, harmless)
    for chunk, loss in [
        (sent.fillna(7), f"filled 1 missing value(s), the first in 'b' at {HOURS[1]}"),
        (sent[:3].assign(a=1), "changed 3 value(s), the first in 'a'"),
        (zeros([3]), "filled 2 missing value(s)"),
    ]:
        assert loss in warning_for(detector, chunk)


def test_a_row_too_old_to_compare_is_not_called_a_retry():
    detector = stated().partial_fit(zeros(slice(100)))
    assert "too old to compare" in warning_for(detector, zeros([3]))


@pytest.mark.parametrize("settle", [-1, 1.5, "soon", None])
def test_a_bad_parameter(settle):
    with pytest.raises((TypeError, ValueError), match="settle"):
        stated(settle=settle).partial_fit(zeros([0]))


def test_where_it_cannot_work():
    with pytest.raises(ValueError, match="settle needs timestamps"):
        stated(settle=1).partial_fit(np.zeros(3))
    with pytest.raises(ValueError, match="own partial_fit"):
        SktimeDetector(stated(settle=1)).fit(zeros([0])).update(zeros([1]))
