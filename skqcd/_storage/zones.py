"""A time zone as the name of its rules, or else as its fixed offset."""

import datetime
from typing import Any

import pandas as pd


def describe(zone: datetime.tzinfo) -> str | list[Any] | None:
    """None if the zone cannot be built again from plain data."""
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


def rebuild(data: str | list[Any]) -> datetime.tzinfo:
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
        rebuild(name)
    except (KeyError, TypeError, ValueError):
        return None
    return name
