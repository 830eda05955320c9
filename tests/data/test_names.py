"""Columns that have names are matched by them, whatever the names."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.preprocessing import StandardScaler
from sktime.transformations.detrend import Detrender
from sktime.transformations.difference import Differencer
from ways_in import CONTAINERS, WRAPPERS

from skqcd import KnownBounds, RobustCUSUM, RollingBounds, SigmaBounds, load, save
from skqcd.exceptions import SkqcdWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")


def sensors(names, n_rows=60):
    """Sensor k stays within 1 of 100 k, so that a mix-up is an alarm at once."""
    wobble = np.sin(np.arange(n_rows) * 2.4)
    return pd.DataFrame({name: 100.0 * name + wobble for name in names})


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("first", "later"), [([1, 2], [0, 1]), ([0, 1], [5, 6])])
def test_other_integers_are_other_streams(wrapper, container, first, later):
    fitted = WRAPPERS[wrapper](RobustCUSUM(bounds=SigmaBounds())).fit(sensors(first))
    for method in (fitted.predict, fitted.update_predict):
        with pytest.raises(ValueError, match="differ from those seen in fit"):
            method(CONTAINERS[container](sensors(later)))


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("first", [[0, 1, 2], [2, 0, 1], [3, 7, 5]])
def test_integers_in_another_order(wrapper, container, first):
    fitted = WRAPPERS[wrapper](RobustCUSUM(bounds=SigmaBounds())).fit(sensors(first))
    later = sensors(first[::-1])
    later.iloc[-1, 0] += 50
    assert fitted.predict(CONTAINERS[container](later)).ilocs.tolist() == [59]


@pytest.mark.parametrize(
    ("first", "later"), [([1, 2], [0, 1]), ([0, 1], [0, 1, 2]), ([0, 1], [2])]
)
def test_a_numbered_sensor_may_join(first, later, tmp_path):
    save(RobustCUSUM(bounds=RollingBounds()).fit(sensors(first)), tmp_path / "m")
    detector = load(tmp_path / "m")
    with pytest.warns(SkqcdWarning):
        assert detector.update_predict(sensors(later, 10)).empty
    [new] = set(later) - set(first)
    assert detector.streams_.tolist() == [*first, new]


def test_columns_go_by_position_where_one_side_has_no_names():
    X = sensors([1, 2])
    named = X.add_prefix("sensor ")
    for first, later in [
        (X, X.to_numpy()),
        (X.to_numpy(), X.set_axis([5, 6], axis=1)),
        (named, pd.DataFrame(X.to_numpy())),
        (X[2], pd.Series(X[2].to_numpy())),
    ]:
        assert RobustCUSUM(bounds=SigmaBounds()).fit(first).predict(later).empty


RECORDS = {
    "Series": lambda X: [row for _, row in X.iterrows()],
    "tuples": lambda X: list(X.itertuples()),
    "one tuple": lambda X: next(X.itertuples(index=False)),
    "one record": lambda X: X.to_records(index=False)[0],
}


@pytest.mark.parametrize("form", RECORDS)
def test_records_keep_their_names(form):
    detector = RobustCUSUM(bounds=SigmaBounds()).fit(sensors([1, 2]).add_prefix("s"))
    rows = RECORDS[form](sensors([2, 1]).add_prefix("s"))
    assert detector.update_predict(rows).empty


def test_numbered_labels_do_not_mark_other_sensors():
    X = sensors([1, 2])
    y = pd.DataFrame({0: np.arange(60) < 10, 1: False})
    with pytest.warns(SkqcdWarning, match="do not name the streams"):
        RobustCUSUM(bounds=SigmaBounds()).fit(X, y)


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize(
    "dtype", [pl.Int128, pl.UInt128, pl.UInt8, pl.Float32, pl.Decimal(10, 2)]
)
def test_polars_numbers(wrapper, dtype):
    X = pl.DataFrame({"a": [0, 0, 1, 0, 30]}).cast(dtype)
    fitted = WRAPPERS[wrapper](RobustCUSUM(bounds=KnownBounds(0, 1))).fit(X)
    assert fitted.predict(X).ilocs.tolist() == [4]


@pytest.mark.parametrize(
    ("values", "cure"),
    [
        (["12.5", "1,506.53"], "thousands="),
        (["12.5", "$3"], "thousands="),
        (["3,5", "4,5"], "decimal="),
        (["yesterday", "2025-01-02"], "pd.to_datetime"),
        (["2025-01-01", "2025-02-30"], "Correct it"),
        (["01/13/2025", "14/01/2025", "01/15/2025"], "Correct it"),
        (["10:30", "10:31"], "pd.to_datetime"),
    ],
)
@pytest.mark.parametrize("container", CONTAINERS)
def test_only_labels_are_told_to_pivot(values, cure, container):
    X = CONTAINERS[container](pd.DataFrame({"odd": values, "a": 1.0}))
    with pytest.raises(ValueError, match=f"'odd'.*{cure}") as caught:
        RobustCUSUM().fit(X)
    assert "pivot" not in str(caught.value)


@pytest.mark.parametrize("mean", [1e9, 1e12, 1e15])
def test_huge_counts_calibrate_as_gaussian_values_do(mean):
    options = {"threshold": "calibrated", "direction": "up"}
    bounds = KnownBounds(mean, mean + np.sqrt(mean))
    counts = RobustCUSUM("poisson", bounds=bounds, **options).fit([mean])
    normal = RobustCUSUM(bounds=KnownBounds(0, 1), **options).fit([0])
    assert counts.threshold_ == pytest.approx(normal.threshold_, rel=0.02)


@pytest.mark.parametrize("step", [Differencer(), Detrender(), StandardScaler()])
def test_a_transformer_does_not_hide_what_is_wrong(step):
    days = pd.date_range("2025", periods=60)
    X = sensors([1, 2]).add_prefix("s").set_axis(days)
    pipeline = step * RobustCUSUM(bounds=SigmaBounds())
    for bad, reason in [
        (X.assign(s1="1,506.53"), "thousands="),
        (X.set_axis(days[:6].repeat(10)), "60 rows for 6 timestamp"),
    ]:
        with pytest.raises(ValueError, match=reason):
            pipeline.fit(bad)
    pipeline.fit(X[:40].astype(str))
    for bad, reason in [(X[["s1"]], "missing: 's2'"), (X.assign(s3=0.0), "new: 's3'")]:
        with pytest.raises(ValueError, match=reason):
            pipeline.update(bad[40:])
    assert pipeline.update_predict(X.iloc[40] + [0, 99]).icolumns.tolist() == [[1]]


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_an_array_may_follow_a_table_with_a_column_of_dates(wrapper):
    X = sensors([1, 2]).set_axis(pd.date_range("2025", periods=60))
    detector = WRAPPERS[wrapper](RobustCUSUM(bounds=SigmaBounds()))
    assert detector.fit(CONTAINERS["polars"](X)).predict(X.to_numpy()).empty
