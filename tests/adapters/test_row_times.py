"""Transformers that read the index as time, given unnumbered rows and gaps."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import FunctionTransformer
from sktime.transformations.detrend import Deseasonalizer, Detrender
from sktime.transformations.difference import Differencer
from sktime.transformations.exponent import ExponentTransformer

from skqcd import KnownBounds, RobustCUSUM

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

ROWS = np.arange(200)
SHAPES = {
    "trend": (Detrender(), 0.5 * ROWS),
    "season": (Deseasonalizer(sp=7), 20.0 * (ROWS % 7)),
}
UNNUMBERED = {
    "from zero": lambda X: X.reset_index(drop=True),
    "array": lambda X: X.to_numpy(),
}


def shaped(shape, rng):
    transformer, level = SHAPES[shape]
    X = pd.DataFrame({"load": level + 12 * (ROWS >= 170) + rng.normal(size=200)})
    return transformer * RobustCUSUM(arl=1e7), X


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", UNNUMBERED)
@pytest.mark.parametrize(
    "index", [ROWS, pd.period_range("2024", periods=200, freq="D")]
)
def test_unnumbered_rows_follow_those_seen(shape, form, index, rng):
    pipeline, X = shaped(shape, rng)
    X, strip = X.set_axis(index), UNNUMBERED[form]
    pipeline.fit(X[:150])
    np.testing.assert_allclose(
        pipeline.transform_scores(strip(X[150:])), pipeline.transform_scores(X[150:])
    )
    [row] = 150 + pipeline.predict(X[150:]).ilocs
    assert 170 <= row <= 172
    assert pipeline.update_predict(strip(X[150:160])).empty
    assert pipeline.predict(strip(X[160:])).ilocs.tolist() == [row - 160]
    assert pipeline.update_predict(strip(X[160:])).ilocs.tolist() == [row - 160]


@pytest.mark.parametrize("strip", UNNUMBERED.values())
def test_the_baselines_own_rows_keep_their_place(strip, rng):
    pipeline, X = shaped("trend", rng)
    [row] = pipeline.fit(strip(X[:150])).predict(strip(X)).ilocs
    assert 170 <= row <= 172


INDEXES = {
    "numbers": pd.RangeIndex(80),
    "days": pd.date_range("2024", periods=80),
    "working days": pd.bdate_range("2024", periods=80),
    "month ends": pd.date_range("2020", periods=80, freq="ME"),
    "periods": pd.period_range("2020", periods=80, freq="M"),
    "summer time": pd.date_range("2024-02-01", periods=80, tz="Europe/Oslo"),
}


def steps_of_one(transformer):
    """Any step of 2 is an alarm on its own."""
    bounds = KnownBounds(0, 3)
    return transformer * RobustCUSUM(bounds=bounds, threshold=1, after_alarm="restart")


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("absent", [[50], [60], [50, 51, 52, 64], [20, 70]])
def test_a_gap_is_no_jump_but_a_jump_is(index, absent):
    total = np.arange(80.0) + 5 * (np.arange(80) >= 75)
    X = pd.DataFrame({"total": total}, INDEXES[index])
    old, new = (X.drop(X.index[absent]).loc[one] for one in _halves(X.index))
    pipeline = steps_of_one(Differencer()).fit(old)
    assert new.index[pipeline.predict(new).ilocs].tolist() == [X.index[75]]
    chunks = [new[:10], new[10:]]
    found = [one.index[pipeline.update_predict(one).ilocs].tolist() for one in chunks]
    assert found == [[], [X.index[75]]]


def _halves(index):
    return slice(index[49]), slice(index[50], None)


def test_a_gap_before_a_differencer_inside_a_composite():
    X = pd.DataFrame({"total": np.arange(80.0)}, INDEXES["days"])
    pipeline = steps_of_one(ExponentTransformer(1, offset=0) * Differencer())
    assert pipeline.fit(X[:50]).predict(X[55:].drop(X.index[60:63])).empty


def test_the_nights_of_opening_hours_are_no_gaps():
    hours = pd.date_range("2024", periods=24 * 12, freq="h")
    hours = hours[hours.hour.isin([9, 10, 13, 14, 15])]
    X = pd.DataFrame({"total": np.arange(60.0) + 5 * (np.arange(60) >= 45)}, hours)
    pipeline = steps_of_one(Differencer()).fit(X[:40])
    assert pipeline.predict(X[40:]).ilocs.tolist() == [5]
    assert pipeline.predict(X[50:]).empty


@pytest.mark.parametrize(("n_baseline", "n_kept"), [(40, 40), (2100, 2048)])
def test_a_transformer_sees_as_far_back_as_the_baseline_was_long(n_baseline, n_kept):
    lengths = []

    def note(X):
        lengths.append(len(X))
        return X

    X = pd.DataFrame(np.zeros(5000))
    pipeline = steps_of_one(FunctionTransformer(note)).fit(X[:n_baseline])
    pipeline.update(X[n_baseline:-1]).update(X[-1:])
    assert lengths[-1] == n_kept + 1


def test_a_power_adapts_to_each_input_unless_it_has_an_offset():
    X = pd.DataFrame([-9.0, 1.0, 1.0])
    for offset, is_same in [("auto", False), (0, True)]:
        pipeline = steps_of_one(ExponentTransformer(1, offset=offset)).fit(X)
        scores = [pipeline.transform_scores(one).score[2] for one in (X, X[1:])]
        assert (scores[0] == scores[1]) == is_same
