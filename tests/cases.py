"""Detectors and data that between them reach every part of the running state."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from skqcd import (
    AnyOf,
    ByAge,
    KnownBounds,
    MultiStreamCUSUM,
    RobustCUSUM,
    RollingBounds,
    SigmaBounds,
)

POLICIES = ["hold", "restart", "stop", "refit"]
STATED = [KnownBounds(0, 1), KnownBounds([[0], [0.3], [-0.2]], ByAge([0.6, 1, 1.5]))]
SEVERAL = [KnownBounds(0, AnyOf([-1, 0.5, 3])), RollingBounds(20)]
BASELINE = 42


@st.composite
def monitoring(draw):
    """An unfitted detector, its baseline, and rows with several changes."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    n_streams, policy = draw(st.integers(1, 4)), draw(st.sampled_from(POLICIES))
    options = {
        "after_alarm": policy,
        "identify": draw(st.sampled_from(["evidence", "argmax"])),
        "identify_after": draw(st.sampled_from([0, 1, 8])),
        "clip": draw(st.sampled_from([None, 2.0])),
        "threshold": draw(st.sampled_from(["bound", 3.0])),
        "bounds": draw(
            st.sampled_from(
                [None, SigmaBounds(0, 1)] + (STATED + SEVERAL) * (policy != "refit")
            )
        ),
        "warmup": BASELINE,
    }
    if not isinstance(options["bounds"], KnownBounds):
        options["period"] = draw(st.sampled_from([None, 7]))
    is_by_age = isinstance(getattr(options["bounds"], "post", None), ByAge)
    detector = draw(
        st.sampled_from(
            [
                MultiStreamCUSUM(max_affected=2 if is_by_age else "any", **options),
                RobustCUSUM(**options),
                MultiStreamCUSUM(**options),
                MultiStreamCUSUM(subsets=[[0], range(n_streams)], **options),
            ]
        )
    )
    X = rng.normal(size=(BASELINE + 150, n_streams))
    for _ in range(4):
        begin = rng.integers(BASELINE, len(X))
        X[begin : begin + 25, rng.integers(n_streams)] += rng.choice([-2, 2, 3])
    X[rng.random(X.shape) < 0.03] = np.nan
    if draw(st.booleans()):
        days = np.sort(rng.choice(len(X) + 5, len(X), replace=False))
        index = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
        X = pd.DataFrame(X, index).add_prefix("s")
    return detector, X[:BASELINE], X[BASELINE:]


cuts = st.lists(st.integers(0, 150), max_size=12).map(sorted)


def pieces(X, cuts):
    rows = getattr(X, "iloc", X)
    return [rows[a:b] for a, b in zip([0, *cuts], [*cuts, len(X)], strict=True)]
