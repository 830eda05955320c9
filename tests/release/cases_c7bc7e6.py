"""What is pinned of release c7bc7e6, which wrote format version 3."""

import cases_b250ecf
import numpy as np
import pandas as pd
from cases_b250ecf import frame, levels
from release_cases import DETECTORS, Case, Live, draw, eventful, uniform

from skqcd import (
    AnyOf,
    Fleet,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
)

DAYS = pd.date_range("2024-01-01", periods=400, tz="Europe/Berlin")
STATED = KnownBounds(10.5, 12)


def mixed_columns():
    """Reals, counts, and a category whose shares change at row 230."""
    row, chance = np.arange(400), uniform((400,))
    job = np.where(chance < np.where(row < 230, 0.3, 0.95), "cook", "nurse")
    return eventful().assign(b=eventful("poisson").b, job=job).set_axis(DAYS)


def alarm_cases():
    """What this release added to stated bounds. It kept the earlier alarms."""
    X, cases = mixed_columns(), {}
    numbers, by_name = X.drop(columns="job"), {"b": "poisson"}
    means = {"a": 10.5, "b": 5, "c": 10.5, "d": 10.5}
    known = KnownBounds(means, {name: mean + 3 for name, mean in means.items()})
    variants = {
        "known-mixed": (numbers, {"family": by_name, "bounds": known}),
        "known-settle": (numbers[["a", "c"]], {"bounds": STATED, "settle": 3}),
        "sigma-auto": (X, {"family": "auto"}),
        "sigma-missing": (numbers, {"family": by_name, "watch_missing": True}),
        "sigma-directions": (numbers, {"direction": {"a": "down", "b": "up"}}),
    }
    for kind, make in DETECTORS.items():
        for name, (rows, given) in variants.items():
            detector = make(**{"bounds": SigmaBounds(0.5, 2)} | given)
            cases[f"{kind}-{name}"] = Case(detector, rows)
    return cases


def table_cases():
    return cases_b250ecf.table_cases()


def saved_cases():
    added = {name: case._replace(n_saved=145) for name, case in alarm_cases().items()}
    return cases_b250ecf.saved_cases() | added


def learned_cases():
    """Those of the release before, and the settings that this one added."""
    X, cases = frame(draw(levels())), cases_b250ecf.learned_cases()
    del cases["window-wide"]  # This format stores any number of streams alike.
    for kind, bounds in {"window": WindowBounds, "rolling": RollingBounds}.items():
        tolerant = bounds(min_shift={"b": 0.5}, tolerance={"a": 1, "c": "10%"})
        counts = X.assign(b=draw(levels(), "poisson")[:, 1])
        for name, (rows, given) in {
            "tolerance": (X, {"bounds": tolerant}),
            "auto": (counts, {"bounds": bounds(), "family": "auto"}),
            "directions": (X, {"bounds": bounds(), "direction": {"b": "down"}}),
        }.items():
            cases[f"{kind}-{name}"] = Case(RobustCUSUM(**given), rows, 200, 240)
    return cases


def long_table():
    """Two sites. The second has the columns of the first in another order."""
    X = eventful().set_axis(DAYS)
    sites = {"north": X, "south": X[list("dcba")].set_axis(list("abcd"), axis=1)}
    wide = pd.concat(sites, names=["site", "day"]).rename_axis(columns="meter")
    return wide.reset_index().melt(["site", "day"], value_name="load").dropna()


def live_cases():
    """Monitors that are saved on day 145, while the first change is open."""
    X, long, cases = eventful().set_axis(DAYS), long_table(), {}

    def muted(monitor):
        return monitor.mute("a").mute("b", until=DAYS[260])

    def accepted(monitor):
        return monitor.accept("a")

    def fleet(detector):
        return Fleet(detector, by="site", time="day", value="load", stream="meter")

    for kind, bounds in {
        "known": STATED,
        "sizes": KnownBounds(10, AnyOf([6, 11.5, 14])),
        "sigma": SigmaBounds(0.5, 2),
        "window": WindowBounds(),
        "rolling": RollingBounds(),
    }.items():
        variants = {
            "episodes": (RobustCUSUM(), X, None),
            "episodes-restart": (RobustCUSUM(after_alarm="restart"), X, None),
            "episodes-naming": (MultiStreamCUSUM(identify_after=30), X, None),
            "muted": (MultiStreamCUSUM(), X, muted),
            "waiting": (RobustCUSUM(settle="3D"), X, None),
            "fleet": (fleet(MultiStreamCUSUM()), long, None),
            "fleet-muted-waiting": (fleet(RobustCUSUM(settle=2)), long, muted),
        }
        if not isinstance(bounds, KnownBounds):
            categories = RobustCUSUM("auto", watch_missing=True)
            variants |= {
                "accepted": (RobustCUSUM(), X, accepted),
                "categories": (categories, mixed_columns(), None),
                "fleet-warming-up": (fleet(RobustCUSUM(warmup=200)), long, None),
            }
        for name, (monitor, rows, operation) in variants.items():
            getattr(monitor, "detector", monitor).set_params(bounds=bounds)
            is_past = np.asarray(rows.get("day", rows.index) < DAYS[145])
            is_exact = kind not in ("window", "rolling")
            parts = rows[is_past], rows[~is_past]
            cases[f"{kind}-{name}"] = Live(monitor, *parts, operation, is_exact)
    return cases
