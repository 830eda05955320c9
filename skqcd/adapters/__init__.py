"""The detectors as sktime detectors. Only this package imports sktime."""

from skqcd.adapters._detector import SktimeDetector
from skqcd.adapters._pipeline import SktimePipeline

__all__ = ["SktimeDetector", "SktimePipeline"]
