"""What a person on call sees: the episodes, the limits, and a scale that shows them."""

import numpy as np
import pandas as pd
import pytest
from drawings import drawn, labels, spans
from matplotlib import dates

from skqcd import KnownBounds, MultiStreamCUSUM, RobustCUSUM, RollingBounds
from skqcd.plots import DetectionDisplay, EvidenceDisplay, OverviewDisplay

KINDS = [DetectionDisplay, EvidenceDisplay, OverviewDisplay]


@pytest.fixture
def X(rng):
    X = pd.DataFrame(rng.uniform(-1, 1, (200, 3)), columns=["calm", "over", "lasts"])
    X.loc[50:89, "over"] += 6
    X.loc[150:, "lasts"] -= 6
    return X


@pytest.fixture
def detector(rng, X):
    return RobustCUSUM(arl=1e5).fit(
        pd.DataFrame(rng.normal(size=(300, 3)), columns=X.columns)
    )


def test_an_episode_is_shaded_until_it_ends_in_the_statistics_panel_too(detector, X):
    over, lasts, calm, statistic = DetectionDisplay.from_estimator(detector, X).axes_
    assert spans(over, "episode") == [(49.5, 89.5)]
    assert spans(lasts, "episode") == [(149.5, lasts.get_xlim()[1])]
    assert spans(calm, "episode") == []
    assert spans(statistic, "episode") == [(49.5, 89.5), (149.5, 199.5)]
    assert over.get_title("left").startswith("Up from row 50 to row 89: mean ")
    assert lasts.get_title("left").startswith("Still down since row 150: mean -")


def test_an_episode_in_a_stream_that_is_not_shown_is_not_hidden(detector, X):
    display = DetectionDisplay.from_estimator(detector, X, streams=["calm"])
    statistic = display.axes_[-1]
    assert len(spans(statistic, "episode")) == 2
    assert (
        statistic.get_title("left") == "2 episodes, 1 ongoing; 2 more streams had one"
    )


@pytest.mark.parametrize("kind", [DetectionDisplay, OverviewDisplay])
def test_the_episodes_are_the_detectors(kind, detector, X):
    episodes = detector.episodes(X)
    shown = kind.from_estimator(detector, X).episodes
    pd.testing.assert_frame_equal(shown[episodes.columns], episodes)


def test_the_band_holds_the_values_that_raise_no_alarm():
    # The evidence of x is x - 1/2, so 3 brings the limit down from 5.5 to 3.
    detector = RobustCUSUM(bounds=KnownBounds(0, 1), threshold=5).fit([0])
    display = DetectionDisplay.from_estimator(detector, [0, 3, -2, 0])
    np.testing.assert_allclose(display.upper[0], [5.5, 5.5, 3, 5.5])
    assert display.lower[0].isna().all()
    [band] = drawn(display.axes_[0], "within the alarm limits")
    points = [(1, 5.4), (2, 2.9), (2, 3.1), (2, -2)]
    assert band.contains_points(points).tolist() == [True, True, False, True]


@pytest.mark.parametrize("threshold", [1e6, np.inf])
def test_far_limits_leave_the_axis_to_the_data(threshold, X):
    detector = RobustCUSUM(bounds=KnownBounds(0, 1), threshold=threshold).fit(X.calm)
    ax = DetectionDisplay.from_estimator(detector, X.calm).axes_[0]
    assert ax.get_ylim() == pytest.approx((-1.1, 1.1), abs=0.1)


def test_a_wild_value_is_marked_at_the_edge_and_flattens_nothing(detector, X):
    X.loc[20, "calm"] = 1e9
    [ax, _] = DetectionDisplay.from_estimator(detector, X, streams=["calm"]).axes_
    [mark] = [line for line in ax.lines if line.get_label() == "off the scale"]
    assert mark.get_xydata().tolist() == [[20, ax.get_ylim()[1]]]
    assert 1 < ax.get_ylim()[1] < 10


def test_a_stopped_detector_does_not_look_healthy(X):
    detector = RobustCUSUM(bounds=KnownBounds(0, 6), after_alarm="stop").fit(X)
    display = DetectionDisplay.from_estimator(detector, X, streams=["calm"])
    assert spans(display.axes_[0], "stopped") == [(50.5, 199.5)]
    evidence = OverviewDisplay.from_estimator(detector, X).evidence
    assert evidence.calm.isna().tolist() == [row > 50 for row in range(200)]


def test_a_display_is_still_made_from_its_six_first_arguments(detector, X):
    full = DetectionDisplay.from_estimator(detector, X)
    parts = full.data, full.lower, full.upper, full.statistic, full.threshold
    ax = DetectionDisplay(*parts, full.alarms).plot().axes_[0]
    assert spans(ax, "episode") == [(49.5, full.alarms.row[0] + 0.5)]


@pytest.mark.parametrize("kind", [DetectionDisplay, OverviewDisplay])
def test_the_user_can_mark_a_time_on_the_axis(kind, detector, X):
    X.index = pd.date_range("2025", periods=200, freq="h", tz="Asia/Tokyo")
    ax = kind.from_estimator(detector, X).figure_.axes[0]
    [[x, _]] = ax.plot(X.index[50], 0)[0].get_xydata()
    [(left, _)] = spans(ax, "episode") or spans(ax, "episode, up")
    assert x == dates.date2num(X.index[50])
    assert 24 * (x - left) == pytest.approx(0.5)


@pytest.mark.parametrize("bounds", [None, RollingBounds()])
def test_exposure_and_covariates_are_not_streams(bounds, rng):
    X = pd.DataFrame(
        {"trials": rng.integers(500, 2000, 300), "heat": rng.normal(size=300)}
    )
    X["errors"] = rng.binomial(X.trials, 0.05)
    detector = RobustCUSUM(
        "binomial", bounds=bounds, exposure="trials", covariates=["heat"]
    )
    detector.fit(X[:200])
    detection, *others = (kind.from_estimator(detector, X[200:]) for kind in KINDS)
    assert [labels(one.ax_) for one in others] == [["errors"], ["errors"]]
    assert detection.data.to_dict("list") == {"errors": X.errors[200:].tolist()}
    np.testing.assert_allclose(detection.expected.errors, X.trials[200:] / 20, rtol=0.1)
    with pytest.raises(ValueError, match="trials"):
        DetectionDisplay.from_estimator(detector, X[200:], streams=["trials"])


def test_the_overview_puts_what_lasts_first(detector, X):
    display = OverviewDisplay.from_estimator(detector, X)
    assert labels(display.ax_) == ["lasts", "over", "calm"]
    [up], [down] = (drawn(display.ax_, f"episode, {one}") for one in ("up", "down"))
    assert up.get_extents().bounds == (49.5, 1, 40, 1)
    assert down.get_extents().bounds == (149.5, 0, 50, 1)
    explained = detector.explain(X).pivot(
        index="time", columns="stream", values="evidence"
    )
    np.testing.assert_array_equal(
        display.evidence.abs(), explained[display.evidence.columns]
    )
    assert display.evidence.lasts[150] < 0 < display.evidence.over[50]


def test_the_overview_of_three_thousand_streams_loses_no_episode(rng):
    X = rng.uniform(-1, 1, (60, 3000))
    X[40:, 100:400] += 9
    X[10:20, 2345] += 9
    detector = RobustCUSUM(bounds=KnownBounds(0, 4), arl=1e4).fit(X[:1])
    ax = OverviewDisplay.from_estimator(detector, X).ax_
    assert (len(labels(ax)), labels(ax)[-1]) == (26, "2,975 others")
    assert sorted(spans(ax, "episode, up")) == [(9.5, 19.5)] + 300 * [(39.5, 59.5)]
    assert ax.get_title("left").startswith("301 episodes, 300 ongoing\n")


@pytest.mark.parametrize("kind", [EvidenceDisplay, OverviewDisplay])
def test_one_row_of_one_stream_among_many_is_not_averaged_away(kind):
    X = np.zeros((2001, 100))
    X[1234, :90], X[777, 99] = -6, -3
    detector = RobustCUSUM(bounds=KnownBounds(0, -2), threshold=50).fit(X[:1])
    [mesh, *_] = kind.from_estimator(detector, X).ax_.collections
    cells = mesh.get_array()
    assert cells.shape[1] <= 800
    assert set(cells.min(axis=1)) <= {0, -4, -10}  # The evidence of x is -2 (x + 1).
    assert cells[:, : cells.shape[1] // 2].min() == -4


def test_the_evidence_is_a_cusum_that_ignores_alarms(rng):
    x = rng.normal(size=100) + np.repeat([0, 3, 0, 0], 25)
    detector = RobustCUSUM(bounds=KnownBounds(0, 1), clip=2).fit(x)
    cusum = [0]
    for value in x:
        cusum.append(min(max(cusum[-1] + min(value - 0.5, 2), 0), 20))
    evidence = EvidenceDisplay.from_estimator(detector, x).evidence
    np.testing.assert_allclose(evidence["0"], cusum[1:])


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.DataWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "form",
    [
        lambda X: X[60:61],
        lambda X: X * np.nan,
        lambda X: X * 0,
        lambda X: X.set_axis([f"r{k}" for k in range(200)]),
        lambda X: X.set_axis(pd.to_timedelta(X.index, "s")),
        lambda X: X.set_axis(pd.MultiIndex.from_product([["a"], X.columns]), axis=1),
    ],
    ids=["one row", "missing", "constant", "text", "spans", "tuples"],
)
def test_odd_tables_draw(kind, form, X):
    detector = MultiStreamCUSUM(bounds=KnownBounds(0, 1), max_affected="any")
    figure = kind.from_estimator(detector.fit(form(X)), form(X)).figure_
    figure.draw_without_rendering()
    left, right = figure.axes[0].get_xlim()
    assert right - left == len(form(X))


@pytest.mark.parametrize("kind", KINDS)
def test_no_rows_is_an_error(kind, detector, X):
    with pytest.raises(ValueError, match="no rows to plot"):
        kind.from_estimator(detector, X[:0])


@pytest.mark.parametrize("window", [1, 5])
def test_an_episode_has_no_limits_in_it(window, detector, X):
    display = DetectionDisplay.from_estimator(
        detector, X, streams=["over"], window=window
    )
    ax = display.axes_[0]
    assert display.lower.over[50:90].notna().any()
    assert spans(ax, "within the alarm limits") == [(-0.5, 49.5), (89.5, 199.5)]
    curves = [one for one in ax.lines if one.get_linestyle() != "None"]
    assert [one.get_label() for one in curves][1:] == ["expected"]


def test_limits_on_a_few_rows_leave_no_scraps_of_band():
    x = np.r_[np.zeros(50), 3, 3, -2, np.zeros(50)]
    detector = RobustCUSUM(bounds=KnownBounds(0, 1), threshold=5, clip=2).fit([0])
    display = DetectionDisplay.from_estimator(detector, x)
    assert 0 < display.upper[0].count() < 5
    assert not drawn(display.axes_[0], "within the alarm limits")
