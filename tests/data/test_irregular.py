"""Seasons in rows that come at irregular times."""

import numpy as np
import pandas as pd
import pytest

from skqcd import RobustCUSUM, SigmaBounds

pytestmark = pytest.mark.filterwarnings("ignore::skqcd.exceptions.SkqcdWarning")

ARRIVALS = {
    "random": lambda rng: rng.exponential(20, 3000),
    "bursts": lambda rng: rng.gamma(0.3, 60, 3000) + 0.01,
    "drifting": lambda rng: rng.uniform(17, 29, 3000),
}
LEVELS = {
    "1D": lambda t: 3 * np.sin(2 * np.pi * (t.hour + t.minute / 60) / 24),
    "7D": lambda t: 4.0 * (t.day_of_week >= 5),
}


def arrivals(kind, rng):
    minutes = pd.to_timedelta(ARRIVALS[kind](rng).cumsum(), "min")
    return pd.Timestamp("2025-01-06") + minutes


def fitted(x, period):
    return RobustCUSUM(bounds=SigmaBounds(), period=period).fit(x)


@pytest.mark.parametrize("kind", ARRIVALS)
@pytest.mark.parametrize("period", LEVELS)
def test_the_day_or_week_is_found_and_advised(kind, period, rng):
    times = arrivals(kind, rng)
    x = pd.Series(rng.normal(LEVELS[period](times)), times)
    found, told = fitted(x, "auto"), fitted(x, period)
    assert found.period_ == period
    pd.testing.assert_frame_equal(found.laws_, told.laws_)
    assert "season left out" not in told.baseline_report_.problem.tolist()
    advice = " ".join(RobustCUSUM().fit(x).baseline_report_.message)
    assert f'Set period="{period}"' in advice


def test_a_cycle_of_rows_is_still_found(rng):
    x = pd.Series(rng.normal(4 * (np.arange(3000) % 5 == 0)), arrivals("random", rng))
    assert fitted(x, "auto").period_ == 5


def test_noise_has_no_season(rng):
    kinds = list(ARRIVALS) * 20
    noise = [pd.Series(rng.normal(size=3000), arrivals(kind, rng)) for kind in kinds]
    # At the promised 5%, more than 8 in 60 has a chance of 0.003.
    assert sum(fitted(x, "auto").period_ is not None for x in noise) <= 8
