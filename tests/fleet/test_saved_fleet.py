"""A fleet in one file."""

import json
import pickle
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from long_tables import (
    DAYS,
    DETECTORS,
    fleet_of,
    heard,
    in_chunks,
    stacked,
    wide_tables,
)
from pandas.testing import assert_frame_equal

import skqcd
from skqcd._io import migration

LONG = stacked(wide_tables())


def eventful():
    """Streams join early and late, a group falls silent, and another always fails."""
    wide = wide_tables()
    wide["a"] = wide["a"].assign(y=wide["a"].y[25:], late=wide["a"].x[90:])
    wide["b"], wide["bad"] = wide["b"][:70], -1 - wide["c"]
    return stacked(wide)


def history(fleet, long, between):
    with heard() as messages:
        for rows in in_chunks(long, 20):
            fleet = between(fleet).partial_fit(rows)
            messages.append((fleet.last_time_, fleet.status_.to_csv()))
    return fleet, messages


@pytest.fixture
def through_a_file(tmp_path):
    def through(fleet):
        skqcd.save(fleet, tmp_path / "fleet.skqcd")
        assert [one.name for one in tmp_path.iterdir()] == ["fleet.skqcd"]
        return skqcd.load(tmp_path / "fleet.skqcd")

    return through


@pytest.mark.parametrize("bounds", DETECTORS)
def test_it_goes_on_exactly_where_it_left_off(bounds, through_a_file):
    fleet, expected = history(fleet_of(DETECTORS[bounds]), eventful(), lambda one: one)
    for between in (through_a_file, lambda one: pickle.loads(pickle.dumps(one))):
        resumed, messages = history(fleet_of(DETECTORS[bounds]), eventful(), between)
        assert messages == expected
        assert resumed.errors_ == fleet.errors_ != {}
        assert_frame_equal(resumed.alarms_, fleet.alarms_)


ZONED = pd.date_range("2024-03-30", periods=160, freq="h", tz="Europe/Oslo")


@pytest.mark.parametrize(
    "times",
    [
        range(160),
        ZONED,
        ZONED.astype(str),
        pd.period_range("2000", periods=160, freq="M"),
    ],
)
def test_labels_and_times_keep_their_meaning(times, through_a_file):
    long = stacked(wide_tables(times)).assign(opened=DAYS[0])
    long["site"] = long.site.map({"a": 1, "b": 2.5})
    fleets = [fleet_of(DETECTORS["window"], by=["site", "opened"]) for _ in range(2)]
    fleet, expected = history(fleets[0], long, lambda one: one)
    resumed, messages = history(fleets[1], long, through_a_file)
    assert messages == expected
    assert list(resumed.detectors_) == [(one, DAYS[0]) for one in (1, 2.5, None)]
    assert_frame_equal(resumed.alarms_, fleet.alarms_)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "fleet.skqcd"
    skqcd.save(fleet_of().partial_fit(LONG), path)
    detector = skqcd.RobustCUSUM(threshold=lambda row: 9.0)
    with pytest.raises(TypeError, match="Cannot save threshold"):
        skqcd.save(fleet_of(detector), path)
    assert len(skqcd.load(path).alarms_) == 3
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged"):
        skqcd.load(path)


def test_a_later_format_upgrades_every_group(tmp_path, monkeypatch):
    path = tmp_path / "fleet.skqcd"
    skqcd.save(fleet_of().partial_fit(LONG), path)
    with zipfile.ZipFile(path) as archive:
        assert json.loads(archive.read("detector.json"))["version"] == migration.VERSION
    steps = [*migration._STEPS, lambda run: run | {"alarms": []}]
    monkeypatch.setattr(migration, "_STEPS", steps)
    assert skqcd.load(path).alarms_.empty


@pytest.mark.parametrize("folder", ["_detectors", "_basics"])
def test_a_pickled_error_key_of_an_earlier_release_opens_in_a_new_process(folder):
    stored = f"cskqcd.{folder}.group_key\nGroupKey\n((I1\nI2\nttR.".encode()
    code = f"import pickle; assert pickle.loads({stored!r}) == (1, 2)"
    subprocess.run([sys.executable, "-c", code], check=True)
