"""Watch a run take its rows one at a time, and keep what it saw."""

from typing import Any, NamedTuple

import numpy as np

from skqcd._alarms.policy import Witness
from skqcd._basics.typing import Array, Bools, Floats, Ints
from skqcd._evidence.statistic import Statistic
from skqcd._expected.normal import curve_of
from skqcd._expected.rows import Rows
from skqcd._explaining.limits import limits, need_alone, need_pooled
from skqcd._kernels.curve import link_slope
from skqcd._kernels.learned.state import N_JUMPS
from skqcd._kernels.state import AnyBlock, Scored
from skqcd._learned.solving import jump_limits
from skqcd._learned.statistic import JumpStatistic
from skqcd._learned.weigher import LearnedWeigher
from skqcd._mixed import ask, dispatch
from skqcd._running.monitor import Monitor
from skqcd._running.status import standing

_BLOCK_CELLS = 2**17  # rows × ages × cells that are laid out at once


class Seen(NamedTuple):
    """By row in time order. The first five are in the data's own units, by stream."""

    observed: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    status: Array
    value: Floats  # (rows, streams) what the laws describe, in a row's units
    mean: Floats  # (rows, streams) its expectation
    evidence: Floats  # (rows, lanes) the lane's own CUSUM, at its best size
    small: Floats  # (rows, lanes) the row's own evidence, at the smallest size
    excess: Floats  # (rows, lanes) how far the value is out, on the link's scale
    is_held: Bools  # (rows, lanes) once the row is weighed, before any alarm on it
    threshold: Floats  # (rows,)

    @classmethod
    def blank(cls, observed: Floats, n_directions: int) -> "Seen":
        shape = n_rows, n_streams = observed.shape
        by_lane = n_rows, n_directions * n_streams
        return cls(
            observed=observed,
            expected=np.zeros(shape),
            lower=np.full(shape, -np.inf),
            upper=np.full(shape, np.inf),
            status=np.empty(shape, object),
            value=np.zeros(shape),
            mean=np.zeros(shape),
            evidence=np.zeros(by_lane),
            small=np.zeros(by_lane),
            excess=np.zeros(by_lane),
            is_held=np.zeros(by_lane, bool),
            threshold=np.zeros(n_rows),
        )

    def at(self, rows: slice) -> "Seen":
        """Views, through which these rows can be filled in."""
        parts: list[Array] = [part[rows] for part in self]
        return Seen(*parts)


class Recorder:
    """An `Observer` that fills in ``seen``, whose columns are these ``streams``."""

    def __init__(self, seen: Seen, streams: Ints, with_limits: bool) -> None:
        self._rest, self._streams, self._with_limits = seen, streams, with_limits

    def most_rows(self, monitor: Monitor) -> int:
        return max(_BLOCK_CELLS // monitor.policy.statistic.lanes.sums.size, 1)

    def begin(self, monitor: Monitor, rows: Rows, first_row: int) -> Witness:
        n_rows, n_streams = rows.x.shape
        firsts = np.arange(0, len(monitor.weigher.sign), n_streams)
        self._lanes = (firsts[:, None] + self._streams).ravel()
        self._monitor, self._rows = monitor, rows
        self._lines = monitor.weigher.lines(rows, first_row)
        self._need = np.full(self._lines.slope.shape, np.inf)
        self._scores_needed = np.full((n_rows, n_streams, N_JUMPS), np.inf)
        # Rows that turn out not to be taken are written again with the next block.
        self._seen = self._rest.at(slice(n_rows))
        self._seen.threshold[:] = monitor.model.thresholds(first_row, n_rows)
        self._note_status()
        self._note_values()
        return self._take_row

    def end(self, n_taken: int) -> None:
        if self._with_limits:
            self._note_limits()
        self._rest = self._rest.at(slice(n_taken, None))

    def _take_row(self, statistic: Statistic, block: AnyBlock, i: int) -> bool:
        seen, lanes = self._seen, self._lanes
        if self._with_limits:
            reached = self._take_with_need(statistic, block, i)
        else:
            _, reached = statistic.advance(block, i, i + 1)
        sums = statistic.lanes.sums.reshape(-1, statistic.n_lanes)
        seen.evidence[i] = sums.max(axis=0, initial=0)[lanes]
        if isinstance(block, Scored):
            jumps = block.scores.jumps[i].T[lanes % self._monitor.n_streams]
            jumps = (jumps * self._monitor.weigher.sign[lanes, None]).max(
                axis=1, initial=0
            )
            at_limit = block.at_limit / statistic.sizes.alone
            np.maximum(
                seen.evidence[i],
                np.minimum(at_limit * jumps**2, block.clip),
                out=seen.evidence[i],
            )
        seen.is_held[i] = statistic.lanes.release[lanes]
        return reached

    def _take_with_need(self, statistic: Statistic, block: AnyBlock, i: int) -> bool:
        threshold, was_held = self._seen.threshold[i], statistic.lanes.release > 0
        need = need_alone(statistic, block, threshold)
        if isinstance(statistic, JumpStatistic) and isinstance(block, Scored):
            self._scores_needed[i] = statistic.scores_needed(block, threshold)
        _, reached = statistic.advance(block, i, i + 1)
        if statistic.starts is not None:
            pooled = need_pooled(statistic, block, i, threshold, was_held)
            need = np.minimum(need, pooled)
        self._need[i] = need
        return reached

    def _note_status(self) -> None:
        status, x, streams = self._seen.status, self._rows.x, self._streams
        status[:] = states = standing(self._monitor)[streams]
        is_free = states == "watching"
        status[np.isnan(x[:, streams]) & is_free] = "missing"
        status[_frozen(self._monitor, x)[:, streams] & is_free] = "frozen"

    def _note_values(self) -> None:
        seen, lines, monitor = self._seen, self._lines, self._monitor
        streams, lanes, items = self._streams, self._lanes, self._items()
        of_lane, is_watched = lanes % monitor.n_streams, monitor.weigher.is_watched
        # A stream that gives no evidence may have only a placeholder for its level.
        has_level = is_watched.reshape(-1, monitor.n_streams)[:, streams].any(axis=0)
        level = lines.mean
        if lines.centre is not None:
            level = np.where(self._is_squared(), lines.centre, level)
        seen.expected[:] = np.where(has_level, level[:, streams] * items, np.nan)
        seen.mean[:] = np.where(has_level, lines.mean[:, streams] * items, np.nan)
        seen.value[:] = lines.x[:, streams] * items

        x, mean = lines.x[:, of_lane], lines.mean[:, of_lane]
        slope, pivot, cap = (
            part[:, -1, lanes] for part in (lines.slope, lines.pivot, lines.cap)
        )
        [unit] = dispatch(
            monitor.settings.family,
            lambda family, mean: [link_slope(curve_of(family), mean)],
            lines.mean,
        )
        unit = np.broadcast_to(unit, lines.mean.shape)[:, of_lane]
        with np.errstate(over="ignore", invalid="ignore"):
            seen.small[:] = np.nan_to_num(np.minimum(slope * (x - pivot), cap))
            seen.excess[:] = monitor.weigher.sign[lanes] * (x - mean) / unit

    def _note_limits(self) -> None:
        monitor, centre = self._monitor, self._lines.centre
        lower, upper = limits(self._lines, self._need, monitor.weigher.sign)
        if (scores := self._lines.scores) is not None:
            below, above = jump_limits(scores, self._lines.x, self._scores_needed)
            lower, upper = np.fmax(lower, below), np.fmin(upper, above)
        low, high = monitor.settings.family.support
        lower[lower < low], upper[upper > high] = -np.inf, np.inf
        if centre is not None:  # A variance that falls shows in no one value.
            reach = np.sqrt(np.maximum(upper, 0))
            about_centre = centre - reach, centre + reach
            lower, upper = np.where(self._is_squared(), about_centre, (lower, upper))
        items = np.nan_to_num(self._items(), nan=1.0)
        self._seen.lower[:] = lower[:, self._streams] * items
        self._seen.upper[:] = upper[:, self._streams] * items

    def _items(self) -> Floats:
        """What turns a value per unit of exposure into the data's own."""
        exposure = self._rows.exposure
        if exposure is None:
            return np.ones(())
        is_total = ask(
            self._monitor.settings.family, lambda one: one.of_items == "total"
        )
        return np.where(is_total, exposure, 1)[:, self._streams]

    def _is_squared(self) -> Any:
        return ask(self._monitor.settings.family, lambda family: family.squared)


def _frozen(monitor: Monitor, x: Floats) -> Bools:
    weigher, is_frozen = monitor.weigher, np.zeros(x.shape, bool)
    if isinstance(weigher, LearnedWeigher):
        twin = weigher.fork()
        for i in range(len(x)):
            is_frozen[i] = twin.is_frozen_after(x[i : i + 1])
    return is_frozen
