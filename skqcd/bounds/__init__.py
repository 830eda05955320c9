"""Where the least favourable laws come from."""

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
