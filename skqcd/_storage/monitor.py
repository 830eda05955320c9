"""A monitor as plain data, and back. These field names are the file format."""

from typing import Any

import numpy as np

from skqcd._baseline.checks import Finding
from skqcd._data.columns import Columns
from skqcd._evidence.laws import Laws
from skqcd._evidence.stated import StatedScorer
from skqcd._evidence.subsets import Subsets
from skqcd._fitting.model import Budget, Model, Scorer, choose_subsets
from skqcd._fitting.settings import Settings
from skqcd._fitting.stating import for_laws
from skqcd._fitting.threshold import Calibration
from skqcd._kernels.state import Sizes
from skqcd._running.monitor import Monitor
from skqcd._running.recruits import Recruits
from skqcd._running.warmup import Warmup
from skqcd._storage import learned, running
from skqcd._storage.running import pick, require

_LAWS = ("pre", "post", "scale", "weight", "sign", "level", "centre", "n_sizes")


def describe(monitor: Monitor | None) -> dict[str, Any]:
    if monitor is None:
        return {"model": None, "monitor": None, "recruits": []}
    model = monitor.model
    return {
        "model": {
            **_describe_weigher(monitor.scorer, model),
            "threshold": model.threshold,
            "calibration": model.calibration and list(model.calibration),
            "findings": [list(finding) for finding in model.findings],
        },
        "monitor": running.describe(monitor.policy),
        "recruits": [
            [stream, warmup.joined()[0] if warmup.n_rows else None]
            for stream, warmup in monitor.recruits.by_stream.items()
        ],
    }


def rebuild(
    data: dict[str, Any], settings: Settings, columns: Columns, n_phases: int
) -> Monitor:
    stored, subsets = data["model"], choose_subsets(settings, columns.names)
    if stored["learned"] is None:
        sizes, scorer = _stated(stored, settings, subsets, n_phases)
    else:
        sizes, scorer = _learned(
            stored["learned"], settings, subsets, columns, n_phases
        )
    model = Model(
        subsets,
        sizes,
        float(stored["threshold"]),
        stored["calibration"] and Calibration(*stored["calibration"]),
        [Finding(*finding) for finding in stored["findings"]],
    )
    monitor = Monitor.of(settings, model, scorer)
    monitor.policy = running.rebuild(data["monitor"], monitor.policy)
    monitor.recruits = Recruits({s: Warmup.of(x, None) for s, x in data["recruits"]})
    for stream, x in data["recruits"]:
        if not 0 <= stream < subsets.n_streams or (
            x is not None and not np.isin(x[:, 1], np.arange(n_phases)).all()
        ):
            raise ValueError("a stream that is warming up has an impossible place")
    return monitor


def _describe_weigher(scorer: Scorer, model: Model) -> dict[str, Any]:
    if isinstance(scorer, StatedScorer):
        # Laws that are functions have no tables; their parameters are refused first.
        laws = pick(scorer.laws, *_LAWS) if isinstance(scorer.laws, Laws) else None
        return {"laws": laws, "exposure": scorer.exposure, "learned": None}
    state = learned.describe(scorer) | {"together": model.sizes.together}
    return {"laws": None, "exposure": None, "learned": state}


def _stated(
    stored: dict[str, Any], settings: Settings, subsets: Subsets, n_phases: int
) -> tuple[Sizes, Scorer]:
    laws = Laws(settings.family, *(stored["laws"][name] for name in _LAWS))
    n_streams = subsets.n_streams
    n_cells = laws.n_sizes * n_streams * (2 if laws.n_lanes > n_streams else 1)
    require(laws.post, (n_phases, max(laws.n_ages, 1), n_cells))
    require(laws.pre, (n_phases, 1, n_cells))
    require(laws.weight, (n_cells,))
    require(laws.sign, (n_cells,), np.int64)
    _, model, scorer = for_laws(settings, subsets, laws, stored["exposure"])
    return model.sizes, scorer


def _learned(
    stored: dict[str, Any],
    settings: Settings,
    subsets: Subsets,
    columns: Columns,
    n_phases: int,
) -> tuple[Sizes, Scorer]:
    n_covariates = 0 if columns.covariates is None else len(columns.covariates)
    sizes = Budget.for_learned(subsets, settings).sizes(1, 0, float(stored["together"]))
    shape = subsets.n_streams, n_phases, n_covariates
    return sizes, learned.rebuild(stored, settings, sizes.alone, *shape)
