"""Where rows lie along a plot, and how their times are written."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from skqcd._basics.typing import Floats


def drawable(times: pd.Index) -> pd.Index:
    """The rows' labels as timestamps or rising numbers; failing that, their count."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if isinstance(times, pd.TimedeltaIndex):
        return times.total_seconds().rename("seconds")
    if isinstance(times, pd.DatetimeIndex):
        return times
    if times.dtype.kind in "iuf" and times.is_monotonic_increasing and times.is_unique:
        return times.rename(times.name or "row")
    return pd.RangeIndex(len(times), name="row")


def ordered(values: list[Any]) -> pd.Index:
    """Times from a table, in any order, as timestamps or numbers."""
    times = pd.Index(values or np.empty(0))
    if times.inferred_type in ("datetime", "date") and all(
        getattr(one, "tzinfo", None) for one in values
    ):  # Groups in several zones.
        times = pd.to_datetime(times, utc=True)
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return drawable(times)
    if times.dtype.kind not in "iuf":
        raise ValueError(
            "A timeline needs times of one kind that have an order, such as timestamps "
            f"or numbers; got {values[0]!r} to {values[-1]!r}. Give X such an index."
        )
    return times.rename("row")


def centres(times: pd.Index) -> Floats:
    """Each row's place, in matplotlib's units."""
    if isinstance(times, pd.DatetimeIndex):
        return np.asarray(dates.date2num(times.to_numpy("datetime64[us]")))
    return times.to_numpy(float)


def edges(times: pd.Index) -> Floats:
    """Row i reaches from edge i to edge i + 1, so that even one row has a width."""
    x = centres(times)
    steps = np.diff(x)
    half = np.median(steps[steps > 0]) / 2 if (steps > 0).any() else 0.5
    return np.concatenate([[x[0] - half], x[:-1] + steps / 2, [x[-1] + half]])


def set_time_axis(ax: Axes, times: pd.Index) -> None:
    if isinstance(times, pd.DatetimeIndex):
        ax.xaxis.update_units(times[:1].to_pydatetime())
        locator = dates.AutoDateLocator(tz=times.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=times.tz))
    ax.set_xlim(*edges(times)[[0, -1]])


def name_time_axis(ax: Axes, times: pd.Index) -> None:
    if not isinstance(times, pd.DatetimeIndex):
        ax.set_xlabel(str(times.name or "row"), parse_math=False)


def written(times: pd.Index, row: int) -> str:
    """A row's time, no more finely than the rows need."""
    if not isinstance(times, pd.DatetimeIndex):
        return f"{times.name or 'row'} {times[row]:.10g}"
    if times.second.any():
        form = "%Y-%m-%d %H:%M:%S"
    elif not times.is_normalized:
        form = "%Y-%m-%d %H:%M"
    else:
        form = "%Y-%m" if len(times) > 1 and (times.day == 1).all() else "%Y-%m-%d"
    return str(times[row].strftime(form))
