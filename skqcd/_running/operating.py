"""What an operator may do to a running monitor: accept a level, mute and unmute.

Each function returns a new run, and leaves the one that it was given as it is.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skqcd._baseline.link import IDENTITY
from skqcd._baseline.model import link_of
from skqcd._data.mutes import place_of, read_until
from skqcd._episodes.ledger import ACCEPTED, MUTED, Closing
from skqcd._episodes.present import present_level
from skqcd._evidence.laws import Laws
from skqcd._evidence.stated import StatedScorer
from skqcd._fitting.model import Scorer
from skqcd._learned.accepting import with_level
from skqcd._learned.scorer import LearnedScorer
from skqcd._mixed_family import member_of
from skqcd._running.run import Run
from skqcd.exceptions import listing, warn


def accept(run: Run, which: Any) -> Run:
    if which is None:
        raise ValueError("accept needs the streams whose level is to be normal.")
    streams, names = find_streams(run, which), run.columns.names
    _check_acceptable(run, streams)
    run, journal = run.fork(np.inf), run.journal
    assert run.monitor is not None
    assert journal is not None
    book = journal.entered(run.settings, run.n_rows).book
    newest = {course.episode.stream: course for course in book.open}
    moved = [stream for stream in streams if stream in newest]
    for stream in moved:
        move = present_level(
            newest[stream].trail, member_of(run.settings.family, stream)
        )
        if move is None:
            raise ValueError(
                f"The present level of {names[stream]!r} is not known, since it has "
                "had no value lately. Give partial_fit some more rows first."
            )
        run.monitor.scorer = _moved(run.monitor.scorer, stream, *move)
    # Of a column's categories, it is enough that one has changed.
    sources = run.columns.sources
    if idle := [names[s] for s in streams if sources[s] not in sources[moved]]:
        warn(
            f"The streams {listing(idle)} have no open episode, so their level counts "
            "as normal already, and is left as it is."
        )
    return _dismissed(run, moved, ACCEPTED)


def mute(run: Run, which: Any, until: Any) -> Run:
    streams, last = find_streams(run, which), run.watermark.trusted
    is_dated = run.layout.clock is not None
    end = read_until(until, run.time_dtype, is_dated, run.layout.zone, last)
    since = now = -np.inf if last is None else place_of(last)
    if not is_dated and run.journal and run.journal.labels:
        last = run.journal.last_label
        now = float(last if isinstance(last, Real) else run.n_rows - 1)
    if end <= now:
        raise ValueError(
            f"until is {until!r}, but the rows up to {last} have come already. "
            "Give a later time, or leave it out and call unmute when it is over."
        )
    run = _dismissed(run.fork(np.inf), streams, MUTED)
    run.mutes = run.mutes.adding([run.columns.names[s] for s in streams], since, end)
    return run


def unmute(run: Run, which: Any) -> Run:
    names = [run.columns.names[s] for s in find_streams(run, which)]
    run = run.fork(np.inf)
    run.mutes = run.mutes.without(names)
    return run


def find_streams(run: Run, which: Any) -> list[int]:
    """None stands for all, and a column's name for the streams that it has."""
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
        for name in dict.fromkeys([columns.names[stream], columns.labels[column]]):
            known.setdefault(name, []).append(stream)
    return known


def listed(which: Any, known: Any) -> list[Any]:
    """One name or several. A tuple is a name if it is ``known`` as one."""
    is_one = not pd.api.types.is_list_like(which)
    return [which] if is_one or (type(which) is tuple and which in known) else [*which]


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
    if muted := [names[s] for s in streams if names[s] in run.mutes.spans]:
        raise ValueError(
            f"The streams {listing(muted)} are muted, so their present level is not "
            "known. Call unmute, and accept the episode that follows."
        )
    families = [member_of(settings.family, stream) for stream in streams]
    if isinstance(monitor.scorer, StatedScorer) and any(
        link_of(family).link != IDENTITY for family in families
    ):
        raise ValueError(
            "These bounds lie a number of standard deviations from the level, and in "
            "this family those change with it. Use after_alarm='refit' or "
            "WindowBounds, or fit again."
        )


def _moved(
    scorer: Scorer, stream: int, effect: float, centre: float, count: int
) -> Scorer:
    if isinstance(scorer, LearnedScorer):
        return with_level(scorer, stream, effect, centre, count)
    laws = scorer.laws
    assert isinstance(laws, Laws)
    assert laws.level is not None
    step = effect * (np.arange(laws.level.shape[1]) == stream)
    by_cell = np.resize(step, len(laws.sign))
    laws = replace(
        laws, pre=laws.pre + by_cell, post=laws.post + by_cell, level=laws.level + step
    )
    return replace(scorer, laws=laws)


def _dismissed(run: Run, streams: list[int], outcome: str) -> Run:
    assert run.monitor is not None
    assert run.journal is not None
    run.monitor.origin, row = None, run.n_rows - 1
    run.monitor.policy.dismiss(streams, row)
    if streams and run.journal.is_eventful:
        closings = [Closing(row, stream, None, outcome) for stream in streams]
        run.journal = run.journal.with_events(closings=closings)
    return run
