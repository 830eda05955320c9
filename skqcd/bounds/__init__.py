"""Where the least favourable laws come from."""

from skqcd.bounds._known import ByAge, KnownBounds
from skqcd.bounds._sigma import SigmaBounds
from skqcd.bounds._window import WindowBounds

__all__ = ["ByAge", "KnownBounds", "SigmaBounds", "WindowBounds"]
