"""The smallest step that a CUSUM has an even chance of finding in so many rows."""

from typing import NamedTuple

import numpy as np

from skqcd._jit import formula
from skqcd._typing import Bools, Floats, Reals
from skqcd.bounds._laws import Laws

#: The rows within which ``sensitivity_`` asks for an alarm.
HORIZONS = 1, 7, 25, 200
#: Steps are searched between these many standard deviations, by so many bisections.
SMALLEST, LARGEST, BISECTIONS = 1e-3, 1e30, 20
# The mean overshoot of a normal random walk at its two barriers (Siegmund, 1985).
_OVERSHOOT = 1.166


class Sensitivity(NamedTuple):
    """In the data's units, at a typical phase and the usual exposure."""

    change: Floats  # (horizons, lanes) infinite where no step would do
    expected: Floats  # (lanes,)


@formula
def cusum_alarms(
    drift: Reals, sd: Reals, worth: Reals, cap: Reals, height: Reals, n_rows: Reals
) -> Bools:
    """Say whether a CUSUM has about an even chance of reaching ``height`` in time.

    A row's evidence has the mean ``drift`` and the spread ``sd``, and is then cut at
    ``cap``. Correlated rows are each ``worth`` less than one independent row. The run
    length is Siegmund's approximation, from *Sequential Analysis* (1985).
    """
    # What the cap takes off the mean and the spread, by a logistic law for the normal.
    room = 1.7 * (np.minimum(cap, drift + 100 * sd) - drift) / sd
    capped = np.minimum(drift, cap) - sd * np.log1p(np.exp(-np.abs(room))) / 1.7
    below_cap = 1 / (1 + np.exp(np.minimum(-room, 100.0)))
    spread = sd * np.sqrt(below_cap / np.maximum(worth, 1 / n_rows))
    barrier = height / spread + _OVERSHOOT
    t = 2 * barrier * capped / spread
    t = np.maximum(t + 2e-4 * (np.abs(t) < 1e-4), -200.0)
    run_length = 2 * (barrier / t) ** 2 * (np.expm1(-t) + t)
    is_likely = (run_length <= n_rows) | (n_rows * capped >= height)
    return np.logical_and(is_likely, n_rows * cap >= height)


@formula
def evidence_sd(sd: Reals, information: Reals) -> Reals:
    """Return the spread of a row's evidence, as far as it can help towards an alarm.

    A normal log-likelihood ratio with the mean ``-information`` has twice that as its
    variance. Any more lies in a long tail that leads away from the alarm.
    """
    return np.minimum(sd, np.sqrt(2 * np.abs(information)))


def sensitivity_of(laws: Laws, height: float, clip: float) -> Sensitivity:
    """Return what the CUSUMs of these laws can see, each lane at its best size."""
    n_cells, sign = len(laws.sign), laws.sign
    level = laws.pre[:, 0] if laws.level is None else laws.level
    level = np.tile(level, n_cells // level.shape[1])
    phase = np.argsort(level, axis=0, kind="stable")[len(level) // 2]
    cells = np.arange(n_cells)
    mean, scale = level[phase, cells], laws.scale[phase % len(laws.scale), 0, cells]

    # The line of the evidence, averaged over the ages that each horizon reaches.
    slope, pivot = (part[phase, :, cells] for part in laws.line)
    by_age = slope, slope * pivot
    ages = np.minimum(np.arange(max(HORIZONS)), laws.n_ages - 1)
    n_rows = np.array(HORIZONS)[:, None]
    slope, offset = (
        np.cumsum(part.T[ages], axis=0)[n_rows[:, 0] - 1] / n_rows for part in by_age
    )
    # A step can also be taken for a change that began earlier and has reached its last
    # age, if it makes up the evidence that the rows before it have lost.
    lost = np.sum(by_age[1][:, :-1] - by_age[0][:, :-1] * mean[:, None], axis=1)
    slope, offset = (
        np.stack(np.broadcast_arrays(fresh, part[:, -1]))
        for fresh, part in zip((slope, offset), by_age, strict=True)
    )
    heights = height + np.stack([0 * lost, lost.clip(0)])[:, None]
    low, high = (np.resize(edge, n_cells) for edge in laws.family.support)
    room = np.where(sign > 0, high - mean, mean - low)
    unit = abs(laws.post[phase, -1, cells] - mean)

    def is_seen(change: Floats) -> Bools:
        moved = mean + sign * np.minimum(change, room * (1 - 1e-9))
        usual = laws.family.variance(mean, scale)
        sd = evidence_sd(abs(slope) * np.sqrt(usual), offset - slope * mean)
        sd *= np.sqrt(laws.family.variance(moved, scale) / usual)
        return cusum_alarms(slope * moved - offset, sd, 1.0, clip, heights, n_rows)

    with np.errstate(all="ignore"):
        short, enough = (
            np.full(slope.shape, one) * unit for one in (SMALLEST, LARGEST)
        )
        is_possible = is_seen(enough) & (laws.weight > 0)
        for _ in range(BISECTIONS):
            middle = np.sqrt(short) * np.sqrt(enough)
            seen = is_seen(middle)
            short, enough = (
                np.where(seen, short, middle),
                np.where(seen, middle, enough),
            )
    change = np.where(is_possible, np.minimum(enough, room), np.inf).min(axis=0)
    by_lane = change.reshape(len(HORIZONS), -1, laws.n_lanes).min(axis=1)
    return Sensitivity(by_lane, mean[: laws.n_lanes])
