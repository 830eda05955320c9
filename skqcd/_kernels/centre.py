"""The level that a family of squares takes its distances from, as it moves."""

from typing import NamedTuple

from skqcd._basics.typing import Floats
from skqcd._kernels.adapting import TREND_GAIN
from skqcd._kernels.jit import kernel

# After so many far values on end on one side, the centre closes this share of each
# distance, until a value falls on its other side.
_LEFT_BEHIND, _CATCHING_UP = 20, 0.2


class Centre(NamedTuple):
    """Its level is empty for the other families."""

    level: Floats  # (phases, streams)
    limit: Floats  # (streams,) the largest distance that moves it in full
    drift: Floats  # (streams,) since the baseline
    trend: Floats  # (streams,) per row
    streak: Floats  # (streams,) far values on end; negative if they lie below


@kernel
def follow_centre(x: Floats, by_row: Floats, gain: float, centre: Centre) -> None:
    """Add to each row's centre the drift that the earlier rows show."""
    _, limit, drift, trend, streak = centre
    for i in range(len(x)):
        for s in range(len(drift)):
            by_row[i, s] += drift[s]
            distance = x[i, s] - by_row[i, s]
            if distance != distance:
                continue
            if distance * streak[s] <= 0:
                streak[s] = 0.0
            if abs(streak[s]) >= _LEFT_BEHIND:
                drift[s] += _CATCHING_UP * distance + trend[s]
                continue
            near = min(max(distance, -limit[s]), limit[s])
            side = 1.0 if distance > 0 else -1.0
            streak[s] = 0.0 if near == distance else streak[s] + side
            trend[s] += TREND_GAIN * gain**2 * near
            drift[s] += gain * near + trend[s]
