"""The holds of learned bounds, and the values at which their filters would alarm."""

import numpy as np

from skqcd._typing import Array, Floats
from skqcd.bounds._evidence import (
    Block,
    Holds,
    head_start,
)
from skqcd.bounds._learned import constants as c
from skqcd.bounds._learned.constants import FAST, RETURN
from skqcd.bounds._learned.filters import STEP_SKEW
from skqcd.bounds._learned.holding import gate, has_widened
from skqcd.bounds._learned.laws import denormalised
from skqcd.bounds._learned.records import (
    HOLD,
    LENGTHS,
    MAJORITIES,
    N_JUMPS,
    STEP,
    SUDDEN,
    VALUE,
    FilterScores,
)


class FilterHolds(Holds):
    """Holds whose ``detail`` is a `HOLD` for each stream."""

    @property
    def look_back(self) -> int:
        return c.LONG

    @staticmethod
    def _blank(n_lanes: int, n_streams: int) -> Array:
        detail = np.zeros(n_streams, HOLD)
        detail["suspect_row"] = detail["alarm_row"] = -1
        return detail

    def _copied_detail(self) -> Array:
        # As plain numbers, since numpy copies records one field at a time.
        return self.detail.view(float).copy().view(HOLD)

    def hold_after_alarm(
        self,
        lanes: list[int],
        release: float,
        age: int,
        sums: Floats,
        block: Block,
        i: int,
    ) -> list[int]:
        scores, n_streams, spent = block.evidence, len(self.detail), []
        for lane in lanes:
            k, s = divmod(lane, n_streams)
            hold, shares = self.detail[s], scores.filters[i, :, s]
            if not (hold["wait"] or self.release[s::n_streams].any()):
                hold["high"], hold["n_jumps"] = abs(shares), 1
            hold["age"], hold["sign"] = 0, 1 - 2 * (scores.first_side + k)
            hold["wait"] = max(hold["wait"], c.FEWEST_CALM)
            if not self.release[lane]:
                spent.append(lane)
                self.hold([lane], release, 0)
                self.recovery[lane] = head_start(release, sums[0, lane])
                depth = min(max(hold["sign"] * shares[VALUE], -1), 1)
                # Evidence that took many rows to gather is shallower than its last.
                count = max((age + 1) * c.ROW_SHARE, 1)
                hold["total"][k], hold["n_values"][k] = depth, count
                hold["depth"][k] = depth / count
        return spent

    def let_go(self, streams: list[int] | slice) -> None:
        super().let_go(streams)
        self.detail[streams] = self._blank(0, 1)

    def jump_alarm(self, row: int) -> tuple[float, int, list[int]] | None:
        lanes = np.flatnonzero(self._by_lane("alarm_row") == row)
        if not len(lanes):
            return None
        evidence = self._by_lane("suspect_evidence")[lanes]
        lanes = lanes[np.argsort(-evidence, kind="stable")]
        return (
            float(evidence.max()),
            int(self._by_lane("onset")[lanes[0]]),
            lanes.tolist(),
        )

    def suspects(self, since: int) -> Floats:
        is_recent = self._by_lane("suspect_row") >= since
        return np.where(is_recent, self._by_lane("suspect_evidence"), -np.inf)

    def jump_evidence(self, block: Block) -> Floats:
        # Any finite threshold gives a filter its evidence, if nothing is held.
        scores, thresholds = block.evidence, block.thresholds.clip(max=1e100)
        unclipped = block._replace(thresholds=thresholds, clip=np.inf)
        n_sides = self.release.shape[1] // scores.filters.shape[2]
        shares = [
            (1 - 2 * side)
            * scores.filters
            / self._needed(unclipped, side).swapaxes(1, 2)
            for side in range(scores.first_side, scores.first_side + n_sides)
        ]
        at_limit = thresholds[:, None, None] / block.alone
        with np.errstate(over="ignore"):
            evidence = at_limit * np.dstack(shares).clip(0) ** 2
            most = block.clip * np.array(MAJORITIES)[:, None]
        return np.minimum(evidence, most).max(axis=1)

    def jump_limits(self, block: Block) -> tuple[Floats, Floats]:
        scores = block.evidence
        mean, per_sd = scores.mean, scores.detail["per_sd"]
        with np.errstate(all="ignore"):
            up, down = (
                _nearest(scores, self._needed(block, side), side) for side in (0, 1)
            )
        return mean - down / per_sd, mean + up / per_sd

    def _needed(self, block: Block, side: int) -> Floats:
        """Return the score at which each filter alarms, as (rows, streams, filters)."""
        thresholds = block.thresholds[:, None, None]
        n_rows, n_streams = self.detail.shape
        level = np.sqrt(thresholds / (block.evidence.height * block.alone))
        most = block.alone * block.clip * np.array(MAJORITIES, float)
        level = np.where(most < thresholds, np.inf, level)
        is_held = self.release.reshape(n_rows, -1, n_streams).any(axis=1)
        is_held |= self.detail["wait"] > 0
        wait, age, sign = (self.detail[k][..., None] for k in ("wait", "age", "sign"))
        is_wider = has_widened(wait, sign)
        gates = gate(self.detail["high"], level, is_wider & (side == 0))
        is_filling = age < np.where(is_wider, c.LONG, LENGTHS[N_JUMPS:])
        gates[..., N_JUMPS:][is_filling] = np.inf
        return level * np.where(is_held[..., None], gates, 1)

    def _by_lane(self, field: str) -> Floats:
        return self.detail[field][:, : len(self.release) // len(self.detail)].T.ravel()


def _nearest(scores: FilterScores, needed: Floats, side: int) -> Floats:
    """Return the residual beyond which some filter alarms, with ``side`` as positive.

    This inverts `filters.filter_row`, `filters.score_row` and `runs.score_runs`.
    """
    detail, sign = scores.detail, 1 - 2 * side
    skew, fast, slow = (sign * detail[name] for name in ("skew", "fast", "slow"))
    height, count = needed * detail["limit"][..., side, :], detail["n_averaged"]
    # A run needs only this value to be beyond its limit, if enough others are.
    others = np.minimum.accumulate(sign * detail["middle"][..., side, :], axis=-1)
    runs = np.where(others >= height[..., N_JUMPS:], height[..., N_JUMPS:], np.inf)
    value = np.fmin(height[..., VALUE], runs.min(axis=-1) + detail["rounding"])
    value = denormalised(value + detail["tolerance"][..., side], skew)

    height = height + detail["tolerance"].sum(axis=-1, keepdims=True)
    sudden = denormalised(height[..., SUDDEN] + _deviate(fast, skew), skew)
    skew = STEP_SKEW * skew
    mean = denormalised(height[..., STEP] + _deviate(slow, skew), skew)
    step = np.where(count >= FAST, fast + FAST * (mean - fast), np.inf)
    jump = np.where(count > 0, np.fmin(sudden, step), np.inf)
    # A value that comes back from an excursion is no jump, so the limit lies beyond it.
    is_away = abs(fast) > detail["near"]
    return np.fmin(value, np.where(is_away, np.maximum(jump, RETURN * abs(fast)), jump))


def _deviate(u: Floats, skew: Floats) -> Floats:
    return 2 * u / (1 + np.sqrt(1 + 2 / 3 * np.maximum(skew * u, 0)))
