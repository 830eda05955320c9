"""One call of a fleet: hand each group its rows, and gather what comes of them."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from skqcd._fleet.group import GroupState, Step
from skqcd._fleet.group_key import group_key
from skqcd._fleet.heartbeat import silence_warning, silences
from skqcd._fleet.intake import Intake, Share
from skqcd._fleet.long_table import LongTable
from skqcd._fleet.pivot import Wide
from skqcd._fleet.state import FleetState, in_order, with_groups
from skqcd._fleet.timeline import times_of
from skqcd._fleet.zeros import SETTLED
from skqcd.exceptions import DataWarning, GroupWarning, SkqcdWarning, collected, warn

_BATCH_ROWS = 64


class _Outcome(NamedTuple):
    member: GroupState | None = None  # None if the detector was not called, or failed
    table: pd.DataFrame | None = None
    error: str | None = None
    warnings: Sequence[SkqcdWarning] = ()


class FleetCall:
    """Nothing is changed: `state` is the fleet's next, once this has been built."""

    def __init__(
        self,
        state: FleetState,
        step: Step,
        table: LongTable,
        n_jobs: int | None,
        progress: bool = False,
    ) -> None:
        if not table.keys and not step.is_live:
            raise ValueError("X must be a DataFrame with rows in it, but it has none.")
        step = step._replace(streams=frozenset(table.stream_names))
        self._step, self._table, self._intake = step, table, Intake(state, step, table)
        self._labels = dict(zip(table.keys, table.labels, strict=True))
        self._shares: dict[Hashable, Share] = {}
        self._warnings: dict[Hashable, list[SkqcdWarning]] = {}
        keys = self._intake.keys
        # It counts the groups handed out, since not every backend yields results early.
        with tqdm(keys, "Groups", delay=1, disable=not progress) as bar:
            tasks = (
                self._task(key, state.members.get(key, GroupState())) for key in bar
            )
            self._outcomes = dict(zip(keys, _run_all(step, tasks, n_jobs), strict=True))
        self.errors = {
            group_key(self._labels.get(key, key)): outcome.error
            for key, outcome in self._outcomes.items()
            if outcome.error
        }
        is_running = step.is_live and state.is_running
        if len(self.errors) == len(keys) > 0 and not is_running:
            raise ValueError(f"Every group failed.\n{self._first_errors()}")
        self.state = self._next(state)
        self._report()

    def table(self) -> pd.DataFrame:
        """The groups' tables as one."""
        outcomes, labels = self._outcomes, self._table.labels
        if list(outcomes) != self._table.keys or not outcomes:
            labels = self.state.labels(list(outcomes))
        tables = [one.table for one in outcomes.values()]
        table = with_groups(labels, tables, self.state.no_alarms())
        table.attrs["errors"] = self.errors
        return table

    def _task(
        self, key: Hashable, member: GroupState
    ) -> tuple[GroupState, Wide | str | None]:
        with collected() as self._warnings[key]:
            try:
                wide, self._shares[key] = self._intake.of(key, member)
            except Exception as error:
                return member, _in_words(error)
        return member, wide

    def _next(self, state: FleetState) -> FleetState:
        intake, members = self._intake, dict(state.members)
        for key, outcome in self._outcomes.items():
            member = outcome.member or members.get(key, GroupState())
            if outcome.error:
                members[key] = intake.refused(key, member, outcome.error)
            else:
                members[key] = intake.taken(member, self._shares[key])
            self._warnings[key] += outcome.warnings
        if len(members) > len(state.members):
            members = {key: members[key] for key in in_order(members)}
        if np.isnan(self._step.absent):
            self._notice_silences(members)
        n_counts = SETTLED if intake.lacking else intake.n_counts
        return FleetState(
            state.parameters, members, intake.timeline.trimmed(), n_counts
        )

    def _notice_silences(self, members: dict[Hashable, GroupState]) -> None:
        timeline, groups = self._intake.timeline, self._table.groups
        for key, member in members.items():
            heartbeat = (
                member.heartbeat if member.error else member.heartbeat.waited(timeline)
            )
            if heartbeat is member.heartbeat:
                continue
            members[key] = member._replace(heartbeat=heartbeat)
            if (
                self._step.is_live
                and heartbeat.is_silent
                and not member.heartbeat.is_silent
            ):
                [last] = times_of(np.array([heartbeat.last]), timeline.dtype)
                warning = silence_warning(heartbeat.n_missing, last)
                self._warnings.setdefault(key, []).append(warning)
        if not self._step.is_live and self._step.method != "fit":
            for key, group in groups.items():
                if not self._outcomes[key].error:
                    self._warnings[key] += silences(group.times, timeline.ticks)

    def _report(self) -> None:
        for key, warnings in self._warnings.items():
            for warning in warnings:
                warn(f"Group {self._labels.get(key, key)!r}: {warning}", type(warning))
        if lacking := self._intake.lacking:
            warn(
                f"The counts seem to have their zeros left out: none is 0, and rows "
                f"are absent from {len(lacking)} group(s), such as {lacking[0]!r}. An "
                "absent row is taken as missing, so a fall to zero is not seen, and "
                "what is rare looks common. If it means no events, pass absent=0.",
                DataWarning,
            )
        if self.errors:
            has_state = self._step.is_kept and (
                self._step.is_live or self._step.is_fresh
            )
            warn(
                f"{len(self.errors)} of {len(self._outcomes)} groups failed and were "
                "not monitored; "
                + ("errors_" if has_state else "attrs['errors'] on the result")
                + f" has them all.\n{self._first_errors()}",
                GroupWarning,
            )

    def _first_errors(self) -> str:
        return "\n".join(f"- {k!r}: {self.errors[k]}" for k in list(self.errors)[:5])


def _run_all(step: Step, tasks: Iterator[Any], n_jobs: int | None) -> list[_Outcome]:
    if effective_n_jobs(n_jobs) == 1:  # joblib's own loop is slow beside one row.
        return [_run(step, *task) for batch in _batches(tasks) for task in batch]
    # A detector's arrays must not come back as maps of joblib's temporary files.
    parallel = Parallel(n_jobs, max_nbytes=None)
    return list(parallel(delayed(_run)(step, *task) for task in tasks))


def _batches(tasks: Iterator[Any]) -> Iterator[list[Any]]:
    """Pivoting and monitoring take long turns, which suits the CPU's cache."""
    batch, n_rows = [], 0
    for member, wide in tasks:
        batch.append((member, wide))
        n_rows += len(wide.X) if isinstance(wide, Wide) else 1
        if n_rows >= _BATCH_ROWS:
            yield batch
            batch, n_rows = [], 0
    yield batch


def _run(step: Step, member: GroupState, wide: Wide | str | None) -> _Outcome:
    """``wide`` is None if there are no new rows, and text if they cannot be read."""
    if not isinstance(wide, Wide):
        return _Outcome(error=wide)
    with collected() as warnings:
        try:
            return _Outcome(*step(member, wide), None, warnings)
        except Exception as error:
            return _Outcome(None, None, _in_words(error), warnings)


def _in_words(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
