"""What the plots share in looks."""

import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

DATA, BOUNDS, ALARM = "#22333b", "#4a90c2", "#d1342f"


def label_time(ax: Axes, times: pd.Index) -> None:
    if isinstance(times, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(tz=times.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=times.tz))
    else:
        ax.set_xlabel(str(times.name), parse_math=False)
