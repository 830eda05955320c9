"""Find a stream's present level in its open episode's rows, for ``accept``."""

import math

import numpy as np

from skqcd._alarms.readings import DEVIATION, EXPOSURE, MEAN, SD, X
from skqcd._baseline.link import IDENTITY, LOG
from skqcd._baseline.model import link_of
from skqcd._typing import Floats
from skqcd.bounds._scorer import Move
from skqcd.families import Family

# Standard errors by which the later rows must differ for the earlier to be left out,
# and standard deviations at which a value is winsorised.
_CLEAR = 3.0
_FEWEST = 8
# A smaller factor is an outage, and would leave the stream with no noise at all.
_LEAST_FACTOR = 1e-3
# A move does not fit if what it leaves is this many times the usual noise.
_MOST_LEFT = 2.5


def present_level(
    readings: Floats, family: Family, may_scale: bool
) -> tuple[Move, bool] | None:
    """Estimate how far the latest rows lie from what is expected; None if no rows.

    Returns the move, and whether it fits them. They are the latest that share one
    level. If ``may_scale``, real values may move in proportion.
    """
    rows, centre = readings[np.isfinite(readings[:, [X, MEAN]]).all(axis=1)], 0.0
    if not len(rows):
        return None
    if family.squared:
        rows = rows[-_steady(rows[:, DEVIATION]) :]
        centre = float(_winsorised(rows[:, DEVIATION]).mean())
        rows[:, X] = np.square(rows[:, DEVIATION] - centre)
    curve = link_of(family)
    if curve.link == IDENTITY:
        return _shift_or_factor(rows, may_scale)
    rows = rows[-_steady((rows[:, X] - rows[:, MEAN]) / rows[:, SD]) :]
    x, mean, items = rows[:, [X, MEAN, EXPOSURE]].T
    # As for the rolling level, a count of zero is taken as one half.
    total, due = (float(items @ (one - curve.low)) for one in (x, mean))
    least, most = 0.5 if curve.is_count else 1e-13 * due, items.sum() * curve.width
    ratio = max(total, least) / due
    if curve.link != LOG:
        ratio *= (most - due) / max(most - total, least)
    return Move(math.log(ratio), len(rows), centre), True


def _shift_or_factor(rows: Floats, may_scale: bool) -> tuple[Move, bool]:
    """Return a shift of real values, or a factor if that is clearly the likelier."""
    x, mean, sd, items = rows[:, [X, MEAN, SD, EXPOSURE]].T
    count = _steady((x - mean) / sd)
    shift = np.average(_winsorised((x - mean)[-count:]), weights=items[-count:])
    moves = [Move(float(shift), count)]
    if may_scale and (mean > 0).all():
        count = _steady(x / mean)
        ratios, weights = _winsorised((x / mean)[-count:]), (mean / sd)[-count:] ** 2
        if (factor := float(np.average(ratios, weights=weights))) > _LEAST_FACTOR:
            moves.append(Move(0.0, count, factor=factor))

    latest = slice(-max(move.count for move in moves), None)

    def errors(move: Move) -> Floats:
        return ((x - move.effect) / move.factor - mean)[latest] / sd[latest]

    def cost(move: Move) -> float:
        """Return minus a log-likelihood, Student's so that outliers count little."""
        by_row = 3 * np.log1p(errors(move) ** 2 / 5) + math.log(move.factor)
        return float(by_row.sum()) + _CLEAR**2 / 2 * (move.factor != 1)

    move = min(moves, key=cost)
    left = 1.4826 * np.median(abs(errors(move)[-move.count :]))
    return move, move.count < _FEWEST or bool(left <= _MOST_LEFT)


def _steady(values: Floats) -> int:
    """Count the last values that share one level, by halving until they agree."""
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
