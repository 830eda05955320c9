"""The two axes: where rows lie and how times are written, and the streams' names."""

import re
import textwrap
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from skqcd._typing import Floats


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


_CHARACTER = 0.6  # its usual width, in font sizes


def label_of(stream: Hashable) -> str:
    if isinstance(stream, tuple):
        return " / ".join(map(str, stream))
    return stream if isinstance(stream, str) else f"stream {stream}"


def short_labels(streams: Iterable[Hashable], longest: int = 40) -> list[str]:
    """A long name loses its middle, but keeps what tells it from the others."""
    labels = [label_of(stream) for stream in streams]
    alike: dict[str, set[str]] = {}
    for label in labels:
        alike.setdefault(_cut(label, longest), set()).add(label)
    return [_told_apart(one, alike[_cut(one, longest)], longest) for one in labels]


def _cut(label: str, longest: int) -> str:
    half = longest // 2
    return label if len(label) <= longest else f"{label[: half - 1]}…{label[-half:]}"


def _told_apart(label: str, alike: set[str], longest: int) -> str:
    if len(alike) == 1:
        return _cut(label, longest)
    third = longest // 3
    first = max(_n_shared(label, other) for other in alike - {label})
    begin = max(first - third // 2, 0)
    return f"{label[: third - 1]}…{label[begin : begin + third]}…{label[1 - third :]}"


def _n_shared(a: str, b: str) -> int:
    return next((k for k in range(len(a)) if a[k] != b[k : k + 1]), len(a))


def name_panel(ax: Axes, label: str, note: str = "") -> None:
    """On as many lines as keep it within the panel's height."""
    points = ax.bbox.height * 72 / ax.figure.dpi
    if len(label) * _CHARACTER * float(ax.yaxis.label.get_fontsize()) > points:
        ax.yaxis.label.set_fontsize("small")
    width = max(int(points / (_CHARACTER * float(ax.yaxis.label.get_fontsize()))), 8)
    # Names break at "_", "." and "/" too, where textwrap would not.
    lines = [""]
    for word in re.findall(r"[^ _./-]*[ _./-]*", label):
        for piece in textwrap.wrap(word, width, drop_whitespace=False):
            if len((lines[-1] + piece).rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    text = "\n".join(line.strip() for line in [*lines, note] if line.strip())
    ax.set_ylabel(text, parse_math=False)  # A "$" in a name is no formula.


def name_bands(
    ax: Axes, ticks: list[float], labels: list[str], bold: list[bool]
) -> None:
    ax.set_yticks(ticks, labels, fontsize="small", parse_math=False)
    ax.tick_params(axis="y", length=0)
    for label, is_bold in zip(ax.get_yticklabels(), bold, strict=False):
        label.set_fontweight("bold" if is_bold else "normal")
