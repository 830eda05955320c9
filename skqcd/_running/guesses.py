"""Keep a running monitor going as columns join it, and where their kind is a guess."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from skqcd._baseline.rows import Rows
from skqcd._data.columns import OTHER, Columns
from skqcd._data.gaps import Outages
from skqcd._fitting.arranging import arrange, has_exposure
from skqcd._fitting.learning import widen
from skqcd._fitting.settings import Settings
from skqcd._learned.scorer import LearnedScorer
from skqcd._mixed_family import member_of
from skqcd._running.monitor import Monitor
from skqcd._running.warmup import Warmup
from skqcd._typing import Floats
from skqcd.exceptions import DataWarning, listing, warn


def due(monitor: Monitor, columns: Columns) -> tuple[int, Rows] | None:
    """A stream whose own warm-up lacks one value, and whose kind does not suit it.

    It comes with its rows, whose values are as they were given.
    """
    types, recruits = monitor.settings.types, monitor.recruits
    if types is None or not recruits.by_stream:
        return None
    for stream in recruits.ready(monitor.values_to_warm_up - 1):
        name = columns.names[stream]
        is_undecided = name in columns.watched_names and types.is_undecided(name)
        if not is_undecided and name not in types.guessed:
            continue
        rows = recruits.baseline(stream, 1, columns.exposure is not None, False).rows
        is_total = member_of(columns.family, stream).of_items == "total"
        if rows.exposure is not None and is_total:
            rows = rows._replace(x=np.round(rows.x * rows.exposure, 6))
        if is_undecided or types.decided({name: (rows.x, False)}, False) != types:
            return stream, rows
    return None


def decide_late(
    settings: Settings, columns: Columns, stream: int, rows: Rows
) -> tuple[Settings, Columns]:
    """The stream keeps its place. If it has categories, it stands for the rare ones."""
    assert settings.types is not None
    name, names = columns.names[stream], list(columns.names)
    is_rate = has_exposure(settings, columns, columns.sources[stream])
    types = settings.types.decided({name: (rows.x[:, 0], is_rate)}, may_fail=False)
    if name in types.categories:
        names[stream] = f"{name}={OTHER}"
    settings = replace(settings, types=types, streams=tuple(names))
    return arrange(settings, columns.labels, columns.n_first)


def restart(monitor: Monitor, columns: Columns, stream: int, rows: Rows) -> None:
    """Give the rows that a stream had gathered to those that its column now has."""
    column = columns.sources[stream]
    values = np.full((len(rows.x), len(columns.labels)), np.nan)
    if columns.exposure is not None and rows.exposure is not None:
        values[:, columns.exposure[stream]] = rows.exposure[:, 0]
    if columns.covariates is not None:
        values[:, columns.covariates] = rows.covariates
    values[:, column] = rows.x[:, 0]
    x, exposure, covariates = columns.split(values)
    is_own = columns.sources == column
    if columns.indicators is not None:
        is_own[columns.indicators.blanks] = False
    x[:, ~is_own] = np.nan
    recruits = monitor.recruits.enlisted(np.flatnonzero(is_own).tolist())
    monitor.recruits = recruits.after(Rows(x, rows.phases, exposure, covariates))


def adapted(monitor: Monitor, settings: Settings, names: Sequence[Hashable]) -> Monitor:
    """For these streams, of which any new ones are the last."""
    old, monitor.settings = monitor.settings, settings
    assert isinstance(monitor.scorer, LearnedScorer)
    if len(names) == monitor.n_streams:
        return monitor
    if settings.direction == old.direction:
        return monitor.widened(names)
    warn(
        f"All streams were watched only {old.direction}, but direction leaves out "
        "those that join, so they are watched both ways. The evidence starts afresh, "
        "and a stream in alarm will be reported again. Name them to avoid that.",
        DataWarning,
    )
    wider = Monitor.of(settings, *widen(settings, monitor.model, monitor.scorer, names))
    wider.policy.stopped = monitor.policy.stopped
    wider.recruits = monitor.recruits.enlisted(range(monitor.n_streams, len(names)))
    return wider


def report_misfits(settings: Settings, columns: Columns, x: Floats) -> None:
    """Warn of values that a guessed family cannot have given."""
    low, high = columns.family.support
    is_outside = (x < low) | (x > high)
    if settings.types is None or not is_outside.any():
        return
    names = [columns.names[s] for s in np.flatnonzero(is_outside.any(axis=0))]
    if names := [name for name in names if name in settings.types.guessed]:
        warn(
            f"The streams {listing(names)} have values that the family guessed for "
            "them does not allow (see families_). These count as evidence of a change. "
            "If they are normal, name the family in a dict, and fit again.",
            DataWarning,
        )


def outages_of(outages: Outages, before: Columns, after: Columns) -> Outages:
    """For the streams that the columns have turned out to hold."""
    place = {name: k for k, name in enumerate(before.names)}
    pairs = zip(after.names, after.sources.tolist(), strict=True)
    old = [place[name if name in place else after.labels[k]] for name, k in pairs]
    return Outages(
        None if outages.gaps is None else outages.gaps[old],
        tuple(s for s, k in enumerate(old) if k in outages.unreported),
    )


def taken_over(
    new: Settings, old: Settings, columns: Columns, warmup: Warmup
) -> tuple[Settings, Columns] | None:
    """New settings for a first warm-up, or None if its rows were not read for them."""
    seen = {} if old.types is None else old.types.seen
    if new.types is not None and all(map(new.types.is_undecided, seen)):
        new = replace(new, types=new.types._replace(seen=seen))
    elif seen:
        return None
    new, arranged = arrange(new, columns.labels)
    if new.watch_missing != old.watch_missing:
        return None
    if new.types is None and old.types is None:
        return (new, arranged) if arranged.allowed == columns.allowed else None
    if warmup.n_rows:
        x, (low, high) = warmup.joined()[0][:, arranged.watched], arranged.allowed
        if (np.isfinite(x) & ((x < low) | (x > high))).any():
            return None
    return new, arranged
