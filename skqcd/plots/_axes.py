"""The time axis and the stream axis: positions, ticks and labels."""

import re
import textwrap
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from skqcd._typing import Floats

_CHAR_WIDTH = 0.6  # a typical character, in font sizes


def drawable(times: pd.Index) -> pd.Index:
    """Return the row labels as timestamps or rising numbers, or else as a count."""
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if isinstance(times, pd.TimedeltaIndex):
        return times.total_seconds().rename("seconds")
    if isinstance(times, pd.DatetimeIndex):
        return times
    if times.dtype.kind in "iuf" and times.is_monotonic_increasing and times.is_unique:
        return times.rename(times.name or "row")
    return pd.RangeIndex(len(times), name="row")


def as_time_index(values: list[Any]) -> pd.Index:
    """Return a table's times, which need not be sorted, as timestamps or numbers."""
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
    """Return each row's position, in matplotlib's units."""
    if isinstance(times, pd.DatetimeIndex):
        return np.asarray(dates.date2num(times.to_numpy("datetime64[us]")))
    return times.to_numpy(float)


def edges(times: pd.Index) -> Floats:
    """Return the n + 1 edges of n rows, so that even a single row has a width."""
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


def label_time_axis(ax: Axes, times: pd.Index, note: str = "") -> None:
    name = "" if isinstance(times, pd.DatetimeIndex) else str(times.name or "row")
    if note:
        text = f"{name} ({note})" if name else note.capitalize()
        ax.set_xlabel(text, parse_math=False, fontsize="small")
    elif name:
        ax.set_xlabel(name, parse_math=False)


def format_time(times: pd.Index, row: int) -> str:
    """Format a row's time, no more finely than the rows need."""
    if not isinstance(times, pd.DatetimeIndex):
        return f"{times.name or 'row'} {times[row]:.10g}"
    if times.second.any():
        form = "%Y-%m-%d %H:%M:%S"
    elif not times.is_normalized:
        form = "%Y-%m-%d %H:%M"
    else:
        form = "%Y-%m" if len(times) > 1 and (times.day == 1).all() else "%Y-%m-%d"
    return str(times[row].strftime(form))


def label_of(stream: Hashable) -> str:
    if isinstance(stream, tuple):
        return " / ".join(map(str, stream))
    return stream if isinstance(stream, str) else f"stream {stream}"


def short_labels(streams: Iterable[Hashable], longest: int = 40) -> list[str]:
    """Return labels with long names cut in the middle, but still distinguishable."""
    labels = [label_of(stream) for stream in streams]
    alike: dict[str, set[str]] = {}
    for label in labels:
        alike.setdefault(_shorten(label, longest), set()).add(label)
    return [
        _disambiguate(one, alike[_shorten(one, longest)], longest) for one in labels
    ]


def label_panel(ax: Axes, label: str, note: str = "") -> None:
    """Set the y label, wrapped so that it stays within the panel's height."""
    points = ax.bbox.height * 72 / ax.figure.dpi
    if len(label) * _CHAR_WIDTH * float(ax.yaxis.label.get_fontsize()) > points:
        ax.yaxis.label.set_fontsize("small")
    width = max(int(points / (_CHAR_WIDTH * float(ax.yaxis.label.get_fontsize()))), 8)
    # Names break at "_", "." and "/" too, where textwrap would not.
    lines = [""]
    for word in re.findall(r"[^ _./-]*[ _./-]*", label):
        for piece in textwrap.wrap(word, width, drop_whitespace=False):
            if len((lines[-1] + piece).rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    text = "\n".join(line.strip() for line in [*lines, note] if line.strip())
    ax.set_ylabel(text, parse_math=False)  # A "$" in a name is not mathtext.


def label_bands(
    ax: Axes, ticks: list[float], labels: list[str], bold: list[bool]
) -> None:
    ax.set_yticks(ticks, labels, fontsize="small", parse_math=False)
    ax.tick_params(axis="y", length=0)
    for label, is_bold in zip(ax.get_yticklabels(), bold, strict=False):
        label.set_fontweight("bold" if is_bold else "normal")


def _shorten(label: str, longest: int) -> str:
    half = longest // 2
    return label if len(label) <= longest else f"{label[: half - 1]}…{label[-half:]}"


def _disambiguate(label: str, alike: set[str], longest: int) -> str:
    if len(alike) == 1:
        return _shorten(label, longest)
    third = longest // 3
    first = max(_common_prefix_length(label, other) for other in alike - {label})
    begin = max(first - third // 2, 0)
    return f"{label[: third - 1]}…{label[begin : begin + third]}…{label[1 - third :]}"


def _common_prefix_length(a: str, b: str) -> int:
    return next((k for k in range(len(a)) if a[k] != b[k : k + 1]), len(a))
