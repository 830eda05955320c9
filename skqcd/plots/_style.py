"""What the plots share in looks."""

from collections.abc import Hashable, Mapping
from typing import Any

from matplotlib.axes import Axes

DATA, EXPECTED, LIMITS = "#22333b", "#1f77c4", "#d5e6f5"
ALARM, FALL, IDLE = "#d1342f", "#2166ac", "#8d99a1"


def label_of(stream: Hashable) -> str:
    return stream if isinstance(stream, str) else f"stream {stream}"


def legend_below(ax: Axes, handles: Mapping[str, Any]) -> None:
    ax.legend(
        list(handles.values()),
        list(handles),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,  # in font sizes, so it clears the times on any figure
        ncols=len(handles) if len(handles) < 8 else (len(handles) + 1) // 2,
        columnspacing=1.4,
        handlelength=1.6,
        frameon=False,
        fontsize="small",
    )
