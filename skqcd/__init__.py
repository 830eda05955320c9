"""Robust quickest change detection in many streams."""

from skqcd import exceptions, families, planning
from skqcd._detectors import MultiStreamCUSUM, RobustCUSUM
from skqcd._version import __version__
from skqcd.bounds import ByAge, KnownBounds, SigmaBounds, WindowBounds
