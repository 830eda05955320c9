"""A running policy as plain data, and back.

The kernels do not check their indices, so their arrays are checked on the way in.
"""

from typing import Any

import numpy as np

from skqcd._alarms.naming import ArgmaxInquiry, EvidenceInquiry, Inquiry
from skqcd._alarms.policy import Crossing, OpenAlarm, Policy
from skqcd._evidence.statistic import Statistic
from skqcd._kernels.state import COUNT, Lanes
from skqcd._typing import Array

_LANES = ("sums", "since", "release", "recovery", "held_age")
_CROSSING = ("row", "onset", "lanes", "statistic", "threshold")
_EVIDENCE = ("onset", "threshold", "sums", "highest", "row", "jumps")


def pick(source: object, *names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def require(array: Array, shape: tuple[int, ...], dtype: Any = float) -> Array:
    if array.shape != shape or array.dtype != dtype:
        raise ValueError(f"an array is {array.dtype} {array.shape}, not {shape}")
    return array


def to_fields(records: Array) -> dict[str, Array]:
    return {name: records[name].copy() for name in records.dtype.names or ()}


def from_fields(fields: dict[str, Array], dtype: np.dtype, count: int) -> Array:
    records = np.empty(count, dtype)
    for name in dtype.names or ():
        records[name] = require(fields[name], records[name].shape)
    return records


def describe(policy: Policy) -> dict[str, Any]:
    return {
        "statistic": _describe_statistic(policy.statistic),
        "stopped": policy.stopped,
        "open_alarms": [
            {
                **pick(alarm, *_CROSSING),
                "muted": muted,
                "inquiry": _describe_inquiry(inquiry),
            }
            for alarm, inquiry, muted in policy.open_alarms
        ],
    }


def rebuild(data: dict[str, Any], fresh: Policy) -> Policy:
    """``fresh`` is a new policy for the same model, and gives the shapes."""
    open_alarms = [
        OpenAlarm(
            Crossing(*(one[name] for name in _CROSSING)),
            _rebuild_inquiry(one["inquiry"], fresh.statistic),
            one["muted"],
        )
        for one in data["open_alarms"]
    ]
    statistic = _rebuild_statistic(data["statistic"], fresh.statistic)
    return Policy(fresh.terms, statistic, open_alarms, data["stopped"])


def _describe_inquiry(inquiry: Inquiry) -> dict[str, Any]:
    if isinstance(inquiry, ArgmaxInquiry):
        return {"statistic": _describe_statistic(inquiry.statistic)}
    return pick(inquiry, *_EVIDENCE)


def _rebuild_inquiry(data: dict[str, Any], fresh: Statistic) -> Inquiry:
    if "statistic" in data:
        return ArgmaxInquiry(_rebuild_statistic(data["statistic"], fresh))
    return EvidenceInquiry(*(data[name] for name in _EVIDENCE))


def _describe_statistic(statistic: Statistic) -> dict[str, Any]:
    data, starts = pick(statistic.lanes, *_LANES), statistic.starts
    holds = statistic.holds
    data["holds"] = to_fields(holds) if holds.dtype.names else holds
    if starts is not None:
        live = slice(starts.counters[COUNT])
        data["steps"], data["start_rows"] = starts.steps[live], starts.rows[live]
        data["counters"] = starts.counters
    return data


def _rebuild_statistic(data: dict[str, Any], fresh: Statistic) -> Statistic:
    lanes = Lanes(
        **{
            name: require(data[name], like.shape, like.dtype)
            for name, like in pick(fresh.lanes, *_LANES).items()
        }
    )
    if not ((lanes.held_age >= 0) & (lanes.held_age < len(lanes.sums))).all():
        raise ValueError("a held stream has an impossible age")
    if fresh.holds.dtype.names:
        holds = from_fields(data["holds"], fresh.holds.dtype, len(fresh.holds))
    else:
        holds = require(data["holds"], fresh.holds.shape)
    if fresh.starts is None:
        return type(fresh)(fresh.subsets, fresh.sizes, lanes, holds, None)
    counters = require(data["counters"], fresh.starts.counters.shape, np.int64)
    count = int(counters[COUNT])
    like = fresh.starts.steps
    steps = require(data["steps"], (count, like.shape[1]), like.dtype)
    rows = require(data["start_rows"], (count,), np.int64)
    starts = fresh.starts._replace(steps=steps, rows=rows, counters=counters)
    return type(fresh)(fresh.subsets, fresh.sizes, lanes, holds, starts).fork()
