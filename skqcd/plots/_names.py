"""Streams' names, in the room that an axis has for them."""

import re
import textwrap
from collections.abc import Hashable, Iterable

from matplotlib.axes import Axes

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
