"""Time has one reading, whatever the container, the chunks or the mutes."""

import numpy as np
import pandas as pd
import pytest
from in_pieces import fed, reopened
from ways_in import WRAPPERS

from skqcd import KnownBounds, RobustCUSUM, RollingBounds
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

HOURS = pd.date_range("2025-03-10", periods=700, freq="h")


def noise(index=HOURS):
    values = np.random.default_rng(0).normal(100, 1, (len(index), 2))
    return pd.DataFrame(values, index, ["a", "b"])


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("as_column", [False, True])
def test_written_offsets_keep_the_local_clock_by_every_way_in(wrapper, as_column):
    hours = pd.date_range("2025-03-10", periods=700, freq="h", tz="Europe/Berlin")
    X = noise(hours.astype(str)).add(20 * (hours.hour == 9), axis=0)
    X.iloc[690:, 0] += 30
    X = X.reset_index(names="time") if as_column else X
    fitted = WRAPPERS[wrapper](RobustCUSUM(period="1D", arl=1e5)).fit(X[:400])
    assert fitted.predict(X[400:]).ilocs.tolist() == [290]
    assert not len(fitted.update_predict(X[400:600]))
    assert len(fitted.update_predict(X[600:])) == 1


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_two_time_axes_are_refused_unless_they_agree(wrapper):
    X, make = noise(), WRAPPERS[wrapper]
    with pytest.raises(ValueError, match=r"two time axes.* the column 'due'"):
        make(RobustCUSUM()).fit(X.assign(due=HOURS + pd.Timedelta("30D")))
    X = X.assign(time=HOURS.astype(str))
    assert not len(make(RobustCUSUM(arl=1e5)).fit(X[:400]).predict(X[400:]))


@pytest.mark.parametrize("size", [1, 120])
@pytest.mark.parametrize("versions", [["1.14.10", "1.15.11"], ["2.1.10", "10.15.11"]])
def test_versions_are_categories_in_any_chunks(size, versions):
    X = pd.DataFrame({"version": np.random.default_rng(0).choice(versions, 120)})
    detector = fed(RobustCUSUM("auto"), X, sizes=[size])
    assert {f"version={one}" for one in versions} < set(detector.streams_)
    assert detector.last_time_ is None


@pytest.mark.parametrize("text", ["20.07.2025", "20.07.95", "20.7.95"])
def test_dates_with_dots_are_still_dates(text):
    detector = RobustCUSUM(bounds=KnownBounds(0, 1)).partial_fit({"day": text, "x": 0})
    assert (detector.last_time_.day, detector.last_time_.month) == (20, 7)


@pytest.mark.parametrize(
    "index",
    [HOURS, HOURS.tz_localize("Asia/Tokyo"), HOURS.to_period(), HOURS - HOURS[0]],
)
def test_after_fit_last_time_is_the_baselines(index):
    detector = RobustCUSUM(settle=3).fit(noise(index)[:400])
    assert reopened(detector).last_time_ == index[399]
    assert detector.partial_fit(noise(index)[400:402]).last_time_ == index[399]


def test_a_mute_holds_for_a_row_with_no_date():
    X = noise()
    detector = RobustCUSUM(arl=1e5).fit(X[:380]).partial_fit(X[380:400])
    detector.mute("a", "2h").mute("b", "1h", since="5h")
    assert detector.predict(np.array([[500, 500]])).streams.tolist() == [("b",)]
    assert detector.update_predict({"a": 500, "b": 500}).streams.tolist() == [("b",)]


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.DataWarning")
def test_a_mute_holds_through_a_wrong_date_and_then_ends():
    X = noise()
    X.iloc[400:, 0] += 50
    detector = (
        RobustCUSUM(arl=1e5).fit(X[:380]).partial_fit(X[380:400]).mute("a", "48h")
    )
    detector.partial_fit(X[400:402]).partial_fit(X[402:403].shift(10_000, "D"))
    assert reopened(detector).status_["a"] == "muted"
    assert reopened(detector).partial_fit(X[403:]).alarms_.time.tolist() == [HOURS[447]]


def test_a_mute_holds_through_a_warm_up_that_finds_categories():
    X = noise().assign(code=np.random.default_rng(1).choice(["x", "y"], len(HOURS)))
    X.loc[HOURS[200] :, "code"] = "y"
    detector = RobustCUSUM("auto", arl=1e5).partial_fit(X[:10])
    detector.mute("code", since=HOURS[190], until=HOURS[400])
    assert fed(detector, X[10:400]).alarms_.empty
    assert HOURS[400] <= fed(detector, X[10:]).alarms_.time[0] < HOURS[450]


def hourly_among_minutes():
    X = noise(pd.date_range("2025-01-06", periods=1440 * 2, freq="min"))
    return X.assign(b=X.b.where(X.index.minute == 0))


@pytest.mark.parametrize("bounds", [None, RollingBounds(), KnownBounds(100, 105)])
def test_a_slow_stream_is_missing_only_when_overdue_by_its_own_pace(bounds):
    X = hourly_among_minutes()
    detector = RobustCUSUM(bounds=bounds, arl=1e5).fit(X[:1440])
    detector.predict(X[1440:])  # Any warning is an error here.
    detector = fed(detector, X[1440:2041]).partial_fit(X[2041:2220].assign(b=np.nan))
    assert detector.status_["b"] == "watching"
    with pytest.warns(DataWarning, match="'b' have been missing for 180 rows"):
        detector.partial_fit(X[2220:2221].assign(b=np.nan))
    assert detector.status_["b"] == "missing"


@pytest.mark.parametrize("size", [7, 600])
def test_with_no_baseline_two_pauses_show_the_pace(size):
    X, detector = (
        hourly_among_minutes(),
        RobustCUSUM(bounds=KnownBounds(100, 105), arl=1e5),
    )
    with pytest.warns(DataWarning, match="'b' have been missing for 50 rows"):
        detector = fed(detector, X[:121], sizes=[size])
    assert fed(detector, X[121:720], sizes=[size]).status_["b"] == "watching"


def test_outages_in_a_baseline_are_not_taken_for_a_pace():
    X = noise(range(3000))
    X.loc[(X.index % 700).isin(range(100, 200)), "b"] = np.nan
    with pytest.warns(DataWarning, match="missing for 50 rows"):
        RobustCUSUM().fit(X[:2800]).partial_fit(X[2800:2960])
