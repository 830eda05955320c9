"""A glance gives the right idea: titles, depth of shading, axes, legends and names."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from drawings import darkness, drawn, labels, legend, line

from skqcd import KnownBounds, RobustCUSUM
from skqcd.plots import (
    DetectionDisplay,
    EvidenceDisplay,
    OverviewDisplay,
    TimelineDisplay,
)


def watch(X, kind=DetectionDisplay, post=2, **parameters):
    detector = RobustCUSUM(bounds=KnownBounds(0, post), **{"arl": 1e6} | parameters)
    detector.fit(X)
    if kind is TimelineDisplay:
        return kind(detector.episodes(X)).plot()
    return kind.from_estimator(detector, X)


@pytest.fixture
def x():
    """A standard deviation of 1, and no luck."""
    return np.resize([1.0, -1.0], 600)


def test_the_title_tells_of_the_jump_and_not_of_a_taller_or_later_spike(x):
    x[100:200] += 12
    x[400] += 30
    x[550:] += 2.5
    title = watch(x).axes_[0].get_title("left")
    assert title == (
        "Up from row 100 to row 199: mean 12, expected 0 (2 other episodes, 1 ongoing)"
    )
    largest = watch(x, OverviewDisplay).ax_.get_title("left").splitlines()[1]
    assert largest == "Largest: stream 0, up by 12 sd from row 100"


def test_a_fault_that_has_mostly_passed_is_not_said_to_go_on(x):
    x[100:300] += 50
    x[300:] += 2
    display = watch(x)
    ax = display.axes_[0]
    assert display.episodes.end_row.isna().tolist() == [True]
    assert ax.get_title("left") == (
        "Up from row 100 to row 299: mean 50, expected 0; mostly back since"
    )
    assert darkness(ax, 450, 30) < darkness(ax, 200, 30) / 3


def test_noise_does_not_pass_for_recovery(rng):
    X = rng.normal(size=(200, 4)) + 1.5 * (np.arange(200) >= 100)[:, None]
    for ax in watch(X, post=1).axes_[:-1]:
        assert ax.get_title("left").startswith("Still up")


def test_shading_deepens_with_size(x):
    for begin, size in (100, 2), (250, 6), (400, 20):
        x[begin : begin + 80] += size
    stream, statistic = watch(x).axes_
    overview = watch(x, OverviewDisplay).ax_
    for ax, y in (stream, 14), (statistic, 5), (overview, 0.3):
        slight, middling, large = (darkness(ax, row, y) for row in (150, 300, 450))
        assert 0 < slight < middling < large
    assert darkness(stream, 150, 14) < 0.05


def test_the_streams_shown_are_those_with_the_largest_episodes(x):
    X = np.tile(x, (6, 1)).T
    for stream in range(6):
        X[50 + 80 * stream :][:40, stream] += 5 + stream
    assert list(watch(X).data) == [2, 3, 4, 5]


def test_limits_twice_as_far_as_the_data_do_not_set_the_axis(x):
    display = watch(x, threshold=6)
    assert display.upper[0].min() > 3
    assert display.axes_[0].get_ylim() == pytest.approx((-1, 1), abs=0.2)


def test_the_legend_of_a_quiet_stream_has_only_what_is_there(x):
    ax = watch(x, threshold=np.inf).axes_[-1]
    assert legend(ax) == ["observed", "expected"]


def test_the_legend_has_everything_that_is_drawn(x):
    X = pd.DataFrame({"a": x, "b": x})
    X.loc[100:200, "a"] += 2.5
    X.loc[400, "b"] = 1e9
    axes = watch(X, threshold=8).axes_
    artists = [one for ax in axes for one in ax.collections]
    artists += [one for ax in axes for one in ax.lines if len(one.get_xdata())]
    said = legend(axes[-1])
    names = {one.get_label() for one in artists} - {"_statistic", "_strip"}
    assert names == {one.split(",")[0].replace("up", "episode") for one in said}
    assert "off the scale" in said
    assert said[-3:] == ["alarm, up", "up, under 3 sd", "up, over 10 sd"]


def test_zeros_and_ones_are_a_running_rate_stream_by_stream():
    row = np.arange(2000)
    X = pd.DataFrame(
        {"error": row % np.where(row < 1000, 20, 4) == 0, "count": row % 3}
    )
    bounds = KnownBounds({"error": 0.05, "count": 1}, {"error": 0.2, "count": 3})
    detector = RobustCUSUM("poisson", bounds=bounds).fit(X.astype(float))
    display = DetectionDisplay.from_estimator(detector, X.astype(float))
    error, count, _ = display.axes_
    rate = line(error, "trailing rate").get_ydata()
    np.testing.assert_allclose(rate[199:1000], 0.05)
    np.testing.assert_allclose(rate[1199:], 0.25)
    np.testing.assert_allclose(line(error, "expected").get_ydata()[99:], 0.05)
    assert error.get_ylabel() == "error\n(200-row rate)"
    assert error.get_ylim()[1] < 0.3
    assert not drawn(error, "within the alarm limits")
    assert display.data.error.tolist() == X.error.tolist()
    assert count.get_ylabel() == "count\n(9-row mean)"
    np.testing.assert_allclose(line(count, "trailing mean").get_ydata()[8:], 1)


@pytest.mark.parametrize(
    "kind", [DetectionDisplay, EvidenceDisplay, OverviewDisplay, TimelineDisplay]
)
@pytest.mark.parametrize(
    "name",
    [
        lambda k: (
            f"production.europe-west.checkout.host{k}.requests.latency_p99_seconds"
        ),
        lambda k: ("europe-west", f"checkout-service-{k}", "latency_p99_seconds"),
    ],
    ids=["long", "tuple"],
)
def test_names_stay_apart_and_inside_the_figure(kind, name, x):
    x[300:] += 5
    X = pd.DataFrame({name(k): x for k in range(4)})
    figure = watch(X, kind).figure_
    figure.draw_without_rendering()
    ax = figure.axes[0]
    texts = ax.get_yticklabels()
    if kind is DetectionDisplay:
        texts = [one.yaxis.label for one in figure.axes[:4]]
    boxes = [text.get_window_extent() for text in texts]
    assert len({text.get_text() for text in texts}) == 4
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(
        figure.bbox.contains(*corner) for box in boxes for corner in box.corners()
    )
    assert ax.bbox.width > figure.bbox.width / 2


def test_a_tuple_is_written_as_words(x):
    X = pd.DataFrame({("eu", "cpu"): x})
    assert labels(watch(X, OverviewDisplay).ax_) == ["eu / cpu"]
