"""Values that blind or fool other detectors."""

import numpy as np
import pandas as pd
import pytest

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM, SigmaBounds
from skqcd.exceptions import BaselineWarning, DataWarning

UNIT = KnownBounds(0, 1)


@pytest.fixture(params=[RobustCUSUM, MultiStreamCUSUM])
def kind(request):
    return request.param


def test_nan_adds_no_evidence(kind):
    detector = kind(bounds=UNIT).fit([0])
    assert detector.predict([0, np.nan, 9, 9]).ilocs.tolist() == [2]
    assert detector.decision_function([2, np.nan, 2]).tolist() == [1.5, 1.5, 3]


def test_a_stream_with_no_baseline_is_reported_and_the_others_go_on(kind, rng):
    X = pd.DataFrame(rng.normal(size=(300, 2)), columns=["dead", "alive"])
    X.loc[:199, "dead"] = np.nan
    X.loc[250:] += 4
    with pytest.warns(BaselineWarning, match="no values, in 'dead'"):
        detector = kind().fit(X[:200])
    assert detector.partial_fit(X[200:]).alarms_.streams.tolist() == [("alive",)]
    assert detector.status_.to_dict() == {"dead": "not watched", "alive": "in alarm"}


def test_a_long_outage_is_reported_once_and_the_stream_comes_back(kind):
    detector = kind(bounds=UNIT).fit(pd.DataFrame({"a": [0], "b": [0]}))
    with pytest.warns(DataWarning, match="'b' have been missing") as caught:  # noqa: PT031
        for _ in range(200):
            detector.partial_fit({"a": 0, "b": None})
    assert (len(caught), detector.status_["b"]) == (1, "missing")
    assert detector.update_predict({"a": 0, "b": 20}).streams.tolist() == [("b",)]


@pytest.mark.parametrize("bounds", [None, SigmaBounds()])
@pytest.mark.parametrize("level", [5.0, 0.0, 0.1, -3e9])
@pytest.mark.parametrize("period", [None, 7])
def test_a_constant_baseline(kind, bounds, level, period):
    detector = kind(bounds=bounds, period=period).fit([level] * 50)
    assert detector.baseline_report_.problem.tolist() == ["constant"]
    assert detector.predict([level] * 5000).empty
    assert detector.predict([level + 1] * 500).ilocs.tolist() == [0]


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("period", [None, 7])
def test_a_baseline_of_zeros(kind, family, period):
    detector = kind(family, period=period).fit([0] * 100)
    assert detector.predict([0, 1, 0, 0]).empty
    assert detector.predict([0] * 50_000).empty
    assert len(detector.predict([0, 6, 9, 8])) == 1
    assert len(detector.predict([0, 6, 9, 8] + [0] * 5000)) == 1


@pytest.mark.parametrize(
    ("family", "level", "changed"),
    [
        ("bernoulli", 0, 1),
        ("bernoulli", 1, 0),
        ("gamma", 2, 3),
        ("gaussian_variance", 2, 3),
    ],
)
def test_constant_baselines_in_other_families(family, level, changed):
    detector = RobustCUSUM(family).fit([level] * 100)
    assert detector.predict([level] * 5000).empty
    assert len(detector.predict([changed] * 50)) == 1


def test_zeros_after_an_outbreak_raise_nothing_upward(kind, rng):
    detector = kind("poisson").fit(rng.poisson(2, 200))
    alarms = detector.predict([2, 40, 90, 70] + [0] * 300)
    assert alarms.direction.tolist() == ["up", "down"]


def test_a_change_on_the_first_row(kind):
    assert kind(bounds=UNIT).fit_predict(np.full((9, 2), 2)).onset_iloc.tolist() == [0]


def test_a_million_quiet_rows_cost_no_delay(kind, rng):
    change = np.vstack([np.full((1, 2), -99), rng.normal(2, size=(40, 2))])
    found = [
        kind(bounds=UNIT, threshold=25).fit_predict(
            np.vstack([rng.normal(size=(n, 2)), change])
        )
        for n in (100, 1_000_000)
    ]
    assert (found[0].ilocs - 100).tolist() == (found[1].ilocs - 1_000_000).tolist()
    assert found[0].statistic.tolist() == pytest.approx(found[1].statistic.tolist())


@pytest.mark.parametrize(
    ("unit", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e9), (-1e-3, 273)]
)
@pytest.mark.parametrize("period", [None, 12])
def test_units_and_offset_do_not_matter(kind, unit, offset, period, rng):
    X = rng.normal(size=(400, 3))
    X[300:, 1] += 2
    plain, scaled = (
        kind(period=period).fit_predict(one) for one in (X, X * unit + offset)
    )
    assert len(plain)
    same = ["ilocs", "onset_iloc", "streams", "statistic"]
    pd.testing.assert_frame_equal(plain[same], scaled[same], rtol=1e-4)


def test_the_largest_floats_do_not_blind_it(kind):
    x = np.array([1e308, -1e308, 0, 0, 1e308, -1e308, 9, 9])
    alarms = kind(bounds=KnownBounds(0, 4)).fit_predict(np.column_stack([x, 0 * x]))
    assert alarms.ilocs.tolist() == [0, 4, 6]


@pytest.mark.parametrize("index", [None, pd.date_range("2024", periods=3, tz="UTC")])
def test_the_empty_table_has_the_same_columns_and_dtypes(kind, index):
    detector = kind(bounds=UNIT).fit(pd.Series(np.zeros(3), index))
    full = detector.predict(pd.Series([0, 0, 20], index))
    for empty in (detector.predict(pd.Series(np.zeros(3), index)), detector.alarms_):
        pd.testing.assert_frame_equal(empty, full[:0])
