"""The level at which an open episode's stream now stands."""

import math

import numpy as np

from skqcd._baseline.link import IDENTITY, LOG
from skqcd._baseline.model import link_of
from skqcd._episodes.readings import DEVIATION, EXPOSURE, MEAN, SD, X
from skqcd._typing import Floats
from skqcd.families import Family

# Standard errors by which the later rows must differ for the earlier to be left out,
# and standard deviations at which a value is winsorised.
_CLEAR = 3.0
_FEWEST = 8


def present_level(trail: Floats, family: Family) -> tuple[float, float, int] | None:
    """From what is expected to the latest rows that agree; None if there are none.

    The first is the move on the link's scale. The second is that of the centre, for a
    family of squares. The last is the number of those rows.
    """
    rows, centre = trail[np.isfinite(trail[:, [X, MEAN]]).all(axis=1)], 0.0
    if not len(rows):
        return None
    if family.squared:
        rows = rows[-_steady(rows[:, DEVIATION]) :]
        centre = float(_winsorised(rows[:, DEVIATION]).mean())
        rows[:, X] = np.square(rows[:, DEVIATION] - centre)
    rows = rows[-_steady((rows[:, X] - rows[:, MEAN]) / rows[:, SD]) :]
    curve, (x, mean, items) = link_of(family), rows[:, [X, MEAN, EXPOSURE]].T
    if curve.link == IDENTITY:
        return (
            float(np.average(_winsorised(x - mean), weights=items)),
            centre,
            len(rows),
        )
    # As for the rolling level, none of an outcome counts as half of one.
    total, due = (float(items @ (one - curve.low)) for one in (x, mean))
    least, most = 0.5 if curve.is_count else 1e-13 * due, items.sum() * curve.width
    ratio = max(total, least) / due
    if curve.link != LOG:
        ratio *= (most - due) / max(most - total, least)
    return math.log(ratio), centre, len(rows)


def _steady(values: Floats) -> int:
    """How many of the last values share one level, to the nearest half."""
    count = len(values)
    while count >= 2 * _FEWEST:
        recent, half = values[-count:], count // 2
        noise = _spread(np.diff(recent)) / math.sqrt(2) or recent.std()
        # The last few alone must agree too, or a late move would be averaged in.
        if all(
            abs(_winsorised(recent[-n:]).mean() - _winsorised(recent[:half]).mean())
            <= _CLEAR * noise * math.sqrt(1 / n + 1 / half)
            for n in (half, _FEWEST)
        ):
            break
        count = half
    return count


def _spread(values: Floats) -> float:
    return 1.4826 * float(np.median(abs(values - np.median(values))))


def _winsorised(values: Floats) -> Floats:
    middle, reach = np.median(values), _CLEAR * (_spread(values) or np.inf)
    return np.clip(values, middle - reach, middle + reach)
