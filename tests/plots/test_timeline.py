"""A table of episodes is drawn with no data at hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from drawings import darkness, drawn, labels, legend, line, spans
from matplotlib import dates

from skqcd import Fleet, KnownBounds, RobustCUSUM
from skqcd.plots import TimelineDisplay

COLUMNS = [
    "stream",
    "direction",
    "onset_time",
    "time",
    "end_time",
    "size",
    "outcome",
    "closed_time",
]
TIMES = ["onset_time", "time", "end_time", "closed_time"]


@pytest.fixture
def episodes():
    rows = [
        ("disk", "up", 10, 12, 30, 2.0, "recovered", 35),
        ("cpu", "up", 20, 21, 40, 25.0, "new normal", 40),
        ("disk", "down", 50, 55, None, 5.0, "muted", 60),
        ("queue", "down", 70, 75, None, 1.0, "open", None),
    ]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(TIMES, "Int64"))


def test_a_live_monitor_and_a_fleet_are_drawn_from_their_own_episodes():
    detector, x = RobustCUSUM(bounds=KnownBounds(0, 4)), [0, 0, 9, 9, 0, 0, 0, 9]
    monitor = detector.partial_fit(pd.DataFrame({"cpu": x}))
    ax = TimelineDisplay.from_estimator(monitor).ax_
    assert labels(ax) == ["cpu"]
    assert spans(ax, "episode, up")[0] == (2, 3)
    assert line(ax, "alarm").get_xdata().tolist() == [2, 7]

    rows = {"site": np.repeat(["p", "q"], 8), "t": [*range(8)] * 2, "cpu": x + x[::-1]}
    fleet = Fleet(detector, by="site", time="t", value="cpu").partial_fit(rows)
    ax = TimelineDisplay.from_estimator(fleet).ax_
    assert len(labels(ax)) == 2
    assert sorted(line(ax, "alarm").get_xdata()) == [0, 2, 4, 7]


def test_each_episode_is_a_bar_in_its_streams_band(episodes):
    ax = TimelineDisplay(episodes, now=100).plot().ax_
    assert labels(ax) == ["queue", "cpu", "disk"]
    assert spans(ax, "episode, up") == [(10, 30), (20, 40)]
    assert spans(ax, "episode, down") == [(50, 60), (70, 100)]
    points = {"open": [[100, 0]], "new normal": [[40, 1]], "muted": [[60, 2]]}
    points["alarm"] = [[12, 2], [21, 1], [55, 2], [75, 0]]
    assert {name: line(ax, name).get_xydata().tolist() for name in points} == points
    assert darkness(ax, 25, 2) < darkness(ax, 30, 1)
    assert ax.get_title("left") == (
        "4 episodes, 1 ongoing\nLargest: cpu, up by 25 sd from row 20"
    )
    assert legend(ax) == [
        *("up, under 3 sd", "up, over 10 sd", "down, under 3 sd", "down, 3 to 10 sd"),
        *("alarm", "open", "new normal", "muted"),
    ]


def test_a_fleets_groups_name_the_bands(episodes):
    episodes.insert(0, "host", ["a", "a", None, 7])
    episodes.insert(0, "zone", "eu")
    ax = TimelineDisplay(episodes).plot().ax_
    assert labels(ax) == [
        "eu / 7 / queue",
        "eu / a / cpu",
        "eu / None / disk",
        "eu / a / disk",
    ]


def test_streams_beyond_the_most_share_a_band_and_lose_no_episode(episodes):
    many = pd.concat(
        [episodes.assign(stream=episodes.stream + str(k)) for k in range(99)]
    )
    ax = TimelineDisplay(many).plot(max_streams=5).ax_
    assert labels(ax) == [f"queue{k}" for k in range(5)] + ["292 others"]
    assert len(drawn(ax, "episode, up") + drawn(ax, "episode, down")) == 4 * 99


def test_from_estimator_reads_the_live_table_up_to_the_latest_row(episodes):
    start = pd.Timestamp("2025-03-01", tz="Asia/Tokyo")
    for name in TIMES:
        episodes[name] = start + pd.to_timedelta(episodes[name].astype(float), "h")
    monitor = SimpleNamespace(episodes_=episodes, last_time_=start + pd.Timedelta("9D"))
    ax = TimelineDisplay.from_estimator(monitor).ax_
    hours = 24 * (np.array(spans(ax, "episode, down")) - dates.date2num(start))
    np.testing.assert_allclose(hours, [(50, 60), (70, 216)], atol=1e-6)
    assert ax.get_title("left").endswith("from 2025-03-01 20:00")


@pytest.mark.parametrize(
    ("index", "onset"),
    [
        (pd.RangeIndex(60), "row 20"),
        (pd.date_range("2025", periods=60), "2025-01-21"),
        (pd.period_range("2025-01", periods=60, freq="M"), "2026-09"),
        (pd.to_timedelta(range(60), "s"), "seconds 20"),
    ],
    ids=["rows", "dates", "periods", "spans"],
)
@pytest.mark.parametrize("end", [21, 60], ids=["one row", "open"])
def test_a_detectors_own_table_draws(index, onset, end):
    X = pd.DataFrame({"a": 0.0}, index)
    X.iloc[20:end] = 9
    table = RobustCUSUM(bounds=KnownBounds(0, 4)).fit(X).episodes(X)
    ax = TimelineDisplay(table).plot().ax_
    [(left, right)] = spans(ax, "episode, up")
    assert ax.get_xlim()[0] < left <= right < ax.get_xlim()[1]
    assert ("open" in legend(ax)) == (right > left) == (end == 60)
    assert onset in ax.get_title("left")


def test_no_episodes_is_said(episodes):
    assert TimelineDisplay(episodes[:0]).plot().ax_.get_title("left") == "No episodes"


def test_what_cannot_be_drawn_is_named(episodes):
    with pytest.raises(ValueError, match="no column 'end_time'"):
        TimelineDisplay(episodes.drop(columns="end_time")).plot()
    with pytest.raises(ValueError, match="times of one kind that have an order"):
        TimelineDisplay(episodes.assign(time="noon")).plot()
    with pytest.raises(TypeError, match="Expected a fitted detector"):
        TimelineDisplay.from_estimator(episodes)


def test_a_rise_and_a_fall_that_overlap_do_not_hide_each_other():
    rows = [
        ("cpu", "up", 10, 10, 60, 30.0, "recovered", 65),
        ("cpu", "down", 20, 20, 40, 30.0, "recovered", 45),
        ("cpu", "down", 70, 70, 90, 30.0, "recovered", 95),
    ]
    ax = TimelineDisplay(pd.DataFrame(rows, columns=COLUMNS)).plot().ax_
    [rise] = [one.get_extents() for one in drawn(ax, "episode, up")]
    within, apart = (one.get_extents() for one in drawn(ax, "episode, down"))
    assert rise.ymax <= within.ymin
    assert apart.height == pytest.approx(rise.height + within.height)


def test_a_dip_within_a_rise_is_no_large_fall():
    rows = [
        ("cpu", "up", 10, 10, 60, 30.0, "recovered", 65),
        ("cpu", "down", 20, 20, 21, 25.0, "recovered", 25),
    ]
    table = pd.DataFrame(rows, columns=COLUMNS).assign(observed=[30, 25], expected=0)
    shown = legend(TimelineDisplay(table).plot().ax_)
    assert {"up, over 10 sd", "down, under 3 sd"} <= set(shown)
