"""The run of ``predict``, with all that it saw on each row."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skqcd._alarms.log import alarm_table
from skqcd._basics.typing import Array, Floats, Ints
from skqcd._explaining.recorder import Recorder, Seen
from skqcd._input import Table
from skqcd._running.run import Run
from skqcd.exceptions import collected


@dataclass(eq=False)
class Trace:
    """Its streams and lanes are numbered among those that were followed."""

    run: Run  # after the rows
    table: Table
    streams: Ints  # the run's streams that were followed
    seen: Seen
    statistic: Floats  # (rows,)
    alarms: pd.DataFrame  # with the columns `row` and `onset_row`, in time order

    @property
    def names(self) -> tuple[Hashable, ...]:
        return tuple(self.run.columns.names[s] for s in self.streams.tolist())

    @property
    def sign(self) -> Ints:
        """By lane."""
        assert self.run.monitor is not None
        sign = self.run.monitor.weigher.sign.reshape(-1, self.run.monitor.n_streams)
        return sign[:, self.streams].ravel()

    @property
    def times(self) -> pd.Index:
        """Each row's label, as the alarms give it."""
        index = self.table.index
        positions = self.table.positions(np.arange(len(self.table)))
        return pd.Index(positions) if index is None else index[positions]

    def stream_column(self, streams: Ints) -> pd.Index:
        """These streams' names, of the dtype that all the run's would have."""
        names = pd.Index(self.run.columns.names, tupleize_cols=False)
        return names[self.streams[streams]]

    @cached_property
    def named(self) -> list[tuple[int, int, int]]:
        """Each lane that an alarm names, with the alarm's row and its onset."""
        place = {name: stream for stream, name in enumerate(self.names)}
        sign, wait, found = self.sign, self.run.settings.identify_after, []
        for alarm in self.alarms.itertuples():
            evidence = self.seen.evidence[alarm.onset_row : alarm.row + 1 + wait]
            for name in alarm.streams:
                lanes = np.arange(place[name], len(sign), len(place))
                if alarm.direction != "mixed":
                    lanes = lanes[(sign[lanes] > 0) == (alarm.direction == "up")]
                lane = lanes[evidence[:, lanes].max(axis=0).argmax()]
                found.append((int(lane), alarm.row, alarm.onset_row))
        return found


def trace(run: Run, table: Table, with_limits: bool = True) -> Trace:
    """Follow every stream. ``run`` is a fresh one, and is used up."""
    n_streams = len(table.names) - len(run.columns.context)
    return _follow(run, table, np.arange(n_streams), with_limits)


def trace_alarms(run: Run, table: Table) -> Trace:
    """Follow only the streams that alarms name, which on a wide table are few."""
    scout = run.fork(np.inf)
    with collected():  # The run itself will warn.
        scout.take(table)
    named = {name for alarm in scout.log.since() for name in alarm.streams}
    streams = np.flatnonzero([name in named for name in scout.columns.names])
    return _follow(run, table, streams, with_limits=False)


def _follow(run: Run, table: Table, streams: Ints, with_limits: bool) -> Trace:
    assert run.monitor is not None
    columns = np.delete(np.arange(len(table.names)), run.columns.context)[streams]
    n_directions = len(run.monitor.weigher.sign) // run.monitor.n_streams
    seen = Seen.blank(table.of_columns(columns), n_directions)
    statistic = np.zeros(len(table))
    recorder = Recorder(seen, streams, with_limits) if len(streams) else None
    run.take(table, statistic, recorder)
    alarms = alarm_table(run.log.since(), run.time_dtype)
    alarms["row"] = table.ranks(alarms.ilocs.to_numpy())
    alarms["onset_row"] = table.ranks(alarms.onset_iloc.to_numpy())
    return Trace(run, table, streams, seen, statistic, alarms)


def by_stream(by_lane: Array, n_streams: int) -> Array:
    """The greater of each stream's lanes."""
    return np.maximum(by_lane[:, :n_streams], by_lane[:, -n_streams:])


def explanation(traced: Trace) -> pd.DataFrame:
    seen, n_streams = traced.seen, len(traced.streams)
    status = seen.status.copy()
    status[by_stream(seen.is_held, n_streams) & (status == "watching")] = "in alarm"
    for lane, row, _ in traced.named:
        status[row, lane % n_streams] = "in alarm"
    return pd.DataFrame(
        {
            "time": traced.times.repeat(n_streams),
            "stream": traced.stream_column(np.tile(np.arange(n_streams), len(status))),
            "observed": seen.observed.ravel(),
            "expected": seen.expected.ravel(),
            "lower": seen.lower.ravel(),
            "upper": seen.upper.ravel(),
            "evidence": by_stream(seen.evidence, n_streams).ravel(),
            "status": pd.Series(status.ravel(), dtype=object),
        },
        copy=False,
    )
