"""What is pinned of release b250ecf, which wrote format version 2."""

import cases_e5126d5
import numpy as np
import pandas as pd
from release_cases import DETECTORS, LAWS, POLICIES, Case, draw, eventful, uniform
from scipy import stats

from skqcd import (
    AnyOf,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
)

# Under learned bounds, the rows end with a large rise of stream "a", this long.
N_CHANGED = 30

# By family: the law at a level and an exposure, and bounds to state for one item.
EXPOSED = {
    "poisson": (lambda level, n: stats.poisson(n * (0.1 + 0.25 * level)), (0.12, 0.25)),
    "binomial": (lambda level, n: stats.binom(n, 0.1 + 0.25 * level), (0.12, 0.25)),
    "negative_binomial": (
        lambda level, n: stats.nbinom(10, 10 / (10 + n * (0.1 + 0.35 * level))),
        (0.12, 0.25, 0.1),
    ),
    "gaussian": (
        lambda level, n: stats.norm(10 + 4 * level, 7 / n**0.5),
        (10.5, 12, 7),
    ),
}


def frame(values):
    return pd.DataFrame(values, columns=list("abcd")[: values.shape[1]])


def exposed(level, family):
    n = 30 + 7 * (np.arange(len(level)) % 9)
    law = EXPOSED[family][0](level, n[:, None])
    return frame(law.ppf(uniform(level.shape)).round(3)).assign(n=n)


def alarm_cases():
    """What this release added to stated bounds. It kept the alarms of e5126d5."""
    X, cases = eventful(), {}
    level = (X.rolling(5, min_periods=1).median() > 12).to_numpy(float)
    sizes = KnownBounds(10, AnyOf([6, 9, 11.5, 14, 22]))
    kinds = {kind: (make, {}) for kind, make in DETECTORS.items()}
    kinds["any"] = MultiStreamCUSUM, {"max_affected": "any"}
    for kind, (make, common) in kinds.items():
        for policy in POLICIES:
            variants = {"sigma": (X, {"bounds": SigmaBounds()})}
            if policy != "refit":  # Stated laws have nothing to learn again.
                counts = {"family": "poisson", "bounds": KnownBounds(5, AnyOf([9, 30]))}
                variants |= {
                    "known": (X, {"bounds": KnownBounds(10.5, 12)}),
                    "sizes": (X, {"bounds": sizes}),
                    "sizes-down": (20 - X, {"bounds": sizes}),
                    "sizes-counts": (eventful("poisson"), counts),
                    "sizes-after": (X, {"bounds": sizes, "identify_after": 6}),
                    "sizes-argmax": (X, {"bounds": sizes, "identify": "argmax"}),
                    "sizes-clip": (X, {"bounds": sizes, "clip": 2.5}),
                }
                for family, (_, means) in EXPOSED.items():
                    given = {
                        "family": family,
                        "bounds": KnownBounds(*means),
                        "exposure": "n",
                    }
                    variants[f"known-{family}"] = exposed(level, family), given
            for name, (rows, given) in variants.items():
                detector = make(after_alarm=policy, warmup=40, **common, **given)
                cases[f"{kind}-{policy}-{name}"] = Case(detector, rows)
    return cases


def table_cases():
    """Sixty rows each, in which two streams change and come back."""
    stated, cases = alarm_cases(), {}
    for name in (
        *("robust-hold-known", "robust-hold-sigma", "robust-restart-sizes"),
        *("robust-hold-known-binomial", "pooled-hold-sizes-counts", "any-hold-known"),
    ):
        detector, X, *_ = stated[name]
        cases[name] = Case(detector, X[:180], n_fit=120)
    return cases


def saved_cases():
    """Monitors under stated bounds. Changes begin at rows 130 and 133."""
    stated, earlier = alarm_cases(), cases_e5126d5.saved_cases()
    moments = {
        "robust-hold-sizes": 145,
        "robust-hold-sizes-after": 133,
        "robust-hold-known-binomial": 131,
        "any-refit-sigma": 150,
        "pooled-hold-sizes": 300,
        "pooled-restart-known-poisson": 131,
        "any-hold-known": 131,
        "any-hold-sizes-after": 133,
        "any-hold-sigma": 145,
    }
    kept = (
        *("stated", "stated-by-age", "stated-season", "calibrated", "warming-up"),
        *("stopped", "robust-open-argmax", "pooled-open-argmax"),
    )
    return {name: earlier[name] for name in kept} | {
        name: stated[name]._replace(n_saved=n) for name, n in moments.items()
    }


def levels(change=slice(0), n_streams=3):
    """Rows to fit (200), to save after (40), quiet ones (200), and a large change."""
    level = np.zeros((440 + N_CHANGED, n_streams))
    level[change, :2] = 1
    level[-N_CHANGED:, 0] += 3
    return level


class Joined(Case):
    """Stream "a" first comes twenty rows before the save."""

    def started(self):
        joins, others = self.n_saved - 20, self.X.drop(columns="a")
        Case(self.detector, others, self.n_fit, joins).started()
        return self.detector.partial_fit(self.X[joins : self.n_saved])


def learned_cases():
    """Monitors to save at row 240, in each state that learned bounds can be in."""
    row = np.arange(len(levels()))
    X, passing = frame(draw(levels())), frame(draw(levels(slice(225, 250))))
    lasting, fresh = (frame(draw(levels(slice(n, None)))) for n in (225, 235))
    days = pd.date_range("2024-01-01", periods=len(X))
    weekly = (X + 8 * (row % 7)[:, None]).set_axis(days)
    heat = 5 * np.sin(row / 5)
    pooled, open_for = {"max_affected": 2}, {"identify_after": 12}
    variants = {
        family: (frame(draw(levels(), family)), {"family": family}) for family in LAWS
    }
    for family in EXPOSED:
        given = {"family": family, "exposure": "n"}
        variants[f"exposure-{family}"] = exposed(levels(), family), given
    variants |= {
        "season": (weekly, {"period": 7}),
        "season-auto": (weekly, {"period": "auto"}),
        "season-counts": (
            frame(draw(levels() + (row % 4)[:, None] / 3, "poisson")),
            {"family": "poisson", "period": 4},
        ),
        "covariates": (
            (X + 2 * heat[:, None]).assign(heat=heat),
            {"covariates": ["heat"]},
        ),
        "up": (X, {"direction": "up", "clip": 3.0}),
        "pooled": (X, pooled),
        "subsets": (X, {"subsets": [["a", "b"], ["c"]]}),
        "any": (X, {"max_affected": "any"}),
        "calibrated": (X, {"threshold": "calibrated", "random_state": 0}),
        # Rolling bounds pause while a stream is held.
        "held": (passing, {}),
        "held-lasting": (lasting, {}),
        "held-pooled": (passing, pooled),
        "held-any": (passing, {"max_affected": "any"}),
        "empty-stream": (X.assign(c=X.c.where(row >= 220)), {}),
    }
    for rule in ("evidence", "argmax"):
        variants[f"open-{rule}"] = fresh, open_for | {"identify": rule}
        variants[f"open-{rule}-pooled"] = fresh, open_for | {"identify": rule} | pooled

    cases = {}
    for kind, bounds in {"window": WindowBounds, "rolling": RollingBounds}.items():
        for name, (rows, given) in variants.items():
            is_pooled = "max_affected" in given or "subsets" in given
            make = MultiStreamCUSUM if is_pooled else RobustCUSUM
            cases[f"{kind}-{name}"] = Case(
                make(bounds=bounds(), **given), rows, 200, 240
            )
        cases[f"{kind}-warming-up"] = Case(
            RobustCUSUM(bounds=bounds(), warmup=300), X, 0, 240
        )

    def rolling(make=RobustCUSUM, memory=None):
        return make(bounds=RollingBounds(memory))

    # Each column is one of eight, so that the file compresses.
    few = draw(levels(n_streams=9))
    wide = pd.DataFrame(few[:, [0, *(1 + np.arange(519) % 8)]]).rename(columns=str)
    wide = wide.rename(columns={"0": "a"})
    return cases | {
        "rolling-trend": Case(rolling(), X + 0.05 * row[:, None], 200, 240),
        "rolling-short-memory": Case(rolling(memory="60D"), X.set_axis(days), 200, 240),
        "rolling-newcomer": Joined(rolling(), X, 200, 240),
        "rolling-newcomer-pooled": Joined(rolling(MultiStreamCUSUM), X, 200, 240),
        "window-refitting": Case(RobustCUSUM(after_alarm="refit"), lasting, 200, 240),
        "window-wide": Case(MultiStreamCUSUM(), wide, 200, 240),
    }
