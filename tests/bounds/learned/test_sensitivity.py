"""``sensitivity_`` against planted steps, and the warnings that rest on it."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from in_pieces import reopened
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from sklearn.exceptions import NotFittedError
from streams import heard

from skqcd import (
    AnyOf,
    ByAge,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
)

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
either = pytest.mark.parametrize("kind", [WindowBounds, RollingBounds])

HORIZONS, FACTOR, N_BASELINE, N_QUIET = [1, 7, 25, 200], 1.4, 960, 24


def normal(rng, step):
    return rng.normal(step)


def heavy(rng, step):
    return step + rng.standard_t(3, len(step))


def correlated(rng, step):
    return step + lfilter([1], [1, -0.5], rng.normal(size=len(step)))


def seasonal(rng, step):
    return rng.normal(step + 5 * np.sin(2 * np.pi * np.arange(len(step)) / 24))


def counts(rng, step):
    return rng.poisson(np.maximum(50 + step, 0))


OPTIONS = {seasonal: {"period": 24}, counts: {"family": "poisson"}}


def changes(detector, direction="up", stream=None):
    table = detector.sensitivity_
    table = table[table.direction == direction]
    table = table if stream is None else table[table.stream == stream]
    return table.set_index("rows").change


def assert_right_by_planting(rng, detector, draw, n_baselines=8, n_draws=6, least=1):
    """The rates are pooled over the baselines and the directions.

    Horizons of fewer than ``least`` rows are not tried.
    """
    trials = []
    for _ in range(n_baselines):
        table = detector.fit(draw(rng, np.zeros(N_BASELINE))).sensitivity_
        assert np.isfinite(table.change).all()
        repeats = range(n_draws * len(HORIZONS) // len(table))
        for one, factor, _ in itertools.product(
            table[table.rows >= least].itertuples(), (1 / FACTOR, FACTOR), repeats
        ):
            size = factor * one.change * (1 if one.direction == "up" else -1)
            x = draw(rng, np.repeat([0, size], [N_QUIET, one.rows]))
            is_found = (detector.predict(x).ilocs.to_numpy() >= N_QUIET).any()
            trials.append((one.rows, factor > 1, is_found))
    trials = pd.DataFrame(trials, columns=["rows", "is_larger", "is_found"])
    rates = trials.groupby(["is_larger", "rows"]).is_found.mean()
    assert rates[False].max() < 0.5 < rates[True].min(), rates.to_dict()


def test_there_is_a_row_for_each_stream_direction_and_horizon(rng):
    X = pd.DataFrame(rng.normal([100, -50], [1, 5], (1000, 2)), columns=["a", "b"])
    table = RobustCUSUM().fit(X).sensitivity_
    assert table.columns.tolist() == ["stream", "direction", "rows", "change", "share"]
    keys = table[["stream", "direction", "rows"]].itertuples(index=False, name=None)
    assert list(keys) == list(itertools.product("ab", ["up", "down"], HORIZONS))
    level = table.stream.map({"a": 100, "b": 50}).astype(float)
    np.testing.assert_allclose(table.share, table.change / level, rtol=0.02)
    by_horizon = table.change.to_numpy().reshape(-1, len(HORIZONS))
    assert (by_horizon > 0).all()
    assert (np.diff(by_horizon) <= 0).all()


@pytest.mark.parametrize("kind", [RobustCUSUM, MultiStreamCUSUM])
def test_there_is_none_before_fit(kind):
    with pytest.raises(NotFittedError):
        _ = kind().sensitivity_


@either
@pytest.mark.parametrize("draw", [normal, heavy, correlated, seasonal, counts])
def test_it_is_right_under_learned_bounds(rng, kind, draw):
    detector = RobustCUSUM(bounds=kind(), **OPTIONS.get(draw, {}))
    # There, about 42% of the smaller steps are found in 200 rows: close to a half.
    is_close = kind is RollingBounds and draw is heavy
    assert_right_by_planting(rng, detector, draw, n_baselines=60 if is_close else 8)


@pytest.mark.parametrize(
    ("bounds", "draw"),
    [
        pytest.param(KnownBounds(0, -1), normal, id="known"),
        pytest.param(KnownBounds(50, 60), counts, id="known counts"),
        pytest.param(KnownBounds(0, AnyOf([0.5, 4])), normal, id="any of"),
        pytest.param(KnownBounds(0, ByAge([2, 1, 0.5])), normal, id="by age"),
        pytest.param(SigmaBounds(), normal, id="sigma"),
        pytest.param(SigmaBounds(), counts, id="sigma counts"),
    ],
)
def test_it_is_right_under_stated_bounds(rng, bounds, draw):
    detector = RobustCUSUM(bounds=bounds, arl=10_000, **OPTIONS.get(draw, {}))
    if isinstance(bounds, SigmaBounds):
        detector.set_params(direction="up")
    assert_right_by_planting(rng, detector, draw, n_baselines=1, n_draws=100)


def test_it_is_right_over_several_rows_for_a_law_that_grows_with_age(rng):
    detector = RobustCUSUM(bounds=KnownBounds(0, ByAge([0.3, 0.6, 1, 2])), arl=10_000)
    assert_right_by_planting(rng, detector, normal, n_baselines=1, n_draws=40, least=7)


@pytest.mark.parametrize(
    "options", [{"threshold": 30}, {"bounds": WindowBounds(tolerance=5)}], ids=str
)
def test_it_rises_rightly_with_the_threshold_and_the_tolerance(rng, options):
    x = rng.normal(size=N_BASELINE)
    assert (
        changes(RobustCUSUM(**options).fit(x)) > changes(RobustCUSUM().fit(x))
    ).all()
    assert_right_by_planting(rng, RobustCUSUM(**options), normal)


@pytest.mark.parametrize("threshold", [5, 20])
def test_one_row_under_known_bounds_needs_what_the_likelihood_ratio_says(threshold):
    # The evidence of x is 2 (x - 1), and half of all values lie above their mean.
    detector = RobustCUSUM(bounds=KnownBounds(0, 2), threshold=threshold)
    found = changes(detector.fit(np.zeros(10)))[1]
    assert found == pytest.approx(1 + threshold / 2, rel=0.1)


@either
def test_with_an_exposure_it_is_a_count_at_the_usual_exposure(rng, kind):
    def draw(rng, step):
        items = rng.integers(900, 1100, len(step))
        events = rng.poisson(items / 1000 * np.maximum(50 + step, 0))
        return pd.DataFrame({"events": events, "items": items})

    detector = RobustCUSUM("poisson", bounds=kind(), exposure="items")
    assert_right_by_planting(rng, detector, draw)
    assert set(detector.sensitivity_.stream) == {"events"}


def test_only_the_directions_that_were_asked_for_have_rows(rng):
    X = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    table = RobustCUSUM(direction={"a": "up", "b": "down"}).fit(X).sensitivity_
    pairs = set(zip(table.stream, table.direction, strict=True))
    assert pairs == {("a", "up"), ("b", "down"), ("c", "up"), ("c", "down")}
    assert np.isfinite(table.change).all()


@pytest.mark.parametrize(
    "bounds", [WindowBounds(), RollingBounds(), KnownBounds(0.5, 0.05)], ids=str
)
def test_no_fall_of_a_sparse_count_shows_in_one_row(rng, bounds):
    detector = RobustCUSUM("poisson", bounds=bounds).fit(rng.poisson(0.5, 1000))
    falls = detector.sensitivity_.query("direction == 'down'").set_index("rows")
    assert falls.change[1] == falls.share[1] == np.inf
    assert 0 < falls.share[200] <= 1


@either
def test_an_unwatched_stream_sees_nothing(rng, kind):
    X = pd.DataFrame({"a": rng.normal(size=500), "blank": np.nan})
    detector = RobustCUSUM(bounds=kind()).fit(X)
    assert np.isfinite(changes(detector, stream="a")).all()
    assert changes(detector, stream="blank").tolist() == [np.inf] * 4


def test_a_stream_sees_nothing_until_it_has_warmed_up_again(rng):
    X = pd.DataFrame(rng.normal(size=(700, 2)), columns=["a", "b"])
    X.loc[510:, "b"] += 50
    detector = RobustCUSUM(after_alarm="refit", arl=1e5).fit(X[:500])
    detector.partial_fit(X[500:550])
    assert np.isfinite(changes(detector, stream="a")).all()
    assert changes(detector, stream="b").tolist() == [np.inf] * 4
    assert np.isfinite(detector.partial_fit(X[550:]).sensitivity_.change).all()


def test_it_follows_rolling_bounds_as_they_learn_and_window_bounds_stay_put(rng):
    baseline, noisier = rng.normal(size=500), rng.normal(0, 2, 20_000)
    window = RobustCUSUM().fit(baseline)
    before = window.sensitivity_
    assert_frame_equal(window.partial_fit(noisier).sensitivity_, before)
    rolling = RobustCUSUM(bounds=RollingBounds()).fit(baseline)
    before = changes(rolling)
    assert (changes(rolling.partial_fit(noisier)) / before).between(1.2, 3.3).all()


@pytest.mark.parametrize(
    "bounds",
    [WindowBounds(), RollingBounds(), SigmaBounds(), KnownBounds(0, 1)],
    ids=str,
)
def test_it_survives_saving(rng, bounds):
    X = rng.standard_t(5, (900, 2))
    detector = RobustCUSUM(bounds=bounds).fit(X[:500]).partial_fit(X[500:])
    assert_frame_equal(reopened(detector).sensitivity_, detector.sensitivity_)


def told(detector, *baseline):
    with heard() as messages:
        detector.fit(*baseline)
    return " ".join(messages)


def sees_an_outage(detector, quiet, zero=0.0):
    alarms = detector.predict(np.r_[quiet, np.full(25, zero)])
    return ((alarms.ilocs >= len(quiet)) & (alarms.direction == "down")).any()


def test_marking_the_incidents_that_hide_an_outage_cures_it(rng):
    level = np.tile(np.repeat([100, 400, 100, 10, 100], [100, 20, 180, 20, 80]), 5)
    x, detector = rng.normal(level, 2), RobustCUSUM()
    message = told(detector, x)
    assert not sees_an_outage(detector, x[:50])
    assert "fall to zero" in message
    assert "Mark them with y" in message
    assert not told(detector, x, level != 100)
    assert sees_an_outage(detector, x[:50])


def test_setting_the_period_that_hides_an_outage_cures_it(rng):
    x = rng.normal(np.tile(np.repeat([60, 170], 50), 20), 2)
    detector = RobustCUSUM()
    message = told(detector, x)
    assert not sees_an_outage(detector, x[:20])
    assert "fall to zero" in message
    assert "set period" in message
    assert not told(detector.set_params(period=100), x)
    assert sees_an_outage(detector, x[:20])


def test_the_logarithm_in_the_warning_shows_a_wandering_streams_outage(rng):
    n_blind = 0
    for _ in range(10):
        x = 100 * np.exp(lfilter([0.1], [1, -0.98], rng.normal(size=1050)))
        detector = RobustCUSUM()
        message = told(detector, pd.DataFrame({"sales": x[:1000]}))
        new = pd.DataFrame({"sales": np.r_[x[1000:], np.zeros(25)]})
        if (detector.predict(new).ilocs >= 50).any():
            continue
        n_blind += 1
        assert "sales" in message
        assert "likely cause" in message
        offset = float(re.search(r"np\.log\(X \+ (\S+)\)", message)[1])
        assert sees_an_outage(
            RobustCUSUM().fit(np.log(x[:1000] + offset)),
            np.log(x[1000:] + offset),
            np.log(offset),
        )
    assert n_blind >= 5


@either
@pytest.mark.parametrize("n_rows", [100, 500])
def test_normal_noise_in_2000_streams_is_not_called_blind(rng, kind, n_rows):
    X = rng.normal(np.resize([0, 10], 2000), size=(n_rows + 200, 2000))
    detector = RobustCUSUM(bounds=kind())
    with heard() as messages:
        detector.fit(X[:n_rows]).partial_fit(X[n_rows:])
    assert "blind" not in " ".join(messages)
    assert "nearly blind" not in detector.baseline_report_.problem.tolist()
