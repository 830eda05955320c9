"""One call of a fleet: run each group's detector on its rows, and gather results."""

import gc
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from skqcd._fleet.group import DetectorCall, GroupState
from skqcd._fleet.group_key import group_key
from skqcd._fleet.long_table import LongTable
from skqcd._fleet.pivot import WideTable
from skqcd._fleet.router import RoutedRows, Router
from skqcd._fleet.state import FleetState, sorted_keys, stack_groups
from skqcd._fleet.timeline import silence_warning, silence_warnings, times_of
from skqcd._fleet.zeros import CHECK_DONE
from skqcd.exceptions import DataWarning, GroupWarning, SkqcdWarning, collected, warn

_BATCH_ROWS = 64
_HOLDS_BACK = " Such a group holds last_time_ back, until it has rows or you drop it."

# A group and its new rows: None if there are none, or a message if they are unreadable.
_Task = tuple[GroupState, WideTable | str | None]


class _Outcome(NamedTuple):
    group: GroupState | None = None  # None if the detector was not called, or failed
    table: pd.DataFrame | None = None
    error: str | None = None
    warnings: Sequence[SkqcdWarning] = ()


class FleetCall:
    """One method run on all groups. It changes nothing: `state` is the next state."""

    def __init__(
        self,
        state: FleetState,
        call: DetectorCall,
        table: LongTable,
        n_jobs: int | None,
        progress: bool = False,
    ) -> None:
        if not table.keys and not call.is_live:
            raise ValueError("X must be a DataFrame with rows in it, but it has none.")
        call = call._replace(streams=frozenset(table.stream_names))
        self._call, self._table, self._router = call, table, Router(state, call, table)
        labels = table.keys if table.labels is None else table.labels
        self._labels = dict(zip(table.keys, labels, strict=True))
        self._routed: dict[Hashable, RoutedRows] = {}
        self._warnings: dict[Hashable, list[SkqcdWarning]] = {}
        keys = self._router.keys
        # The bar counts groups dispatched: not every backend yields results early.
        with tqdm(keys, "Groups", delay=1, disable=not progress) as bar:
            tasks = (self._task(key, state) for key in bar)
            self._outcomes = dict(zip(keys, _run_all(call, tasks, n_jobs), strict=True))
        self.errors = {
            group_key(self._labels.get(key, key)): outcome.error
            for key, outcome in self._outcomes.items()
            if outcome.error
        }
        is_running = call.is_live and state.is_running
        if len(self.errors) == len(keys) > 0 and not is_running:
            raise ValueError(f"Every group failed.\n{self._first_errors()}")
        self.state = self._next_state(state)
        self._warn()

    def table(self) -> pd.DataFrame:
        """Return the groups' result tables as one, with the errors in ``attrs``."""
        outcomes, labels = self._outcomes, self._table.labels
        if labels is None or list(outcomes) != self._table.keys or not outcomes:
            labels = self.state.labels(list(outcomes))
        tables = [one.table for one in outcomes.values()]
        table = stack_groups(labels, tables, self.state.empty_alarms())
        table.attrs["errors"] = self.errors
        return table

    def _task(self, key: Hashable, state: FleetState) -> _Task:
        group = state.groups.get(key, GroupState())
        with collected() as self._warnings[key]:
            try:
                wide, self._routed[key] = self._router.route(key, group)
            except Exception as error:
                return group, _describe(error)
        return group, wide

    def _next_state(self, state: FleetState) -> FleetState:
        router, groups = self._router, dict(state.groups)
        for key, outcome in self._outcomes.items():
            group = outcome.group or groups.get(key, GroupState())
            if outcome.error:
                groups[key] = router.record_failure(key, group, outcome.error)
            else:
                groups[key] = router.record_success(group, self._routed[key])
            self._warnings[key] += outcome.warnings
        if len(groups) > len(state.groups):
            groups = {key: groups[key] for key in sorted_keys(groups)}
        if np.isnan(self._call.absent):
            self._check_heartbeats(groups)
        n_counts = CHECK_DONE if router.omitting_zeros else router.n_counts
        return FleetState(
            state.parameters,
            groups,
            router.timeline.trim(),
            n_counts,
            self._table.day_first,
        )

    def _check_heartbeats(self, groups: dict[Hashable, GroupState]) -> None:
        timeline = self._router.timeline
        for key, group in groups.items():
            before = group.heartbeat
            heartbeat = before if group.error else before.count_missing(timeline)
            if heartbeat is before:
                continue
            groups[key] = group._replace(heartbeat=heartbeat)
            if self._call.is_live and heartbeat.is_silent and not before.is_silent:
                [last] = times_of(np.array([heartbeat.last]), timeline.dtype)
                warning = silence_warning(heartbeat.n_missing, last, _HOLDS_BACK)
                self._warnings.setdefault(key, []).append(warning)
        if not self._call.is_live and self._call.method != "fit":
            for key, rows in self._table.group_rows.items():
                if not self._outcomes[key].error:
                    self._warnings[key] += silence_warnings(
                        rows.times.index, timeline.ticks
                    )

    def _warn(self) -> None:
        for key, warnings in self._warnings.items():
            for warning in warnings:
                warn(f"Group {self._labels.get(key, key)!r}: {warning}", type(warning))
        if omitting := self._router.omitting_zeros:
            warn(
                f"The counts seem to have their zeros left out: none is 0, and rows "
                f"are absent from {len(omitting)} group(s), such as {omitting[0]!r}. "
                "An absent row is taken as missing, so a fall to zero is not seen, and "
                "what is rare looks common. If it means no events, pass absent=0.",
                DataWarning,
            )
        if self.errors:
            has_state = self._call.keeps_detector and self._call.changes_state
            warn(
                f"{len(self.errors)} of {len(self._outcomes)} groups failed and were "
                "not monitored; "
                + ("errors_" if has_state else "attrs['errors'] on the result")
                + f" has them all.{_HOLDS_BACK * has_state}\n{self._first_errors()}",
                GroupWarning,
            )

    def _first_errors(self) -> str:
        return "\n".join(f"- {k!r}: {self.errors[k]}" for k in list(self.errors)[:5])


@contextmanager
def paused_collector() -> Iterator[None]:
    """Pause Python's collector of cycles while a fleet's state is replaced.

    The old state is kept until the new one is whole, which looks like growth, and sets
    off searches of the whole heap. They find nothing, and double the time of a row.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _run_all(
    call: DetectorCall, tasks: Iterator[_Task], n_jobs: int | None
) -> list[_Outcome]:
    if effective_n_jobs(n_jobs) == 1:  # joblib's loop costs too much for one row.
        return [_run(call, task) for batch in _batches(tasks) for task in batch]
    # A detector's arrays must not come back memory-mapped to joblib's temporary files.
    parallel = Parallel(n_jobs, max_nbytes=None)
    return list(parallel(delayed(_run)(call, task) for task in tasks))


def _batches(tasks: Iterator[_Task]) -> Iterator[list[_Task]]:
    """Yield batches: pivoting and monitoring in long turns suits the CPU's cache."""
    batch, n_rows = [], 0
    for group, wide in tasks:
        batch.append((group, wide))
        n_rows += len(wide.rows.index) if isinstance(wide, WideTable) else 1
        if n_rows >= _BATCH_ROWS:
            yield batch
            batch, n_rows = [], 0
    yield batch


def _run(call: DetectorCall, task: _Task) -> _Outcome:
    """Call one group's detector, and return the outcome with any error caught."""
    group, wide = task
    if not isinstance(wide, WideTable):
        return _Outcome(error=wide)
    with collected() as warnings:
        try:
            outcome = _Outcome(*call(group, wide))
        except Exception as error:
            outcome = _Outcome(error=wide.in_own_words(_describe(error)))
    reworded = [type(one)(wide.in_own_words(str(one))) for one in warnings]
    return outcome._replace(warnings=reworded) if warnings else outcome


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
