"""The exact run length of a CUSUM on counts."""

from skqcd._jit import reordering_kernel
from skqcd._typing import Floats


@reordering_kernel
def excursion(
    pmf: Floats, lowest: int, pivot: float, height: float, now: Floats, then: Floats
) -> tuple[float, float]:
    """Follow a walk of steps ``x - pivot`` from 0 until it leaves ``(0, height)``.

    ``x`` is ``lowest + j`` with probability ``pmf[j]``. After t rows the walk is an
    integer less ``t * pivot``, so few positions are open to it; ``now`` and
    ``then`` have room for them. Returns its mean length in rows, and the
    probability that it leaves at the top.
    """
    now[0], first, width = 1.0, 0, 1
    length = escaped = 0.0
    alive, t = 1.0, 0
    while alive > 1e-9 * escaped and alive > 1e-300:
        length += alive
        t += 1
        # The totals strictly between the floor and the ceiling after this row.
        low = int((t * pivot + 1e-9) // 1) + 1
        high = -int(-(t * pivot + height - 1e-9) // 1)
        for k in range(high - low):
            then[k] = 0.0
        for i in range(width):
            offset, mass = first + i + lowest, now[i]
            for total in range(max(low, offset), min(high, offset + len(pmf))):
                then[total - low] += mass * pmf[total - offset]
            for j in range(max(high - offset, 0), len(pmf)):
                escaped += mass * pmf[j]
        now, then, first, width = then, now, low, high - low
        alive = 0.0
        for k in range(width):
            alive += now[k]
    return length, escaped
