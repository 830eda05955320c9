"""Window and rolling bounds as plain data, and back."""

from typing import Any

import numpy as np

from skqcd._baseline.regression import KNOTS, Effects
from skqcd._baseline.rows import Timing
from skqcd._fitting.learning import plan_for
from skqcd._fitting.settings import Settings
from skqcd._kernels.learned.state import STREAM
from skqcd._kernels.repeats import Repeats
from skqcd._learned.scorer import LearnedScorer
from skqcd._learned.state import Learned
from skqcd._storage.running import from_fields, pick, require, to_fields
from skqcd._typing import Array

Data = dict[str, Any]


def describe(scorer: LearnedScorer) -> Data:
    return {
        **pick(scorer.plan, "height", "memory"),
        "count": scorer.count,
        "timing": scorer.timing._asdict(),
        "laws": _describe(scorer.learned),
        "centre": scorer.centre and _describe(scorer.centre),
        "repeats": scorer.repeats._asdict(),
    }


def rebuild(
    data: Data,
    settings: Settings,
    alone: float,
    n_streams: int,
    n_phases: int,
    n_covariates: int,
) -> LearnedScorer:
    if not data["memory"] >= 10:
        raise ValueError("the memory is impossible")
    sizes = n_streams, n_phases, n_covariates
    return LearnedScorer(
        settings.family,
        plan_for(settings, n_streams, data["height"], data["memory"]),
        data["height"] * alone,
        _rebuild(data["laws"], *sizes),
        data["centre"] and _rebuild(data["centre"], *sizes),
        Repeats(
            **{k: require(one, (n_streams,)) for k, one in data["repeats"].items()}
        ),
        Timing(**data["timing"]),
        int(data["count"]),
    )


def _describe(learned: Learned) -> Data:
    return {
        "streams": to_fields(learned.streams),
        **pick(learned, "season", "variance"),
        "effects": learned.effects._asdict(),
    }


def _rebuild(data: Data, n_streams: int, n_phases: int, n_covariates: int) -> Learned:
    shapes = {
        "greatest": (),
        "covariance": (n_covariates, n_covariates),
        "information": (len(KNOTS) if n_covariates else 0,),
    }
    effects: dict[str, Array] = {
        name: require(part, (*shapes.get(name, (n_covariates,)), n_streams))
        for name, part in data["effects"].items()
    }
    streams = from_fields(data["streams"], STREAM, n_streams)
    if np.isnan(streams["means"]).any():
        raise ValueError("a stream's level has impossible means")
    n_variances = n_phases if len(data["variance"]) > 1 else 1
    return Learned(
        streams,
        require(data["season"], (n_phases, n_streams)),
        require(data["variance"], (n_variances, n_streams)),
        Effects(**effects),
    )
