"""Streams that die, wake, break or outgrow themselves are still watched afterwards."""

import numpy as np
import pytest
from scipy import stats
from streams import CHANGED, NORMAL, UNBOUNDED, alarm_rows, draw, heard, n_between

from skqcd import ByAge, KnownBounds, RobustCUSUM, RollingBounds, WindowBounds
from skqcd.families import Family

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")
ROLLING = RollingBounds()
both_bounds = pytest.mark.parametrize("bounds", [WindowBounds(), ROLLING], ids=repr)


def assert_ends_with_an_alarm(x, family="gaussian", most=5, **options):
    """The first 300 rows are the baseline, and the last 15 a change."""
    rows = alarm_rows(x, 300, family, **options)
    assert n_between(rows, len(x) - 15, len(x))
    assert len(rows) <= most


def is_found(x, family="gaussian", **options):
    """The last 50 rows are a change. If it is missed, the user must have been told."""
    with heard() as messages:
        rows = alarm_rows(x, 300, family, **options)
    found = n_between(rows, len(x) - 50, len(x)) > 0
    assert found or any("nearly blind" in message for message in messages)
    assert len(rows) <= 3 + 6  # One for each change, and the promise for 6,000 rows.
    return found


@pytest.mark.parametrize("level", [0, 5, 1e9])
def test_a_constant_comes_alive(level, rng):
    x = level + np.r_[np.zeros(800), rng.normal(size=3000), rng.normal(8, 1, 15)]
    assert_ends_with_an_alarm(x, most=35, bounds=ROLLING)
    assert (
        n_between(alarm_rows(x, 300, bounds=ROLLING), 1000, 3799) <= 3
    )  # As promised.


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_zeros_that_came_alive_are_watched_for_a_fall(family, rng):
    x = np.r_[np.zeros(500), rng.poisson(20, 2000), np.zeros(15)]
    assert_ends_with_an_alarm(x, family, bounds=ROLLING)


STUCK = 0, 999_999, 9.97e36, 1e300


def stuck_for_long(rng, family, stuck, n_changed):
    x = draw(rng, family, (6000, NORMAL), (n_changed, CHANGED))
    x[500:4500] = stuck
    return x


@pytest.mark.parametrize("stuck", STUCK)
@pytest.mark.parametrize("family", UNBOUNDED)
def test_a_feed_sticks_and_returns(family, stuck, rng):
    assert_ends_with_an_alarm(stuck_for_long(rng, family, stuck, 15), family)


def test_rolling_bounds_learn_a_stuck_feed_and_may_be_blind_after_it(rng):
    """It was stuck for two thirds of its life, so it may warn in place of alarming."""
    found = [
        is_found(stuck_for_long(rng, family, stuck, 50), family, bounds=ROLLING)
        for family in UNBOUNDED
        for stuck in STUCK
    ]
    assert np.mean(found) >= 0.4


@both_bounds
@pytest.mark.parametrize("family", UNBOUNDED)
def test_a_glitch_and_a_long_gap(family, bounds, rng):
    x = draw(rng, family, (6000, NORMAL), (15, CHANGED))
    x[400], x[500:5500] = 1e300, np.nan
    assert_ends_with_an_alarm(x, family, bounds=bounds)


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_the_level_moves_on_the_side_that_is_not_watched(direction, sign, rng):
    x = sign * rng.normal(np.repeat([0, -500, -494], [600, 600, 15]))
    assert_ends_with_an_alarm(x, most=2, bounds=ROLLING, direction=direction)


def test_a_stream_calms_down(rng):
    x = np.r_[rng.normal(0, 100, 300), rng.normal(size=10_000)]
    with heard() as messages:
        detector = RobustCUSUM(bounds=ROLLING).fit(x[:300]).partial_fit(x[300:])
    assert any("nearly blind" in message for message in messages)
    # The limits come down slowly, but they do come down.
    detector.partial_fit(rng.normal(size=40_000))
    assert len(detector.update_predict(rng.normal(20, 1, 50)))


@both_bounds
@pytest.mark.parametrize("usual", [0, 1])
def test_an_outcome_that_never_happened_becomes_common(usual, bounds, rng):
    x = abs(usual - np.r_[np.zeros(20_000), np.arange(15) % 4 > 0])
    assert_ends_with_an_alarm(x, "bernoulli", most=1, bounds=bounds)


@pytest.mark.parametrize(("slope", "step"), [(0.01, 0), (0.1, 0), (0, 50)])
def test_a_variance_about_a_level_that_moves(slope, step, rng):
    rows = np.arange(4015)
    x = rng.normal(slope * rows + step * (rows > 600), np.where(rows < 4000, 1, 6))
    assert_ends_with_an_alarm(x, "gaussian_variance", bounds=ROLLING)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_exponential_growth(family, rng):
    x = rng.gamma(100, np.exp(0.003 * np.arange(5000)))
    x[-15:] *= 3
    assert_ends_with_an_alarm(x, family, most=8, bounds=ROLLING)


@both_bounds
@pytest.mark.parametrize(
    ("family", "most"), [("gaussian", 1e130), ("gamma", 1e130), (UNBOUNDED[4], 1e65)]
)
def test_units_do_not_matter_until_they_are_refused(family, most, bounds, rng):
    x = draw(rng, family, (600, NORMAL), (15, CHANGED))
    expected = alarm_rows(x, 300, family, bounds=bounds).tolist()
    for unit, size in ((most, "large"), (1 / most, "small")):
        assert alarm_rows(x * unit, 300, family, bounds=bounds).tolist() == expected
        with pytest.raises(ValueError, match=f"too {size} to square. Rescale"):
            RobustCUSUM(family, bounds=bounds).fit(x * unit**2)


class Geometric(Family):
    support = (0, np.inf)

    def distribution(self, mean, scale):
        return stats.geom(1 / (1 + mean), loc=-1)


@both_bounds
def test_a_family_of_ones_own(bounds, rng):
    x = rng.geometric(np.repeat([1 / 3, 1 / 30], [3000, 15])) - 1
    assert_ends_with_an_alarm(x, Geometric(), bounds=bounds)


@pytest.mark.parametrize("bounds", [WindowBounds, RollingBounds])
@pytest.mark.parametrize(
    ("n_baseline", "arl", "shift"),
    [(2, 1e3, 1), (10, 1e3, 1), (300, 1.01, 1), (300, 1e12, 1), (300, 1e3, 1e-9)],
)
def test_extreme_settings(n_baseline, arl, shift, bounds, rng):
    x = rng.normal(np.repeat([0, 1000], [1000, 15]))
    rows = alarm_rows(x, n_baseline, arl=arl, bounds=bounds(min_shift=shift))
    assert n_between(rows, 1000, 1015)


@both_bounds
@pytest.mark.parametrize("family", UNBOUNDED)
def test_a_long_run_ends_as_sharp_as_it_began(family, bounds, rng):
    x = draw(rng, family, (200_000, NORMAL), (15, CHANGED))
    assert_ends_with_an_alarm(x, family, most=200, bounds=bounds)


def test_what_would_take_too_long_is_refused():
    huge = KnownBounds(0, ByAge(np.broadcast_to(1.0, 51_000_000)))
    rare = {"bounds": KnownBounds(1e-7, 2e-7), "arl": 1e9, "threshold": "calibrated"}
    for options in ({"bounds": huge}, {"period": 10**30}, rare):
        with pytest.raises(ValueError, match="above the limit"):
            RobustCUSUM("bernoulli" if options is rare else "gaussian", **options).fit(
                np.arange(50) % 2
            )
