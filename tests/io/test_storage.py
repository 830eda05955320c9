"""Saved files resume exactly, and bad ones are refused clearly."""

import datetime
import json
import os
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import cuts, monitoring, pieces
from hypothesis import given, settings
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from skqcd import (
    ByAge,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    families,
    load,
    save,
)
from skqcd._io import archive
from skqcd._validation import SAVED_BYTES

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "monitor.skqcd"


def reloaded(detector, path):
    save(detector, path)
    return load(path)


@settings(max_examples=settings.default.max_examples // 2 + 1)
@given(monitoring(), cuts)
def test_saving_between_chunks_changes_nothing(path, case, cuts):
    detector, baseline, X = case
    expected = detector.fit(baseline).predict(X)
    for piece in pieces(X, cuts[:4]):
        detector = reloaded(detector.partial_fit(piece), path)
    assert_frame_equal(detector.alarms_, expected, check_exact=True)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-25", periods=300, freq="h", tz="Europe/Berlin"),
        pd.date_range(
            "2024", periods=300, tz=datetime.timezone(datetime.timedelta(hours=2))
        ),
        pd.date_range("2024", periods=300, freq="ns"),
        pd.period_range("2000", periods=300, freq="W-TUE"),
        pd.timedelta_range(0, periods=300, freq="s"),
        pd.Index([f"row {i}" for i in range(300)]),
        pd.Index(np.arange(300) / 4),
    ],
)
@pytest.mark.parametrize("columns", [["a", "b"], [7, 3], [("a", 1), ("a", 2)]])
def test_every_kind_of_label_survives_from_before_the_warm_up(
    index, columns, path, rng
):
    X = pd.DataFrame(rng.normal(size=(300, 2)), index, pd.Index(columns))
    X.iloc[198:, 1] += 2
    detector = reloaded(MultiStreamCUSUM(threshold=9), path)
    expected = clone(detector).fit_predict(X)
    for piece in pieces(X, [50, 200, 290]):
        detector = reloaded(detector.partial_fit(piece), path)
    assert_frame_equal(detector.alarms_, expected)
    assert len(expected)


@pytest.mark.parametrize(
    "parameters",
    [
        {"family": families.Gamma(), "threshold": np.inf, "arl": np.int64(50)},
        {"period": pd.Timedelta("7D"), "subsets": [{"a"}, ("a", "b"), range(2)]},
        {"period": pd.offsets.Week(), "threshold": "calibrated", "arl": 20},
        {"bounds": KnownBounds({"a": 1, "b": 2}, ByAge([np.array([3.0, 4]), 5]))},
        {
            "bounds": KnownBounds(
                pd.Series({"b": 1, "a": 2}), pd.DataFrame({"a": [3, 4], "b": 5})
            )
        },
    ],
)
def test_parameters_and_fitted_attributes_survive(parameters, path, rng):
    X = pd.DataFrame(
        rng.gamma(2, size=(70, 2)), pd.date_range("2024", periods=70), ["a", "b"]
    )
    detector = MultiStreamCUSUM(**parameters).fit(X)
    loaded = reloaded(detector, path)
    assert_frame_equal(loaded.laws_, detector.laws_)
    assert_frame_equal(clone(loaded).fit(X).laws_, detector.laws_)
    assert_frame_equal(loaded.baseline_report_, detector.baseline_report_)
    assert (loaded.threshold_, loaded.calibration_) == (
        detector.threshold_,
        detector.calibration_,
    )


@pytest.mark.parametrize(
    ("detector", "where"),
    [
        (RobustCUSUM(threshold=lambda n: 5), "threshold"),
        (RobustCUSUM(bounds=KnownBounds(0, lambda n, nu: 1)), "post"),
        (RobustCUSUM(type("Mine", (families.Gaussian,), {})()), "family"),
    ],
)
def test_what_the_file_cannot_hold_is_refused_before_writing(
    detector, where, tmp_path, rng
):
    with pytest.raises(TypeError, match=f"Cannot save {where}.*pickle"):
        save(detector.fit(rng.normal(size=50)), tmp_path / "monitor")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "monitor"
    save(RobustCUSUM(arl=5), path)

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        save(RobustCUSUM(arl=6), path)
    assert (load(path).arl, list(tmp_path.iterdir())) == (5, [path])


@pytest.fixture
def content(path):
    save(MultiStreamCUSUM(bounds=KnownBounds(0, 1)).partial_fit(np.ones((9, 3))), path)
    return path.read_bytes()


def rewrite(path, change):
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    document = json.loads(members["detector.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as new:
        for name, data in (members | {"detector.json": json.dumps(document)}).items():
            new.writestr(name, data)


def test_truncated_files(path, content):
    for size in range(2, len(content), 37):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match="truncated or damaged"):
            load(path)


def test_a_flipped_byte_is_noticed_or_harmless(path, content):
    expected = load(path).partial_fit(np.full((9, 3), 2)).alarms_
    for place in range(0, len(content), 5):
        path.write_bytes(
            content[:place] + bytes([content[place] ^ 255]) + content[place + 1 :]
        )
        try:
            detector = load(path)
        except ValueError:
            continue
        assert_frame_equal(detector.partial_fit(np.full((9, 3), 2)).alarms_, expected)


@pytest.mark.parametrize("foreign", [b"", b"a,b\n1,2\n", pickle.dumps(RobustCUSUM())])
def test_foreign_files(path, foreign):
    path.write_bytes(foreign)
    with pytest.raises(ValueError, match="not a file from skqcd"):
        load(path)


def test_a_newer_file(path, content):
    rewrite(path, lambda document: document.update(version=99))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        load(path)


def test_arrays_that_do_not_fit_the_streams(path, content):
    rewrite(path, lambda document: document["detector"]["fitted"]["columns"].append(3))
    with pytest.raises(ValueError, match="damaged"):
        load(path)


def test_a_file_that_unpacks_too_large(path, content, monkeypatch):
    monkeypatch.setattr(archive, "SAVED_BYTES", SAVED_BYTES._replace(most=1000))
    with pytest.raises(ValueError, match="unpacked size"):
        load(path)


def test_the_file_holds_only_json_and_plain_arrays(path, content):
    with np.load(path, allow_pickle=False) as members:
        assert all(
            members[name].dtype.kind in "if"
            for name in members
            if name != "detector.json"
        )


def test_a_version_1_file_opens_whole():
    """The file is kept for good. It was saved with an alarm open and a stream held."""
    detector = load(FIXTURES / "version-1.skqcd")
    assert repr(detector) == repr(
        MultiStreamCUSUM("poisson", period=7, identify_after=5, threshold=12)
    )
    assert detector.last_time_ == pd.Timestamp("2024-03-04", tz="Europe/Berlin")
    assert detector.alarms_.streams.tolist() == [("north",)]
    assert detector.status_.tolist() == ["in alarm", "watching", "watching"]
    laws = detector.laws_.set_index(["stream", "direction", "phase"])
    days = pd.date_range("2024-03-05", periods=20, tz="Europe/Berlin")
    rows = pd.DataFrame({"north": 40, "south": 10, "west": 10}, days)
    rows.iloc[15:, 2] = 100
    first, second = detector.partial_fit(rows).alarms_.itertuples()
    assert (first.time.day, first.onset_time.day, first.streams) == (4, 3, ("north",))
    assert (second.time, second.streams, second.ilocs) == (days[15], ("west",), 23)
    pre, post, weight = laws.loc[("west", "up", 2), ["pre", "post", "weight"]]
    assert second.statistic == pytest.approx(
        weight * (100 * np.log(post / pre) - post + pre)
    )
