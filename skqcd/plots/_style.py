"""What the plots share in looks."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

DATA, EXPECTED, LIMITS, STATISTIC = "#22333b", "#1f77c4", "#d5e6f5", "#6b4c9a"
ALARM, FALL, IDLE, RULE = "#d1342f", "#2166ac", "#8d99a1", "#eef0f2"


def legend_below(ax: Axes, handles: Mapping[str, Any]) -> None:
    """In as few rows as fit the width of the Axes."""
    if not handles:
        return
    for n_rows in range(1, len(handles) + 1):
        legend = ax.legend(
            list(handles.values()),
            list(handles),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4,  # in font sizes, so it clears the times on any figure
            ncols=-(-len(handles) // n_rows),
            columnspacing=1.4,
            handlelength=1.6,
            frameon=False,
            fontsize="small",
        )
        if legend.get_window_extent().width <= ax.bbox.width:
            return


def set_title(ax: Axes, text: str, is_urgent: bool) -> None:
    color = ALARM if is_urgent else DATA
    ax.set_title(
        text, loc="left", color=color, fontsize="small", pad=4, parse_math=False
    )
