"""Follow the run of ``predict`` row by row, and keep what it saw."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from skqcd._alarms.log import alarm_table
from skqcd._alarms.policy import Witness
from skqcd._basics.typing import Array, Bools, Floats, Ints
from skqcd._evidence.learned import LearnedWeigher
from skqcd._evidence.statistic import Statistic
from skqcd._expected.rows import Rows
from skqcd._explaining.limits import limits, need_alone, need_pooled
from skqcd._input import Table
from skqcd._kernels.state import AnyBlock
from skqcd._running.monitor import Monitor
from skqcd._running.run import Run
from skqcd._running.status import standing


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
    excess: Floats  # (rows, lanes) the value's distance from its mean, on that scale
    is_held: Bools  # (rows, lanes) once the row is weighed, before any alarm on it
    threshold: Floats  # (rows,)


@dataclass(eq=False)
class Trace:
    run: Run  # after the rows
    table: Table
    seen: Seen
    statistic: Floats  # (rows,)
    alarms: pd.DataFrame  # with the columns `row` and `onset_row`, in time order

    @property
    def names(self) -> tuple[Hashable, ...]:
        return self.run.columns.names

    @property
    def times(self) -> pd.Index:
        """Each row's label, as the alarms give it."""
        positions, index = (
            self.table.positions(np.arange(len(self.table))),
            self.table.index,
        )
        return pd.Index(positions) if index is None else index[positions]

    @property
    def named(self) -> list[tuple[int, int, int]]:
        """Each lane that an alarm names, with the alarm's row and its onset."""
        place = {name: stream for stream, name in enumerate(self.names)}
        assert self.run.monitor is not None
        sign, seen, found = self.run.monitor.weigher.sign, self.seen, []
        for alarm in self.alarms.itertuples():
            rows = slice(
                alarm.onset_row, alarm.row + 1 + self.run.settings.identify_after
            )
            for name in alarm.streams:
                lanes = np.arange(place[name], len(sign), len(place))
                if alarm.direction != "mixed":
                    lanes = lanes[(sign[lanes] > 0) == (alarm.direction == "up")]
                lane = lanes[seen.evidence[rows, lanes].max(axis=0).argmax()]
                found.append((int(lane), alarm.row, alarm.onset_row))
        return found


class _Recorder:
    """An `Observer`. ``blocks`` gets what was seen of each block."""

    def __init__(self, with_limits: bool) -> None:
        self.with_limits = with_limits
        self.blocks: list[Seen] = []

    def begin(self, monitor: Monitor, rows: Rows, first_row: int) -> Witness:
        self.monitor, self.rows, n_rows = monitor, rows, len(rows.x)
        self.lines, self.states = (
            monitor.weigher.lines(rows, first_row),
            standing(monitor),
        )
        self.thresholds = np.resize(monitor.model.thresholds(first_row, n_rows), n_rows)
        self.is_frozen = _frozen(monitor, rows.x)
        self.need = np.full(self.lines.slope.shape, np.inf)
        self.evidence = np.zeros((n_rows, len(monitor.weigher.sign)))
        self.is_held = np.zeros(self.evidence.shape, bool)
        return self._take_row

    def _take_row(self, statistic: Statistic, block: AnyBlock, i: int) -> bool:
        threshold, was_held = self.thresholds[i], statistic.lanes.release > 0
        if self.with_limits:
            self.need[i] = need_alone(statistic, block, threshold)
        _, reached = statistic.advance(block, i, i + 1)
        if self.with_limits and statistic.starts is not None:
            pooled = need_pooled(statistic, block, i, threshold, was_held)
            np.minimum(self.need[i], pooled, out=self.need[i])
        sums = statistic.lanes.sums.reshape(-1, statistic.n_lanes)
        sums.max(axis=0, initial=0, out=self.evidence[i])
        self.is_held[i] = statistic.lanes.release > 0
        return reached

    def end(self, n_taken: int) -> None:
        lines, weigher, x = self.lines, self.monitor.weigher, self.rows.x
        family, n_lanes = self.monitor.settings.family, len(weigher.sign)
        lower, upper = limits(lines, self.need, weigher.sign)
        low, high = family.support
        lower, upper = (
            np.where(lower < low, -np.inf, lower),
            np.where(upper > high, np.inf, upper),
        )
        is_known = self.states == "watching"
        is_fitted = weigher.is_watched.reshape(-1, x.shape[1]).any(axis=0) | is_known
        expected = mean = np.where(is_fitted, lines.mean, np.nan)
        if lines.centre is not None:  # A variance that falls shows in no one value.
            expected = np.where(is_fitted, lines.centre, np.nan)
            reach = np.sqrt(np.maximum(upper, 0))
            lower, upper = lines.centre - reach, lines.centre + reach
        items, exposure = np.ones_like(x), self.rows.exposure
        if exposure is not None:
            items = (
                exposure
                if family.of_items == "total"
                else np.where(np.isnan(exposure), np.nan, items)
            )

        states = np.where(np.isnan(x) & is_known, "missing", self.states)
        states[self.is_frozen & is_known] = "frozen"
        n_sides = n_lanes // x.shape[1]
        slope, pivot, cap = (
            part[:, -1, :n_lanes] for part in (lines.slope, lines.pivot, lines.cap)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            small = np.minimum(slope * (np.tile(lines.x, n_sides) - pivot), cap)
            excess = slope * np.tile(lines.x - lines.mean, n_sides)
        seen = Seen(
            x * items,
            expected * items,
            lower * items,
            upper * items,
            states,
            lines.x * items,
            mean * items,
            self.evidence,
            np.nan_to_num(small),
            excess,
            self.is_held,
            self.thresholds,
        )
        self.blocks.append(Seen(*(part[:n_taken] for part in seen)))


def _frozen(monitor: Monitor, x: Floats) -> Bools:
    weigher, is_frozen = monitor.weigher, np.zeros(x.shape, bool)
    if isinstance(weigher, LearnedWeigher):
        twin = weigher.fork()
        for i in range(len(x)):
            is_frozen[i] = twin.is_frozen_after(x[i : i + 1])
    return is_frozen


def trace(run: Run, table: Table, with_limits: bool = True) -> Trace:
    """``run`` is a fresh one, and is used up."""
    recorder, statistic = _Recorder(with_limits), np.zeros(len(table))
    run.take(table, statistic, recorder)
    if not recorder.blocks:
        assert run.monitor is not None
        nothing = np.empty((0, len(run.columns.names)))
        lanes = np.empty((0, len(run.monitor.weigher.sign)))
        recorder.blocks.append(Seen(*[nothing] * 7, *[lanes] * 4, nothing[:, 0]))  # type: ignore[arg-type]
    seen = Seen(*map(np.concatenate, zip(*recorder.blocks, strict=True)))
    seen = seen._replace(observed=table.rows(0, len(table))[:, run.columns.streams])
    alarms = alarm_table(run.log.since(), run.time_dtype)
    alarms["row"] = table.ranks(alarms.ilocs.to_numpy())
    alarms["onset_row"] = table.ranks(alarms.onset_iloc.to_numpy())
    return Trace(run, table, seen, statistic, alarms)


def by_stream(by_lane: Array, n_streams: int) -> Array:
    """The greater of each stream's lanes."""
    return by_lane.reshape(len(by_lane), by_lane.shape[1] // n_streams, n_streams).max(
        axis=1
    )


def explanation(traced: Trace) -> pd.DataFrame:
    seen, n_streams = traced.seen, len(traced.names)
    status = seen.status.astype(object)
    status[by_stream(seen.is_held, n_streams).astype(bool) & (status == "watching")] = (
        "in alarm"
    )
    for lane, row, _ in traced.named:
        status[row, lane % n_streams] = "in alarm"
    streams: Ints = np.tile(np.arange(n_streams), len(status))
    return pd.DataFrame(
        {
            "time": traced.times.repeat(n_streams),
            "stream": pd.Index(traced.names, tupleize_cols=False)[streams],
            **{name: getattr(seen, name).ravel() for name in Seen._fields[:4]},
            "evidence": by_stream(seen.evidence, n_streams).ravel(),
            "status": status.ravel(),
        }
    )
