"""The groups' tables as one, with the columns of ``by`` in front."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pandas as pd
from sklearn.exceptions import NotFittedError

from skqcd._fleet.member import Member, innermost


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


def status_table(member: Member) -> pd.DataFrame:
    """The detector's own ``status_``, with what only the fleet can know."""
    status: dict[Hashable, str] = {None: "failed"}
    if member.detector is not None:
        status = innermost(member.detector).status_.to_dict()
    if member.error or member.pulse.is_silent:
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
