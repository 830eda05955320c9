"""Where the least favourable laws come from."""

from skqcd.bounds._any_of import AnyOf
from skqcd.bounds._known import ByAge, KnownBounds
from skqcd.bounds._rolling import RollingBounds
from skqcd.bounds._sigma import SigmaBounds
from skqcd.bounds._window import WindowBounds

__all__ = [
    "AnyOf",
    "ByAge",
    "KnownBounds",
    "RollingBounds",
    "SigmaBounds",
    "WindowBounds",
]
