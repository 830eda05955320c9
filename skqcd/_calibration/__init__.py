"""Run lengths under the least favourable laws, and the threshold that gives one."""

from skqcd._calibration.threshold import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
