"""Warn of streams that have lost their sensitivity, or are frozen at one value."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._baseline.checks import FEWEST_ROWS, BaselineSummary, Finding, findings_where
from skqcd._baseline.incidents import median, usual_spread
from skqcd._baseline.rows import Rows
from skqcd._jit import kernel
from skqcd._typing import Bools, Floats, Ints
from skqcd.bounds._learned.constants import BLIND, RANK
from skqcd.bounds._learned.records import VALUE, Plan
from skqcd.bounds._learned.state import Learned, expected
from skqcd.exceptions import DataWarning, listing, warn

_SMALLEST_CHANGE = (
    "The smallest lasting change that it can see is about {:.3g}, though most of its "
    "values lie within {:.3g} of each other"
)


def check_sensitivity(
    summary: BaselineSummary, plan: Plan, learned: Learned, phases: Ints, clip: float
) -> Iterator[Finding]:
    streams = learned.streams
    is_judged = summary.varies & (summary.n_values >= FEWEST_ROWS)
    yield from findings_where(
        is_judged & (streams["is_blind"] > 0),
        "nearly blind",
        True,
        _SMALLEST_CHANGE
        + ": large swings recur in its baseline. Mark them with y if they were "
        "not normal, or explain them with period or covariates.",
        *_smallest_change(plan, learned, 0.0),
    )
    if len(learned.season) > 1:
        yield from _unseen_stops(summary, plan, learned, phases)
    if clip >= plan.height and plan.memory == np.inf:
        # The limits allow for a tail like that of t(3). The more rows there were, the
        # better the peaks alone hold off a heavier one.
        third = streams["peaks"][:, :, VALUE, RANK - 1].max(axis=1)
        is_short = summary.n_values < 2 * plan.spacing
        yield from findings_where(
            is_judged & is_short & (third > np.cbrt(summary.n_values / 2) + 1 / 2),
            "heavy tails",
            True,
            "It has three or more outliers beyond {:.0f} sd, so larger ones may "
            "follow, and raise alarms. Set clip=3 so that no lone value does, or use "
            "bounds=RollingBounds(), which learn how large they get.",
            third,
        )


def report_blindness(
    plan: Plan, learned: Learned, now: float, names: Sequence[Hashable]
) -> None:
    """Warn of the streams that have become nearly blind since the last call."""
    is_unreported = learned.streams["is_unreported"]
    if not np.count_nonzero(is_unreported):
        return
    blind = np.flatnonzero(is_unreported).tolist()
    is_unreported[:] = 0
    figures = [figure[blind[0]] for figure in _smallest_change(plan, learned, now)]
    warn(
        f"The streams {listing(names[s] for s in blind)} have become nearly blind, "
        f"since large swings have kept recurring in them. For {names[blind[0]]!r}: "
        f"{_SMALLEST_CHANGE.format(*figures)}. The limits come down slowly. Mark "
        "such swings with y, or fit again on quiet rows.",
        DataWarning,
    )


def _smallest_change(plan: Plan, learned: Learned, now: float) -> tuple[Floats, Floats]:
    """Return each stream's smallest detectable change and noise, in its own units."""
    streams = learned.streams
    sd = np.median(expected(plan, learned, now)[1], axis=0)
    sd = np.where(streams["is_count"], sd * streams["exposure"], sd)
    return streams["smallest"] * sd, 2 * streams["noise"] * sd


def _unseen_stops(
    summary: BaselineSummary, plan: Plan, learned: Learned, phases: Ints
) -> Iterator[Finding]:
    """Yield a finding for regular counts that could stop without an alarm.

    A nightly job's are an example: each cycle has events, but no one row is sure to.
    """
    n_phases, streams = len(learned.season), learned.streams
    starts = np.flatnonzero(np.diff(phases) < 0) + 1
    if len(starts) <= RANK:
        return
    totals = np.add.reduceat(np.nan_to_num(summary.x).clip(0, 1e100), starts)[:-1]
    total = median(totals)
    is_regular = (total > BLIND * usual_spread(totals - total)) & (total > 0)
    is_regular &= (streams["watched"][:, 1] > 0) & (median(summary.x) == 0)
    if not is_regular.any():
        return
    stopped = Rows(
        np.zeros((2 * n_phases, len(streams))), np.arange(2 * n_phases) % n_phases
    )
    scores = learned.fork(False).scores(plan, stopped, 0, 0)
    evidence = scores.shift[:, -len(streams) :].sum(axis=0)
    is_seen = (evidence >= plan.height) | (scores.jumps.min(axis=(0, 1)) <= -1)
    yield from findings_where(
        is_regular & ~is_seen,
        "nearly blind",
        True,
        "It has about {:.0f} event(s) in each cycle, yet two whole cycles with none "
        "would raise no alarm, since no single row is sure to have any. Add its rows "
        "up by cycle, and monitor the totals.",
        total,
    )


#: A stream counts as frozen once it has repeated one value this many times.
FROZEN_AFTER = 50
# A stream whose baseline has this many repeats in a row counts as often constant.
_OFTEN_CONSTANT = 12


class Repeats(NamedTuple):
    """Each stream's runs of one repeated value. All the fields are by stream."""

    last: Floats  # the last value that was not missing
    run: Floats  # how often it has been repeated
    longest: Floats  # the longest run in the baseline
    patience: Floats  # the run at which the stream counts as frozen
    n_frozen: Floats  # how often it has reached that

    @classmethod
    def of(cls, x: Floats) -> "Repeats":
        """Count a baseline's repeats. A stream that is often constant never freezes."""
        is_same, longest = x[1:] == x[:-1], np.zeros(x.shape[1])
        has_any = is_same.any(axis=0)
        total = np.cumsum(is_same[:, has_any], axis=0)
        ended = np.maximum.accumulate(total * ~is_same[:, has_any], axis=0)
        longest[has_any] = (total - ended).max(axis=0, initial=0)
        is_often = 2 * is_same.sum(axis=0) >= np.isfinite(x).sum(axis=0)
        is_often |= longest >= _OFTEN_CONSTANT
        run, n_frozen = np.zeros((2, x.shape[1]))
        patience = np.where(is_often, np.inf, FROZEN_AFTER)
        return cls(np.full_like(run, np.nan), run, longest, patience, n_frozen)


@kernel
def track_repeats(x: Floats, repeats: Repeats, runs: Floats, exempt: Floats) -> None:
    """Count each stream's repeats; ``runs``, unless empty, gets the count on each row.

    Repeats of a stream's value in ``exempt`` do not count.
    """
    last, run, _, patience, n_frozen = repeats
    if len(last) == 1 and not len(runs):  # The same, with its state in registers.
        previous, length, count = last[0], run[0], 0
        for value in x[:, 0]:
            previous, length = _repeated(value, previous, length, exempt[0])
            count += (length == patience[0]) & (value == value)
        last[0], run[0], n_frozen[0] = previous, length, n_frozen[0] + count
        return
    for i in range(len(x)):
        row = x[i]
        for s in range(len(row)):
            last[s], run[s] = _repeated(row[s], last[s], run[s], exempt[s])
            n_frozen[s] += (run[s] == patience[s]) & (row[s] == row[s])
        if len(runs):
            for s in range(len(row)):
                runs[i, s] = run[s]


@kernel
def _repeated(
    value: float, last: float, run: float, exempt: float
) -> tuple[float, float]:
    """Return the new last value and its run. A missing value changes neither."""
    length = run + 1.0 if (value == last) & (value != exempt) else 0.0
    return (value, length) if value == value else (last, run)


def report_frozen(
    repeats: Repeats, can_freeze: Bools, names: Sequence[Hashable]
) -> None:
    """Warn of the streams that have frozen since the last call."""
    streams = np.flatnonzero(repeats.n_frozen * can_freeze).tolist()
    repeats.n_frozen[:] = 0
    if streams:
        warn(
            f"The streams {listing(names[s] for s in streams)} are frozen: each has "
            f"repeated one value {FROZEN_AFTER} times, as it never did in its "
            "baseline. Check the sensor or the feed, since a stuck value hides any "
            "change.",
            DataWarning,
        )
