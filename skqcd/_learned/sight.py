"""Say when a stream's own past has left it nearly blind."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from skqcd._baseline.checks import FEWEST_ROWS, BaselineSummary, Finding, each
from skqcd._baseline.incidents import median, usual_spread
from skqcd._baseline.rows import Rows
from skqcd._kernels.learned.constants import BLIND, RANK
from skqcd._kernels.learned.state import VALUE
from skqcd._learned.laws import expected
from skqcd._learned.scorer import LearnedScorer
from skqcd._typing import Floats
from skqcd.exceptions import DataWarning, listing, warn

_SIGHT = (
    "The smallest lasting change that it can see is about {:.3g}, though most of its "
    "values lie within {:.3g} of each other"
)


def check_sight(
    summary: BaselineSummary, scorer: LearnedScorer, phases: np.ndarray, clip: float
) -> Iterator[Finding]:
    streams = scorer.learned.streams
    is_judged = summary.varies & (summary.n_values >= FEWEST_ROWS)
    yield from each(
        is_judged & (streams["is_blind"] > 0),
        "nearly blind",
        True,
        _SIGHT + ": large swings recur in its baseline. Mark them with y if they were "
        "not normal, or explain them with period or covariates.",
        *_sight(scorer),
    )
    if len(scorer.learned.season) > 1:
        yield from _unseen_stops(summary, scorer, phases)
    if clip >= scorer.plan.height and not scorer.is_rolling:
        # The limits allow for a tail like that of t(3). The more rows there were, the
        # better the peaks alone hold off a heavier one.
        third = streams["peaks"][:, :, VALUE, RANK - 1].max(axis=1)
        is_short = summary.n_values < 2 * scorer.plan.spacing
        yield from each(
            is_judged & is_short & (third > np.cbrt(summary.n_values / 2) + 1 / 2),
            "heavy tails",
            True,
            "It has three or more outliers beyond {:.0f} sd, so larger ones may "
            "follow, and raise alarms. Set clip=3 so that no lone value does, or use "
            "bounds=RollingBounds(), which learn how large they get.",
            third,
        )


def report_blindness(scorer: LearnedScorer, names: Sequence[Hashable]) -> None:
    """Warn of the streams that have become nearly blind since the last call."""
    is_unreported = scorer.learned.streams["is_unreported"]
    if not np.count_nonzero(is_unreported):
        return
    blind = np.flatnonzero(is_unreported).tolist()
    is_unreported[:] = 0
    figures = [figure[blind[0]] for figure in _sight(scorer)]
    warn(
        f"The streams {listing(names[s] for s in blind)} have become nearly blind, "
        f"since large swings have kept recurring in them. For {names[blind[0]]!r}: "
        f"{_SIGHT.format(*figures)}. The limits come down slowly. Mark such swings "
        "with y, or fit again on quiet rows.",
        DataWarning,
    )


def _sight(scorer: LearnedScorer) -> tuple[Floats, Floats]:
    """The smallest change that each stream can see, and its noise, in its own units."""
    streams = scorer.learned.streams
    sd = np.median(expected(scorer.plan, scorer.learned, scorer.timing.now)[1], axis=0)
    sd = np.where(streams["is_count"], sd * streams["exposure"], sd)
    return streams["smallest"] * sd, 2 * streams["noise"] * sd


def _unseen_stops(
    summary: BaselineSummary, scorer: LearnedScorer, phases: np.ndarray
) -> Iterator[Finding]:
    """Counts such as a nightly job's: regular by the cycle, and not by the row."""
    n_phases, streams = len(scorer.learned.season), scorer.learned.streams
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
    scores = scorer.learned.fork(False).scores(scorer.plan, stopped, 0, 0)
    evidence = scores.shift[:, -len(streams) :].sum(axis=0)
    is_seen = (evidence >= scorer.plan.height) | (scores.jumps.min(axis=(0, 1)) <= -1)
    yield from each(
        is_regular & ~is_seen,
        "nearly blind",
        True,
        "It has about {:.0f} event(s) in each cycle, yet two whole cycles with none "
        "would raise no alarm, since no single row is sure to have any. Add its rows "
        "up by cycle, and monitor the totals.",
        total,
    )
