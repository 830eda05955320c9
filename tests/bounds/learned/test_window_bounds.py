"""The default bounds, on baselines as they come."""

import re

import numpy as np
import pandas as pd
import pytest
from streams import (
    CHANGED,
    FAMILIES,
    FURTHER,
    NORMAL,
    UNBOUNDED,
    alarm_rows,
    draw,
    n_between,
)

from skqcd import MultiStreamCUSUM, RobustCUSUM, RollingBounds
from skqcd.exceptions import BaselineWarning, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning")


@pytest.mark.parametrize("glitch", [500, 1e9, 1e300])
@pytest.mark.parametrize("period", [None, 7])
@pytest.mark.parametrize("family", UNBOUNDED)
def test_a_glitch_is_named_and_hides_nothing(family, period, glitch, rng):
    x = draw(rng, family, (560, NORMAL), (15, CHANGED), period=period)
    x[123] = glitch
    detector = RobustCUSUM(family, period=period).fit(x[:490])
    report = detector.baseline_report_.set_index("problem")
    assert "row 123," in report.message["set aside"]
    is_slow = family == "gaussian_variance"  # Many of a wide law's values are small.
    assert n_between(
        490 + detector.predict(x[490:]).ilocs, 560, 574 if is_slow else 568
    )


@pytest.mark.parametrize("clip", [None, 3])
def test_after_a_glitch_four_sd_are_found_within_eight_rows(clip, rng):
    X = rng.normal(size=(508, 40))
    X[123] += np.geomspace(8, 1e12, 40)
    X[500:] += 4
    assert all(len(alarm_rows(x, 500, clip=clip)) for x in X.T)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_past_outbreak_does_not_hide_the_next(family, rng):
    mean = np.full(312, 5)
    mean[100:103] = mean[280:283] = 50
    for x in rng.poisson(mean, (5, 312)):
        detector = RobustCUSUM(family, period=52, direction="up").fit(x[:260])
        assert "rows 100 to 102" in detector.baseline_report_.message.sum()
        assert n_between(detector.predict(x[260:]).ilocs, 20, 22)


def test_what_keeps_recurring_is_normal(rng):
    x = rng.normal(size=3000)
    x[50::100] += 12
    assert len(alarm_rows(x, 1000)) <= 2


def test_a_noisy_rush_hour_keeps_the_promise(rng):
    x = rng.normal(0, np.where(np.arange(4800) % 24 < 12, 1, 10))
    assert len(alarm_rows(x, 2400, period=24)) <= 2


QUIET = {
    "t(3)": (RobustCUSUM(), lambda rng, n: rng.standard_t(3, n)),
    "20 streams of t(4)": (RobustCUSUM(), lambda rng, n: rng.standard_t(4, (n, 20))),
    "excess zeros": (
        RobustCUSUM("negative_binomial"),
        lambda rng, n: (rng.random(n) > 0.3) * rng.poisson(rng.gamma(10, 3, n)),
    ),
    "few values": (RobustCUSUM(), lambda rng, n: np.round(rng.normal(20, 0.3, n))),
    "pooled and correlated": (
        MultiStreamCUSUM(),
        lambda rng, n: 3 * rng.normal(size=(n, 1)) + rng.normal(size=(n, 12)),
    ),
}


@pytest.mark.parametrize("kind", QUIET)
def test_the_promise_on_data_that_is_not_textbook(kind, rng):
    detector, values = QUIET[kind]
    counts = [
        len(detector.fit(values(rng, 300)).predict(values(rng, 6000)))
        for _ in range(10)
    ]
    assert np.mean(counts) <= 6
    assert sum(count > 6 for count in counts) <= 2


@pytest.mark.parametrize("family", FAMILIES)
def test_a_held_stream_is_silent_until_it_moves_further(family, rng):
    n_further = 0
    for _ in range(8):
        x = draw(rng, family, (500, NORMAL), (2000, CHANGED), (8, FURTHER))
        rows = alarm_rows(x, 500, family)
        assert rows[0] <= 520
        assert n_between(rows, 2500, 2504) or family == "bernoulli"
        n_further += n_between(rows, 500, 2499) - 1
    # Two are far noisier than they were. They are held to the promise, 16 in all.
    assert n_further <= {"negative_binomial": 4, "gaussian_variance": 16}.get(family, 1)


@pytest.mark.parametrize("policy", ["hold", "restart"])
def test_an_alarm_keeps_its_stream_when_the_evidence_is_gone(policy, rng):
    x = np.r_[rng.normal(size=200), np.full(3, 4.0), rng.normal(0, 0.1, 100)]
    detector = RobustCUSUM(after_alarm=policy, identify="argmax", identify_after=50)
    alarms = detector.fit(x[:200]).predict(x[200:])
    assert (alarms.streams.tolist(), alarms.direction.tolist()) == ([(0,)], ["up"])


def test_a_blackout_during_a_small_dip(rng):
    x = rng.normal(1000, 10, 900)
    x[300:] -= 30
    x[700:712] = 0
    assert n_between(alarm_rows(x, 200), 700, 702) == 1


@pytest.mark.parametrize("policy", ["hold", "refit"])
def test_a_second_shift_and_a_second_stream(policy, rng):
    X = rng.normal(size=(900, 2))
    X[300:, 0] += 2
    X[330:, 1] += 5
    X[600:, 0] += 20
    alarms = RobustCUSUM(after_alarm=policy).fit(X[:200]).predict(X[200:])
    assert (1,) in alarms.streams.tolist()
    assert n_between(alarms.ilocs + 200, 600, 604)


@pytest.mark.parametrize("bounds", [None, RollingBounds()], ids=repr)
def test_a_frozen_sensor(bounds, rng):
    for x in rng.normal(20, 1, (5, 500)):
        x[200:] = x[199]
        spread = RobustCUSUM("gaussian_variance", bounds=bounds).fit(x[:199])
        # Rolling bounds take the calm up after 200 rows, and then it falls once more.
        assert spread.predict(x[199:399]).direction.tolist() == ["down"]
        level = RobustCUSUM(bounds=bounds).fit(x[:199])
        with pytest.warns(DataWarning, match="frozen"):
            level.partial_fit(x[199:])
        assert level.status_.tolist() == ["frozen"]
        assert level.partial_fit([20.0]).status_.tolist() != ["frozen"]


def test_a_stream_that_was_often_constant_is_left_in_peace(rng):
    detector = RobustCUSUM().fit(np.round(rng.normal(20, 0.25, 500)))
    detector.partial_fit(np.full(2000, 20.0))
    assert (len(detector.alarms_), *detector.status_) == (0, "watching")


def test_a_nearly_blind_stream_is_told_what_it_can_see(rng):
    x = rng.normal(100, 2, 1000) + 200 * (np.arange(1000) % 97 < 20)
    with pytest.warns(BaselineWarning, match="nearly blind") as caught:
        detector = RobustCUSUM(direction="up").fit(x)
    smallest = float(re.search(r"rows is about ([\d.e+]+),", str(caught[0].message))[1])
    noise = rng.normal(x.mean(), 2, 25)
    assert len(detector.predict(noise + 1.1 * smallest))
    assert not len(detector.predict(noise + 0.5 * smallest))


def test_a_trend_points_to_rolling_bounds(rng):
    x = rng.normal(size=500) + 0.01 * np.arange(500)
    with pytest.warns(BaselineWarning, match="RollingBounds"):
        RobustCUSUM().fit(x)
    assert not RobustCUSUM(bounds=RollingBounds()).fit(x).baseline_report_.serious.any()


def test_a_week_of_two_hundred_cases(data):
    table = pd.read_csv(data / "surveillance" / "more" / "outbreaks.csv")
    x = table.query("series == 'k1'").cases.to_numpy()
    detector = RobustCUSUM("negative_binomial", direction="up").fit(x[:104])
    assert len(detector.predict([200]))
    peak = x[104:].argmax()
    assert n_between(detector.predict(x[104:]).ilocs, peak - 2, peak)


@pytest.mark.filterwarnings("ignore::skqcd.exceptions.DataWarning")
@pytest.mark.parametrize("bounds", [None, RollingBounds()], ids=repr)
def test_two_ranges_above_everything_is_obvious(bounds, data, rng):
    found = []
    for path in sorted(data.glob("cloud/*/*.csv")):
        x = pd.read_csv(path).Value.to_numpy(float)
        n = max(200, int(0.15 * len(x)))
        detector = RobustCUSUM(bounds=bounds).fit(x[:n])
        for at in rng.integers(n + 20, len(x), 4):
            low, high = np.nanmin(x[:at]), np.nanmax(x[:at])
            rows = np.append(x[n:at], np.full(6, high + 2 * (high - low or 1)))
            found.append((detector.predict(rows).ilocs >= at - n).any())
    assert np.mean(found) >= 0.99
