"""What the pins of all releases share. They use the public API alone.

A release has a module ``cases_<commit>`` and a folder of fixtures. The module offers
any of ``alarm_cases``, ``table_cases``, ``saved_cases``, ``learned_cases`` and
``live_cases``.
"""

import importlib
import json
import random
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skqcd import MultiStreamCUSUM, RobustCUSUM

RELEASES = ("e5126d5", "b250ecf", "c7bc7e6")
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


def uniform(shape):
    """Python promises its stream of random numbers; numpy does not."""
    source = random.Random(0)
    return np.reshape([source.random() for _ in range(np.prod(shape))], shape)


def draw(level, family="gaussian"):
    """Values at these levels."""
    return LAWS[family][0](level).ppf(uniform(level.shape)).round(3)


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


def plain(table):
    """A table's columns as lists: of numbers where they are real, or else of text."""
    return {
        name: [float(f"{v:.8g}") if column.dtype == float else str(v) for v in column]
        for name, column in table.items()
    }


def assert_same_table(found, recorded):
    """Further columns may follow the recorded ones."""
    assert list(found)[: len(recorded)] == list(recorded)
    for name, column in recorded.items():
        is_real = any(isinstance(value, float) for value in column)
        expected = pytest.approx(column, rel=1e-6, nan_ok=True) if is_real else column
        assert found[name] == expected, name


def assert_same_tables(found, recorded):
    assert list(found) == list(recorded)
    for name, table in recorded.items():
        assert_same_table(found[name], table)


def live_tables(monitor):
    """What a live detector or fleet shows of its past and its present."""
    names = "alarms_", "episodes_", "latest_", "status_"
    tables = {
        name: pd.DataFrame(getattr(monitor, name)).reset_index() for name in names
    }
    tables["last_time_"] = pd.DataFrame({"time": [monitor.last_time_]})
    return {name: plain(table) for name, table in tables.items()}


def shown(detector):
    """The tables that a reopened file must show as they were saved."""
    tables = {"alarms_": detector.alarms_, "status_": detector.status_.reset_index()}
    if hasattr(detector, "laws_"):  # Not in the first warm-up.
        tables["laws_"] = detector.laws_
    return {name: plain(table) for name, table in tables.items()}


def cases(release, kind):
    module = importlib.import_module(f"cases_{release}")
    return getattr(module, f"{kind}_cases", dict)()


def recorded(release, name):
    return json.loads((FIXTURES / release / f"{name}.json").read_text())


class Pin(NamedTuple):
    case: object
    recorded: dict
    file: Path


def pins(kind):
    """Every release's recorded cases of this kind, as parameters of a test."""
    return [
        pytest.param(
            Pin(known[name], then, FIXTURES / release / f"{name}.skqcd"),
            id=f"{release}-{name}",
        )
        for release in RELEASES
        if (known := cases(release, kind))
        for name, then in recorded(release, kind).items()
    ]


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

    def tables(self):
        detector, X = self.detector.fit(self.X[: self.n_fit]), self.X[self.n_fit :]
        return {
            "explain": plain(detector.explain(X)),
            "episodes": plain(detector.episodes(X)),
        }


class Live(NamedTuple):
    monitor: object  # a detector or a fleet
    earlier: pd.DataFrame
    later: pd.DataFrame
    operation: object  # what is done to it just before it is saved, or None
    is_exact: bool  # whether its later results are pinned

    def started(self):
        monitor = self.monitor.partial_fit(self.earlier)
        return self.operation(monitor) if self.operation else monitor

    def record(self, reopened):
        tables = {"saved": live_tables(reopened)}
        if self.is_exact:
            tables["finished"] = live_tables(reopened.partial_fit(self.later))
        return tables
