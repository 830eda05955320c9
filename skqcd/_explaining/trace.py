"""The run of ``predict``, with all that it saw on each row."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skqcd._alarms.log import alarm_table
from skqcd._data.table import Table
from skqcd._explaining.recorder import Recorder, Seen
from skqcd._running.run import Run
from skqcd._typing import Array, Floats, Ints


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
    def sign(self) -> Ints:
        """By lane."""
        assert self.run.monitor is not None
        return self.run.monitor.scorer.sign

    @property
    def times(self) -> pd.Index:
        """Each row's label, as the alarms give it."""
        index = self.table.index
        positions = self.table.positions(np.arange(len(self.table)))
        return pd.Index(positions) if index is None else index[positions]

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
    """``run`` is a fresh one, and is used up."""
    assert run.monitor is not None
    columns = np.delete(np.arange(len(table.names)), run.columns.context)
    n_directions = len(run.monitor.scorer.sign) // run.monitor.n_streams
    seen = Seen.blank(table.of_columns(columns), n_directions)
    statistic = np.zeros(len(table))
    run.take(table, statistic, Recorder(seen, with_limits))
    alarms = alarm_table(run.log.since(), run.time_dtype)
    alarms["row"] = table.ranks(alarms.ilocs.to_numpy())
    alarms["onset_row"] = table.ranks(alarms.onset_iloc.to_numpy())
    return Trace(run, table, seen, statistic, alarms)


def explanation(traced: Trace) -> pd.DataFrame:
    named = [(row, lane) for lane, row, _ in traced.named]
    return explained_table(explained(traced.seen, named), traced.times, traced.names)


def explained(seen: Seen, named: Iterable[tuple[int, int]]) -> dict[str, Array]:
    """The table's columns, by row and stream. ``named`` has alarms' rows and lanes."""
    status, n_streams = seen.status.copy(), seen.status.shape[1]

    def by_stream(by_lane: Array) -> Array:
        return np.maximum(by_lane[:, :n_streams], by_lane[:, -n_streams:])

    is_held = by_stream(seen.is_held)
    is_held[is_held] = status[is_held] == "watching"
    status[is_held] = "in alarm"
    for row, lane in named:
        status[row, lane % n_streams] = "in alarm"
    return {
        "observed": seen.observed,
        "expected": seen.expected,
        "lower": seen.lower,
        "upper": seen.upper,
        "evidence": by_stream(seen.evidence),
        "status": status,
    }


def explained_table(
    columns: dict[str, Array], times: pd.Index, names: Sequence[Hashable]
) -> pd.DataFrame:
    streams = np.tile(np.arange(len(names)), len(times))
    table = {
        "time": times.repeat(len(names)),
        "stream": pd.Index(names, tupleize_cols=False)[streams],
    }
    for name, column in columns.items():
        table[name] = pd.Series(column.ravel(), dtype=column.dtype, copy=False)
    return pd.DataFrame(table, copy=False)
