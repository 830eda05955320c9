"""Files saved under learned bounds open whole, and go on watching.

Their later alarms are not pinned, since learned bounds may come to alarm better.
"""

import pytest
from cases_b250ecf import N_CHANGED
from release_cases import assert_same_tables, pins, shown

import skqcd

pytestmark = [
    pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning"),
    pytest.mark.parametrize("pin", pins("learned")),
]


def assert_shows(detector, tables):
    assert_same_tables(shown(detector), tables)


def test_it_opens_with_the_alarms_laws_and_status_that_were_saved(pin):
    assert_shows(skqcd.load(pin.file), pin.recorded)


def test_quiet_rows_raise_no_burst_and_a_large_change_is_then_found(pin):
    detector, X = skqcd.load(pin.file), pin.case.X
    # A fifth of an alarm is due in these rows, and one may come of a change under way.
    assert len(detector.update_predict(X[pin.case.n_saved : -N_CHANGED])) <= 2
    alarms = detector.update_predict(X[-N_CHANGED:])
    assert any("a" in streams for streams in alarms.streams[alarms.direction == "up"])


def test_saved_again_it_opens_and_goes_on_the_same(pin, tmp_path):
    detector = skqcd.load(pin.file)
    skqcd.save(detector, tmp_path / "again.skqcd")
    again = skqcd.load(tmp_path / "again.skqcd")
    assert_shows(again, pin.recorded)
    rest = pin.case.X[pin.case.n_saved :]
    assert_shows(again.partial_fit(rest), shown(detector.partial_fit(rest)))
