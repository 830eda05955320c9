"""Each method as a function from rows to its statistic, which is never reset."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from changepoint_online import Focus, Gaussian
from gridcp import GridDetector
from gridcp.scores import CUSUM
from river.drift import PageHinkley

from skqcd import AnyOf, KnownBounds, MultiStreamCUSUM, RobustCUSUM, RollingBounds

LEAD_IN = 200


class Method(NamedTuple):
    #: From X, and the most that its level moves before a change, to the statistic.
    path: Callable[[np.ndarray, float], np.ndarray]
    #: For a method of one stream: how the streams' statistics are combined.
    combine: Callable[..., np.ndarray] | None = None
    #: Fewer for the methods that fit each run, which is slow.
    n_runs: int = 400


def told(kind: type, X: np.ndarray, bound: float, **options: object) -> np.ndarray:
    """skqcd, told the bounds. Mirrored columns make it two-sided, like the peers."""
    detector = kind(bounds=KnownBounds(bound, bound + 1), threshold=np.inf, **options)
    mirrored = np.hstack([X, -X])
    return detector.fit(mirrored[:1]).decision_function(mirrored)


def robust(X: np.ndarray, bound: float) -> np.ndarray:
    return told(RobustCUSUM, X, bound)


def pooled(X: np.ndarray, bound: float) -> np.ndarray:
    return told(MultiStreamCUSUM, X, bound, max_affected=min(5, X.shape[1]))


def any_number(X: np.ndarray, bound: float) -> np.ndarray:
    """skqcd, told the bounds but neither the size of the change nor its streams."""
    shifts = np.array([0.5, 1, 2, 4])

    def path(values: np.ndarray, means: np.ndarray) -> np.ndarray:
        bounds = KnownBounds(bound, AnyOf(means.tolist()))
        options = {"max_affected": "any", "arl": 500, "threshold": np.inf}
        return (
            MultiStreamCUSUM(bounds=bounds, **options)
            .fit(X[:1])
            .decision_function(values)
        )

    if not bound:
        return path(X, np.append(shifts, -shifts))
    return np.maximum(path(X, bound + shifts), path(-X, bound + shifts))


def learned(bounds: object, X: np.ndarray, bound: float) -> np.ndarray:
    """skqcd, told nothing: its bounds come from the lead-in."""
    warnings.simplefilter("ignore", UserWarning)
    detector = MultiStreamCUSUM(bounds=bounds, arl=500, threshold=np.inf)
    return np.pad(
        detector.fit(X[:LEAD_IN]).decision_function(X[LEAD_IN:]), (LEAD_IN, 0)
    )


def focus(X: np.ndarray, bound: float) -> np.ndarray:
    # Two-sided, because its one-sided mode also fires on a drop at the start.
    detector, path = Focus(Gaussian(loc=0), side="both"), []
    for value in X[:, 0].tolist():
        detector.update(value)
        path.append(detector.statistic())
    return np.array(path)


def gridcp_detector(n_streams: int, threshold: float) -> GridDetector:
    score = CUSUM(n_features=n_streams, aggregation="max")
    return GridDetector(score=score, threshold=threshold)


def gridcp(X: np.ndarray, bound: float) -> np.ndarray:
    detector, path = gridcp_detector(X.shape[1], 1e9), []
    state = detector.init_state()
    for row in X:
        state, output = detector.update(state, row)
        path.append(np.max(output["max_score"]))
    return np.array(path)


def page_hinkley(X: np.ndarray, bound: float) -> np.ndarray:
    # The same slack as skqcd has, and no forgetting, which would eat that slack.
    detector, path = PageHinkley(delta=bound + 0.5, alpha=1, threshold=np.inf), []
    for value in X[:, 0].tolist():
        detector.update(value)
        rise = detector._sum_increase - detector._min_increase
        path.append(max(rise, detector._max_decrease - detector._sum_decrease))
    return np.where(np.arange(len(X)) < detector.min_instances, 0, path)


METHODS = {
    "Any": Method(any_number),
    "RobustCUSUM": Method(robust),
    "K = 5": Method(pooled),
    "Window": Method(partial(learned, None), n_runs=100),
    "Rolling": Method(partial(learned, RollingBounds()), n_runs=100),
    "Sum of CUSUMs": Method(robust, np.sum),
    "Focus": Method(focus, np.max),
    "gridcp": Method(gridcp),
    "PageHinkley": Method(page_hinkley, np.max),
}
