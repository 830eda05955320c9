"""A move within the tolerance is no change, however many standard deviations it is."""

import numpy as np
import pandas as pd
import pytest
from streams import alarm_rows

from skqcd import RobustCUSUM, RollingBounds, WindowBounds

pytestmark = [
    pytest.mark.filterwarnings("ignore::skqcd.exceptions.BaselineWarning"),
    pytest.mark.parametrize("kind", [WindowBounds, RollingBounds]),
]


def sales(rng):
    """With 1% of noise: eight dips of up to 12%, and one of 38% on weekday 483."""
    x = np.where(np.arange(500) % 7 < 5, 10_000, 3000) * rng.normal(1, 0.01, 500)
    for day, dip in zip(range(130, 450, 40), rng.uniform(0.03, 0.12, 8), strict=True):
        x[day : day + 5] *= 1 - dip
    x[483:485] *= 0.62
    return x


@pytest.mark.parametrize("tolerance", ["30%", 2500])
@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_only_the_fall_that_matters_alarms(kind, family, tolerance, rng):
    for _ in range(5):
        x, options = sales(rng), {"period": 7, "direction": "down"}
        rows = alarm_rows(x, 98, family, bounds=kind(tolerance=tolerance), **options)
        assert rows.tolist() in ([483], [484])
        assert alarm_rows(x, 98, family, bounds=kind(), **options)[0] < 483


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("tolerance", [20, "10%"])
def test_a_lasting_move_alarms_only_beyond_it(kind, tolerance, sign, rng):
    noise, bounds = rng.normal(200, 1, 450), kind(tolerance=tolerance)
    step = sign * (np.arange(450) >= 300)
    assert not len(alarm_rows(noise + 19 * step, 300, bounds=bounds))
    assert 300 <= alarm_rows(noise + 23 * step, 300, bounds=bounds)[0] <= 310


def test_it_moves_the_laws_by_as_much(kind, rng):
    x = rng.normal(50, 2, 400)
    plain, wide = (
        RobustCUSUM(bounds=kind(tolerance=one), direction="up").fit(x).laws_
        for one in (0, 7)
    )
    assert (wide.pre - plain.pre).item() == pytest.approx(7, abs=0.3)
    assert (wide.post - plain.post).item() == pytest.approx(7, abs=0.3)


def test_a_dict_gives_each_stream_its_own(kind, rng):
    X = pd.DataFrame(rng.normal(100, 1, (400, 4)), columns=list("abcd"))
    X[320:] += 15
    bounds = kind(tolerance={"a": 20, "b": "20%", "c": "5%"})
    alarms = RobustCUSUM(bounds=bounds, arl=1e4).fit(X[:300]).predict(X[300:])
    assert sorted(alarms.streams.sum()) == ["c", "d"]


def test_harmless_blips_after_a_constant_baseline(kind):
    x = np.zeros(420)
    x[130::40], x[400:] = 0.3, 5
    assert alarm_rows(x, 100, bounds=kind(tolerance=1))[0] == 400
    assert alarm_rows(x, 100, bounds=kind())[0] == 130


@pytest.mark.parametrize(
    "bad", [-1, "-5%", "20", "%", "a lot", np.nan, np.inf, None, True, [1], {0: -1}]
)
def test_a_bad_one_is_refused(kind, bad, rng):
    with pytest.raises((TypeError, ValueError), match="tolerance must be"):
        RobustCUSUM(bounds=kind(tolerance=bad)).fit(rng.normal(size=100))


def test_one_step_beyond_it_is_one_alarm(kind):
    x = np.repeat([0, 5], [400, 20])
    assert alarm_rows(x, 100, bounds=kind(tolerance=1)).tolist() == [400]
