"""Each Display takes one group of a fleet, and draws what its detector alone would."""

import pandas as pd
import pytest
from drawings import labels
from matplotlib.text import Text
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skqcd import Fleet, RobustCUSUM, plots
from skqcd.exceptions import DataWarning, GroupWarning

DETECTOR = RobustCUSUM("poisson", arl=1e4)
ROLES = {"by": "state", "time": "day", "value": "cases", "stream": "county"}
# What each Display needs beside its data, and the attribute that holds its numbers.
KINDS = {
    "DetectionDisplay": ({}, "upper"),
    "OverviewDisplay": ({}, "evidence"),
    "EvidenceDisplay": ({}, "evidence"),
    "TimelineDisplay": ({}, "episodes"),
    "TradeoffDisplay": ({"thresholds": [2, 9]}, "delay"),
    "BacktestDisplay": ({"sizes": [1, 2], "lengths": [3], "starts": 4}, "found"),
}


@pytest.fixture
def long(rng):
    cells = [["Ohio", "Utah"], ["a", "b"], pd.date_range("2025", periods=200)]
    long = pd.MultiIndex.from_product(cells, names=["state", "county", "day"])
    long = long.to_frame(index=False)
    long["y"] = (long.state == "Utah") & (long.day >= "2025-06-20")
    long["cases"] = rng.poisson(5 + 15 * (long.y & (long.county == "b")))
    return long.sample(frac=1, random_state=0)


@pytest.fixture
def old(long):
    return long[long.day < "2025-05-01"]


@pytest.fixture
def new(long):
    return long[long.day >= "2025-05-01"]


@pytest.fixture
def fleet(old):
    return Fleet(DETECTOR, **ROLES).fit(old)


def wide(long, value="cases"):
    return long[long.state == "Utah"].pivot(index="day", columns="county", values=value)


def draw(kind, estimator, X, y=None, **options):
    make = getattr(plots, kind).from_estimator
    if kind == "TimelineDisplay":
        return make(estimator.partial_fit(X), **options)
    data = (X, X.y if y is None else y) if kind == "TradeoffDisplay" else (X,)
    return make(estimator, *data, **KINDS[kind][0], **options)


@pytest.mark.parametrize("kind", plots.__all__)
def test_a_group_is_drawn_as_its_own_detector_would_be(kind, fleet, old, new):
    display = draw(kind, fleet, new, group="Utah")
    alone = draw(kind, clone(DETECTOR).fit(wide(old)), wide(new), wide(new, "y").a)
    ours, theirs = (pd.DataFrame(getattr(x, KINDS[kind][1])) for x in (display, alone))
    assert len(ours)
    pd.testing.assert_frame_equal(ours, theirs, check_names=False)
    assert any("state: Utah" in one.get_text() for one in display.figure_.findobj(Text))


@pytest.mark.parametrize("kind", plots.__all__)
def test_a_wrong_group_is_told_its_cure(kind, fleet, old, new):
    with pytest.raises(ValueError, match=r"no group 'Iowa'\. The groups are 'Ohio'"):
        draw(kind, fleet, new, group="Iowa")
    with pytest.raises(ValueError, match="one group of a fleet"):
        draw(kind, fleet, new, group=["Ohio", "Utah"])
    with pytest.raises(ValueError, match="Leave group out"):
        draw(kind, clone(DETECTOR).fit(wide(old)), wide(new), new.y, group="Utah")


@pytest.mark.parametrize(
    "kind", sorted({*KINDS} - {"TimelineDisplay", "BacktestDisplay"})
)
def test_a_missing_group_is_asked_for(kind, fleet, new):
    with pytest.raises(ValueError, match="such as group='Ohio'"):
        draw(kind, fleet, new)
    with pytest.raises(ValueError, match="X has no rows of the group 'Utah'"):
        draw(kind, fleet, new[new.state == "Ohio"], group="Utah")
    with pytest.raises(NotFittedError):
        draw(kind, clone(fleet), new, group="Utah")


def test_with_no_group_a_timeline_and_a_backtest_show_all(fleet, new):
    assert set(draw("BacktestDisplay", fleet, new).trials.state) == {"Ohio", "Utah"}
    assert "Utah / b" in labels(draw("TimelineDisplay", fleet, new).ax_)


def test_a_planned_curve_needs_no_table(fleet):
    ours, theirs = (
        plots.TradeoffDisplay.from_estimator(one, thresholds=[3], group=group).delay
        for one, group in [(fleet, "Utah"), (fleet.detectors_["Utah"], None)]
    )
    assert ours == theirs


def test_absent_rows_are_filled_as_the_fleet_fills_them(old, new):
    fleet = Fleet(DETECTOR, **ROLES, absent=0).fit(old)
    new = new[(new.state == "Ohio") | (new.day < "2025-07-01")]
    data = draw("DetectionDisplay", fleet, new, group="Utah").data
    assert data.loc["2025-07-01":].to_numpy().tolist() == [[0, 0]] * 19


def test_a_group_of_several_columns_with_an_exposure(old, new):
    detector = RobustCUSUM("poisson", exposure="people")
    fleet = Fleet(detector, by=["state", "county"], time="day", value="cases")
    fleet.fit(old.assign(people=100))
    new = new.assign(people=200)
    display = draw("DetectionDisplay", fleet, new, group=("Utah", "b"))
    explained = fleet.explain(new).query("state == 'Utah' and county == 'b'")
    assert display.expected.cases.tolist() == explained.expected.tolist()
    assert display.axes_[0].texts[-1].get_text() == "state: Utah, county: b"


def test_pipelines_inside_and_outside_a_fleet(old, new):
    inner = make_pipeline(FunctionTransformer(lambda X: 2 * X), RobustCUSUM())
    front = FunctionTransformer(lambda X: X.assign(cases=X.cases + 1))
    outer = make_pipeline(front, Fleet(inner, **ROLES)).fit(old)
    data = draw("DetectionDisplay", outer, new, group="Utah").data
    assert data.b.tolist() == (2 * (wide(new).b + 1)).tolist()


def test_a_stream_that_the_group_cannot_take_is_left_out(fleet, new):
    more = pd.concat([new, new[new.county == "a"].assign(county="c")])
    with pytest.warns(DataWarning, match="'c' are new and are not watched"):
        display = draw("OverviewDisplay", fleet, more, group="Utah")
    assert set(display.evidence) == {"a", "b"}


def test_a_failed_group_says_why(old, new):
    broken = old.assign(day=old.day.mask(old.state == "Utah"))
    with pytest.warns(GroupWarning):
        fleet = Fleet(DETECTOR, **ROLES).fit(broken)
    with pytest.raises(ValueError, match=r"fit again.*Some rows have no 'day'"):
        draw("DetectionDisplay", fleet, new, group="Utah")
