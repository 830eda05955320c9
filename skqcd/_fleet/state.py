"""A fitted fleet's state, and the tables that show it."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skqcd._alarms.log import alarm_table
from skqcd._data.table import POSITION_DTYPE
from skqcd._detectors.base import BaseCUSUM
from skqcd._fleet.group import GroupState, Step, innermost
from skqcd._fleet.long_table import Roles
from skqcd._fleet.timeline import Timeline
from skqcd.metrics._columns import context_of


class FleetState(NamedTuple):
    """Never changed. A call builds the next one, so an interruption loses nothing."""

    parameters: dict[str, Any]  # as they were at fit
    members: dict[Hashable, GroupState]
    timeline: Timeline = Timeline()
    n_counts: int = 0  # see `zeros.counts_without_zero`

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
            if not _as_list(columns[name]):
                raise ValueError(f"{name} must name at least one column.")
        return cls({"detector": clone(detector), "absent": absent, **columns}, {})

    @property
    def roles(self) -> Roles:
        given = self.parameters
        context = context_of(innermost(given["detector"]))
        by, values = _as_list(given["by"]), _as_list(given["value"])
        return Roles(by, given["time"], values, given["stream"], context)

    @property
    def is_running(self) -> bool:
        return any(one.detector is not None for one in self.members.values())

    @property
    def last(self) -> float | None:
        """The tick up to which no group needs more rows, if there is one."""
        lasts = [one.last for one in self.members.values()]
        known = [one for one in lasts if one is not None]
        return min(known) if known and len(known) == len(lasts) else None

    def step(self, method: str, is_kept: bool = True) -> Step:
        given = self.parameters
        detector, is_open = given["detector"], given["stream"] is not None
        step = Step(method, detector, float(given["absent"]), is_open, is_kept)
        is_pipeline = not isinstance(detector, BaseCUSUM)
        if is_pipeline and (step.is_live or not hasattr(detector, method)):
            raise TypeError(
                f"A fleet of {type(detector).__name__}s has no {method}. Transform the "
                "table first, and give Fleet the detector alone."
            )
        return step

    def no_alarms(self) -> pd.DataFrame:
        dtype = self.timeline.dtype
        return alarm_table([], POSITION_DTYPE if dtype is None else dtype)

    def labels(self, keys: Sequence[Hashable]) -> pd.Index:
        """These groups, by the columns of ``by``."""
        by = _as_list(self.parameters["by"])
        if len(by) == 1:
            return pd.Index(keys, name=by[0], tupleize_cols=False)
        return pd.MultiIndex.from_tuples(keys, names=by)


def _as_list(columns: Any) -> list[Hashable]:
    return list(columns) if isinstance(columns, list) else [columns]


def with_groups(
    labels: pd.Index, tables: Sequence[pd.DataFrame | None], empty: pd.DataFrame
) -> pd.DataFrame:
    """A group with no table has None. ``empty`` serves if they all do."""
    counts = [0 if one is None else len(one) for one in tables]
    given = [one for one in tables if one is not None]
    rows = pd.concat(
        [one for one in given if len(one)] or given[:1] or [empty], ignore_index=True
    )
    keys = labels.repeat(counts).to_frame(index=False)
    keys.columns = [f"{key}_group" if key in rows else key for key in keys]
    return pd.concat([keys, rows], axis=1)


def fitted_table(estimator: Any, attribute: str) -> pd.DataFrame | None:
    """None for a detector that has no such table until it has warmed up."""
    try:
        return getattr(innermost(estimator), attribute)
    except NotFittedError:
        return None


def status_table(member: GroupState) -> pd.DataFrame:
    """The detector's own ``status_``, with what only the fleet can know."""
    status: dict[Hashable, str] = {None: "failed"}
    if member.detector is not None:
        status = innermost(member.detector).status_.to_dict()
    if member.error or member.heartbeat.is_silent:
        word = "failed" if member.error else "missing"
        status = {
            stream: state if state in ("muted", "not watched", "stopped") else word
            for stream, state in status.items()
        }
    status |= dict.fromkeys(member.unwatched, "not watched")
    streams = pd.Index(list(status), tupleize_cols=False)
    return pd.DataFrame({"stream": streams, "status": list(status.values())})


def in_order(keys: Iterable[Any]) -> list[Hashable]:
    """Sorted if they can be, so that it does not matter which group came first."""
    try:
        return sorted(keys)
    except TypeError:
        return list(keys)
