"""What an operator may do to a running monitor: accept a level, mute and unmute.

Each of those returns a new run, and leaves the one that it was given as it is.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skqcd._alarms.present_level import present_level
from skqcd._alarms.tracker import ACCEPTED, MUTED
from skqcd._data.columns import NO_COLUMN
from skqcd._data.mute_times import read_number, read_time
from skqcd._data.spelling import KnownLabels, match_labels
from skqcd._data.times import place_of
from skqcd._mixed_family import member_of
from skqcd._monitor.run import Run
from skqcd.bounds._scorer import Moves
from skqcd.exceptions import listing, warn


def accept(run: Run, which: Any) -> Run:
    if which is None:
        raise ValueError("accept needs the streams whose level is to be normal.")
    streams, names = find_streams(run, which), run.columns.names
    _check_acceptable(run, streams)
    run, tracker = run.fork(), run.history.episodes
    assert run.monitor is not None
    assert tracker is not None
    log = tracker.applied(run.settings, run.cursor.n_rows).log
    newest = {one.episode.stream: one for one in log.open}
    moved = [stream for stream in streams if stream in newest]
    moves = {}
    for stream in moved:
        family = member_of(run.settings.family, stream)
        may_scale = run.monitor.scorer.moves_in_proportion
        found = present_level(newest[stream].readings, family, may_scale)
        if found is None:
            raise ValueError(
                f"The present level of {names[stream]!r} is not known, since it has "
                "had no value lately. Give partial_fit some more rows first."
            )
        moves[stream], fits = found
        if not fits:
            warn(
                f"One shift does not fit the latest rows of {names[stream]!r}, since "
                "its season or its noise has changed too. Its level has been moved, "
                "but it will probably alarm again. Fit again on rows since the change."
            )
    if moves:
        run.monitor.move_levels(Moves.of(moves))
    # Of a column's categories, it is enough that one has changed.
    sources = run.columns.sources
    has_changed = np.isin(sources, sources[moved])
    if idle := [names[s] for s in streams if not has_changed[s]]:
        warn(
            f"The streams {listing(idle)} have no open episode, so their level counts "
            "as normal already, and is left as it is."
        )
    return _dismissed(run, moved, ACCEPTED)


def mute(run: Run, which: Any, until: Any, since: Any) -> Run:
    streams, now = find_streams(run, which), run.now
    names = [run.columns.names[s] for s in streams]
    begin, end = _read_window(run, since, until)
    if end <= now:
        last = run.cursor.watermark.trusted if run.layout.clock else f"{now:.15g}"
        raise ValueError(
            f"until is {until!r}, but the rows up to {last} have come already. "
            "Give a later time, or leave it out and call unmute when it is over."
        )
    if end <= begin:
        raise ValueError(
            f"until must come after since; got since={since!r} and until={until!r}."
        )
    run = run.fork()
    if begin > now:
        run.mutes = run.mutes.planned(names, begin, end)
    else:  # Undated rows may number themselves from 0 again.
        run.mutes = run.mutes.begun(names, now if run.layout.clock else -np.inf, end)
        _silence(run, streams)
    return run


def begin_planned_mutes(run: Run, place: float) -> None:
    """Begin the mutes that the next row falls in. It changes ``run``, a fork."""
    run.mutes, names = run.mutes.beginning(place)
    _silence(run, [s for s, name in enumerate(run.columns.names) if name in names])


def unmute(run: Run, which: Any) -> Run:
    names = [run.columns.names[s] for s in find_streams(run, which)]
    run = run.fork()
    run.mutes = run.mutes.without(names)
    return run


def find_streams(run: Run, which: Any) -> list[int]:
    """Return the named streams' positions. None means all; a column, its streams."""
    columns = run.columns
    if which is None:
        return list(range(len(columns.names)))
    known = streams_by_name(run)
    asked = listed(which, known)
    if unknown := [name for name in asked if name not in known]:
        raise ValueError(
            f"There is no stream {listing(unknown)}. The streams are "
            f"{listing(columns.names)}."
        )
    return sorted({stream for name in asked for stream in known[name]})


def streams_by_name(run: Run) -> dict[Hashable, list[int]]:
    columns = run.columns
    known: dict[Hashable, list[int]] = {}
    for stream, column in enumerate(columns.sources.tolist()):
        source = [] if column == NO_COLUMN else [columns.labels[column]]
        for name in dict.fromkeys([columns.names[stream], *source]):
            known.setdefault(name, []).append(stream)
    return known


def listed(which: Any, known: Any) -> list[Any]:
    """Return one name or several as a list, spelled as in ``known``.

    A tuple that is known is one name.
    """
    names, is_one = list(known), not pd.api.types.is_list_like(which)
    is_one = is_one or (type(which) is tuple and KnownLabels(names).find(which) >= 0)
    asked = [which] if is_one else [*which]
    found = zip(asked, match_labels(asked, names), strict=True)
    return [name if k < 0 else names[k] for name, k in found]


def _check_acceptable(run: Run, streams: Sequence[int]) -> None:
    monitor, settings, names = run.monitor, run.settings, run.columns.names
    assert monitor is not None
    if not settings.needs_baseline:
        raise ValueError(
            "KnownBounds state what is normal, so there is no learned level to move. "
            "State the new level in the bounds and fit again, or mute the stream."
        )
    if monitor.policy.stopped:
        raise ValueError(
            "The monitor is learning all its levels again already."
            if settings.after_alarm == "refit"
            else "The monitor has stopped, as after_alarm='stop' asks. Call fit again."
        )
    silent = set(run.mutes.streams(names, run.now))
    if muted := [names[s] for s in streams if s in silent]:
        raise ValueError(
            f"The streams {listing(muted)} are muted, so their present level is not "
            "known. Call unmute, and accept the episode that follows."
        )
    monitor.scorer.check_movable([member_of(settings.family, s) for s in streams])


def _read_window(run: Run, since: Any, until: Any) -> tuple[float, float]:
    """Return the places at which a mute begins and ends; infinite where not given."""
    cursor, zone, places = run.cursor, run.layout.zone, [-np.inf, np.inf]
    is_elapsed, now = cursor.time_dtype.kind == "m", cursor.last_time
    for k, (name, value) in enumerate([("since", since), ("until", until)]):
        if value is not None and run.layout.clock is None:
            places[k] = read_number(name, value)
        elif value is not None:
            now = read_time(name, value, is_elapsed, zone, now)
            places[k] = place_of(now)
    return places[0], places[1]


def _silence(run: Run, streams: list[int]) -> None:
    """Clear what these streams have shown so far, as their mute begins."""
    if run.monitor is not None:
        _dismissed(run, streams, MUTED)
        run.monitor.scorer = run.monitor.scorer.without_recent(streams)


def _dismissed(run: Run, streams: list[int], outcome: str) -> Run:
    """Clear these streams' evidence and holds, close their episodes; return the run."""
    assert run.monitor is not None
    run.monitor.policy.dismiss(streams, run.cursor.n_rows - 1)
    run.history = run.history.closing(streams, outcome)
    return run
