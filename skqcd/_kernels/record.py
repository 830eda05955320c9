"""Each cell's record: the highest peaks of its past excursions."""

from typing import NamedTuple

from skqcd._basics.typing import Floats
from skqcd._kernels.jit import kernel
from skqcd._kernels.sizes import FAR, N_SIZES

#: The peaks kept for each cell.
N_PEAKS = 8
# Far values belong to one excursion until so many rows have stayed below the floor.
_GAP, _FLOOR = 3.0, 1.5


class Record(NamedTuple):
    peaks: Floats  # (N_PEAKS, sizes, directions, streams) highest first
    excursion: Floats  # (sizes, directions, streams) above 0 while one lasts
    top: Floats  # (sizes, directions, streams) of the one that lasts
    n_values: Floats  # (streams,) seen so far


@kernel
def extend(
    size: int, excursion: float, top: float, value: float, unit: float
) -> tuple[float, float]:
    """An excursion and its top, after a row with this unweighted evidence."""
    if size >= FAR:
        return (_GAP if value > _FLOOR else max(excursion - 1, 0.0)), max(
            top, value * unit
        )
    excursion = max(excursion + value, 0.0)
    return excursion, max(top, excursion)


@kernel
def enter(record: Record, size: int, side: int, s: int, top: float) -> None:
    """Put the top of a finished excursion in the record, if it belongs there."""
    for place in range(N_PEAKS):
        peak = record.peaks[place, size, side, s]
        record.peaks[place, size, side, s], top = max(peak, top), min(peak, top)


@kernel
def replay(evidence: Floats, record: Record) -> None:
    """Enter all the excursions in rows of shape (sizes, directions, streams)."""
    for i in range(len(evidence)):
        for size in range(N_SIZES):
            for side in range(evidence.shape[2]):
                row = evidence[i, size, side]
                excursion, top = record.excursion[size, side], record.top[size, side]
                lowest = record.peaks[-1, size, side]
                for s in range(len(row)):
                    excursion[s], top[s] = extend(
                        size, excursion[s], top[s], row[s], 1.0
                    )
                    is_over = excursion[s] == 0 or i + 1 == len(evidence)
                    if top[s] > lowest[s] and is_over:
                        enter(record, size, side, s, top[s])
                        top[s] = 0.0
