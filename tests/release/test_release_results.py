"""The release's alarms stay as they were, and the files that it saved go on."""

import pytest
from release_cases import FIXTURES, alarm_cases, assert_same, recorded, saved_cases

import skqcd

# Advice may be added or reworded; the results are what is pinned.
pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")

ALARMS, ALARM_CASES = recorded("alarms"), alarm_cases()
SAVED, SAVED_CASES = recorded("saved"), saved_cases()


@pytest.mark.parametrize("name", ALARMS)
def test_stated_and_sigma_bounds_give_the_alarms_of_the_release(name):
    case = ALARM_CASES[name]
    assert_same(case.finish(case.started()), ALARMS[name])


@pytest.mark.parametrize("chunk", [7, 1000])
@pytest.mark.parametrize("name", SAVED)
def test_a_file_of_the_release_goes_on_as_it_did(name, chunk):
    detector = skqcd.load(FIXTURES / f"{name}.skqcd")
    assert_same(SAVED_CASES[name].finish(detector, chunk), SAVED[name])


@pytest.mark.parametrize("name", SAVED)
def test_a_file_of_the_release_can_be_saved_again(name, tmp_path):
    skqcd.save(skqcd.load(FIXTURES / f"{name}.skqcd"), tmp_path / "again.skqcd")
    detector = skqcd.load(tmp_path / "again.skqcd")
    assert_same(SAVED_CASES[name].finish(detector), SAVED[name])
