"""A fleet's live call leaves alone what others may hold: old state, and the process."""

import copy
import gc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skqcd import Fleet, KnownBounds, MultiStreamCUSUM

DETECTOR = MultiStreamCUSUM(bounds=KnownBounds(0, 1), max_affected=2)


def row(time, level):
    values = level + np.random.default_rng(time).normal(0, 0.1, 3)
    return pd.DataFrame({"site": "a", "t": time, "code": list("xyz"), "n": values})


def fed(levels, fleet=None, first=0):
    fleet = fleet or Fleet(DETECTOR, "site", "t", "n", "code")
    for time, level in enumerate(levels, first):
        fleet.partial_fit(row(time, level))
    return fleet


def test_copies_of_a_fleet_go_their_own_ways():
    one = fed([1] * 3)
    other = copy.copy(one)
    for time in range(3, 15):
        fed([1], one, time)
        fed([-5], other, time)
    assert len(one.alarms_)
    assert_frame_equal(one.alarms_, fed([1] * 15).alarms_)
    assert other.alarms_.empty


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_collector_is_left_as_it_was_found(was_enabled):
    gc.enable() if was_enabled else gc.disable()
    try:
        fleet = fed([0])
        assert gc.isenabled() == was_enabled
        with pytest.raises(ValueError, match="no column"):
            fleet.partial_fit(row(1, 0).drop(columns="n"))
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()
