"""How much evidence quiet rows give at each size, and the bars that follow."""

import numpy as np

from skqcd._basics.typing import Floats
from skqcd._expected.normal import Expected
from skqcd._kernels import sizes
from skqcd._kernels.record import N_PEAKS, Record, replay
from skqcd._kernels.sizes import FAR, N_SIZES, WINSOR, Allowance, Plan
from skqcd._quiet.memory import Memory, surprises

#: The shape of a stream's law is judged on its latest rows, up to so many.
SHAPE_ROWS = 2000
# An alarm comes before a sum is long enough to show all of its memory.
_SHORT_OF_MEMORY = 1.2
# Geary's ratio and the skewness: where a tail begins to count as heavy, and how much
# further it is fully so.
_GEARY, _SKEWNESS = (1.02, 0.05), (0.25, 0.5)


def habit(plan: Plan, n_rows: Floats) -> Floats:
    """What has happened so often is the stream's nature: thrice, or more in long."""
    return np.clip(np.floor(2 + n_rows / (2 * plan.spacing)), 3, N_PEAKS)


def keep_record(evidence: Floats, count: Floats) -> Record:
    """From plain evidence of shape (rows, sizes, directions, streams)."""
    cells = evidence.shape[1:]
    excursion, top = np.zeros((2, *cells))
    record = Record(np.zeros((N_PEAKS, *cells)), excursion, top, count.astype(float))
    replay(evidence, record)
    return record._replace(excursion=np.zeros(cells), top=np.zeros(cells))


def prior_weights(
    plan: Plan, evidence: Floats, memory: Memory, margin: Floats
) -> Floats:
    """The most weight that the two lasting shifts may have: (2, directions, streams).

    The promise rests on exp(evidence) having a mean of at most 1 over quiet rows.
    The weight restores that, for the law that the baseline has and for its memory: a
    sum of rows that are alike varies more. A large shift is a sum of about two.
    """
    shifts = plan.min_shift * np.array([1, sizes.LARGE_SHIFT])[:, None, None]
    alike = np.minimum(memory.rows_per_value, np.array([np.inf, 2])[:, None, None])
    return np.minimum(memory_room(margin, shifts, alike), _tilt(evidence))


def memory_room(margin: Floats, shift: Floats | float, alike: Floats) -> Floats:
    """The weight that a normal law could bear, if so many rows say as much as one."""
    return _SHORT_OF_MEMORY * (1 + 2 * margin / shift) / alike


def _tilt(evidence: Floats) -> Floats:
    """The largest w up to 1 at which exp(w × evidence) has a mean of at most 1."""
    z = np.ascontiguousarray(evidence.reshape(len(evidence), -1).T)
    w, unsettled = np.ones(len(z)), np.arange(len(z))
    for _ in range(12):  # Newton's method, which closes in from above.
        ratios = np.exp(np.clip(w[unsettled, None] * z, -100, 100))
        mean = ratios.mean(axis=1)
        is_over = mean > 1.001
        if not is_over.any():
            break
        z, mean, unsettled = z[is_over], mean[is_over], unsettled[is_over]
        slope = (z * ratios[is_over]).mean(axis=1) / mean
        w[unsettled] = np.maximum(w[unsettled] - np.log(mean) / slope, 0.05)
    return w.reshape(evidence.shape[1:])


def tail_weights(plan: Plan, u: Floats, expected: Expected, jitter: Floats) -> Floats:
    """How heavy the tails of the two far sizes are: (2, directions, streams).

    Geary's ratio of the two mean deviations shows heavy tails, and the skewness
    shows on which side a lopsided law has its long one. What the family itself has of
    either does not count.
    """
    signs = plan.signs[:, None]
    skewness = signs * np.nanmean(expected.r + expected.q, axis=0)
    room = sizes.stretch(skewness, 0.0)
    n = np.maximum(np.isfinite(u).sum(axis=0), 1)
    u = np.clip(u, -WINSOR * room.max(axis=0), WINSOR * room.max(axis=0))
    weights = []
    for values in (u, np.clip(surprises(u) / jitter, -WINSOR, WINSOR)):
        values = np.where(np.isnan(values), 0, values)
        squares = values * values
        sd = np.sqrt(np.maximum(squares.sum(axis=0) / n, 1e-6))
        geary = sd * np.sqrt(2 / np.pi) / np.maximum(abs(values).sum(axis=0) / n, 1e-3)
        skew = signs * (squares * values).sum(axis=0) / n / sd**3 - np.maximum(
            skewness, 0
        )
        by_geary = (geary - 0.1 * (room - 1) ** 2 - _GEARY[0]) / _GEARY[1]
        weights.append(
            np.maximum(by_geary, (skew / room**2 - _SKEWNESS[0]) / _SKEWNESS[1])
        )
    return np.array(weights)


def heaviness(tails: Floats) -> Floats:
    """From 0 for a normal tail to 1 for one like t(4). The streams inform each other.

    One baseline in several looks tame by chance, and among many streams those few
    would raise most of the false alarms.
    """
    typical = np.median(tails, axis=-1, keepdims=True)
    return np.clip(np.maximum.accumulate(np.maximum(tails, typical)), 0, 1)


def bars(
    plan: Plan, allowance: Allowance, record: Record, rank: Floats, units: Floats
) -> Floats:
    """By size, direction and stream, from the peak of this rank in each record."""
    place = np.broadcast_to(rank.astype(int) - 1, (1, *allowance.prior.shape))
    peak = np.take_along_axis(record.peaks, place, axis=0)[0]
    excess = sizes.excess_rate(plan, rank, np.maximum(record.n_values, 1))
    leeway, found = sizes.leeway(plan, excess), np.empty((N_SIZES, *peak.shape[1:]))
    found[:FAR] = sizes.weight(plan, allowance.prior[:FAR], peak[:FAR], excess, leeway)
    found[FAR:] = sizes.reach(plan, allowance.prior[FAR:], peak[FAR:] / units, leeway)
    return found


def two_row_weight(plan: Plan, heaviness: Floats) -> Floats:
    """The most weight for the large shift, given how often two outliers meet.

    Each is as rare as the root of a false alarm, under a tail that falls as a cube.
    """
    shift = sizes.LARGE_SHIFT * plan.min_shift
    evidence = shift * (heaviness * plan.spacing ** (1 / 6) - shift / 2)
    return plan.height / 2 / np.maximum(evidence, plan.height / 2)
