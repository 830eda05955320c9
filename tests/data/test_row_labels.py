"""Where the labels show an absent row, the phase is kept or the user is told."""

import numpy as np
import pandas as pd
import pytest
from sktime.transformations.difference import Differencer
from sktime.transformations.subset import ColumnSelect
from ways_in import CONTAINERS, WRAPPERS

from skqcd import KnownBounds, RobustCUSUM, SigmaBounds, load, save
from skqcd._data.time_axis import as_times
from skqcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

DAYS = pd.date_range("2025-01-06", periods=112)
SPELLINGS = [
    *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m-%d-%Y", "%m/%d/%y", "%Y/%m/%d"),
    *("%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a, %d %b %Y", "%d%b%Y"),
    *("%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S", "%G-W%V-%u", "%a %b %d %H:%M:%S %Y"),
]


def weekly(labels):
    """A row in the wrong phase is an alarm, and so is the last row."""
    rows = np.arange(len(labels))
    values = 100.0 * (rows % 7) + np.sin(2.4 * rows) + 500 * (rows == rows[-1])
    return pd.DataFrame({"a": values}, labels)


def seasonal(period=7):
    return RobustCUSUM(bounds=SigmaBounds(), period=period)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_is_read_as_the_dates_that_were_written(spelling):
    assert (
        as_times(DAYS.strftime(spelling), "It", any_format=True).index.tolist()
        == DAYS.tolist()
    )
    X = weekly(DAYS.strftime(spelling))
    alarms = seasonal().fit(X[:70]).predict(X[70:].drop(X.index[80]))
    assert alarms.time.tolist() == [DAYS[-1]]


@pytest.mark.parametrize(
    "text", ["Jul 2025", "07/2025", "2025/07", "2025Q3", "Q3 2025"]
)
def test_months_and_quarters(text):
    assert as_times(pd.Index([text]), "It", any_format=True).index[0] == pd.Timestamp(
        "2025-07-01"
    )


@pytest.mark.parametrize("text", ["may", "market 2025", "host-1", "10.0.0.1", "2025"])
def test_other_text_is_no_date(text):
    assert as_times(pd.Index([text]), "It", any_format=True) is None


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("container", CONTAINERS)
def test_text_dates_by_every_way_in(wrapper, container):
    X, form = weekly(DAYS.strftime("%d/%m/%Y")), CONTAINERS[container]
    fitted = WRAPPERS[wrapper](seasonal()).fit(form(X[:70]))
    later = X[70:].drop(X.index[80])
    assert fitted.predict(form(later)).ilocs.tolist() == [40]
    # 1 to 4 April say nothing of the order, but the baseline has.
    chunks = later[:14], later[14:18], later[18:]
    assert [len(fitted.update_predict(form(one))) for one in chunks] == [0, 0, 1]


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020", None, 60, "MS").strftime("%d/%m/%Y"),
        DAYS.strftime("%y/%m/%d"),
    ],
)
def test_dates_that_could_be_either_way_round(wrapper, container, labels):
    with pytest.raises(ValueError, match=r"which the month.*format="):
        WRAPPERS[wrapper](seasonal()).fit(CONTAINERS[container](weekly(labels)))


def test_the_order_of_day_and_month_is_saved(tmp_path):
    X = weekly(DAYS.strftime("%d/%m/%Y"))
    save(seasonal().fit(X[:85]), tmp_path / "m")
    assert load(tmp_path / "m").partial_fit(X[85:86]).last_time_ == DAYS[85]


def test_without_a_season_text_stays_a_label():
    x = pd.Series([0, 9], ["01/02/2025", "01/03/2025"])
    alarms = RobustCUSUM(bounds=KnownBounds(0, 1)).fit_predict(x)
    assert alarms.time.tolist() == ["01/03/2025"]


NUMBERED = {
    "days": pd.Index(np.arange(112)),
    "seconds": pd.Index(1_700_000_000 + 86_400 * np.arange(112)),
    "fractions": pd.Index(2025 + np.arange(112) / 365),
    "compact": DAYS.strftime("%Y%m%d").astype(int),
    "weekends off": pd.Index(np.arange(112) + np.arange(112) // 7 * 2),
    "words": pd.Index([f"day {k}" for k in range(112)]),
}


@pytest.mark.parametrize("labels", NUMBERED)
@pytest.mark.parametrize("absent", [3, 40, 70, 80])
def test_a_numbered_day_that_is_absent(labels, absent, tmp_path):
    def monitor(X):
        save(seasonal().fit(X[:70]), tmp_path / "m")
        detector = load(tmp_path / "m")
        for row in range(70, 90):
            detector.partial_fit(X[row : row + 1])

    X = weekly(NUMBERED[labels])
    monitor(X)
    with pytest.warns(DataWarning, match="rows are absent.*reindex"):
        monitor(X.drop(X.index[absent]))


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_numbered_days_by_every_way_in(wrapper):
    X = weekly(NUMBERED["days"])
    fitted = WRAPPERS[wrapper](seasonal()).fit(X[:70])
    for method in (fitted.predict, fitted.update_predict):
        with pytest.warns(DataWarning, match="before the label 81"):
            method(X[70:].drop(80))


def test_whole_cycles_may_be_absent_and_chunks_may_count_from_zero():
    X = weekly(NUMBERED["days"])
    assert seasonal().fit(X[:70]).predict(X[84:]).time.tolist() == [111]
    assert len(seasonal().fit(X[:70]).predict(X[70:].reset_index(drop=True))) == 1


def test_dates_that_the_season_does_not_follow():
    X = weekly(DAYS)
    with pytest.warns(DataWarning, match="rows are absent"):
        seasonal().fit(X[:70].to_numpy()).predict(X[70:].drop(DAYS[90]))


def test_a_stated_table_with_a_period_is_told_of_its_first_cycle_too():
    X, table = weekly(NUMBERED["days"]).drop(3), 100.0 * np.arange(7)[:, None]
    detector = RobustCUSUM(bounds=KnownBounds(table + 1, table + 9), period=7)
    detector.partial_fit(X[:9])
    with pytest.warns(DataWarning, match="absent a cycle ago"):
        detector.partial_fit(X[9:20])


@pytest.mark.parametrize("container", ["polars", "arrow"])
@pytest.mark.parametrize(
    "step",
    [Differencer(na_handling="keep_na"), ColumnSelect(["a"]), ColumnSelect([0, 1])],
)
def test_a_column_of_dates_survives_the_transformers(container, step):
    X, form = weekly(DAYS), CONTAINERS[container]
    pipeline = (step * seasonal()).fit(form(X[:70]))
    alarms = pipeline.update_predict(form(X[70:].drop(DAYS[80])))
    assert alarms.values.tolist() == [[40, [1]]]
