"""Robust quickest change detection in many streams.

`skqcd.plots` and `skqcd.adapters` load matplotlib and sktime, and so are imported
only when first used.
"""

import importlib
import sys
from types import ModuleType

from skqcd import exceptions, families, metrics, planning
from skqcd._fleet import group_key
from skqcd._fleet.fleet import Fleet, predict_groups
from skqcd._io.archive import load, save
from skqcd._monitor.estimators import MultiStreamCUSUM, RobustCUSUM
from skqcd._version import __version__
from skqcd.bounds import (
    AnyOf,
    ByAge,
    KnownBounds,
    RollingBounds,
    SigmaBounds,
    WindowBounds,
)

__all__ = [
    "AnyOf",
    "ByAge",
    "Fleet",
    "KnownBounds",
    "MultiStreamCUSUM",
    "RobustCUSUM",
    "RollingBounds",
    "SigmaBounds",
    "WindowBounds",
    "__version__",
    "exceptions",
    "families",
    "load",
    "metrics",
    "planning",
    "predict_groups",
    "save",
]

# Pickled results of `predict_groups` from earlier releases look for its keys here.
for _folder in ("skqcd._basics", "skqcd._detectors"):
    sys.modules[_folder] = sys.modules[f"{_folder}.group_key"] = group_key


def __getattr__(name: str) -> ModuleType:
    if name in ("adapters", "datasets", "plots"):
        return importlib.import_module(f"skqcd.{name}")
    raise AttributeError(f"module 'skqcd' has no attribute {name!r}")
