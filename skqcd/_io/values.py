"""Python values as JSON. What JSON lacks becomes ``{"$": kind, "value": ...}``."""

import datetime
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skqcd import bounds
from skqcd._typing import Array
from skqcd.families import FAMILIES

_FAMILY_NAMES = {cls: name for name, cls in FAMILIES.items()}
_COLLECTIONS = {cls.__name__: cls for cls in (tuple, set, frozenset)}

_READERS: dict[str, Callable[[Any], Any]] = {
    **_COLLECTIONS,
    "float": float,
    "dict": dict,
    "range": lambda parts: range(*parts),
    "objects": lambda items: np.array(items, dtype=object),
    "series": lambda parts: pd.Series(
        parts[1], pd.Index(parts[0], tupleize_cols=False)
    ),
    "frame": pd.DataFrame,
    "bounds": lambda parts: _bounds_classes()[parts[0]](**parts[1]),
    "family": lambda name: FAMILIES[name](),
    "dtype": pd.api.types.pandas_dtype,
    "zoned dtype": lambda parts: pd.DatetimeTZDtype(*parts),
    "zone": lambda data: _rebuild_zone(data),
    "interval": lambda parts: pd.Interval(*parts),
    "missing": {"NA": pd.NA, "NaT": pd.NaT}.__getitem__,
    "timestamp": lambda parts: _timestamp(*parts),
    "timedelta": lambda parts: pd.Timedelta(np.timedelta64(*parts)),
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "date": datetime.date.fromisoformat,
    "offset": pd.tseries.frequencies.to_offset,
}


def encode(value: Any, arrays: dict[str, Array], where: str) -> Any:
    """Return ``value`` as JSON data, with its arrays moved into ``arrays``.

    ``where`` names the value in error messages.
    """
    if isinstance(value, np.generic) and value.dtype.kind not in "Mm":
        value = value.item()
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$": "float", "value": str(value)}
    if isinstance(value, list):
        return [encode(item, arrays, where) for item in value]
    if isinstance(value, dict) and all(isinstance(k, str) and k != "$" for k in value):
        return {key: encode(item, arrays, key) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype != object:
        name = f"arrays/{len(arrays)}.npy"
        arrays[name] = np.asarray(value, order="C")
        return {"$": "array", "value": name}
    kind, parts = _take_apart(value)
    if kind is None:
        raise TypeError(
            f"Cannot save {where}, which holds {value!r:.100}: the file has room for "
            "data only. Replace it with plain data (numbers, tables, ByAge, a named "
            "time zone), or store this detector with pickle."
        )
    return {"$": kind, "value": encode(parts, arrays, where)}


def decode(value: Any, read_array: Callable[[str], Array]) -> Any:
    if isinstance(value, list):
        return [decode(item, read_array) for item in value]
    if not isinstance(value, dict):
        return value
    if "$" not in value:
        return {key: decode(item, read_array) for key, item in value.items()}
    read = read_array if value["$"] == "array" else _READERS[value["$"]]
    return read(decode(value["value"], read_array))


def _bounds_classes() -> dict[str, type]:
    """Return the classes that `skqcd.bounds` offers. A file may name no others."""
    return {name: one for name, one in vars(bounds).items() if isinstance(one, type)}


def _take_apart(value: Any) -> tuple[str | None, Any]:
    kind = type(value)
    if value is pd.NA or value is pd.NaT:
        return "missing", "NA" if value is pd.NA else "NaT"
    if kind in _COLLECTIONS.values():
        return kind.__name__, list(value)
    if isinstance(value, BaseEstimator) and kind in _bounds_classes().values():
        return "bounds", [kind.__name__, value.get_params(deep=False)]
    if kind in _FAMILY_NAMES:
        return "family", _FAMILY_NAMES[kind]
    match value:
        case dict():
            return "dict", [list(item) for item in value.items()]
        case range():
            return "range", [value.start, value.stop, value.step]
        case pd.Interval():
            return "interval", [value.left, value.right, value.closed]
        case np.ndarray() | pd.Index():
            return "objects", value.tolist()
        case pd.Series():
            return "series", [value.index.tolist(), value.tolist()]
        case pd.DataFrame():
            return "frame", {name: value[name].to_numpy() for name in value}
    return _take_time_apart(value)


def _take_time_apart(value: Any) -> tuple[str | None, Any]:
    match value:
        case datetime.datetime() | np.datetime64():
            stamp = pd.Timestamp(value)
            return "timestamp", [int(stamp.asm8.view("i8")), stamp.unit, stamp.tz]
        case datetime.timedelta() | np.timedelta64():
            span = pd.Timedelta(value)
            return "timedelta", [int(span.asm8.view("i8")), span.unit]
        case datetime.date():
            return "date", value.isoformat()
        case pd.Period():
            return "period", [value.ordinal, value.freqstr]
        case pd.offsets.BaseOffset():
            return _if_readable("offset", value.freqstr)
        case datetime.tzinfo():
            zone = _describe_zone(value)
            return None if zone is None else "zone", zone
        case pd.DatetimeTZDtype():
            return "zoned dtype", [value.unit, value.tz]
        case np.dtype() | pd.api.extensions.ExtensionDtype():
            return _if_readable("dtype", str(value))
    return None, None


def _if_readable(kind: str, name: str) -> tuple[str | None, str]:
    try:
        _READERS[kind](name)
    except (KeyError, TypeError, ValueError):
        return None, name
    return kind, name


def _timestamp(count: int, unit: Any, zone: Any) -> pd.Timestamp:
    stamp = pd.Timestamp(np.datetime64(count, unit))
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def _describe_zone(zone: datetime.tzinfo) -> str | list[Any] | None:
    """Return a time zone as plain data, or None if it could not be rebuilt from it."""
    library = type(zone).__module__.partition(".")[0]
    if library == "dateutil":
        if type(zone).__name__ == "tzlocal":
            return "tzlocal()"
        if path := getattr(zone, "_filename", None):
            return _if_known("dateutil/" + path.rpartition("zoneinfo/")[2])
    # Never str(zone): a fixed offset may be named "CET", and so is a set of rules.
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return _if_known(name)
    if (offset := zone.utcoffset(None)) is None:
        return None
    return [offset.total_seconds(), zone.tzname(None)]


def _rebuild_zone(data: str | list[Any]) -> datetime.tzinfo:
    if isinstance(data, str):
        if (zone := pd.Timestamp(0, tz=data).tz) is None:
            raise ValueError(f"there is no time zone {data!r}")
        return zone
    seconds, name = data
    plain = datetime.timezone(datetime.timedelta(seconds=seconds))
    if name in (None, str(plain)):
        return plain
    return datetime.timezone(plain.utcoffset(None), name)


def _if_known(name: str) -> str | None:
    try:
        _rebuild_zone(name)
    except (KeyError, TypeError, ValueError):
        return None
    return name
