"""Convert a fleet to plain data, and back. These field names are the file format.

Times are *ticks*: microseconds since 1970 in UTC, a period's ordinal, or the number
itself. Each detector, the parameter too, is stored and upgraded as one saved alone.
"""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.time_axis import TimeAxis, as_times
from skqcd._fleet.fleet import Fleet
from skqcd._fleet.group import GroupState, RecentDigests
from skqcd._fleet.state import FleetState
from skqcd._fleet.timeline import Heartbeat, Timeline, ticks_of, times_of
from skqcd._io.detector import describe_detector, rebuild_detector
from skqcd._io.records import Data, require


def describe_fleet(fleet: Fleet) -> Data:
    fitted = fleet._state
    return {
        "parameters": _describe_parameters(fleet.get_params(deep=False)),
        "set_since_fit": list(fleet._set_since_fit),
        "fitted": fitted
        and {
            "parameters": _describe_parameters(fitted.parameters),
            "timeline": fitted.timeline._asdict(),
            # The counts seen while none was zero; -1 once that is settled.
            "n_counts": fitted.n_counts,
            "day_first": fitted.day_first,
            "groups": [_describe_group(*one) for one in fitted.groups.items()],
        },
    }


def rebuild_fleet(data: Data, version: int) -> Fleet:
    fleet = Fleet(**_rebuild_parameters(data["parameters"], version))
    if (fitted := data["fitted"]) is not None:
        fleet._state = FleetState(
            _rebuild_parameters(fitted["parameters"], version),
            {one["label"]: _rebuild_group(one, version) for one in fitted["groups"]},
            Timeline(**fitted["timeline"]),
            fitted["n_counts"],
            fitted["day_first"] if version >= 4 else None,
        )
    if data["set_since_fit"]:
        fleet._set_since_fit = tuple(data["set_since_fit"])
    return fleet


def _describe_parameters(parameters: Data) -> Data:
    return parameters | {"detector": describe_detector(parameters["detector"])}


def _rebuild_parameters(data: Data, version: int) -> Data:
    return data | {"detector": rebuild_detector(data["detector"], version)}


def _describe_group(label: Any, group: GroupState) -> Data:
    return {
        "label": label,
        "detector": None
        if group.detector is None
        else describe_detector(group.detector),
        "streams": list(group.streams),
        "unwatched": list(group.unwatched),  # those that its detector would not take
        "early": None  # Its rows while it first warms up, so that a stream can join.
        if group.warmup_rows is None
        else _describe_rows(group.warmup_rows),
        "last": group.last,  # the tick up to which it needs no more rows
        "recent": group.recent._asdict(),  # digests, by which repeats are known
        "pulse": group.heartbeat._asdict(),
        "error": group.error,
    }


def _rebuild_group(data: Data, version: int) -> GroupState:
    recent = RecentDigests(**data["recent"])
    require(recent.digests, recent.ticks.shape, np.int64)
    return GroupState(
        data["detector"] and rebuild_detector(data["detector"], version),
        tuple(data["streams"]),
        tuple(data["unwatched"]),
        data["early"] and _rebuild_rows(data["early"]),
        data["last"],
        recent,
        Heartbeat(**data["pulse"]),
        data["error"],
    )


def _describe_rows(rows: pd.DataFrame) -> Data:
    values = rows.to_numpy()
    axis = as_times(rows.index, "The index") or TimeAxis(rows.index)
    return {
        "ticks": ticks_of(axis.index),
        "dtype": axis.index.dtype,
        "offsets": axis.offsets,
        "columns": rows.columns.tolist(),
        "values": values if values.dtype.kind == "f" else _plain(values),
    }


def _plain(values: Any) -> list[list[Any]]:
    """Return the rows as lists, with decimals as floats, as a detector reads them."""
    return [
        [float(one) if isinstance(one, Decimal) else one for one in row]
        for row in values.tolist()
    ]


def _rebuild_rows(data: Data) -> pd.DataFrame:
    times = TimeAxis(times_of(data["ticks"], data["dtype"]), data["offsets"]).as_index()
    columns = pd.Index(data["columns"], object, tupleize_cols=False)
    return pd.DataFrame(data["values"], times, columns)
