"""Saved monitors and fleets keep their episodes, mutes, waiting rows and categories."""

import pytest
from cases_c7bc7e6 import DAYS
from release_cases import assert_same_tables, live_tables, pins

import skqcd

pytestmark = [
    pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning"),
    pytest.mark.parametrize("pin", pins("live")),
]


def test_it_opens_with_the_tables_that_were_saved(pin, tmp_path):
    monitor = skqcd.load(pin.file)
    assert_same_tables(live_tables(monitor), pin.recorded["saved"])
    skqcd.save(monitor, tmp_path / "again.skqcd")
    again = skqcd.load(tmp_path / "again.skqcd")
    assert_same_tables(live_tables(again), pin.recorded["saved"])


def test_it_goes_on(pin):
    """Exactly under stated bounds. Learned ones must find the change of row 370."""
    monitor = skqcd.load(pin.file).partial_fit(pin.case.later)
    if pin.case.is_exact:
        assert_same_tables(live_tables(monitor), pin.recorded["finished"])
    episodes = monitor.episodes_
    assert "d" in episodes.stream[episodes.time.between(DAYS[370], DAYS[385])].tolist()
