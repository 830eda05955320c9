"""Each cell's record: the highest peaks of its past excursions."""

from typing import NamedTuple

from skqcd._basics.typing import Floats
from skqcd._kernels.jit import kernel
from skqcd._kernels.sizes import FAR, N_SIZES

#: The peaks kept for each cell, and the highest rank that is ever asked for.
N_PEAKS, HIGHEST_RANK = 12, 8
# Far values belong to one excursion until so many rows have stayed below the floor.
_GAP, _FLOOR = 3.0, 1.5


class Record(NamedTuple):
    peaks: Floats  # (N_PEAKS, sizes, directions, streams) highest first
    when: Floats  # the same shape: the stream's count of values at each
    excursion: Floats  # (sizes, directions, streams) above 0 while one lasts
    top: Floats  # (sizes, directions, streams) of the one that lasts
    count: Floats  # (streams,) values seen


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
    peaks, when = record.peaks[:, size, side, s], record.when[:, size, side, s]
    place = len(peaks)
    while place > 0 and peaks[place - 1] < top:
        place -= 1
        if place + 1 < len(peaks):
            peaks[place + 1], when[place + 1] = peaks[place], when[place]
    if place < len(peaks):
        peaks[place], when[place] = top, record.count[s]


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
    record.excursion[:] = 0.0
    record.top[:] = 0.0


@kernel
def forget(record: Record, size: int, side: int, s: int, before: float) -> None:
    """Drop the peaks from before this count of values."""
    peaks, when = record.peaks[:, size, side, s], record.when[:, size, side, s]
    kept = 0
    for place in range(len(peaks)):
        peak, peaks[place] = peaks[place], 0.0
        if when[place] >= before:
            peaks[kept], when[kept] = peak, when[place]
            kept += 1
