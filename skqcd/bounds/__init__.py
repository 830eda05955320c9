"""Bounds, which state or learn the least favourable laws."""

from skqcd.bounds._known import AnyOf, ByAge, KnownBounds
from skqcd.bounds._learned.estimators import RollingBounds, WindowBounds
from skqcd.bounds._sigma import SigmaBounds

__all__ = [
    "AnyOf",
    "ByAge",
    "KnownBounds",
    "RollingBounds",
    "SigmaBounds",
    "WindowBounds",
]
