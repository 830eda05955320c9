"""Accept, mute or unmute streams in several groups at once."""

import copy
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skqcd._data.spelling import match_labels
from skqcd._data.to_pandas import as_pandas
from skqcd._fleet.long_table import key_of
from skqcd._fleet.state import FleetState, as_list
from skqcd._monitor.base import BaseCUSUM
from skqcd._monitor.operations import listed, streams_by_name
from skqcd._monitor.run import Run
from skqcd.exceptions import GroupWarning, collected, listing, warn


def apply_to_groups(
    state: FleetState, groups: Any, streams: Any, method: str, *arguments: Any
) -> FleetState:
    """Return the state after the method has run in each group with these streams."""
    keys = list(state.groups) if groups is None else find_groups(state, groups)
    states, unready, n_changed = dict(state.groups), [], 0
    for key, names in _streams_by_group(state, keys, streams).items():
        detector = copy.copy(states[key].detector)
        if detector is None or (
            method == "accept" and not hasattr(detector, "threshold_")
        ):
            unready.append(key)
            continue
        if method == "accept" and (groups is None or streams is None):
            names = _not_muted(detector._run, names)
        try:
            with collected():  # Most streams have nothing to accept: do not warn.
                getattr(detector, method)(names, *arguments)
        except ValueError as error:
            raise ValueError(f"Group {key!r}: {error} No group was changed.") from error
        n_changed += detector._run.history is not states[key].detector._run.history
        states[key] = states[key]._replace(detector=detector)
    if unready and method != "unmute":
        message = (
            f"The groups {listing(unready)} are not watching yet, so there is nothing "
            f"to {method}. Ask again once they are."
        )
        if groups is not None:
            raise ValueError(f"{message} No group was changed.")
        warn(message, GroupWarning)
    if method == "accept" and not n_changed:
        warn("None of these streams has an open episode, so no level was changed.")
    return state._replace(groups=states)


def _not_muted(run: Run, names: list[Hashable]) -> list[Hashable]:
    """Return the names that stand for no muted stream."""
    known, muted = (
        streams_by_name(run),
        {*run.mutes.streams(run.columns.names, run.now)},
    )
    return [name for name in names if muted.isdisjoint(known[name])]


def find_groups(state: FleetState, groups: Any) -> list[Hashable]:
    known = list(state.groups)
    asked = [key_of(one) for one in _one_or_several(groups, state)]
    found = match_labels(asked, known)
    if unknown := [key for key, k in zip(asked, found, strict=True) if k < 0]:
        raise ValueError(
            f"There is no group {listing(unknown)}. The groups are "
            f"{listing(state.groups)}."
        )
    return list(dict.fromkeys(known[k] for k in found))


def _one_or_several(groups: Any, state: FleetState) -> list[Any]:
    """Return groups as a list. With several columns in ``by``, a tuple is one group."""
    groups, n_columns = as_pandas(groups), len(as_list(state.parameters["by"]))
    if isinstance(groups, pd.DataFrame):
        groups = groups[as_list(state.parameters["by"])].to_numpy(object)
    if isinstance(groups, np.ndarray) and groups.ndim == 2:
        return [row[0] if n_columns == 1 else tuple(row) for row in groups.tolist()]
    is_tuple = isinstance(groups, tuple) and len(groups) > 0
    if is_tuple and n_columns > 1 and not isinstance(groups[0], tuple):
        return [groups]
    return listed(groups, state.groups)


def _streams_by_group(
    state: FleetState, keys: list[Hashable], streams: Any
) -> dict[Hashable, list[Hashable]]:
    known: dict[Hashable, Any] = {}
    for key in keys:
        detector = state.groups[key].detector
        if detector is not None and not isinstance(detector, BaseCUSUM):
            raise TypeError("A fleet of pipelines does not run live. Use a detector.")
        run = detector and detector._run
        known[key] = streams_by_name(run) if run else {}
    if streams is None:
        return {key: list(names) for key, names in known.items()}
    anywhere = dict.fromkeys(name for names in known.values() for name in names)
    asked = listed(streams, anywhere)
    if unknown := [name for name in asked if name not in anywhere]:
        raise ValueError(
            f"These groups have no stream {listing(unknown)}. Their streams are "
            f"{listing(anywhere)}. To name groups, use groups=."
        )
    found = {key: [one for one in asked if one in known[key]] for key in keys}
    return {key: names for key, names in found.items() if names}
