"""How much evidence a stream's quiet rows give at each size, and the bars that follow."""

import numpy as np

from skqcd._basics.typing import Floats
from skqcd._expected.normal import Expected
from skqcd._kernels import sizes
from skqcd._kernels.record import HIGHEST_RANK, N_PEAKS, Record, replay
from skqcd._kernels.sizes import FAR, N_SIZES, WINSOR, Allowance, Plan
from skqcd._quiet.memory import Memory, surprises

# The shape of a stream's law is judged on its latest rows, up to so many.
_SAMPLED_ROWS = 2000


def keep_record(evidence: Floats, count: Floats) -> Record:
    """From plain evidence of shape (rows, sizes, directions, streams)."""
    cells = evidence.shape[1:]
    record = Record(
        *np.zeros((2, N_PEAKS, *cells)), *np.zeros((2, *cells)), np.array(count, float)
    )
    replay(evidence, record)
    return record


def prior_weights(
    plan: Plan, evidence: Floats, memory: Memory, margin: Floats
) -> Floats:
    """The most weight that the two lasting shifts may have: (2, directions, streams).

    The promise rests on exp(evidence) having a mean of at most 1 over quiet rows.
    The weight restores that for the law that the baseline has, and then for its
    memory: a sum of rows that are alike varies more.
    """
    shifts = plan.min_shift * np.array([1, plan.t[19]])[:, None, None]
    tau = np.minimum(
        memory.rows_per_value, np.array([np.inf, plan.t[20]])[:, None, None]
    )
    by_memory = np.minimum(plan.t[18] * (1 + 2 * margin / shifts) / tau, 1)
    return (np.minimum if plan.t[21] else np.multiply)(
        by_memory, _tilt(evidence[-_SAMPLED_ROWS:])
    )


def _tilt(evidence: Floats) -> Floats:
    """The largest w up to 1 at which exp(w × evidence) has a mean of at most 1."""
    flat = evidence.reshape(len(evidence), -1)
    w, open_cells = np.ones(flat.shape[1]), np.arange(flat.shape[1])
    for _ in range(12):  # Newton's method, which closes in from above.
        z = flat[:, open_cells]
        ratios = np.exp(np.minimum(w[open_cells] * z, 100))
        mean = ratios.mean(axis=0)
        is_over = mean > 1.001
        if not is_over.any():
            break
        slope = (z * ratios).mean(axis=0)[is_over] / mean[is_over]
        open_cells = open_cells[is_over]
        w[open_cells] = np.maximum(w[open_cells] - np.log(mean[is_over]) / slope, 0.05)
    return w.reshape(evidence.shape[1:])


def tail_weights(plan: Plan, u: Floats, expected: Expected, jitter: Floats) -> Floats:
    """How far the tails of `FAR` and `SUDDEN` are from normal: (2, directions, streams).

    Geary's ratio of the two mean deviations shows heavy tails, and the third moment
    shows on which side a skewed law has its long one.
    """
    signs = plan.signs[:, None]
    room = sizes.stretch(signs * expected.r[:, None], signs * expected.q[:, None]).mean(
        axis=0
    )
    n = np.maximum(np.isfinite(u).sum(axis=0), 1)
    u = np.clip(u, -WINSOR * room.max(axis=0), WINSOR * room.max(axis=0))
    weights = []
    for values in (u, np.clip(surprises(u) / jitter, -WINSOR, WINSOR)):
        values = np.nan_to_num(values)
        squares = values**2
        sd = np.sqrt(np.maximum(squares.sum(axis=0) / n, 1e-6))
        geary = sd * np.sqrt(2 / np.pi) / np.maximum(abs(values).sum(axis=0) / n, 1e-3)
        skew = signs * (squares * values).sum(axis=0) / n / sd**3 - (room - 1) / 0.6
        weights.append(np.maximum((geary - plan.t[7]) / plan.t[8], (skew - 0.25) / 0.5))
    return np.array(weights)


def heaviness(plan: Plan, tails: Floats) -> Floats:
    """From 0 for a normal tail to 1 for one like t(4). The streams inform each other.

    One baseline in several looks tame by chance, and among many streams those few
    would raise most of the false alarms.
    """
    typical = np.median(tails, axis=-1, keepdims=True)
    return np.clip(np.maximum.accumulate(np.maximum(tails, typical)), 0, 1)


def with_bars(
    plan: Plan, allowance: Allowance, record: Record, units: Floats, n_fitted: Floats
) -> Allowance:
    count = np.maximum(record.count, 1)
    k = np.minimum(sizes.rank(plan, count), HIGHEST_RANK)
    place = np.broadcast_to(k.astype(int) - 1, (1, *allowance.prior.shape))
    peak = np.take_along_axis(record.peaks, place, axis=0)[0]
    bars = np.empty((N_SIZES, *peak.shape[1:]))
    bars[:FAR] = sizes.weight(plan, allowance.prior[:FAR], n_fitted / count, peak[:FAR])
    bars[FAR:] = sizes.reach(plan, allowance.prior[FAR:], peak[FAR:] / units, k / count)
    return allowance._replace(bars=bars)
