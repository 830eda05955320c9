"""The values at which a row's jumps would have raised an alarm."""

import numpy as np

from skqcd._kernels.learned.constants import FAST, RETURN
from skqcd._kernels.learned.filters import STEP_SKEW
from skqcd._kernels.learned.state import STEP, SUDDEN, VALUE, Scores
from skqcd._typing import Floats


def jump_limits(scores: Scores, x: Floats, needed: Floats) -> tuple[Floats, Floats]:
    """Lower and upper, by row and stream. ``needed`` is each jump's score to alarm."""
    mean, per_sd = scores.mean, scores.detail["per_sd"]
    with np.errstate(all="ignore"):
        up, down = (
            _nearest(scores, (x - mean) * per_sd, needed, side) for side in (0, 1)
        )
    return mean - down / per_sd, mean + up / per_sd


def _nearest(scores: Scores, u: Floats, needed: Floats, side: int) -> Floats:
    """`filters.jumps`, solved for the residual, with this side as the positive one."""
    detail, sign = scores.detail, 1 - 2 * side
    skew, fast, slow = (sign * detail[name] for name in ("skew", "fast", "slow"))
    height, count = needed * detail["limit"][..., side, :], detail["n_averaged"]
    value = _residual(height[..., VALUE] + detail["tolerance"][..., side], skew)

    height = height + detail["tolerance"].sum(axis=-1, keepdims=True)
    sudden = _residual(height[..., SUDDEN] + _deviate(fast, skew), skew)
    mean = _residual(
        height[..., STEP] + _deviate(slow, STEP_SKEW * skew), STEP_SKEW * skew
    )
    step = np.where(count >= FAST, fast + FAST * (mean - fast), np.inf)
    jump = np.where(count > 0, np.fmin(sudden, step), np.inf)
    # A value that comes back from an excursion is no jump.
    back = RETURN * abs(fast)
    is_short_of_it = (jump <= -back) & (sign * u <= -back)
    is_cut = (abs(fast) > detail["near"]) & ~is_short_of_it
    return np.fmin(value, np.where(is_cut, np.maximum(jump, back), jump))


def _deviate(u: Floats, skew: Floats) -> Floats:
    return 2 * u / (1 + np.sqrt(1 + 2 / 3 * np.maximum(skew * u, 0)))


def _residual(deviate: Floats, skew: Floats) -> Floats:
    return deviate * (1 + np.fmax(skew * deviate, 0) / 6)
