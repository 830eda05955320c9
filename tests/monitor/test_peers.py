"""With peers=True, each stream is judged on what the common movement leaves."""

import numpy as np
import pandas as pd
import pytest
from in_pieces import assert_chunks_equal_the_batch, fed, reopened
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer
from sktime.transformations.series.adapt import TabularToSeriesAdaptor

from skqcd import (
    Fleet,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
)
from skqcd.adapters import SktimeDetector
from skqcd.exceptions import BaselineWarning, DataWarning
from skqcd.metrics import SCORERS
from skqcd.planning import backtest
from skqcd.plots import DetectionDisplay, OverviewDisplay

NAMES, BASELINE, ONSET, N_ROWS = list("abcdef"), 600, 700, 900
BOUNDS = pytest.mark.parametrize("bounds", [WindowBounds(), RollingBounds()])
# A load that wanders over a short baseline may well look like a step or a trend.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The baseline may not support", "ignore:.*The common movement"
)


def sensors(seed=0, n_rows=N_ROWS):
    """Six follow one load of sd 10, to within 0.3. Also the load and the loadings."""
    rng = np.random.default_rng(seed)
    load, loadings = (
        lfilter([6], [1, -0.8], rng.normal(size=n_rows)),
        rng.uniform(0.8, 1.2, 6),
    )
    values = 60 + np.outer(load, loadings) + rng.normal(0, 0.3, (n_rows, 6))
    return pd.DataFrame(values, columns=NAMES), load, loadings


def fitted(X, **settings):
    return MultiStreamCUSUM(peers=True, arl=1e5, **settings).fit(X[:BASELINE])


def named(detector, X):
    return set().union(*detector.predict(X[BASELINE:]).streams)


@BOUNDS
@pytest.mark.parametrize(
    ("faulty", "size"), [("a", 3), ("f", -0.9), ("bd", 3), ("bd", 0.9)]
)
def test_the_faulty_are_named_and_the_healthy_are_not(bounds, faulty, size):
    for seed in range(4):
        X = sensors(seed)[0]
        X.loc[ONSET:, list(faulty)] += size
        assert named(fitted(X, bounds=bounds), X) == set(faulty)
    assert not named(MultiStreamCUSUM(bounds=bounds, arl=1e5).fit(X[:BASELINE]), X)


def test_expected_follows_the_truth_and_all_is_the_load_in_the_units_of_the_data():
    X, load, loadings = sensors()
    truth = 60 + np.outer(load, loadings)[BASELINE:]
    X.loc[ONSET:, "a"] += 3
    table = fitted(X).explain(X[BASELINE:]).pivot(index="time", columns="stream")
    # The mean of five healthy sensors has an error of 0.3 / √5.
    assert ((table.expected[NAMES] - truth).std() < 0.2).all()
    assert ((table.expected[NAMES] - truth).mean().abs() < 0.1).all()
    common = np.median(loadings) * (load[BASELINE:] - load[:BASELINE].mean())
    assert_allclose(table.observed["(all)"], common, atol=0.8)


@BOUNDS
def test_a_change_in_the_load_alarms_from_all_as_the_load_itself_would(bounds):
    for seed in range(4):
        X, load, loadings = sensors(seed)
        X[ONSET:] += 90 * loadings
        load[ONSET:] += 90
        alone = RobustCUSUM(bounds=bounds, arl=7e5).fit(load[:BASELINE])
        alarms = fitted(X, bounds=bounds).predict(X[BASELINE:])
        assert alarms.streams.tolist() == [("(all)",)]
        assert_allclose(alarms.ilocs, alone.predict(load[BASELINE:]).ilocs, atol=3)


@BOUNDS
@pytest.mark.parametrize("is_halved", [False, True])
def test_a_change_in_all_that_is_out_of_proportion_is_from_all_too(bounds, is_halved):
    n_single = 0
    for seed in range(5):
        X = sensors(seed, ONSET + 100)[0] + 300
        X[ONSET:] = X[ONSET:] / 2 if is_halved else X[ONSET:] - 180
        detector = fitted(X, bounds=bounds).partial_fit(X[BASELINE:])
        alarms = detector.alarms_
        assert (alarms.time[0], alarms.streams[0]) == (ONSET, ("(all)",))
        assert set(detector.episodes_.stream) == {*NAMES, "(all)"}
        n_single += len(alarms) == 1
    assert n_single >= 3  # The streams now disagree, and may alarm again for that.


def test_it_says_once_when_the_movement_is_far_outside_the_baseline():
    X, _, loadings = sensors()
    X[ONSET:] += 200 * loadings
    detector = fitted(X)
    with pytest.warns(DataWarning, match="far outside its range") as caught:
        fed(detector, X[BASELINE:])
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:The streams '.all.' have become nearly blind")
def test_rolling_bounds_stay_sensitive_under_a_common_trend():
    X, _, loadings = sensors(n_rows=20_000)
    X += np.outer(0.05 * X.index, loadings)  # to 100 sd of the load
    X.loc[19_900:, "a"] += 1.2
    alarms = fitted(X, bounds=RollingBounds()).predict(X[BASELINE:])
    assert len(alarms) <= 2  # The promise allows a false one in five such runs.
    assert alarms.streams.iloc[-1] == ("a",)
    assert 19_900 <= alarms.time.iloc[-1] < 19_910


def test_a_fault_that_comes_with_a_change_in_all_is_still_named():
    X, _, loadings = sensors()
    X[ONSET:] += 90 * loadings + [5, 0, 0, 0, 0, 0]
    assert named(fitted(X), X) == {"(all)", "a"}


@BOUNDS
@pytest.mark.parametrize("settings", [{}, {"identify_after": 5}, {"period": [24, 100]}])
def test_chunks_equal_the_batch_with_missing_values(bounds, settings):
    X = sensors()[0]
    X.loc[ONSET:, "c"] += 3
    X[["a", "b", "c"]] = X[["a", "b", "c"]].mask(
        np.random.default_rng(1).random((N_ROWS, 3)) < 0.2
    )
    detector = fitted(X, bounds=bounds, **settings)
    alarms = assert_chunks_equal_the_batch(detector, X[BASELINE:])
    assert alarms.streams.tolist() == [("c",)]
    last = detector.explain(X[BASELINE:]).tail(7).reset_index(drop=True)
    assert_frame_equal(fed(detector, X[BASELINE:]).latest_, last)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "gamma", "auto"])
def test_counts_share_a_factor_beside_exposure_covariates_and_blanks(family):
    rng = np.random.default_rng(0)
    staff, heat = rng.integers(5, 20, N_ROWS), rng.normal(size=N_ROWS)
    rate = np.outer(
        np.exp(0.3 * rng.normal(size=N_ROWS) + 0.2 * heat), np.arange(20, 80, 10)
    )
    rate[ONSET:, 2] *= 1.25
    X = pd.DataFrame(rng.poisson(rate * staff[:, None]), columns=NAMES)
    X = (X.div(staff, axis=0) if family == "gamma" else X).assign(
        staff=staff, heat=heat
    )
    context = {"exposure": "staff", "covariates": ["heat"], "watch_missing": True}
    detector = fitted(X, family=family, **context)
    alarms = assert_chunks_equal_the_batch(detector, X[BASELINE:])
    assert alarms.streams.tolist() == [("c",)]
    assert_allclose(detector.coefficients_.heat[NAMES], 0.2, atol=0.04)
    assert named(detector, X) == {"c"}
    assert len(detector.explain(X[BASELINE:])) == 13 * (N_ROWS - BASELINE)


def test_muted_streams_have_no_say_and_muting_all_leaves_the_others_watched():
    X = sensors()[0]
    X.loc[BASELINE:, ["a", "b", "c"]] = 0
    X.loc[ONSET:, "d"] += 3
    detector = fitted(X).mute(["a", "b", "c", "(all)"])
    assert named(detector, X) == {"d"}
    assert detector.unmute("f").status_["(all)"] == "muted"


def test_with_too_few_values_it_says_so_and_only_all_is_judged():
    X = sensors()[0]
    X.loc[ONSET:, ["a", "b", "c", "d"]] = np.nan
    X.loc[ONSET + 10 :, ["e", "f"]] += 200
    with pytest.warns(DataWarning, match="fewer than 3 of the peers"):
        assert named(fitted(X), X[: ONSET + 20]) == {"(all)"}


def test_a_stream_that_joins_gets_its_share_and_its_say():
    X = sensors(n_rows=1100)[0]
    X.loc[1000:, "f"] += 3
    detector = fitted(X.drop(columns="f"), bounds=RollingBounds())
    X.loc[960:999, ["a", "b", "c"]] = np.nan  # There is a quorum only with "f".
    with pytest.warns(DataWarning, match="new columns 'f'"):
        alarms = assert_chunks_equal_the_batch(detector, X[BASELINE:])
    assert alarms.streams.tolist() == [("f",)]
    assert 1000 <= alarms.time[0] <= 1003


@pytest.mark.parametrize("how", ["accept", "refit", "rolling"])
def test_a_new_level_that_is_taken_as_normal_gets_its_say_back(how):
    X = sensors(n_rows=2100)[0]
    X.loc[ONSET:, ["a", "b"]] += 3
    X.loc[2000:, ["c", "d"]] += 3  # By now "e" and "f" alone are no majority.
    settings = {
        "refit": {"after_alarm": "refit"},
        "rolling": {"bounds": RollingBounds()},
    }
    detector = fitted(X, **settings.get(how, {})).partial_fit(X[BASELINE:900])
    if how == "accept":
        detector.accept(["a", "b"])
    alarms = detector.partial_fit(X[900:]).alarms_
    assert [set(one) for one in alarms.streams] == [{"a", "b"}, {"c", "d"}]


def test_fleets_searches_sktime_backtests_and_plots_take_it():
    X = sensors()[0]
    X.loc[ONSET:, "a"] += 3
    X[850:] += 200
    detector = RobustCUSUM(peers=True, arl=1e5, direction={"(all)": "up"})
    long = X.rename_axis("row").melt(ignore_index=False).reset_index().assign(site=1)
    fleet = Fleet(detector, "site", "row", "value", "variable").fit(
        long[long.row < BASELINE]
    )
    alarms = reopened(fleet).update_predict(long[long.row >= BASELINE])
    assert alarms.streams[:2].tolist() == [("a",), ("(all)",)]

    same = TabularToSeriesAdaptor(FunctionTransformer())
    for adapter in (SktimeDetector(detector), same * detector):
        points = adapter.fit(X[:BASELINE]).predict(X[BASELINE:])
        assert points.icolumns[:2].tolist() == [[0], [0, 1, 2, 3, 4, 5]]

    detector.fit(X[:BASELINE])
    y = X - sensors()[0] != 0
    assert SCORERS["stream_accuracy"](detector, X[BASELINE:], y[BASELINE:]) == 1
    assert set(backtest(detector, X[BASELINE:ONSET], sizes=[1]).stream) == set(NAMES)
    for display in (DetectionDisplay, OverviewDisplay):
        assert display.from_estimator(detector, X[BASELINE:]).figure_.axes

    split = [np.split(np.arange(N_ROWS), [BASELINE])]
    grid = {"peers": [False, True]}
    search = GridSearchCV(RobustCUSUM(), grid, cv=split, scoring=SCORERS["backtest"])
    assert search.fit(sensors()[0]).best_params_ == {"peers": True}


def test_too_few_streams_or_stated_bounds_are_refused():
    X = sensors()[0]
    for few in (X[NAMES[:4]], X.assign(a=1.0, b=np.nan)):
        with pytest.raises(ValueError, match=r"needs 5 or more streams .* there are 4"):
            fitted(few)
    with pytest.raises(ValueError, match="needs 5 or more streams"):
        RobustCUSUM(peers=True).partial_fit(X[NAMES[:4]][:1])
    for bounds in (KnownBounds(0, 1), SigmaBounds()):
        with pytest.raises(ValueError, match=r"peers=True asks\. Use WindowBounds"):
            fitted(X, bounds=bounds)
    with pytest.raises(ValueError, match=r"Two streams would be named '\(all\)'"):
        fitted(X.rename(columns={"a": "(all)"}))


@pytest.mark.parametrize("rho", [0, 0.9])
@pytest.mark.parametrize("n_streams", [5, 60])
def test_streams_that_do_not_move_together_get_a_warning(rho, n_streams):
    noise = np.random.default_rng(0).normal(size=(BASELINE, n_streams))
    with pytest.warns(BaselineWarning, match="no common movement, in '.all.'"):
        fitted(lfilter([1], [1, -rho], noise, axis=0))
    assert "no common movement" not in set(
        fitted(sensors()[0]).baseline_report_.problem
    )
