"""A live row gives the same results in any container, and tables that are its own."""

import datetime
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skqcd import Fleet, KnownBounds, RobustCUSUM

UNIT = KnownBounds(0, 1)
START = datetime.datetime(2025, 3, 30)  # Summer time begins that night.
HOUR = datetime.timedelta(hours=1)
UTC = pd.Timestamp(START, tz="UTC")
NAMED_OFFSET = datetime.timezone(HOUR, "CET")
TIMES = {
    "none": lambda k: {},
    "datetime": lambda k: {"t": START + k * HOUR},
    "seconds": lambda k: {"t": pd.Timestamp(START + k * HOUR).as_unit("s")},
    "nanoseconds": lambda k: {"t": pd.Timestamp(START) + pd.Timedelta(k, "ns")},
    "zoned": lambda k: {"t": (UTC + k * HOUR).tz_convert("Europe/Paris")},
    "dateutil": lambda k: {"t": (UTC + k * HOUR).tz_convert("dateutil/Europe/Paris")},
    "offset": lambda k: {"t": START.replace(tzinfo=NAMED_OFFSET) + k * HOUR},
    "text": lambda k: {"t": (START + k * HOUR).isoformat()},
    "repeated": lambda k: {"t": START + k // 2 * HOUR},
    "missing": lambda k: {"t": START + k * HOUR if k != 2 else pd.NaT},
    "two": lambda k: {"t": START + k * HOUR, "u": START},
}
VALUES = [
    9,
    True,
    None,
    np.nan,
    np.float32(8.1),
    "9",
    "word",
    Decimal(9),
    np.inf,
    2**70,
]


def outcome(detector, rows):
    """Return the tables, and each error and warning, after these rows."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for row in rows:
            try:
                detector.partial_fit(row)
            except (TypeError, ValueError) as error:
                said.append(repr(error))
    said += [str(one.message) for one in caught]
    is_fitted = hasattr(detector, "threshold_")
    return said, [detector.alarms_, detector.latest_] if is_fitted else []


def check_same_as_frames(rows, **parameters):
    parameters = parameters or {"bounds": UNIT}
    said, tables = outcome(RobustCUSUM(**parameters), rows)
    frames = [pd.DataFrame([row]) for row in rows]
    # A dict has no index, so its rows are labelled by their position.
    frames = [frame.set_axis([k]) for k, frame in enumerate(frames)]
    expected_said, expected = outcome(RobustCUSUM(**parameters), frames)
    assert said == expected_said
    assert said or len(tables[0])
    for table, other in zip(tables, expected, strict=True):
        assert_frame_equal(table, other, check_exact=True)


@pytest.mark.parametrize("time", TIMES)
def test_a_dict_is_dated_as_a_frame_is(time):
    check_same_as_frames([{"a": 0.5, **TIMES[time](k), "b": 2.0 + k} for k in range(6)])


@pytest.mark.parametrize("value", VALUES, ids=repr)
def test_a_dict_has_the_values_that_a_frame_has(value):
    rows = [{"a": 0.0, "b": 0}, {"b": 20, "a": value}]
    check_same_as_frames([row | TIMES["datetime"](k) for k, row in enumerate(rows)])


@pytest.mark.parametrize("last", [{"a": 9}, {"a": 9, "7": 0}, {"a": 9, 7: 0, "c": 1}])
def test_a_dicts_names_are_matched_as_a_frames_are(last):
    check_same_as_frames([{"a": 0.0, 7: 0.0}, last])


def test_a_dicts_types_are_inferred_as_a_frames_are():
    rng = np.random.default_rng(0)
    rows = [
        {"n": int(rng.poisson(5 + 40 * (k > 42))), "code": k % 3, "ok": bool(k % 2)}
        for k in range(46)
    ]
    family = {"n": "auto", "code": "categorical", "ok": "auto"}
    check_same_as_frames(rows, family=family, warmup=40)
    check_same_as_frames([{"n": row["n"]} for row in rows], family="auto", warmup=40)


def test_frames_whose_names_differ_are_told_apart():
    detector = RobustCUSUM(bounds=UNIT).partial_fit(pd.DataFrame({"a": [0], "b": [0]}))
    alarms = detector.update_predict(pd.DataFrame({"b": [20], "a": [0]}))
    assert alarms.streams.tolist() == [("b",)]


def test_an_onset_many_single_rows_back_keeps_its_time():
    X = pd.Series([0.0] * 20 + [0.6] * 80, pd.date_range("2025", periods=100))
    detector = RobustCUSUM(bounds=UNIT, direction="up")
    for k in range(len(X)):
        detector.partial_fit(X[k : k + 1])
    [alarm] = detector.alarms_.itertuples()
    assert alarm.ilocs > 80
    assert (alarm.onset_iloc, alarm.onset_time) == (20, X.index[20])


@pytest.mark.parametrize("is_fleet", [False, True])
def test_an_empty_table_is_the_callers_to_change(is_fleet):
    detector = RobustCUSUM(bounds=UNIT)
    rows = [{"t": START + k * HOUR, "x": 0.0} for k in range(2)]
    if is_fleet:
        detector = Fleet(detector, "site", "t", "x")
        rows = [row | {"site": "a"} for row in rows]
    table = detector.update_predict(rows[0])
    expected = pd.DataFrame({name: table[name].copy() for name in table})
    table.attrs["seen"] = True
    table.columns.name = table.index.name = "mine"
    table.loc[0, "statistic"] = 1.0
    table["note"] = "new"
    del table["time"]
    later = detector.update_predict(rows[1])
    assert_frame_equal(later, expected)
    assert "seen" not in later.attrs
    assert later.time.dtype.kind == "M"
