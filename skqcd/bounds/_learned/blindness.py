"""Tell the user of streams whose sensitivity is poor, with the likely cause."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from skqcd._baseline.checks import (
    BaselineSummary,
    Finding,
    advised_clip,
    findings_where,
)
from skqcd._baseline.incidents import median, usual_spread
from skqcd._baseline.level import WINSOR
from skqcd._baseline.rows import Rows
from skqcd._mixed_family import ask
from skqcd._typing import Array, Bools, Floats, Ints
from skqcd.bounds._learned.constants import BLIND, FAST, LONG, RANK
from skqcd.bounds._learned.records import VALUE, Plan
from skqcd.bounds._learned.sensitivity import (
    DULL,
    NO_OUTAGE,
    Changes,
    judge_baseline,
    smallest_changes,
    unseen_outages,
)
from skqcd.bounds._learned.state import Learned
from skqcd.bounds._sensitivity import HORIZONS
from skqcd.exceptions import DataWarning, listing, warn

# A stream is well above zero if all but a share `_LOW` of its values are above so much
# of their median. That takes in weekends and holidays, but not uniform noise from 0.
_LOW, _LOW_LEVEL = 0.01, 1 / 15
# A lasting shift is said to go unseen if it must be this many times `min_shift`.
_UNSEEN = 1.5

_SEASON = "A likely cause is the season that was left out"
_OUTLIERS = (
    "A likely cause is outlying rows that recur in its baseline, such as holidays or "
    "incidents. Mark them with y{}."
)
_WANDERING = (
    "A likely cause is large swings of its level. Explain them with covariates, or "
    "mark them with y if they were not normal."
)
_LOWER_SHIFT = (
    "A lower min_shift judges the level over more rows, and finds smaller shifts in "
    "time."
)
_MORE_ROWS = "Smaller ones would take a longer baseline, or memory, to vouch for them."
_FOLLOW = " If its level keeps moving, use bounds=RollingBounds()."
_LOGARITHM = (
    " To be sure of seeing a fall to zero, monitor np.log(X + {:.0e}) as gaussian."
)


def check_sensitivity(
    summary: BaselineSummary,
    plan: Plan,
    learned: Learned,
    phases: Ints,
    clip: float,
    min_shift: Floats,
) -> Iterator[Finding]:
    """Judge each stream's sensitivity after a baseline, and yield what is amiss.

    ``min_shift`` is each stream's as it was asked for, before the fit raised it.
    """
    streams = learned.streams
    streams["trough"] = _troughs(summary)
    judge_baseline(plan, learned.workspace())
    streams["is_unreported"] = 0
    is_judged = summary.is_judged
    is_blind = is_judged & (streams["is_blind"] > 0)
    found = smallest_changes(plan, learned.workspace(), 0.0, plan.height, np.inf)
    for s in np.flatnonzero(is_blind).tolist():
        message = f"{_what_it_sees(learned, found, s)} {_cause(summary, learned, s)}"
        if int(streams["is_blind"][s]) & NO_OUTAGE:
            message += _LOGARITHM.format(1e-9 * found.expected[s])
        yield Finding(s, "nearly blind", True, message)
    yield from _slow(summary, plan, learned, found, is_judged & ~is_blind, min_shift)
    if len(learned.season) > 1:
        yield from _unseen_stops(summary, plan, learned, phases)
    if clip >= plan.height and plan.memory == np.inf:
        yield from _heavy_tails(summary, plan, learned, is_judged)


def report_blindness(
    plan: Plan, learned: Learned, now: float, names: Sequence[Hashable]
) -> None:
    """Warn of the streams that have become nearly blind since the last call."""
    is_unreported = learned.streams["is_unreported"]
    if not np.count_nonzero(is_unreported):
        return
    blind = np.flatnonzero(is_unreported).tolist()
    is_unreported[:] = 0
    found = smallest_changes(plan, learned.workspace(), now, plan.height, np.inf)
    warn(
        f"The streams {listing(names[s] for s in blind)} have become nearly blind, "
        f"since large swings have kept recurring in them. For {names[blind[0]]!r}: "
        f"{_what_it_sees(learned, found, blind[0])} The limits come down slowly. Mark "
        "such swings with y, or fit again on quiet rows.",
        DataWarning,
    )


def _slow(
    summary: BaselineSummary,
    plan: Plan,
    learned: Learned,
    found: Changes,
    among: Bools,
    min_shift: Floats,
) -> Iterator[Finding]:
    """Yield what streams see only slowly. It goes in the report, with no warning."""
    has_season = np.array([one is not None for one in summary.seasons])
    is_slow = among & (_has_outliers(learned.streams)[:, 1] | has_season)
    is_slow &= unseen_outages(plan, learned.workspace(), FAST)
    for s in np.flatnonzero(is_slow).tolist():
        cause = _cause(summary, learned, s)
        message = f"A fall to zero for {FAST} rows may raise no alarm. {cause}"
        yield Finding(s, "nearly blind", False, message)

    beyond_tolerance = found.change[-1] - found.tolerance
    dullest = np.where(found.is_open, beyond_tolerance, 0).max(axis=0)
    asked = np.maximum(learned.streams["min_shift"], 1) * found.sd
    yield from findings_where(
        among & np.isfinite(dullest) & (dullest > _UNSEEN * asked),
        "small shifts unseen",
        False,
        f"In {HORIZONS[-1]} rows it finds lasting shifts only from about {{:.3g}}, or "
        "{:.1f} sd, to allow for wandering of its level. See sensitivity_. {}",
        dullest,
        dullest / found.sd,
        np.where(learned.streams["min_shift"] > min_shift, _MORE_ROWS, _LOWER_SHIFT),
    )


def _heavy_tails(
    summary: BaselineSummary, plan: Plan, learned: Learned, among: Bools
) -> Iterator[Finding]:
    # The limits allow for a tail like that of t(3). The more rows there were, the
    # better the peaks alone hold off a heavier one.
    third = learned.streams["peaks"][:, :, VALUE, RANK - 1].max(axis=1)
    is_short = summary.n_values < 2 * plan.spacing
    yield from findings_where(
        among & is_short & (third > np.cbrt(summary.n_values / 2) + 1 / 2),
        "heavy tails",
        True,
        "It has three or more outliers beyond {:.0f} sd, so larger ones may "
        f"follow, and raise alarms. Set clip={advised_clip(plan.height):.2g} so that "
        "no lone value does, or use bounds=RollingBounds(), which learn how large "
        "they get.",
        third,
    )


def _cause(summary: BaselineSummary, learned: Learned, s: int) -> str:
    """Return the likely causes of a stream's poor sensitivity, with their cures."""
    causes = []
    if (advice := summary.seasons[s]) is not None:
        causes.append(_SEASON + (", so set period." if advice.sets_period else "."))
    if _has_outliers(learned.streams[s : s + 1]).any():
        is_open = summary.days is not None and summary.calendar.holidays is None
        causes.append(_OUTLIERS.format(", or set holidays" * is_open))
    return " ".join(causes) or _WANDERING + _FOLLOW * (not summary.is_rolling)


def _has_outliers(streams: Array) -> Bools:
    """Flag by stream and side whether outlying values recur."""
    return streams["peaks"][:, :, VALUE, RANK - 1] > WINSOR * streams["noise"][:, None]


def _what_it_sees(learned: Learned, found: Changes, s: int) -> str:
    stream, change = learned.streams[s], found.change[HORIZONS.index(LONG), :, s]
    if not stream["is_blind"]:
        return "That lasted for some of these rows, and has passed."
    if int(stream["is_blind"]) & (DULL | NO_OUTAGE) == NO_OUTAGE:
        return (
            f"It is expected at about {found.expected[s]:.3g}, yet a fall to zero for "
            f"{LONG} rows may raise no alarm."
        )
    is_shown = found.is_open[:, s] & np.isfinite(change)
    smallest = change[is_shown].max() if is_shown.any() else np.inf
    outage = " Even a fall to zero may go unseen." * (stream["is_blind"] > DULL).item()
    return (
        f"The smallest lasting change that it can see in {LONG} rows is about "
        f"{smallest:.3g}, though most of its values lie within "
        f"{2 * found.noise[s]:.3g} of each other.{outage}"
    )


def _troughs(summary: BaselineSummary) -> Floats:
    """Return each stream's lower quartile over its median; 0 unless well above zero."""
    x, count = summary.x, summary.n_values
    is_positive = (x <= 0).sum(axis=0) < _LOW * count
    is_positive &= ~np.asarray(ask(summary.family, lambda family: family.squared))
    ordered, count = np.sort(x[:, is_positive], axis=0), count[is_positive]
    low, quartile, middle = (
        ordered[(share * count).astype(int), np.arange(len(count))]
        for share in (_LOW, 0.25, 0.5)
    )
    troughs = np.zeros(len(is_positive))
    troughs[is_positive] = np.where(low >= _LOW_LEVEL * middle, quartile / middle, 0)
    return troughs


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
    is_seen = (evidence >= plan.height) | (scores.filters.min(axis=(0, 1)) <= -1)
    yield from findings_where(
        is_regular & ~is_seen,
        "nearly blind",
        True,
        "It has about {:.0f} event(s) in each cycle, yet two whole cycles with none "
        "would raise no alarm, since no single row is sure to have any. Add its rows "
        "up by cycle, and monitor the totals.",
        total,
    )
