"""The search over starts and subsets behind the pooled statistic."""

from skqcd._cusum.records import COUNT, PRUNE_AT, THINNED, Collection, Scratch, Starts
from skqcd._jit import inner_kernel, kernel, reordering_kernel
from skqcd._typing import Array, Floats
from skqcd.bounds._evidence import TIE

_DROPPED = -1


@inner_kernel
def make_room(
    starts: Starts, n_ages: int, subsets: Collection, scratch: Scratch
) -> bool:
    """Prune the starts if that is due, and say whether one more fits."""
    if starts.counters[COUNT] >= starts.counters[PRUNE_AT]:
        prune(starts, n_ages, subsets, scratch)
    return starts.counters[COUNT] < len(starts.rows)


@inner_kernel
def add_start(starts: Starts, row: int, z: Floats) -> None:
    """Open a start at ``row``. A ``z`` of one step's size is already in its place."""
    count = starts.counters[COUNT]
    if z.size > starts.steps.shape[1]:
        fill(starts.steps[count], 0.0)
        add_to(starts.steps[count], z[0])
        # Neighbouring starts differ in age, so this row widens the step between them.
        for age in range(1, min(len(z), count + 1)):
            step, older, younger = starts.steps[count - age], z[age], z[age - 1]
            for lane in range(len(step)):
                step[lane] += older[lane] - younger[lane]
    starts.rows[count] = row
    starts.counters[COUNT] = count + 1


@kernel
def best_start(
    starts: Starts, subsets: Collection, scratch: Scratch, floor: float
) -> tuple[float, int]:
    """Return the pooled statistic and its start's position, the latest on a tie.

    The value is exact if it reaches ``floor``, and otherwise some value below that.
    """
    sums = scratch.running
    fill(sums, 0.0)
    best, where = 0.0, starts.counters[COUNT] - 1
    for j in range(where, -1, -1):
        add_to(sums, starts.steps[j])
        for first in range(0, len(sums), starts.n_lanes):
            one_size = sums[first : first + starts.n_lanes]
            if could_reach(one_size, subsets.size, max(best, floor)):
                value = top_sum(one_size, subsets, scratch.heap)
                if value > best + TIE:
                    where = j
                best = max(best, value)
    return best, where


@reordering_kernel
def could_reach(values: Floats, size: int, target: float) -> bool:
    """Return False only if no ``size`` of the values add up to ``target``.

    For any cut, that many values add up to at most ``size * cut`` plus all the
    excess over the cut. The bound is tightest at the smallest of the top values,
    and the tail of a CUSUM puts that about 1 below their mean.
    """
    cut = max(min(target, 1e300) / size - 1.0, 0.0)
    excess = 0.0
    for i in range(len(values)):
        over = values[i] - cut
        excess += over if over > 0.0 else 0.0
    return size * cut + excess >= target * (1 - 1e-9)


@kernel
def top_sum(sums: Floats, subsets: Collection, heap: Floats) -> float:
    """Return the best subset's total, or 0, with each stream's better direction."""
    n_streams = subsets.n_streams
    first, second = sums[:n_streams], sums[len(sums) - n_streams :]
    best = 0.0
    if len(subsets.ends):
        begin = 0
        for end in subsets.ends:
            total = 0.0
            for stream in subsets.members[begin:end]:
                total += max(first[stream], second[stream])
            best, begin = max(best, total), end
        return best
    fill(heap, 0.0)
    least = 0.0
    for stream in range(n_streams):
        if first[stream] > least or second[stream] > least:
            _replace_least(heap, max(first[stream], second[stream]))
            least = heap[0]
    for value in heap:
        best += value
    return best


@kernel
def _replace_least(heap: Floats, value: float) -> None:
    parent, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap) and heap[child + 1] < heap[child]:
            child += 1
        if value <= heap[child]:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = value


@inner_kernel
def prune(starts: Starts, n_ages: int, subsets: Collection, scratch: Scratch) -> None:
    """Drop the starts that a later one beats in every lane, now and for good."""
    count = starts.counters[COUNT]
    # Starts that are still ageing follow their own laws and cannot be compared.
    settled = max(count - (n_ages - 1), 0)
    sums = scratch.running
    fill(sums, 0.0)
    live = 0
    for j in range(settled - 1, -1, -1):
        if add_to(sums, starts.steps[j]):
            live += 1
        else:
            starts.rows[j] = _DROPPED
    _compact(starts)
    if live > starts.most:
        _thin(starts, live, best_start(starts, subsets, scratch, 0.0)[1])
        _compact(starts)
    # Seldom enough to be cheap, and often enough to keep the steps in the cache.
    starts.counters[PRUNE_AT] = starts.counters[COUNT] * 5 // 4 + 32


@kernel
def _thin(starts: Starts, live: int, best: int) -> None:
    """Keep the best start, the newer half of the cap, and older ones evenly spaced."""
    newer = starts.most // 2
    older = live - newer
    stride = -(-older // (starts.most - newer - 1))
    for j in range(older):
        if j % stride and j != best:
            starts.rows[j] = _DROPPED
    starts.counters[THINNED] += 1


@kernel
def _compact(starts: Starts) -> None:
    """Close the gaps. A dropped start's step still counts for the starts before it."""
    kept = 0
    for j in range(starts.counters[COUNT]):
        if starts.rows[j] != _DROPPED:
            source, target = starts.steps[j], starts.steps[kept]
            for lane in range(len(source)):
                target[lane] = source[lane]
            starts.rows[kept] = starts.rows[j]
            kept += 1
        elif kept:
            add_to(starts.steps[kept - 1], starts.steps[j])
    starts.counters[COUNT] = kept


@kernel
def add_to(total: Floats, values: Floats) -> bool:
    """Add in place, and say whether any total is now above 0."""
    n_positive = 0
    for i in range(len(total)):
        value = total[i] + values[i]
        total[i] = value
        n_positive += value > 0.0
    return n_positive > 0


@kernel
def fill(values: Array, value: float) -> None:
    for i in range(len(values)):
        values[i] = value
