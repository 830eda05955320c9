"""A cumulative counter is named, with a cure that works; nothing else is."""

import re

import numpy as np
import pandas as pd
import pytest

from skqcd import RobustCUSUM, RollingBounds, SigmaBounds, WindowBounds
from skqcd._baseline.counters import is_running_total
from skqcd.exceptions import BaselineWarning


@pytest.mark.parametrize("bounds", [WindowBounds(), RollingBounds(), SigmaBounds()])
@pytest.mark.parametrize("resets", [[], [150, 500]])
def test_a_counter_is_named_and_its_recipe_finds_the_change(resets, bounds, rng):
    rises = pd.Series(rng.poisson(np.repeat([100, 40], [600, 50])))
    x = rises.groupby(rises.index.isin(resets).cumsum()).cumsum()
    detector = RobustCUSUM(bounds=bounds, arl=1e5)
    with pytest.warns(BaselineWarning, match="running total, in 'requests'"):
        detector.fit(x[:400].to_frame("requests"))
    [message] = detector.baseline_report_.message
    rate = eval(re.search(r"by (x\..*\)),", message)[1], {"x": x})
    assert rate.dropna().tolist() == rises.drop([0, *resets]).tolist()
    assert 200 <= detector.fit(rate[:400]).predict(rate[400:]).ilocs[0] < 210


def test_counters_are_told_from_what_only_rises_or_rests(rng):
    shape, t = (500, 40), np.arange(500.0)[:, None]
    noise = rng.normal(size=shape)
    counters = [
        rng.poisson(0.3, shape).cumsum(axis=0),
        rng.gamma(2, size=shape).cumsum(axis=0),
        np.where(noise > 1.5, np.nan, rng.poisson(50, shape).cumsum(axis=0)),
        rng.poisson(9, (20, 25, 40)).cumsum(axis=1).reshape(shape),
    ]
    others = [
        10 + 0.1 * t + noise,
        10 + 10 * t + noise,
        10 + 10 * t + noise + 500 * (t > 250),
        20 + 10 * t + noise + 15 * np.sin(t / 4),
        100 * 1.01**t * (1 + noise / 1000),
        0.1 * t,
        t % 24,
        np.full(shape, 5.0),
        rng.poisson(0.02, shape),
    ]
    for x in counters:
        assert is_running_total(x.astype(float)).mean() > 0.9
    for x in others:
        assert not is_running_total(x.astype(float)).any()
