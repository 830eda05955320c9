"""The Displays draw what the detector did."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib import pyplot as plt
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skqcd import ByAge, KnownBounds, MultiStreamCUSUM, RobustCUSUM
from skqcd.plots import (
    DetectionDisplay,
    EvidenceDisplay,
    OverviewDisplay,
    TradeoffDisplay,
)


@pytest.fixture
def X(rng):
    X = pd.DataFrame(rng.normal(size=(400, 6))).add_prefix("s")
    X.loc[300:, "s5"] += 4
    return X.set_axis(pd.date_range("2024", periods=400, tz="Europe/Paris"))


def test_detection_shows_the_named_stream_its_limits_and_its_alarm(X):
    detector = RobustCUSUM(arl=1e5).fit(X[:200])
    display = DetectionDisplay.from_estimator(detector, X[200:][::-1])
    [alarm] = detector.predict(X[200:]).itertuples()
    top, *_, bottom = display.axes_
    assert top.get_ylabel() == "s5"
    explained = detector.explain(X[200:]).query("stream == 's5'")
    for name in ("expected", "lower", "upper", "status"):
        assert getattr(display, name).s5.tolist() == explained[name].tolist()
    assert display.data.s5.equals(X.s5[200:])
    np.testing.assert_allclose(
        bottom.lines[0].get_ydata(), detector.decision_function(X[200:])
    )
    [marks] = [one for one in top.collections if one.get_label() == "alarm"]
    assert [line[0, 0] for line in marks.get_segments()] == [dates.date2num(alarm.time)]


def test_the_limits_move_with_a_refit(X):
    detector = RobustCUSUM(after_alarm="refit", warmup=50, arl=1e5).fit(X[:200])
    display = DetectionDisplay.from_estimator(detector, X[200:])
    assert (display.status.s5 == "warming up").sum() == 50
    expected, middle = display.expected.s5, (display.lower.s5 + display.upper.s5) / 2
    for level in (expected, middle):
        assert level.iloc[-1] - level.iloc[0] == pytest.approx(4, abs=1)


def test_three_thousand_streams_stay_readable(rng):
    X = rng.normal(size=(400, 3000))
    X[200:, 2345] += 2
    display = EvidenceDisplay.from_estimator(
        RobustCUSUM(bounds=KnownBounds(0, 1), arl=1e6).fit(X[:1]), X
    )
    labels = [label.get_text() for label in display.ax_.get_yticklabels()]
    assert (labels[0], len(labels)) == ("2345", 34)
    assert display.evidence["2345"].loc[300:].min() > 15


@pytest.mark.parametrize("kind", [DetectionDisplay, EvidenceDisplay, OverviewDisplay])
@pytest.mark.parametrize(
    "estimator",
    [
        MultiStreamCUSUM(threshold=np.inf),
        RobustCUSUM(period=7, after_alarm="stop"),
        RobustCUSUM("gaussian_variance", threshold=lambda n: 5 + n / 100),
        RobustCUSUM(bounds=KnownBounds(lambda n: n / 400, ByAge([2, 3]))),
        make_pipeline(StandardScaler(), RobustCUSUM()),
        StandardScaler() * RobustCUSUM(),
    ],
)
@pytest.mark.parametrize(
    "form", [lambda X: X, lambda X: X[["s5"]].tz_localize(None).to_period("D")]
)
def test_every_kind_of_detector_draws(kind, estimator, form, X):
    display = kind.from_estimator(estimator.fit(form(X[:200])), form(X[200:]))
    display.figure_.canvas.draw()
    assert display.figure_.axes[0].has_data()


def test_the_planned_curve_matches_published_values():
    detector = RobustCUSUM(bounds=KnownBounds(0, 1)).fit([0])
    display = TradeoffDisplay.from_estimator(detector, thresholds=[4, 5], shift=1)
    np.testing.assert_allclose(
        1 / display.false_alarm_rate, [335.37, 930.89], rtol=1e-3
    )
    np.testing.assert_allclose(display.delay, [8.383, 10.376], rtol=0.04)


def test_the_measured_curve_includes_a_threshold_with_no_alarms(X):
    detector = RobustCUSUM().fit(X[:200])
    y = np.arange(200) >= 100
    display = TradeoffDisplay.from_estimator(
        detector, X[200:], y, thresholds=[1, 12, 1e6]
    )
    display.figure_.canvas.draw()
    assert display.false_alarm_rate[0] > display.false_alarm_rate[2] == 0
    assert display.delay[1] < display.delay[2] == 100


@pytest.mark.parametrize("kind", [DetectionDisplay, EvidenceDisplay, OverviewDisplay])
def test_a_name_with_dollars_is_drawn_as_it_is(kind, rng):
    names = ["sales_$_vs_$", "$5 to $10"]
    X = pd.DataFrame(rng.normal(size=(50, 2)), columns=names).rename_axis("$day$")
    detector = RobustCUSUM(bounds=KnownBounds(0, 1)).fit(X)
    drawing = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):  # A formula is cut into glyphs.
        kind.from_estimator(detector, X).figure_.savefig(drawing, format="svg")
    for name in [*names, "$day$"]:
        assert f">{name}</text>" in drawing.getvalue()
