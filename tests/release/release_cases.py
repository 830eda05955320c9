"""The detectors and rows whose results are pinned, through the public API alone."""

import json
import random
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skqcd import ByAge, KnownBounds, MultiStreamCUSUM, RobustCUSUM, SigmaBounds

FIXTURES = Path(__file__).parents[1] / "fixtures" / "release"
DETECTORS = {"robust": RobustCUSUM, "pooled": MultiStreamCUSUM}
POLICIES = ("hold", "restart", "stop", "refit")

# By family: the law at a level (0 quiet, 1 changed), and bounds to state.
LAWS = {
    "gaussian": (lambda level: stats.norm(10 + 4 * level), (10.5, 12)),
    "poisson": (lambda level: stats.poisson(4 + 10 * level), (5, 9)),
    "negative_binomial": (
        lambda level: stats.nbinom(10, 10 / (14 + 14 * level)),
        (5, 10, 0.1),
    ),
    "bernoulli": (
        lambda level: stats.bernoulli(np.minimum(0.03 + 0.8 * level, 1)),
        (0.1, 0.5),
    ),
    "gamma": (lambda level: stats.gamma(16, scale=(1 + 1.5 * level) / 8), (2, 3, 0.25)),
    "gaussian_variance": (lambda level: stats.norm(0, 1 + 3 * level), (1.2, 5)),
}


def draw(level, family="gaussian"):
    """Values at these levels. Python promises its stream; numpy does not."""
    source = random.Random(0)
    uniform = np.reshape([source.random() for _ in range(level.size)], level.shape)
    return LAWS[family][0](level).ppf(uniform).round(3)


def eventful(family="gaussian"):
    """400 rows: 100 quiet ones, then changes that end, overlap and go further."""
    level = np.zeros((400, 4))
    level[130:160, 0] = 1
    level[133:160, 2] = 1
    level[230:, 1] = 1
    level[320:, 1] = 3
    level[370:385, 3] = 1
    X = pd.DataFrame(draw(level, family), columns=list("abcd"))
    X.iloc[200:205, 1] = np.nan
    return X


def outcome(detector):
    """What a user sees of a monitor, as plain values."""
    alarms = detector.alarms_
    exact = alarms[["ilocs", "onset_iloc", "time", "onset_time", "direction"]]
    return {
        "alarms": [
            " ".join(map(str, (*row, *streams)))
            for row, streams in zip(exact.to_numpy(), alarms.streams, strict=True)
        ],
        "statistic": alarms.statistic.round(4).tolist(),
        "threshold": alarms.threshold.round(4).unique().tolist(),
        "status": detector.status_.tolist(),
    }


def assert_same(found, recorded):
    for key in ("alarms", "status"):
        assert found[key] == recorded[key]
    for key in ("statistic", "threshold"):
        assert found[key] == pytest.approx(recorded[key], abs=2e-4)


def recorded(name):
    return json.loads((FIXTURES / f"{name}.json").read_text())


class Case(NamedTuple):
    detector: object
    X: pd.DataFrame
    n_fit: int = 100
    n_saved: int = 110

    def started(self):
        """The detector after ``n_saved`` rows, of which ``n_fit`` went to `fit`."""
        if self.n_fit:
            self.detector.fit(self.X.iloc[: self.n_fit])
        return self.detector.partial_fit(self.X.iloc[self.n_fit : self.n_saved])

    def finish(self, detector, chunk=1000):
        for begin in range(self.n_saved, len(self.X), chunk):
            detector.partial_fit(self.X.iloc[begin : begin + chunk])
        return outcome(detector)


def alarm_cases():
    """Detectors whose laws are stated or are the paper's, and so never improve."""
    X, cases = eventful(), {}
    stated = KnownBounds(10.5, 12)
    weekly = X + 6 * (np.arange(400) % 5)[:, None]
    table = 10.5 + np.tile(6 * np.arange(5)[:, None], 4)
    variants = {
        "identify_after": {"identify_after": 6},
        "argmax": {"identify": "argmax"},
        "argmax_after": {"identify": "argmax", "identify_after": 6},
        "clip": {"clip": 2.5},
    }
    for kind, make in DETECTORS.items():
        for policy in POLICIES:

            def add(name, rows, make=make, key=f"{kind}-{policy}", **parameters):
                policy = key.split("-")[1]
                detector = make(after_alarm=policy, warmup=40, **parameters)
                cases[f"{key}-{name}"] = Case(detector, rows)

            both = {"sigma": SigmaBounds()}
            if policy != "refit":  # Stated laws have nothing to learn again.
                both["known"] = stated
                add("by_age", X, bounds=KnownBounds(10.5, ByAge([11, 12, 13])))
                add("down", 20 - X, bounds=KnownBounds(9.5, 8))
                add("function", X, bounds=KnownBounds(10.5, lambda n, nu: 12))
                add("known-season", weekly, bounds=KnownBounds(table, table + 1.5))
            add("sigma-season", weekly, bounds=SigmaBounds(), period=5)
            add("sigma-down", 20 - X, bounds=SigmaBounds(1, 2))
            for source, bounds in both.items():
                for name, parameters in variants.items():
                    add(f"{source}-{name}", X, bounds=bounds, **parameters)
            for family, (_, means) in LAWS.items():
                rows = eventful(family)
                add(f"sigma-{family}", rows, family=family, bounds=SigmaBounds())
                if policy != "refit":
                    add(
                        f"known-{family}",
                        rows,
                        family=family,
                        bounds=KnownBounds(*means),
                    )
    subsets = MultiStreamCUSUM(bounds=stated, subsets=[["a", "c"], ["b"], ["b", "d"]])
    return cases | {"pooled-hold-subsets": Case(subsets, X)}


def seasonal(times, phase, period, n_fit):
    """A season far above the noise, so that a slip of one phase shows.

    After the save come a gap of three rows, and a change that ends.
    """
    level = np.zeros((len(times), 1))
    level[-25:-15] = 2
    X = pd.DataFrame(draw(level) + np.asarray(phase)[:, None], times, ["a"])
    X = X.drop(times[n_fit + 8 : n_fit + 11])
    return Case(RobustCUSUM(period=period), X, n_fit, n_fit + 5)


def seasonal_cases():
    def wave(share):
        return 30 * np.sin(2 * np.pi * share)

    days = pd.date_range("2021-01-06", "2024-04-30")
    few = days[:200]
    # Both run over a change of the clocks after the save.
    hours = pd.date_range("2024-03-10 05:00", "2024-04-03", freq="h", tz="Europe/Paris")
    shop = pd.date_range("2024-02-05", "2024-03-16", freq="h", tz="America/New_York")
    shop = shop[(shop.hour >= 9) & (shop.hour < 17)]
    business = pd.bdate_range("2024-01-03", periods=200)
    months = pd.date_range("2005-03-01", periods=200, freq="MS")
    weeks = pd.date_range("2015-02-02", "2022-01-31", freq="W-MON")
    week = np.minimum(weeks.isocalendar().week.to_numpy(float), 52)
    rows = pd.RangeIndex(200)
    return {
        "season-rows": seasonal(rows, 8 * (rows % 3), 3, 120),
        "season-daily-7": seasonal(few, 8 * few.day_of_week, 7, 140),
        "season-hourly-zoned": seasonal(hours, 8 * (hours.hour % 5), "1D", 400),
        "season-business-days": seasonal(business, 8 * business.day_of_week, 5, 140),
        "season-opening-hours": seasonal(shop, 8 * shop.hour, 8, 200),
        "season-monthly": seasonal(months, 8 * months.month, 12, 144),
        "season-weekly-52": seasonal(weeks, wave(week / 52), 52, 270),
        "season-daily-365": seasonal(days, wave(days.day_of_year / 365.25), 365, 1060),
        "season-1Y": seasonal(days, wave(days.day_of_year / 365.25), "1Y", 1060),
    }


def saved_cases():
    """Monitors to save at ``n_saved`` rows. Changes begin at rows 130 and 133."""
    X, counts = eventful(), eventful("poisson")
    dated = X.set_axis(pd.date_range("2024-01-01", periods=400))
    stated = KnownBounds(10.5, 12)
    table = 10.5 + np.tile(6 * np.arange(5)[:, None], 4)
    # Learned laws get no stream that moves further while held.
    mild = slice(0, 300)
    cases = {
        "stated": Case(RobustCUSUM(bounds=stated), dated),
        "stated-by-age": Case(
            MultiStreamCUSUM("poisson", bounds=KnownBounds(5, ByAge([7, 9, 12]))),
            counts,
        ),
        "stated-season": Case(
            RobustCUSUM(bounds=KnownBounds(table, table + 1.5)),
            X + 6 * (np.arange(400) % 5)[:, None],
            n_saved=113,
        ),
        "sigma": Case(RobustCUSUM(bounds=SigmaBounds(), after_alarm="restart"), X),
        "learned": Case(RobustCUSUM(), dated[mild]),
        "learned-counts": Case(MultiStreamCUSUM("poisson"), counts[mild]),
        "learned-held": Case(RobustCUSUM(), X[mild], n_saved=145),
        "calibrated": Case(RobustCUSUM(bounds=stated, threshold="calibrated"), X),
        "calibrated-learned": Case(RobustCUSUM(threshold="calibrated"), X[mild]),
        "calibrated-pooled": Case(
            MultiStreamCUSUM(bounds=stated, threshold="calibrated", arl=200), X
        ),
        "warming-up": Case(RobustCUSUM(bounds=SigmaBounds()), dated, 0, 60),
        "refitting": Case(
            RobustCUSUM(bounds=SigmaBounds(), after_alarm="refit", warmup=40),
            X,
            n_saved=150,
        ),
        "stopped": Case(RobustCUSUM(bounds=stated, after_alarm="stop"), X, n_saved=150),
    }
    for kind, make in DETECTORS.items():
        cases[f"{kind}-rising"] = Case(make(bounds=stated), X, n_saved=131)
        cases[f"{kind}-held"] = Case(make(bounds=stated), X, n_saved=145)
        for rule in ("evidence", "argmax"):
            detector = make(bounds=stated, identify=rule, identify_after=12)
            cases[f"{kind}-open-{rule}"] = Case(detector, X, n_saved=134)
    return cases | seasonal_cases()
