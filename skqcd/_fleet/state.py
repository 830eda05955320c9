"""A fitted fleet's state, and the tables that show it."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skqcd._alarms.log import alarm_table
from skqcd._data.table import POSITION_DTYPE
from skqcd._fleet.group import DetectorCall, GroupState, inner_detector
from skqcd._fleet.long_table import ColumnRoles, Known, LongTable
from skqcd._fleet.timeline import Timeline
from skqcd._monitor.base import BaseCUSUM
from skqcd.metrics._columns import context_of


class FleetState(NamedTuple):
    """Immutable fitted state. A call builds the next, so interrupting it is safe."""

    parameters: dict[str, Any]  # as they were at fit
    groups: dict[Hashable, GroupState]
    timeline: Timeline = Timeline()
    n_counts: int = 0  # see `zeros.counts_without_zero`
    day_first: bool | None = None  # of dates such as 03/04/2025

    @classmethod
    def empty(cls, detector: Any, absent: Any, **columns: Any) -> "FleetState":
        if isinstance(detector, type) or not hasattr(detector, "fit_predict"):
            raise TypeError(
                f"detector must be a detector such as RobustCUSUM(); got {detector!r}."
            )
        if not isinstance(absent, Real) or abs(absent) == float("inf"):
            raise ValueError(
                "absent must be NaN, if a value with no row is missing, or the number "
                f"that it stands for, such as 0; got {absent!r}."
            )
        for name in ("by", "value"):
            if not as_list(columns[name]):
                raise ValueError(f"{name} must name at least one column.")
        return cls({"detector": clone(detector), "absent": absent, **columns}, {})

    @property
    def roles(self) -> ColumnRoles:
        given = self.parameters
        context = context_of(inner_detector(given["detector"]))
        by, values = as_list(given["by"]), as_list(given["value"])
        return ColumnRoles(by, given["time"], values, given["stream"], context)

    def read(self, X: Any, y: Any = None) -> LongTable:
        """Return a long table, with its groups and dates read as the earlier were."""
        return LongTable(X, self.roles, Known(self.groups, self.day_first), y)

    @property
    def is_running(self) -> bool:
        return any(one.detector is not None for one in self.groups.values())

    @property
    def last(self) -> float | None:
        """The tick up to which no group needs more rows, if there is one."""
        lasts = [one.last for one in self.groups.values()]
        known = [one for one in lasts if one is not None]
        return min(known) if known and len(known) == len(lasts) else None

    def detector_call(self, method: str, keeps_detector: bool = True) -> DetectorCall:
        given = self.parameters
        detector, absent = given["detector"], float(given["absent"])
        has_stream_column = given["stream"] is not None
        call = DetectorCall(method, detector, absent, has_stream_column, keeps_detector)
        is_pipeline = not isinstance(detector, BaseCUSUM)
        if is_pipeline and (call.is_live or not hasattr(detector, method)):
            raise TypeError(
                f"A fleet of {type(detector).__name__}s has no {method}. Transform the "
                "table first, and give Fleet the detector alone."
            )
        return call

    def empty_alarms(self) -> pd.DataFrame:
        dtype = self.timeline.dtype
        return alarm_table([], POSITION_DTYPE if dtype is None else dtype)

    def labels(self, keys: Sequence[Hashable]) -> pd.Index:
        """Return an index of these groups, named for the columns of ``by``."""
        by = as_list(self.parameters["by"])
        if len(by) == 1:
            return pd.Index(keys, name=by[0], tupleize_cols=False)
        return pd.MultiIndex.from_tuples(keys, names=by)


def stack_groups(
    labels: pd.Index, tables: Sequence[pd.DataFrame | None], empty: pd.DataFrame
) -> pd.DataFrame:
    """Stack the groups' tables behind their labels; use ``empty`` if all are None."""
    counts = [0 if one is None else len(one) for one in tables]
    given = [one for one in tables if one is not None]
    rows = pd.concat(
        [one for one in given if len(one)] or given[:1] or [empty], ignore_index=True
    )
    keys = labels.repeat(counts).to_frame(index=False)
    keys.columns = [f"{key}_group" if key in rows else key for key in keys]
    return pd.concat([keys, rows], axis=1)


def fitted_table(estimator: Any, attribute: str) -> pd.DataFrame | None:
    """Return this table of a detector, or None if it must warm up first."""
    try:
        return getattr(inner_detector(estimator), attribute)
    except NotFittedError:
        return None


def status_table(group: GroupState) -> pd.DataFrame:
    """Return the detector's ``status_``, with the fleet's failures and silences."""
    status: dict[Hashable, str] = {None: "failed"}
    if group.detector is not None:
        status = inner_detector(group.detector).status_.to_dict()
    if group.error or group.heartbeat.is_silent:
        problem = "failed" if group.error else "missing"
        status = {
            stream: state if state in ("muted", "not watched", "stopped") else problem
            for stream, state in status.items()
        }
    status |= dict.fromkeys(group.unwatched, "not watched")
    streams = pd.Index(list(status), tupleize_cols=False)
    return pd.DataFrame({"stream": streams, "status": list(status.values())})


def sorted_keys(keys: Iterable[Any]) -> list[Hashable]:
    """Return the keys sorted if possible, so that order of arrival does not matter."""
    try:
        return sorted(keys)
    except TypeError:
        return list(keys)


def as_list(columns: Any) -> list[Hashable]:
    return list(columns) if isinstance(columns, list) else [columns]
