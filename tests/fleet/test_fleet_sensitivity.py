"""A fleet's ``sensitivity_`` is that of its groups' detectors."""

import pytest
from in_pieces import reopened
from long_tables import DETECTORS, fleet_of, joined, stacked, wide_tables
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

WIDE = wide_tables()
COLUMNS = ["site", "stream", "direction", "rows", "change", "share"]


@pytest.mark.parametrize("name", DETECTORS)
def test_it_equals_that_of_a_detector_for_each_group(name):
    first = {site: X[:100] for site, X in WIDE.items()}
    rest = {site: X[100:] for site, X in WIDE.items()}
    fleet = fleet_of(DETECTORS[name]).fit(stacked(first)).partial_fit(stacked(rest))
    alone = {
        site: clone(DETECTORS[name])
        .fit(first[site])
        .partial_fit(rest[site])
        .sensitivity_
        for site in WIDE
    }
    assert_frame_equal(fleet.sensitivity_, joined(alone))
    assert_frame_equal(reopened(fleet).sensitivity_, joined(alone))


def test_a_group_that_is_warming_up_has_no_rows():
    fleet = fleet_of(DETECTORS["window"])
    fleet.partial_fit(stacked({"a": WIDE["a"][:30]}))
    assert fleet.sensitivity_.empty
    assert fleet.sensitivity_.columns.tolist() == COLUMNS
    fleet.partial_fit(stacked({"a": WIDE["a"][30:100], "b": WIDE["b"][70:100]}))
    assert set(fleet.sensitivity_.site) == {"a"}
    fleet.partial_fit(stacked({site: WIDE[site][100:] for site in "ab"}))
    assert set(fleet.sensitivity_.site) == {"a", "b"}


def test_there_is_none_before_fit():
    with pytest.raises(NotFittedError):
        _ = fleet_of().sensitivity_
