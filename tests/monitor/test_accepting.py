"""``accept`` tells a factor from an added shift, and warns if neither fits."""

import copy

import numpy as np
import pandas as pd
import pytest
from in_pieces import reopened
from pandas.testing import assert_frame_equal
from streams import n_between

from skqcd import RobustCUSUM, RollingBounds, SigmaBounds, WindowBounds
from skqcd.exceptions import SkqcdWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")
either = pytest.mark.parametrize("kind", [WindowBounds, RollingBounds])

HOURS = pd.date_range("2025-01-01", periods=1440, freq="h")
ANGLE = 2 * np.pi * HOURS.hour.to_numpy() / 24
USUAL = 100 * (1 + 0.4 * np.sin(ANGLE))
ONSET, ACCEPTED, LATER = 720, 780, 1300
HAS_CHANGED = np.arange(len(HOURS)) >= ONSET


def traffic(rng, factor=1, shift=0, usual=USUAL):
    x = usual * rng.normal(1, 0.02, len(HOURS))
    return pd.DataFrame({"load": np.where(HAS_CHANGED, factor * x + shift, x)}, HOURS)


def in_alarm(X, bounds, **options):
    monitor = RobustCUSUM(bounds=bounds, period=24, arl=100_000, **options)
    return monitor.fit(X[:ONSET]).partial_fit(X[ONSET:ACCEPTED])


def assert_expects(monitor, X, truth):
    expected = monitor.explain(X[ACCEPTED:][:48]).query("stream == 'load'").expected
    truth = truth[ACCEPTED:][:48]
    np.testing.assert_allclose(expected, truth, atol=0.04 * truth.mean())


@either
@pytest.mark.parametrize(
    ("family", "factor", "shift"),
    [
        ("gaussian", 3, 0),
        ("gamma", 3, 0),
        ("gaussian", 1 / 3, 0),
        ("gaussian", 1, 200),
        ("gaussian", 1, -40),
    ],
)
def test_the_new_level_is_quiet_and_a_later_change_alarms(
    rng, kind, family, factor, shift
):
    n_false = 0
    for _ in range(5):
        X = traffic(rng, factor, shift)
        # Five times the noise, which grows with a factor and not with a shift.
        X.iloc[LATER:] += 10 * factor
        monitor = in_alarm(X, kind(), family=family).accept("load")
        assert_expects(monitor, X, factor * USUAL + shift)
        times = monitor.update_predict(X[ACCEPTED:]).time
        n_false += (times < HOURS[LATER]).sum()
        assert n_between(times, HOURS[LATER], HOURS[LATER + 12])
    assert n_false <= 1


@either
def test_it_warns_if_the_season_has_changed_shape(rng, kind):
    usual = np.where(HAS_CHANGED, 300 + 40 * np.cos(2 * ANGLE), USUAL)
    for _ in range(5):
        monitor = in_alarm(traffic(rng, usual=usual), kind())
        with pytest.warns(SkqcdWarning, match="does not fit .*'load'.*Fit again"):
            monitor.accept("load")


def test_sigma_bounds_take_a_shift_and_warn_of_a_rise_in_proportion(rng):
    X = traffic(rng, shift=200)
    monitor = in_alarm(X, SigmaBounds()).accept("load")
    assert monitor.update_predict(X[ACCEPTED:]).empty
    monitor = in_alarm(traffic(rng, factor=3), SigmaBounds())
    with pytest.warns(SkqcdWarning, match="does not fit .*'load'"):
        monitor.accept("load")


@either
def test_other_streams_are_untouched(rng, kind):
    X = traffic(rng, 3).assign(quiet=traffic(rng).load, held=traffic(rng, 2).load)
    left = in_alarm(X, kind())
    monitor = copy.deepcopy(left).accept("load")
    assert_frame_equal(monitor.alarms_, left.alarms_)
    for table in (
        lambda one: one.sensitivity_,
        lambda one: one.laws_,
        lambda one: one.status_.reset_index(),
        lambda one: one.partial_fit(X[ACCEPTED:900]).laws_,
    ):
        assert_frame_equal(
            *(table(one).query("stream != 'load'") for one in (monitor, left))
        )


@either
@pytest.mark.parametrize(("factor", "shift"), [(3, 0), (1, 200)])
def test_a_covariates_effect_grows_with_a_factor_and_not_with_a_shift(
    rng, kind, factor, shift
):
    n_false = 0
    for _ in range(5):
        heat = rng.normal(size=len(HOURS))
        usual = USUAL + 8 * heat
        X = traffic(rng, factor, shift, usual).assign(heat=heat)
        monitor = in_alarm(X, kind(), covariates=["heat"]).accept("load")
        assert_expects(monitor, X, factor * usual + shift)
        n_false += len(monitor.update_predict(X[ACCEPTED:]))
    assert n_false <= 1


@either
def test_saving_before_or_after_it_changes_nothing(rng, kind):
    X = traffic(rng, 3)
    X.iloc[LATER:] *= 1.2
    monitor = in_alarm(X, kind())
    twins = [reopened(monitor).accept("load"), reopened(monitor.accept("load"))]
    alarms = monitor.update_predict(X[ACCEPTED:])
    assert n_between(alarms.time, HOURS[LATER], HOURS[LATER + 5])
    for twin in twins:
        assert_frame_equal(twin.update_predict(X[ACCEPTED:]), alarms)
        assert_frame_equal(twin.episodes_, monitor.episodes_)
        assert_frame_equal(twin.sensitivity_, monitor.sensitivity_)
