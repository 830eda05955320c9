"""The alarms of each release stay as they were, and the files that it saved go on."""

import pytest
from release_cases import assert_same, assert_same_table, pins

import skqcd

# Advice may be added or reworded; the results are what is pinned.
pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")

SAVED = pins("saved")


@pytest.mark.parametrize("pin", pins("alarm"))
def test_stated_and_sigma_bounds_give_the_alarms_of_the_release(pin):
    assert_same(pin.case.finish(pin.case.started()), pin.recorded)


@pytest.mark.parametrize("pin", pins("table"))
def test_stated_and_sigma_bounds_are_explained_as_in_the_release(pin):
    for name, table in pin.case.tables().items():
        assert_same_table(table, pin.recorded[name])


@pytest.mark.parametrize("chunk", [7, 1000])
@pytest.mark.parametrize("pin", SAVED)
def test_a_file_of_a_release_goes_on_as_it_did(pin, chunk):
    assert_same(pin.case.finish(skqcd.load(pin.file), chunk), pin.recorded)


@pytest.mark.parametrize("pin", SAVED)
def test_a_file_of_a_release_can_be_saved_again(pin, tmp_path):
    skqcd.save(skqcd.load(pin.file), tmp_path / "again.skqcd")
    assert_same(pin.case.finish(skqcd.load(tmp_path / "again.skqcd")), pin.recorded)
