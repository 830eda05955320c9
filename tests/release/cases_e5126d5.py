"""What is pinned of release e5126d5, which wrote format version 1."""

import numpy as np
import pandas as pd
from release_cases import DETECTORS, LAWS, POLICIES, Case, draw, eventful

from skqcd import ByAge, KnownBounds, MultiStreamCUSUM, RobustCUSUM, SigmaBounds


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
