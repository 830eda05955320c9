"""Many rows are summarised, lose no episode, and never move before the data do."""

import numpy as np
import pandas as pd
import pytest
from drawings import darkness, drawn, legend, line
from matplotlib import dates

from skqcd import KnownBounds, RobustCUSUM
from skqcd.plots import DetectionDisplay, EvidenceDisplay, OverviewDisplay

WEEK = np.array([20.0, 20, 20, 20, 20, 6, 4])


def known(x, post=2, **parameters):
    return RobustCUSUM(bounds=KnownBounds(0, post), **parameters).fit(x[:1])


@pytest.fixture
def riders(rng):
    """Seven years from a Monday, with a quiet Wednesday and a busy Saturday."""
    days = pd.date_range("2009-01-05", periods=2800)
    x = pd.Series(np.resize(WEEK, 2800) + rng.uniform(-1, 1, 2800), days, name="n")
    x["2012-02-01"], x["2014-03-15"] = 7, 15
    return x


def test_years_of_days_are_whole_weeks_with_each_extreme_row(riders):
    detector, new = RobustCUSUM(period=7, arl=1e6).fit(riders[:"2010"]), riders["2011":]
    display = DetectionDisplay.from_estimator(detector, new)
    ax, statistic = display.axes_
    assert ax.get_ylabel() == "n\n(7-day mean)"
    assert statistic.get_ylabel() == "statistic\n(7-day max)"
    weekly = np.convolve(new, np.ones(7) / 7, "valid")
    np.testing.assert_allclose(line(ax, "trailing mean").get_ydata()[6:], weekly)
    np.testing.assert_allclose(line(ax, "expected").get_ydata()[6:], 110 / 7, atol=0.2)

    # Neither is the lowest or the highest value of its week.
    [dots] = [one for one in ax.collections if one.get_label().startswith("extreme")]
    when = dates.date2num(pd.to_datetime(["2012-02-01", "2014-03-15"]))
    assert dots.get_offsets().tolist() == [[when[0], 7], [when[1], 15]]
    assert [text.get_text() for text in ax.texts] == ["7", "15"]
    usual = line(ax, "expected on that row").get_ydata()
    np.testing.assert_allclose(usual, [20, 6], atol=0.3)
    assert "within the alarm limits" not in legend(statistic)
    assert display.data.n.tolist() == new.tolist()


def test_a_holiday_does_not_look_like_a_missed_fall(riders):
    riders["2013-07-04"] = 0
    detector = RobustCUSUM(period=7, holidays=["2013-07-04"]).fit(riders[:"2010"])
    ax = DetectionDisplay.from_estimator(detector, riders["2011":]).axes_[0]
    mean = line(ax, "trailing mean, without brief mutes").get_ydata()
    gap = pd.Series(mean - line(ax, "expected").get_ydata(), riders["2011":].index)
    assert gap["2013"].abs().max() < 1


@pytest.mark.parametrize(
    ("n_rows", "freq", "season", "note"),
    [
        (365, "D", 7, ""),
        (730, "D", 7, "(7-day mean)"),
        (2000, "B", 5, "(10-row mean)"),
        (4000, "D", 11, "(22-day mean)"),
        (8760, "h", 24, "(2-day mean)"),
        (40_320, "min", 1440, "(3-hour mean)"),  # Its 28 days can be told apart.
    ],
)
def test_a_season_too_fast_to_see_is_averaged_whole(n_rows, freq, season, note, rng):
    x = 10 * np.sin(2 * np.pi * np.arange(n_rows) / season) + rng.normal(size=n_rows)
    x = pd.Series(x, pd.date_range("2020", periods=n_rows, freq=freq), name="n")
    ax = DetectionDisplay.from_estimator(known(x, 100), x).axes_[0]
    assert ax.get_ylabel() == f"n\n{note}".strip()


def test_the_window_can_be_chosen(rng):
    x = rng.normal(size=2000)
    display = DetectionDisplay.from_estimator(known(x), x, window=1)
    assert line(display.axes_[0], "observed").get_ydata().tolist() == x.tolist()
    mean = line(display.plot(window=50).axes_[0], "trailing mean").get_ydata()
    assert mean[-1] == pytest.approx(x[-50:].mean())
    with pytest.raises(ValueError, match="window"):
        display.plot(window=0)


@pytest.mark.parametrize("kind", [DetectionDisplay, EvidenceDisplay, OverviewDisplay])
@pytest.mark.parametrize("row", [12_345, 30_011, 40_319])
def test_one_minute_in_four_weeks_is_seen(kind, row):
    x = pd.Series(0.0, pd.date_range("2025", periods=40_320, freq="min"))
    x.iloc[row] = 30
    ax = kind.from_estimator(known(x), x).figure_.axes[0]
    y = np.interp(0.8, [0, 1], ax.get_ylim())
    at = dates.date2num(x.index[row])
    near = [one for one in at + np.linspace(-0.1, 0.1, 9) if one < ax.get_xlim()[1]]
    assert max(darkness(ax, one, y) for one in near) > 0.3
    if kind is not DetectionDisplay:
        assert ax.get_xlabel().endswith("strongest evidence of the last 2 hours")


@pytest.mark.parametrize("onset", [2000, 2003, 2011])
@pytest.mark.parametrize("threshold", [5, np.inf], ids=["found", "missed"])
@pytest.mark.parametrize("level", [1, 5], ids=["rate", "mean"])
def test_no_line_or_range_rises_before_the_data(onset, threshold, level):
    x = level * (np.arange(7000) >= onset).astype(float)
    detector = known(x, post=1, threshold=threshold)
    ax, statistic = DetectionDisplay.from_estimator(detector, x).axes_
    for curve in ax.lines[0], statistic.lines[0]:
        rows, y = curve.get_data()
        assert rows[y > 0].min() == onset
    for path in drawn(ax, "lowest to highest row"):
        assert onset <= path.vertices[path.vertices[:, 1] > 0, 0].min() < onset + 5


@pytest.mark.parametrize("kind", [EvidenceDisplay, OverviewDisplay])
@pytest.mark.parametrize("onset", [2000, 2003, 2011, 6999])
def test_no_column_is_coloured_before_the_data_move(kind, onset):
    x = 5.0 * (np.arange(7000) >= onset)
    ax = kind.from_estimator(known(x, threshold=np.inf), x).ax_
    mesh = ax.collections[0]
    begins = mesh.get_coordinates()[0, :-1, 0]
    assert onset <= begins[mesh.get_array()[0] > 0].min() < onset + 18
    assert ax.get_xlabel().endswith("of the last 18 rows)")


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.DataWarning")
@pytest.mark.parametrize("kind", [DetectionDisplay, EvidenceDisplay, OverviewDisplay])
@pytest.mark.parametrize(
    "form",
    [
        lambda x: x * np.nan,
        lambda x: x * 0 + 3,
        lambda x: x.where(x.index % 50 == 0),
        lambda x: x.mask(x.index == 500, 1e100),
        lambda x: x.set_axis(pd.date_range("2025", periods=1000, freq="100ms")),
        lambda x: x.set_axis(pd.date_range("2024", periods=1000, tz="Europe/Paris")),
    ],
    ids=["missing", "constant", "sparse", "wild", "fast", "zoned"],
)
def test_odd_long_tables_draw(kind, form, rng):
    x = form(pd.Series(rng.normal(size=1000)))
    figure = kind.from_estimator(known(x), x).figure_
    figure.draw_without_rendering()
    assert np.isfinite(figure.axes[0].axis()).all()


def test_the_evidence_of_up_to_800_rows_is_kept_row_by_row():
    X = pd.DataFrame({"a": np.zeros(800)}, pd.date_range("2024", periods=800))
    detector = RobustCUSUM(bounds=KnownBounds(0, 1)).fit(X)
    assert EvidenceDisplay.from_estimator(detector, X).evidence.index.equals(X.index)
