"""A table with a column for each stream, for what follows streams through a run."""

from dataclasses import replace

import numpy as np

from skqcd._data.columns import FINITE, NO_EXPOSURE
from skqcd._data.table import Layout, Table
from skqcd._running.run import Run


def spelled_out(run: Run, table: Table) -> tuple[Run, Table]:
    """The same run and rows, with the streams of categories and blanks as columns.

    Its streams are fixed, so a column whose kind is still open is left blank.
    """
    if run.settings.types is None and run.columns.indicators is None:
        return run, table
    run.admit(table)
    columns, types = run.columns, run.settings.types
    is_open = [bool(types and types.is_undecided(name)) for name in columns.labels]
    if columns.indicators is None and not (
        types and any(map(types.is_categorical, columns.labels))
    ):
        return run, table
    columns.checked(table, 0, len(table))
    values, context = (
        replace(table, order=None).rows(0, len(table.values)),
        columns.context,
    )
    x, names = columns.observed(values), columns.names
    is_own = [names[s] == columns.labels[k] for s, k in enumerate(columns.sources)]
    x[:, np.take(is_open, columns.sources) & is_own] = np.nan

    labels = (*names, *(columns.labels[k] for k in context.tolist()))
    place = np.full(len(columns.labels) + 1, NO_EXPOSURE)
    place[context] = np.arange(len(names), len(labels))
    run.columns = columns._replace(
        labels=labels,
        watched=np.arange(len(names)),
        exposure=None if columns.exposure is None else place[columns.exposure],
        covariates=None if columns.covariates is None else place[columns.covariates],
        allowed=FINITE,
        indicators=None,
    )
    run.layout = Layout.of(labels, *run.layout[1:])
    run.settings = replace(run.settings, types=None)
    values = np.hstack([x, values[:, context]])
    return run, Table(values, labels, table.index, order=table.order)
