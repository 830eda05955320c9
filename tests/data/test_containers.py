"""Data in any container gives the alarms of its tidy form."""

import gc
import tracemalloc
import weakref

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
seeds = st.integers(0, 2**32 - 1)


def counts(seed=0):
    X = np.random.default_rng(seed).poisson(4, (160, 3)).astype(float)
    X[120:, 1] += 12
    return X


def frame(seed=0):
    index = pd.date_range("2024-01-01", periods=160).as_unit("us")
    X = pd.DataFrame(counts(seed), index, ["a", "b", "c"])
    X.iloc[[5, 122], [0, 1]] = np.nan
    return X


def alarms(X):
    found = MultiStreamCUSUM("poisson", period=7).fit(X[:100]).predict(X[100:])
    assert len(found)
    return found


def read_only(X):
    X.flags.writeable = False
    return X


ARRAYS = {
    "list": np.ndarray.tolist,
    "uint8": lambda X: X.astype(np.uint8),
    "int64": lambda X: X.astype(np.int64),
    "float16": lambda X: X.astype(np.float16),
    "long double": lambda X: X.astype(np.longdouble),
    "big-endian": lambda X: X.astype(">f8"),
    "objects": lambda X: X.astype(object),
    "text": lambda X: X.astype(str),
    "by column": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "masked": np.ma.masked_invalid,
}

FRAMES = {
    "nullable": lambda X: X.astype("Int64"),
    "arrow": lambda X: X.astype("float64[pyarrow]"),
    "mixed": lambda X: X.astype({"a": "Float32", "b": object, "c": "int8"}),
    "categories": lambda X: X.astype("category"),
    "text": lambda X: X.map(lambda v: "" if np.isnan(v) else f" {v:g}"),
    "date column": lambda X: X.reset_index(),
    "date objects": lambda X: X.assign(day=X.index.date).reset_index(drop=True),
    "ISO column": lambda X: X.assign(day=X.index.astype(str)).reset_index(drop=True),
    "ISO index": lambda X: X.set_axis(X.index.astype(str)),
    "polars": lambda X: pl.from_pandas(X.reset_index()),
    "arrow table": lambda X: pa.Table.from_pandas(X),
}


@pytest.mark.parametrize("form", ARRAYS)
def test_arrays(form):
    assert_frame_equal(alarms(ARRAYS[form](counts())), alarms(counts()))


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_structured_array_is_read_as_its_frame(is_dated):
    X = frame().reset_index(drop=not is_dated)
    records = np.asarray(X.to_records(index=False))
    found = alarms(records)
    assert found.streams[0] == ("b",)
    detector = MultiStreamCUSUM("poisson", period=7).fit(X[:100])
    assert_frame_equal(found, detector.predict(X[100:].reset_index(drop=True)))


@given(st.sampled_from(list(FRAMES)), st.permutations("abc"), seeds)
def test_untidy_frames(form, order, seed):
    X = frame(seed)
    shuffled = X[100:][list(order)].sample(frac=1, random_state=seed)
    detector = MultiStreamCUSUM("poisson", period=7).fit(FRAMES[form](X[:100]))
    found, expected = detector.predict(FRAMES[form](shuffled)), alarms(X)
    same = ["time", "onset_time", "streams", "direction", "statistic"]
    assert_frame_equal(found[same], expected[same], check_dtype=False)
    assert shuffled.index[found.ilocs].tolist() == expected.time.tolist()
    assert shuffled.index[found.onset_iloc].tolist() == expected.onset_time.tolist()


@pytest.mark.parametrize(
    "form",
    [list, np.array, pd.Series, pl.Series, lambda x: pd.Series(x, dtype="boolean")],
)
def test_one_stream_of_booleans(form):
    detector = RobustCUSUM("bernoulli", bounds=KnownBounds(0.01, 0.5))
    [alarm] = detector.fit_predict(form([False, True, True])).itertuples()
    assert (alarm.ilocs, alarm.streams) == (2, (0,))


ROWS = {
    "dict": lambda X, i: {**X.iloc[i][::-1].to_dict(), "day": X.index[i]},
    "Series": lambda X, i: X.iloc[i],
    "frame": lambda X, i: X.iloc[[i]],
    "array": lambda X, i: X.to_numpy()[i],
    "list": lambda X, i: X.iloc[i].tolist(),
}


@pytest.mark.parametrize("form", ROWS)
def test_single_rows(form):
    X = frame()
    detector = MultiStreamCUSUM("poisson", period=7).fit(X[:100])
    for i in range(100, 160):
        detector.partial_fit(ROWS[form](X, i))
    same = ["ilocs", "onset_iloc", "streams", "statistic"]
    assert_frame_equal(detector.alarms_[same], alarms(X)[same])


@pytest.mark.parametrize(
    "empty", [[], {}, np.empty((0, 3)), pd.DataFrame(), frame()[:0]]
)
def test_an_empty_chunk_does_nothing(empty):
    X = frame()
    detector = MultiStreamCUSUM("poisson", period=7)
    assert detector.update_predict(empty).empty
    detector.fit(X[:100]).partial_fit(X[100:121]).partial_fit(empty).partial_fit(
        X[121:]
    )
    assert_frame_equal(detector.alarms_, alarms(X))


def test_input_is_neither_changed_nor_kept():
    X = counts()
    detector = RobustCUSUM().partial_fit(X[:50])
    np.testing.assert_array_equal(X, counts())
    X[:50] = 1000
    alive = weakref.ref(X)
    detector.partial_fit(X[50:])
    del X
    gc.collect()
    assert alive() is None
    assert_frame_equal(detector.alarms_, RobustCUSUM().fit_predict(counts()))


def test_a_memory_mapped_file_is_read_in_blocks(tmp_path, rng):
    np.save(tmp_path / "X.npy", rng.normal(size=(50_000, 100)).astype(np.float32))
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, 1)).fit(X[:1])
    detector.predict(X[:10])
    tracemalloc.start()
    detector.fit(X).predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4


def test_the_rows_of_a_frame_need_no_fit_first():
    detector = MultiStreamCUSUM("poisson", period=7)
    for _, row in frame().iterrows():
        detector.partial_fit(row)
    assert detector.alarms_.time.tolist() == alarms(frame()).time.tolist()


@pytest.mark.parametrize("missing", [None, pd.NA, "n/a"])
@pytest.mark.parametrize("names", [[2, 0, 1], [1, 2, 3], ["c", "a", "b"]])
def test_a_missing_value_in_a_list_moves_no_column(missing, names):
    levels = pd.Series([0, 100, 200], names)
    detector = RobustCUSUM(bounds=KnownBounds(levels, levels + 1))
    detector.fit(levels.to_frame().T)
    rows = [[missing, 100, 200], [0, 150, missing]]
    assert detector.predict(rows)[["ilocs", "streams"]].values.tolist() == [
        [1, (names[1],)]
    ]
    for row in rows:
        detector.partial_fit(row)
    assert detector.alarms_.streams.tolist() == [(names[1],)]
