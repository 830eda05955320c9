"""Move a stream's learned level at the operator's word."""

import numpy as np

from skqcd._learned.scorer import LearnedScorer
from skqcd._learned.state import Learned

# The open mean and the running means are of residuals from the old level.
_RESTARTED = (
    *("open_total", "open_base", "open_items", "open_time", "open_count"),
    *("n_averaged", "fast", "slow", "wander", "previous"),
)


def with_level(
    scorer: LearnedScorer, stream: int, effect: float, centre: float, count: int
) -> LearnedScorer:
    """Moved by ``effect`` on the link's scale, and the centre of squares by ``centre``.

    Its season, spread and limits stay as they were learned. Its margin grows if
    ``count`` values say less of the level than its baseline did.
    """
    parts = {"learned": _moved(scorer.learned, stream, effect)}
    own = parts["learned"].streams[stream]
    wider = np.maximum(scorer.plan.quantile / np.sqrt(count) - own["error"], 0)
    own["error"] += wider
    own["margin"] += wider[:, None]
    if scorer.centre is not None and scorer.is_squared[stream]:
        parts["centre"] = _moved(scorer.centre, stream, centre)
    return scorer.changed(**parts)


def _moved(learned: Learned, s: int, effect: float) -> Learned:
    streams = learned.streams.copy()
    one = streams[s]
    one["level"] += effect
    # The means that a rolling level is the median of, as if it had always been there.
    line = one["level"] + one["slope"] * (one["times"] - one["anchor"])
    one["means"] = np.where(np.isnan(one["means"]), np.nan, line)
    for name in _RESTARTED:
        one[name] = 0
    return learned._replace(streams=streams)
