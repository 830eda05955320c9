"""Convert named tuples and dataclasses to plain data, and back, field by field.

A field's name and position are therefore part of the file format. The kernels do not
check their indices, so arrays are checked when they are read.
"""

import functools
from dataclasses import is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from skqcd._alarms.episode import Episode, OpenEpisode
from skqcd._alarms.readings import N_COLUMNS
from skqcd._alarms.tracker import Closing, Incidents, Opening
from skqcd._data.clock import Clock
from skqcd._data.schedule import AXES, Schedule
from skqcd._data.season import KINDS, Season
from skqcd._data.times import Period, Times
from skqcd._data.watermark import SuspectGap, Watermark
from skqcd._typing import Array

Data = dict[str, Any]

#: Records that are saved as a list of their values. The others are saved as a dict.
_AS_LISTS = Times, Period, SuspectGap, Episode, Opening, Closing, Incidents
#: Fields that the file knows by another name.
_SAVED_NAMES: dict[type, dict[str, str]] = {
    OpenEpisode: {"readings": "trail"},
    Clock: {"closures": "lulls"},
    Watermark: {"suspect_gaps": "leaps", "misdated": "strays"},
}


def to_data(value: Any, kind: Any = None) -> Any:
    """Return a record, or a value whose annotation is ``kind``, as plain data."""
    kind = kind or type(value)
    if value is not None and get_origin(kind) is tuple:
        return [to_data(item, get_args(kind)[0]) for item in value]
    if value is None or not (known := _fields(kind)):
        return value
    data = {saved: to_data(getattr(value, name), own) for name, saved, own in known}
    return list(data.values()) if kind in _AS_LISTS else data


def from_data(data: Any, kind: Any) -> Any:
    """Rebuild a value of type ``kind`` from the result of `to_data`."""
    if data is not None and get_origin(kind) is tuple:
        return tuple(from_data(item, get_args(kind)[0]) for item in data)
    if data is None or not (known := _fields(kind)):
        return data
    items = data if kind in _AS_LISTS else [data[saved] for _, saved, _ in known]
    record = kind(
        *(from_data(item, own) for item, (*_, own) in zip(items, known, strict=True))
    )
    _check(record)
    return record


@functools.cache
def _fields(kind: Any) -> list[tuple[str, str, Any]]:
    """Return each field's name, saved name and type; none if ``kind`` is no record."""
    if not (is_dataclass(kind) or hasattr(kind, "_fields")):
        return []
    saved = _SAVED_NAMES.get(kind, {})
    return [
        # Of ``X | None``, only X matters.
        (
            name,
            saved.get(name, name),
            get_args(own)[0] if isinstance(own, UnionType) else own,
        )
        for name, own in get_type_hints(kind).items()
    ]


def _check(record: Any) -> None:
    match record:
        case Times(local, elapsed):
            for part in (local, elapsed):
                require(part, (len(local),), np.int64)
        case Season() if record.kind not in KINDS or record.length < 1:
            raise ValueError("the season is impossible")
        case Schedule(axis, step, cycle, _, edges):
            if axis not in AXES or not min(step, cycle) > 0:
                raise ValueError("the schedule is impossible")
            require(edges, (max(len(edges), 1),))
        case OpenEpisode(readings=readings):
            require(readings, (len(readings), N_COLUMNS))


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
