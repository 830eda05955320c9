"""A holiday's rows are neither learned from nor alarmed on."""

import datetime
import sys

import holidays
import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch, fed, reopened
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV

from skqcd import (
    Fleet,
    KnownBounds,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
)
from skqcd.adapters import SktimeDetector
from skqcd.exceptions import BaselineWarning

DAYS = pd.date_range("2022-01-01", "2024-12-31")
OFF = pd.DatetimeIndex(sorted(holidays.US(years=range(2022, 2025))))
BASELINE = 730
BOUNDS = [WindowBounds(), RollingBounds(), SigmaBounds(), KnownBounds(100, 94)]


def sales(seed=0):
    """Closed on holidays, and a fifth lower from 20 May 2024 on."""
    x = pd.Series(np.random.default_rng(seed).normal(100, 1, len(DAYS)), DAYS)
    x["2024-05-20":] -= 20
    return x.mask(DAYS.isin(OFF), 0).rename("sales")


@pytest.mark.parametrize("bounds", BOUNDS)
def test_it_is_the_same_as_leaving_those_rows_blank(bounds):
    x, plain = sales(), RobustCUSUM(bounds=bounds, arl=1e5)
    blanked = x.mask(DAYS.isin(OFF))
    plain.fit(x[:BASELINE], DAYS.isin(OFF)[:BASELINE])
    detector = RobustCUSUM(bounds=bounds, arl=1e5, holidays="US").fit(x[:BASELINE])
    alarms = assert_chunks_equal_the_batch(detector, x[BASELINE:])
    assert_frame_equal(alarms, plain.predict(blanked[BASELINE:]))
    # The change is one alarm, though seven holidays follow it.
    assert alarms.time.tolist() == [pd.Timestamp("2024-05-20")]


@pytest.mark.parametrize(
    "given",
    [
        OFF,
        OFF.to_numpy(),
        OFF.to_series(),
        OFF.to_period("D"),
        set(OFF.date),
        OFF.strftime("%Y-%m-%d").tolist(),
        OFF.tz_localize("Asia/Tokyo"),
        ["us", "2024-12-25"],
    ],
)
def test_dates_may_come_in_any_form_and_are_saved(given):
    x = sales()
    detector = reopened(RobustCUSUM(holidays=given).fit(x[:BASELINE]))
    table = detector.explain(x[BASELINE:])
    muted = table[table.status == "muted"]
    assert muted.time.tolist() == OFF[OFF.year == 2024].tolist()
    assert (muted.observed == 0).all()
    assert np.isinf(muted[["lower", "upper"]]).all(axis=None)


def test_a_code_goes_on_in_later_years_and_knows_its_region():
    x = sales()[:BASELINE]
    later = pd.Series(100.0, pd.date_range("2031-02-10", periods=9), name="sales")
    for code, days in [("US", [17]), ("US-IL", [12, 17])]:  # Lincoln's birthday
        detector = reopened(RobustCUSUM(holidays=code).fit(x))
        table = detector.explain(later)
        assert detector.holidays == code
        assert table.time[table.status == "muted"].dt.day.tolist() == days


@pytest.mark.parametrize("as_text", [False, True])
def test_the_day_is_that_of_the_local_clock(as_text):
    hours = pd.date_range("2025-03-10", "2025-04-02", freq="h", tz="Europe/Berlin")
    x = pd.Series(np.random.default_rng(0).normal(size=len(hours)), hours)
    x = x.set_axis(hours.astype(str)) if as_text else x
    day = datetime.date(2025, 3, 31)  # Summer time has just begun.
    table = RobustCUSUM(holidays=day).fit(x[:300]).explain(x[300:])
    assert (table.status == "muted").tolist() == (hours[300:].date == day).tolist()


def test_the_status_is_muted_on_the_day_and_the_episode_stays_open():
    x = sales()
    detector = RobustCUSUM(holidays="US", arl=1e5).fit(x[:BASELINE])
    detector.partial_fit(x["2024":"2024-07-04"])
    assert [*detector.status_, *detector.latest_.status] == ["muted", "muted"]
    detector.partial_fit(x["2024-07-05":"2024-07-05"])
    assert detector.status_.tolist() == ["in alarm"]
    assert detector.episodes_.outcome.tolist() == ["open"]


def test_a_warm_up_leaves_them_out_too():
    x, detector = sales(), RobustCUSUM(holidays="US", warmup=BASELINE, arl=1e5)
    live = fed(detector, x)
    assert live.alarms_.time.tolist() == [pd.Timestamp("2024-05-20")]
    assert_frame_equal(live.laws_, detector.fit(x[:BASELINE]).laws_)


def test_fleets_searches_and_sktime_take_them():
    x, detector = sales(), RobustCUSUM(holidays="US", arl=1e5)
    long = pd.concat({"a": x, "b": sales(1)}, names=["shop", "day"]).reset_index()
    fleet = Fleet(detector, "shop", "day", "sales").fit(long[long.day < "2024"])
    alarms = reopened(fleet).update_predict(long[long.day >= "2024"])
    assert alarms.time.tolist() == [pd.Timestamp("2024-05-20")] * 2

    adapter = SktimeDetector(detector).fit(x[:BASELINE])
    assert adapter.predict(x[BASELINE:]).ilocs.tolist() == [140]

    y, split = DAYS >= "2024-05-20", [np.split(np.arange(len(x)), [BASELINE])]
    search = GridSearchCV(
        detector, {"holidays": [OFF[OFF.year < 2024], "US"]}, cv=split
    )
    assert search.set_params(refit=False).fit(x, y).best_index_ == 1


def test_rows_with_no_dates_are_refused():
    x, detector = sales()[:BASELINE], RobustCUSUM(holidays="US")
    for undated in (x.to_numpy(), x.set_axis(DAYS[:BASELINE] - DAYS[0])):
        for method in (detector.fit, detector.partial_fit):
            with pytest.raises(ValueError, match="holidays needs each row's date"):
                method(undated)
    with pytest.raises(ValueError, match="holidays needs each row's date"):
        detector.fit(x).partial_fit({"sales": 100})
    assert detector.latest_.empty


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("XX", "does not know"),
        ("US-XX", "does not know"),
        (["US", "12/25/2024"], "got '12/25/2024'"),
        (["2024-02-30"], "got '2024-02-30'"),
        ([pd.NaT], "got NaT"),
        (True, "got True"),
        (holidays.US(), "Give its code"),
    ],
)
def test_what_is_no_holiday_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        RobustCUSUM(holidays=given).fit(sales()[:BASELINE])


def test_a_code_needs_the_extra_and_dates_do_not(monkeypatch):
    monkeypatch.setitem(sys.modules, "holidays", None)
    x = sales()[:BASELINE]
    with pytest.raises(ImportError, match=r"skqcd\[holidays\]"):
        RobustCUSUM(holidays="NZ").fit(x)
    assert RobustCUSUM(holidays=OFF).fit(x).baseline_report_.empty


def test_a_code_on_weekly_rows_gets_a_warning():
    weeks = pd.date_range("2022-01-03", periods=150, freq="7D")
    x = pd.Series(np.random.default_rng(0).normal(size=150), weeks)
    with pytest.warns(BaselineWarning, match="7 days apart"):
        RobustCUSUM(holidays="US").fit(x)
