"""A rise is red and a fall is blue in every Display, and nothing else is either."""

import numpy as np
import pandas as pd
import pytest
from drawings import drawn
from matplotlib.colors import rgb_to_hsv, to_rgb

from skqcd import RobustCUSUM, plots

RED, BLUE = 2, 212  # hues, in degrees


@pytest.fixture
def detector(rng):
    return RobustCUSUM(arl=1e6).fit(pd.DataFrame({"a": rng.normal(size=300)}))


def moved(step, n_rows=200):
    ripple = np.resize([0.1, -0.1], n_rows)
    return pd.DataFrame({"a": ripple + step * (np.arange(n_rows) >= n_rows // 2)})


def hues(figure):
    """Which of red and blue are on the page, colour bars aside."""
    for ax in figure.axes:
        ax.set_visible(ax.get_label() != "<colorbar>")
    figure.canvas.draw()
    pixels = np.unique(np.asarray(figure.canvas.buffer_rgba()).view(np.uint32))
    colors = rgb_to_hsv(pixels.view(np.uint8).reshape(-1, 4)[:, :3] / 255)
    hue = 360 * colors[colors[:, 1] > 0.15, 0]
    return {
        one for one in (RED, BLUE) if (abs((hue - one + 180) % 360 - 180) < 12).any()
    }


@pytest.mark.parametrize("kind", ["Detection", "Evidence", "Overview", "Timeline"])
@pytest.mark.parametrize("n_rows", [200, 2000])
@pytest.mark.parametrize(
    ("step", "shown"), [(6.0, {RED}), (-6.0, {BLUE}), (0.0, set())]
)
def test_each_direction_has_one_colour(kind, n_rows, step, shown, detector):
    X, make = moved(step, n_rows), getattr(plots, f"{kind}Display").from_estimator
    display = make(detector.partial_fit(X)) if kind == "Timeline" else make(detector, X)
    assert hues(display.figure_) == shown


def test_a_backtest_uses_neither(detector, rng):
    X = pd.DataFrame({"a": rng.normal(size=60)})
    display = plots.BacktestDisplay.from_estimator(detector, X, lengths=[7], starts=2)
    assert not hues(display.figure_)


@pytest.mark.parametrize(("step", "edge"), [(6.0, 1), (-6.0, 0)])
def test_direction_can_be_read_without_colour(step, edge, detector):
    ax = plots.DetectionDisplay.from_estimator(detector, moved(step)).axes_[0]
    [strip] = drawn(ax, "_strip")
    assert strip.get_extents().intervaly == pytest.approx([edge, edge], abs=0.05)


def test_an_alarm_both_ways_has_each_streams_own_colour(rng):
    detector = RobustCUSUM(arl=1e6).fit(rng.normal(size=(300, 2)))
    X = np.outer(np.arange(40) >= 20, [30.0, -30.0])
    axes = plots.DetectionDisplay.from_estimator(detector, X, streams=[0, 1]).axes_
    for ax, hue in zip(axes, (RED, BLUE), strict=False):
        [alarms] = [one for one in ax.collections if one.get_label() == "alarm"]
        found = 360 * rgb_to_hsv(to_rgb(alarms.get_color()[0]))[0]
        assert found == pytest.approx(hue, abs=3)
    halves = [tuple(one.get_extents().intervaly) for one in drawn(axes[-1], "episode")]
    assert halves == [(0.5, 1), (0, 0.5)]
