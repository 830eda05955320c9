"""What a baseline says about each stream, and whether it can be trusted."""

from skqcd._baseline.level import Baseline, describe
from skqcd._baseline.residuals import Residuals, measure_residuals

__all__ = ["Baseline", "Residuals", "describe", "measure_residuals"]
