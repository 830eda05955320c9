"""Keep a monitor going as columns join it, or as their type becomes known."""

from dataclasses import replace

import numpy as np

from skqcd._baseline.rows import Rows
from skqcd._data.column_types import has_words, numbers_of
from skqcd._data.columns import OTHER, Columns
from skqcd._data.outages import Outages
from skqcd._data.table import Layout, Table
from skqcd._mixed_family import member_of
from skqcd._monitor.monitor import Monitor
from skqcd._monitor.run import Run
from skqcd._monitor.settings import Settings
from skqcd._monitor.streams import arrange, has_exposure, with_labels
from skqcd._monitor.warmup import Warmup, check_laws, check_warmup
from skqcd._typing import Floats
from skqcd.exceptions import DataWarning, listing, warn


def admit_columns(run: Run, table: Table) -> None:
    """Add the table's new columns as streams. Raise if it lacks a context column."""
    names, n_known = run.layout.names, len(run.layout.names)
    if lacking := [names[k] for k in run.columns.context if names[k] in table.absent]:
        raise ValueError(
            f"X lacks the columns {listing(lacking)}, which hold the exposure or the "
            "covariates. Add them, with NaN where they are not known."
        )
    run.settings = with_labels(run.settings, run.columns, table)
    if run.monitor is not None:
        run.monitor.settings = run.settings
    if len(table.names) == n_known:
        return
    run.layout = Layout.of(table.names, *run.layout[1:])
    _adopt(run, *arrange(run.settings, run.layout.names, run.columns.n_first))
    if run.monitor is None:
        check_warmup(run.settings, run.layout, run.columns.names)
    if run.warmup is not None:
        run.warmup = run.warmup.widened(len(table.names) - n_known)
    n_values = run.monitor.values_to_warm_up if run.monitor else run.settings.warmup
    warn(
        f"X has the new columns {listing(table.names[n_known:])}. Each is taken for a "
        f"new stream, and is watched once it has {n_values} values. "
        + (f"X lacks {listing(table.absent)}: if" if table.absent else "If")
        + " a name is mistyped, correct it.",
        DataWarning,
    )


def infer_late_types(run: Run) -> None:
    """Infer the types of the columns whose own warm-up is about to end."""
    while run.monitor and (late := _next_to_infer(run.monitor, run.columns)):
        _adopt(run, *_infer_late(run.settings, run.columns, *late))
        _hand_over(run.monitor, run.columns, *late)


def change_settings(run: Run, settings: Settings) -> bool:
    """Apply new settings to the first warm-up, and return whether its rows allow it."""
    assert run.warmup is not None
    found = settings.needs_baseline and _for_warmup(
        settings, run.settings, run.columns, run.warmup
    )
    if not found:
        return False
    check_warmup(found[0], run.layout, found[1].names)
    run.settings, run.columns = found
    run.warmup = run.warmup._replace(least=0)
    return True


def _adopt(run: Run, settings: Settings, columns: Columns) -> None:
    """Switch the run to these streams, of which any new ones are the last."""
    n_new = len(columns.names) - len(run.columns.names)
    run.settings, run.columns = settings, columns
    check_laws(settings, columns.names, run.cursor.clock.n_phases)
    if run.monitor is not None:
        run.monitor = run.monitor.widened(settings, columns.names)
    if run.outages.gaps is not None:
        run.outages = run.outages._replace(gaps=np.pad(run.outages.gaps, (0, n_new)))


def _next_to_infer(monitor: Monitor, columns: Columns) -> tuple[int, Rows] | None:
    """Return a stream whose type must be inferred now, and its rows; or None.

    Its own warm-up lacks at most one value, and its type is undecided or does not suit
    its values. The rows hold the values as they were given.
    """
    types, warmups = monitor.settings.types, monitor.warmups
    if types is None or not warmups.by_stream:
        return None
    for stream in warmups.ready(monitor.values_to_warm_up - 1):
        name = columns.names[stream]
        is_undecided = name in columns.watched_names and types.is_undecided(name)
        if not is_undecided and name not in types.guessed:
            continue
        rows = warmups.baseline(stream, 1, columns.exposure is not None, False).rows
        is_total = member_of(columns.family, stream).of_items == "total"
        if rows.exposure is not None and is_total:
            rows = rows._replace(x=np.round(rows.x * rows.exposure, 6))
        if is_undecided or types.inferred({name: (rows.x, False)}, False) != types:
            return stream, rows
    return None


def _infer_late(
    settings: Settings, columns: Columns, stream: int, rows: Rows
) -> tuple[Settings, Columns]:
    """Return the settings and columns with this stream's type inferred from its rows.

    The stream keeps its position. If its column has categories, it becomes the stream
    of the rare ones.
    """
    assert settings.types is not None
    name, names = columns.names[stream], list(columns.names)
    is_rate = has_exposure(settings, columns, columns.sources[stream])
    types = settings.types.inferred({name: (rows.x[:, 0], is_rate)}, may_fail=False)
    if name in types.categories:
        names[stream] = f"{name}={OTHER}"
    settings = replace(settings, types=types, streams=tuple(names))
    return arrange(settings, columns.labels, columns.n_first)


def _hand_over(monitor: Monitor, columns: Columns, stream: int, rows: Rows) -> None:
    """Copy a stream's warm-up rows to the streams that its column now has."""
    column = columns.sources[stream]
    values = np.full((len(rows.x), len(columns.labels)), np.nan)
    if columns.exposure is not None and rows.exposure is not None:
        values[:, columns.exposure[stream]] = rows.exposure[:, 0]
    if columns.covariates is not None and rows.covariates is not None:
        values[:, columns.covariates] = rows.covariates[:, : len(columns.covariates)]
    values[:, column] = rows.x[:, 0]
    x, exposure, _ = columns.split(columns.decoded(values))
    is_own = columns.sources == column
    if columns.indicators is not None:
        is_own[columns.indicators.blanks] = False
    x[:, ~is_own] = np.nan
    warmups = monitor.warmups.restarted(np.flatnonzero(is_own).tolist())
    monitor.warmups = warmups.after(Rows(x, rows.phases, exposure, rows.covariates))


def report_misfits(settings: Settings, columns: Columns, x: Floats) -> None:
    """Warn of values that an inferred family does not allow."""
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
    """Return the outages of the streams ``before``, mapped to the streams ``after``."""
    place = {name: k for k, name in enumerate(before.names)}
    pairs = zip(after.names, after.sources.tolist(), strict=True)
    old = [place[name if name in place else after.labels[k]] for name, k in pairs]
    return Outages(
        None if outages.gaps is None else outages.gaps[old],
        tuple(s for s, k in enumerate(old) if k in outages.unreported),
    )


def _for_warmup(
    new: Settings, old: Settings, columns: Columns, warmup: Warmup
) -> tuple[Settings, Columns] | None:
    """Return the new settings and columns, or None if the warm-up's rows do not fit."""
    seen = {} if old.types is None else old.types.seen
    if new.types is not None:
        new = replace(new, types=new.types._replace(seen=seen))
    new, arranged = arrange(new, columns.labels)
    if new.types is None:
        if any(map(numbers_of, seen.values())):
            return None
    elif any(has_words(seen[one]) and not new.types.is_undecided(one) for one in seen):
        return None
    if new.watch_missing != old.watch_missing:
        return None
    if new.types is None and old.types is None:
        return (new, arranged) if arranged.allowed == columns.allowed else None
    if warmup.n_rows:
        x = arranged.decoded(warmup.joined()[0])[:, arranged.watched]
        low, high = arranged.allowed
        if (np.isfinite(x) & ((x < low) | (x > high))).any():
            return None
    return new, arranged
