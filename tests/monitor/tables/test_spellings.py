"""Neither a chunk's dtype nor the way the rows were cut changes what a column is."""

import io

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import skqcd
from skqcd import RobustCUSUM, RollingBounds, SigmaBounds
from skqcd.exceptions import DataWarning

BIG = 2**60
IDS = [BIG + 1, BIG + 2, BIG + 3, None]


def pandas_of(dtype):
    return lambda values: pd.DataFrame({"c": pd.Series(values, dtype=dtype)})


def polars_of(dtype):
    return lambda values: pl.DataFrame({"c": values}, {"c": dtype})


def arrow_of(dtype):
    return lambda values: pa.table({"c": pa.array(values, dtype)})


def from_file(values):
    text = pd.DataFrame({"c": values}).to_csv(index=False)
    return pd.read_csv(io.StringIO(text))


def as_text(values):
    return pandas_of(object)([one if one is None else str(one) for one in values])


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
@pytest.mark.parametrize(
    ("labels", "containers"),
    [
        (IDS[:3], [pandas_of("int64"), pandas_of("UInt64"), as_text]),
        (IDS, [pandas_of("Int64"), polars_of(pl.Int64), arrow_of(pa.uint64())]),
        ([2**100 + 1, 2**100 + 2, None], [polars_of(pl.Int128), as_text]),
        ([0.1, 0.7], [pandas_of(float), pandas_of("float32"), as_text]),
        ([True, False], [arrow_of(pa.bool_()), as_text, pandas_of(int)]),
        (["true", "false"], [as_text, from_file]),
        (["007", "1.10"], [as_text, from_file]),
    ],
)
def test_categories_are_the_same_in_any_dtype(labels, containers, rng):
    drawn = rng.integers(len(labels), size=150)
    values = [labels[k] for k in drawn]
    detector = RobustCUSUM("categorical", bounds=SigmaBounds(0, 1))
    plain = [None if labels[k] is None else "abc"[k] for k in drawn]
    expected = detector.fit(as_text(plain)).decision_function(as_text(plain))
    for first in containers:
        detector.fit(first(values))
        for later in containers:
            assert detector.decision_function(later(values)) == pytest.approx(expected)


def test_texts_that_would_be_one_number_stay_apart(rng):
    X = as_text(rng.choice(["1.1", "1.10", "7", "007", "true", "1"], 300))
    assert len(RobustCUSUM("categorical").fit(X).streams_) == 7
    detector = RobustCUSUM("categorical").fit(as_text(rng.choice(["1.1", "1.2"], 100)))
    assert ("c=other",) in set(detector.predict(as_text(["1.10", "1.2"] * 10)).streams)


def fed(chunks, path=None, **options):
    detector = RobustCUSUM("auto", warmup=60, **options)
    for k, chunk in enumerate(chunks):
        detector.partial_fit(chunk)
        if path is not None and k in (20, 61, 62):
            skqcd.save(detector, path)
            detector = skqcd.load(path)
    return detector


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
@pytest.mark.parametrize(
    ("first", "then", "streams"),
    [
        (["none"], ["none", "timeout"], ["c=none", "c=timeout", "c=other"]),
        (["NA", None], ["NA", "EU"], ["c=EU", "c=NA", "c=other"]),
        (["7", "007"], ["7", "A7"], ["c=7", "c=007", "c=A7", "c=other"]),
        ([True, False], [True, "maybe"], ["c=False", "c=True", "c=maybe", "c=other"]),
        ([None], ["a", "b"], ["c=a", "c=b", "c=other"]),
        (["none", "NA"], ["1.50", "2.25", "03", "none"], ["c"]),
    ],
)
def test_rows_one_by_one_are_read_as_one_chunk(first, then, streams, rng, tmp_path):
    draws = [(first, 30), (then, 40), (then[-2:-1], 10)]
    values = [some[k] for some, n in draws for k in rng.integers(len(some), size=n)]
    X = pandas_of(object)(values).set_axis(pd.date_range("2025", periods=80))
    whole = fed([X], settle=3)
    rows = (X[k : k + 1].infer_objects() for k in range(80))
    by_row = fed(rows, tmp_path / "monitor", settle=3)
    assert whole.streams_.tolist() == streams
    pd.testing.assert_frame_equal(by_row.laws_, whole.laws_)
    pd.testing.assert_frame_equal(by_row.latest_, whole.latest_)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_numbers_as_text_are_those_numbers(method, rng):
    X = pd.DataFrame({"n": rng.poisson(9, 130), "heat": rng.normal(size=130).round(2)})
    X = X.mask(rng.random(X.shape) < 0.1)
    text = X.map(lambda one: "none" if one != one else f"{one:06.2f}")
    options = {"covariates": ["heat"], "watch_missing": True}
    found, expected = (
        getattr(RobustCUSUM("auto", **options), method)(one) for one in (text, X)
    )
    assert found.families_["n"] == "negative_binomial"
    assert found.decision_function(text) == pytest.approx(expected.decision_function(X))


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
def test_a_baseline_of_only_none_makes_a_timeout_an_alarm():
    detector = RobustCUSUM("auto").fit(as_text(["none"] * 100))
    assert detector.predict(as_text(["none"] * 20)).empty
    assert len(detector.predict(as_text(["timeout"] * 20)))


@pytest.mark.parametrize("size", [10, 80])
def test_a_word_after_the_baseline_does_not_make_numbers_categories(size, rng):
    X = as_text([*rng.poisson(4, 70), "oops", *rng.poisson(4, 9)])
    with pytest.warns(DataWarning, match="'c' was taken for numbers"):
        detector = fed(X[k : k + size] for k in range(0, 80, size))
    assert detector.families_["c"] == "negative_binomial"
    assert detector.alarms_.empty


def test_numbers_of_an_early_chunk_join_the_categories_of_a_later_one(rng):
    values = [*rng.choice(["007", "008"], 30), *rng.choice(["007", "008", "A7"], 30)]
    by_file = fed(
        [from_file(values[:30]), from_file(values[30:])], bounds=SigmaBounds()
    )
    whole = fed([as_text(values)], bounds=SigmaBounds())
    pd.testing.assert_frame_equal(by_file.laws_, whole.laws_)


@pytest.mark.filterwarnings("ignore:X has the new columns")
def test_a_column_that_joins_with_words_for_blanks_holds_its_numbers(rng):
    X = pd.DataFrame({"a": rng.normal(size=240), "c": rng.poisson(9, 240)})
    X["c"] = X.c.mask(rng.random(240) < 0.2)
    text = X.assign(c=X.c.astype(object).fillna("NA"))
    found, expected = (
        fed([one[["a"]][:80], one[80:]], bounds=RollingBounds()) for one in (text, X)
    )
    assert found.status_["c"] == "watching"
    pd.testing.assert_frame_equal(found.laws_, expected.laws_)


def test_a_family_named_during_the_warm_up_reads_the_text_so_far(rng):
    values = [*rng.poisson(9, 60)]
    values[3] = "NA"
    detector = fed([as_text(values[:30])]).set_params(family={"c": "poisson"})
    expected = RobustCUSUM("poisson").fit(as_text(values)).laws_
    found = detector.partial_fit(as_text(values[30:])).laws_
    pd.testing.assert_frame_equal(found, expected)
