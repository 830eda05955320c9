"""Run a fitted detector over given rows, for `explain`, the plots and `score`."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from skqcd._alarms.explain import Explanation, explain_block, explanation_table
from skqcd._alarms.history import BlockResult
from skqcd._data.columns import FINITE, NO_EXPOSURE
from skqcd._data.table import Layout, Table
from skqcd._monitor.chunk import monitor_chunk
from skqcd._monitor.new_streams import admit_columns
from skqcd._monitor.run import Run
from skqcd._typing import Bools, Floats, Ints
from skqcd.bounds._scorer import Detail
from skqcd.exceptions import DataWarning, warn
from skqcd.metrics._events import match


@dataclass(eq=False)
class Replay:
    """A run of ``predict``, with all that it saw on each row."""

    run: Run  # after the rows
    table: Table
    seen: Explanation
    alarms: pd.DataFrame  # with the columns `row` and `onset_row`, in time order

    @classmethod
    def of(cls, run: Run, table: Table, with_limits: bool = True) -> Self:
        """Monitor the table with ``run``, a restarted run that this changes."""
        run, table = _one_hot_encoded(run, table)
        detail = Detail(statistic=True, trace=True, limits=with_limits)
        keep = functools.partial(explain_block, with_limits=with_limits)
        parts = monitor_chunk(run, table, None, detail, keep)
        alarms = run.alarm_table()
        alarms["row"] = table.ranks(alarms.ilocs.to_numpy())
        alarms["onset_row"] = table.ranks(alarms.onset_iloc.to_numpy())
        seen = Explanation.joined(parts, len(run.columns.names))
        return cls(run, table, seen, alarms)

    def explanation(self) -> pd.DataFrame:
        """Return the table of `explain`."""
        columns = self.seen.columns((row, lane) for lane, row, _ in self.named)
        return explanation_table(columns, self.times, self.names)

    @property
    def names(self) -> tuple[Hashable, ...]:
        return self.run.columns.names

    @property
    def sign(self) -> Ints:
        """Each lane's direction: 1 for up and -1 for down."""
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


def statistic_by_row(run: Run, table: Table) -> Floats:
    """Monitor the table with a restarted run, and return the statistic on each row."""
    statistic, first_row = np.zeros(len(table)), run.cursor.n_rows

    def keep(result: BlockResult) -> None:
        begin = result.first_row - first_row
        statistic[begin : begin + result.block.n_rows] = result.block.statistic

    monitor_chunk(run, table, None, Detail(statistic=True), keep)
    return statistic


def default_score(run: Run, table: Table, changed: Bools | None) -> float:
    """Monitor the table with a restarted run, and return the score of its alarms."""
    if not len(table):
        raise ValueError("X has no rows to score.")
    first_row = run.cursor.n_rows
    if changed is None:
        statistic = statistic_by_row(run, table)
    else:
        monitor_chunk(run, table)
    ilocs = [one.ilocs for one in run.history.alarms.since()]
    rows = table.ranks(np.array(ilocs, np.int64))
    if changed is not None:
        return match(changed, rows).score()

    assert run.monitor is not None
    at_risk = len(table)
    if len(rows) and run.settings.after_alarm == "stop":
        at_risk = int(rows[0]) + 1
    log_expected = math.log(at_risk / run.settings.arl)
    if len(rows):
        return -abs(math.log(len(rows)) - log_expected)
    # No alarm: false alarms thin out as exp(-threshold), so the nearest miss tells
    # what fraction of one there was. A higher threshold then scores lower.
    nearest = (statistic - run.monitor.rule.thresholds(first_row, len(table))).max()
    return -abs(max(float(nearest), -1e6) - log_expected)


def warn_of_hindsight(run: Run, table: Table) -> None:
    """Warn if rolling bounds have already learned from rows as late as these.

    ``table`` must be in time order. The rows of `fit` do not count: any estimator may
    be asked about its own sample.
    """
    last = run.cursor.watermark.trusted
    if last is None or not (run.settings.is_rolling and table.is_timed and len(table)):
        return
    if n_seen := int((table.index_in_order() <= last).sum()):
        warn(
            f"The rolling bounds have learned from the rows up to {last}, and {n_seen} "
            "of these are no later. They are judged by the bounds as they now stand, "
            "so a past change may vanish or turn round. For what the monitor saw at "
            "the time, use episodes_, alarms_ and latest_.",
            DataWarning,
        )


def _one_hot_encoded(run: Run, table: Table) -> tuple[Run, Table]:
    """Return the run and table with a column for each stream of categories or blanks.

    A replay's streams are fixed, so a column whose type is undecided is left blank.
    """
    if run.settings.types is None and run.columns.indicators is None:
        return run, table
    admit_columns(run, table)
    columns, types = run.columns, run.settings.types
    is_open = [bool(types and types.is_undecided(name)) for name in columns.labels]
    if columns.indicators is None and not (
        types and any(map(types.is_categorical, columns.labels))
    ):
        return run, table
    columns.checked(table, 0, len(table))
    values = replace(table, order=None).rows(0, len(table.values))
    context = columns.context
    x, names = columns.observed(values), columns.names
    is_own = [names[s] == columns.labels[k] for s, k in enumerate(columns.sources)]
    x[:, np.take(is_open, columns.sources) & is_own] = np.nan

    labels = (*names, *(columns.labels[k] for k in context.tolist()))
    place = np.full(len(columns.labels) + 1, NO_EXPOSURE)
    place[context] = np.arange(len(names), len(labels))
    run.columns = columns._replace(
        labels=labels,
        watched=np.arange(len(names)),
        exposure=None if columns.exposure is None else place[columns.exposure],
        covariates=None if columns.covariates is None else place[columns.covariates],
        allowed=FINITE,
        indicators=None,
    )
    run.layout = Layout.of(labels, *run.layout[1:])
    run.settings = replace(run.settings, types=None)
    values = np.hstack([x, values[:, context]])
    return run, Table(values, labels, table.index, table.axis, order=table.order)
