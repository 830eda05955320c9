"""Changes with a beginning, a size and perhaps an end."""

import numpy as np
import pandas as pd
import pytest

from skqcd import (
    AnyOf,
    ByAge,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
)

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")

CASES = [
    {},
    {"bounds": RollingBounds()},
    {"bounds": SigmaBounds(0.5, 2)},
    {"bounds": KnownBounds(0, 1)},
    {"bounds": KnownBounds(0, ByAge([1, 2]))},
    {"bounds": KnownBounds(0, AnyOf([-1, 1, 4]))},
    {"after_alarm": "restart"},
    {"after_alarm": "stop"},
    {"after_alarm": "refit", "warmup": 200},
    {"after_alarm": "refit", "warmup": 200, "bounds": SigmaBounds(0.5, 2)},
    {"max_affected": 2, "identify_after": 5},
    {"max_affected": "any", "clip": 5},
    {"subsets": [[0, 1], [2]], "identify": "argmax"},
]


def episodes(rng, parameters, shifts, n_rows=150):
    X = rng.normal(size=(300 + n_rows, 3))
    for (begin, end, stream), shift in shifts.items():
        X[300 + begin : 300 + end, stream] += shift
    detector = MultiStreamCUSUM(**{"max_affected": 1, "arl": 1e5} | parameters)
    return detector.fit(X[:300]).episodes(X[300:])


@pytest.mark.parametrize("parameters", CASES, ids=str)
def test_a_shift_that_ends_is_one_episode(rng, parameters):
    for _ in range(2):
        (change,) = episodes(rng, parameters, {(30, 70, 2): 5}).itertuples()
        assert (change.stream, change.direction) == (2, "up")
        assert abs(change.onset_time - 30) <= 3
        assert abs(change.end_time - 69) <= 3
        assert abs(change.observed - change.expected - 5) <= 1


@pytest.mark.parametrize("parameters", CASES, ids=str)
def test_one_that_lasts_has_no_end(rng, parameters):
    (change,) = episodes(rng, parameters, {(110, 150, 2): 5}).itertuples()
    assert change.end_time is pd.NA


@pytest.mark.parametrize("parameters", [{}, {"after_alarm": "restart"}], ids=str)
def test_a_shift_that_returns_is_two(rng, parameters):
    found = episodes(rng, parameters, {(10, 30, 0): -6, (90, 100, 0): -6})
    assert found.direction.tolist() == ["down", "down"]
    np.testing.assert_allclose(found.end_time.astype(int), [29, 99], atol=1)


def test_streams_of_one_alarm_have_their_own_onset_direction_and_end(rng):
    shifts = {(30, 60, 0): 5, (38, 90, 1): -5}
    parameters = {"max_affected": 2, "identify_after": 12}
    found = episodes(rng, parameters, shifts).sort_values("stream")
    assert found.direction.tolist() == ["up", "down"]
    np.testing.assert_allclose(found.onset_time, [30, 38], atol=2)
    np.testing.assert_allclose(found.end_time.astype(int), [59, 89], atol=2)


def test_a_further_move_is_an_episode_within_the_first(rng):
    found = episodes(rng, {}, {(10, 120, 0): 4, (50, 70, 0): 20}, 220)
    np.testing.assert_allclose(found.onset_time, [10, 50], atol=3)
    np.testing.assert_allclose(found.end_time.astype(int), [119, 69], atol=3)
    np.testing.assert_allclose(found.observed, [4 + 20 * 20 / 110, 24], atol=1)


def test_a_spike_is_over_when_the_rows_after_it_are_normal(rng):
    (change,) = episodes(rng, {}, {(50, 51, 0): 30}).itertuples()
    assert change.onset_time == change.time == change.end_time == 50


def test_means_are_of_the_rows_that_have_values():
    X = pd.DataFrame({"x": [1, 30, np.nan, 50, 0, 0, 1], "n": [1, 2, 9, 4, 9, 9, 9]})
    detector = RobustCUSUM("poisson", bounds=KnownBounds(1, 3), exposure="n")
    (change,) = detector.fit(X).episodes(X).itertuples(index=False)
    assert change[:7] == ("x", "up", 1, 1, 3, 40, 3)
    assert change.size == pytest.approx((28 / np.sqrt(2) + 46 / np.sqrt(4)) / 2)


def test_a_change_does_not_end_because_the_volume_falls(rng):
    n = np.repeat([20_000, 1000], [320, 160])
    rate = np.repeat([0.05, 0.12, 0.05], [310, 50, 120])
    X = pd.DataFrame({"x": rng.poisson(n * rate), "n": n})
    found = RobustCUSUM("poisson", exposure="n").fit(X[:300]).episodes(X[300:])
    assert found.end_time.tolist() == [pytest.approx(359, abs=1)]
