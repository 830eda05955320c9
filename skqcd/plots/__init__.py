"""Plots, as scikit-learn's Displays. They need the ``plot`` extra."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("skqcd.plots needs matplotlib: pip install matplotlib") from error

from skqcd.plots._backtest import BacktestDisplay
from skqcd.plots._detection import DetectionDisplay
from skqcd.plots._evidence import EvidenceDisplay
from skqcd.plots._overview import OverviewDisplay
from skqcd.plots._timeline import TimelineDisplay
from skqcd.plots._tradeoff import TradeoffDisplay

__all__ = [
    "BacktestDisplay",
    "DetectionDisplay",
    "EvidenceDisplay",
    "OverviewDisplay",
    "TimelineDisplay",
    "TradeoffDisplay",
]
