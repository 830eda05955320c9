"""Turn a table's columns into streams, each with its family and its direction."""

import copy
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skqcd._baseline.checks import FEWEST_ROWS
from skqcd._data.categories import recoded
from skqcd._data.column_types import (
    AUTO,
    CATEGORICAL,
    ColumnTypes,
    has_words,
    numbers_of,
)
from skqcd._data.columns import (
    ALL,
    FINITE,
    MISSING,
    NO_COLUMN,
    NO_EXPOSURE,
    Columns,
    Indicators,
    Stream,
    find_column,
    streams_of,
)
from skqcd._data.spelling import respelled
from skqcd._data.table import Table
from skqcd._mixed_family import ask, family_of
from skqcd._monitor.settings import BY_STREAM, Settings, is_by_stream
from skqcd._typing import Floats
from skqcd.exceptions import listing
from skqcd.families import FAMILIES, Bernoulli, Binomial, Family, Gaussian

_FAMILY_NAMES = {cls: name for name, cls in FAMILIES.items()}
_COMMON = Stream(ALL, NO_COLUMN, ALL)


def arrange(
    settings: Settings, labels: Sequence[Hashable], n_first: int | None = None
) -> tuple[Settings, Columns]:
    """Return the settings and the columns' roles for a table with these labels.

    Any columns after the first ``n_first`` joined later.
    """
    settings = _spelled_as(settings, labels)
    context = settings.exposure, settings.covariates
    is_uniform = settings.types is None
    family = _stated_family(settings) if is_uniform else Gaussian()
    columns = Columns.of(labels[:n_first], *context, family, is_uniform)
    if len(labels) > columns.n_first:
        columns = columns.widened(labels)
    if settings.types is not None or settings.watch_missing or settings.peers:
        settings, columns = _by_type(settings, columns)
    _check_names(settings, columns)
    if is_by_stream(given := settings.parameters["direction"]):
        each = tuple(settings.for_stream(given, one, "both") for one in columns.names)
        # Room is kept for the directions of streams that are yet to join.
        distinct = {*each, *dict(given).values()} if settings.is_open else {*each}
        is_same = len(distinct) == 1
        settings = replace(
            settings,
            direction=each[0] if is_same else "both",
            directions=None if is_same else each,
        )
    return settings, columns


def with_labels(settings: Settings, columns: Columns, table: Table) -> Settings:
    """Return the settings with this table's categories added.

    An exposure or a covariate is known to be numbers, so its codes become them here.
    """
    if not table.categories or settings.types is None:
        return settings
    for k in columns.context.tolist():
        if (labels := table.categories.pop(columns.labels[k], None)) is None:
            continue
        if has_words(labels):
            raise ValueError(
                f"Column {columns.labels[k]!r} holds categories, but an exposure or a "
                "covariate must be numbers. Turn it into 0/1 columns with "
                "pd.get_dummies."
            )
        place = k if table.columns is None else table.columns[k]
        table.values[:, place] = recoded(table.values[:, place], numbers_of(labels))
    return replace(settings, types=settings.types.with_labels(table.categories))


def infer_types(
    settings: Settings, columns: Columns, values: Floats, may_fail: bool
) -> tuple[Settings, Columns]:
    """Return the settings and columns, with column types inferred from a baseline."""
    assert settings.types is not None
    counts = np.isfinite(values[:, columns.watched]).sum(axis=0)
    # Under rolling bounds, a column with too few values gathers its own baseline.
    least = min(FEWEST_ROWS, counts.max()) if settings.is_rolling else 0
    baselines = {
        columns.labels[k]: (values[:, k], has_exposure(settings, columns, k))
        for k in columns.watched[counts >= least].tolist()
    }
    types = settings.types.inferred(baselines, may_fail)
    streams = settings.streams if types.categories == settings.types.categories else ()
    settings = replace(settings, types=types, streams=streams)
    return arrange(settings, columns.labels, columns.n_first)


def provisional(settings: Settings) -> Settings:
    """Return settings for early checks, less ``subsets`` if streams may yet appear."""
    is_open = settings.types is not None and settings.types.needs_baseline
    return replace(settings, subsets=None) if is_open else settings


def has_exposure(settings: Settings, columns: Columns, column: int) -> bool:
    if columns.is_exposure_shared:
        return settings.exposure is not None
    place = {label: k for k, label in enumerate(columns.labels[: columns.n_first])}
    return any(
        find_column(one, place, "exposure") == column for one in settings.exposure
    )


def family_name(settings: Settings, column: Hashable) -> Family | str:
    """Return the column's family, as a value for the parameter ``family``."""
    types = settings.types
    if types is not None and types.is_categorical(column):
        return CATEGORICAL
    if types is not None and types.is_undecided(column):
        return AUTO
    family = _stated_family(settings) if types is None else types.family(column)
    return _FAMILY_NAMES.get(type(family), family)


def _spelled_as(settings: Settings, labels: Sequence[Hashable]) -> Settings:
    """Return the settings with the keys of their dicts spelled as the columns are."""
    parameters, bounds = dict(settings.parameters), copy.copy(settings.bounds)
    for owner in (parameters, bounds.__dict__):
        for name in BY_STREAM:
            given: Any = owner.get(name)
            if is_by_stream(given) and not {*given.keys()} <= {*labels}:
                owner[name] = respelled(given, labels)
    types = settings.types and settings.types.spelled_as(labels)
    return replace(settings, parameters=parameters, bounds=bounds, types=types)


def _stated_family(settings: Settings) -> Family:
    given = settings.parameters["family"]
    return given if isinstance(given, Family) else FAMILIES[given]()


def _by_type(settings: Settings, columns: Columns) -> tuple[Settings, Columns]:
    """Return the settings and columns, with the streams of each column's type."""
    types, names = settings.types or ColumnTypes.of({}, columns.family), columns.names
    streams = _streams(settings, types, names)
    family = family_of([_stream_family(types, one) for one in streams])
    stated = [types.kind(name) for name in names]
    ranges = [one.data_range() if isinstance(one, Family) else FINITE for one in stated]
    is_plain = all(one.shows is None for one in streams)
    columns = columns._replace(
        names=tuple(one.name for one in streams),
        family=family,
        allowed=ranges[0] if len(set(ranges)) == 1 else tuple(np.transpose(ranges)),
        indicators=None if is_plain else Indicators.of(streams),
        common=streams.index(_COMMON) if settings.peers else None,
        recodings=tuple(
            (columns.labels.index(name), new) for name, new in types.recodings().items()
        ),
    )
    if settings.types is not None and columns.has_context:
        context = {columns.labels[k]: Gaussian() for k in columns.context.tolist()}
        settings = replace(
            settings, types=types._replace(given=context | {**types.given})
        )
    parents = {
        one.name: names[one.source]
        for one in streams
        if one.shows not in (None, MISSING, ALL)
    }
    settings = replace(settings, family=family, streams=columns.names, parents=parents)
    return settings, _with_exposure(columns)


def _stream_family(types: ColumnTypes, stream: Stream) -> Family:
    if stream.shows is None:
        return types.family(stream.name)
    return Gaussian() if stream.shows == ALL else Bernoulli()


def _streams(
    settings: Settings, types: ColumnTypes, names: Sequence[Hashable]
) -> list[Stream]:
    """Return the columns' streams. Known ones keep their order, and new ones follow."""
    streams = [
        stream
        for k, name in enumerate(names)
        for stream in streams_of(
            name, k, types.categories.get(name), settings.watch_missing
        )
    ]
    streams += [_COMMON] * settings.peers
    counts = Counter(stream.name for stream in streams)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise ValueError(
            f"Two streams would be named {listing(twice)}, since the detector makes "
            "one of that name itself. Rename the column that has that name."
        )
    place = {name: k for k, name in enumerate(settings.streams)}
    return sorted(streams, key=lambda stream: place.get(stream.name, len(place)))


def _with_exposure(columns: Columns) -> Columns:
    """Return the columns with an exposure for each stream whose family takes one."""
    exposure = np.full(len(columns.names), NO_EXPOSURE)
    if columns.exposure is not None:
        takes_one = ask(columns.family, lambda family: family.of_items is not None)
        exposure = np.where(
            takes_one, columns.by_stream(columns.exposure, NO_EXPOSURE), exposure
        )
        columns = columns._replace(exposure=exposure)
    is_share = ask(columns.family, lambda family: isinstance(family, Binomial))
    if lacking := np.flatnonzero(is_share & (exposure == NO_EXPOSURE)).tolist():
        raise ValueError(
            f'The family "binomial" of {listing(columns.names[s] for s in lacking)} '
            "needs exposure, the column of X that holds the trials. For zeros and "
            'ones, use "bernoulli".'
        )
    return columns


def _check_names(settings: Settings, columns: Columns) -> None:
    """Raise if a dict parameter names a stream that is absent and cannot appear."""
    for parameter in BY_STREAM:
        given: Any = settings.parameters.get(
            parameter, getattr(settings.bounds, parameter, None)
        )
        if not is_by_stream(given):
            continue
        known = dict.fromkeys(columns.watched_names)
        if parameter != "family":
            known |= dict.fromkeys(columns.names)
        unknown = [name for name in given.keys() if name not in known]  # noqa: SIM118
        if settings.is_open:
            unknown = [name for name in unknown if name in columns.labels]
        elif parameter != "family":
            unknown = _not_to_come(unknown, settings.types, columns)
        if unknown:
            what = "column that is watched" if parameter == "family" else "stream"
            raise ValueError(
                f"{parameter} names {listing(unknown)}, which is no {what}. Those are "
                f"{listing(known, 20)}. Correct the name, or leave it out; behind a "
                "scikit-learn transformer, set_output(transform='pandas') keeps names."
            )


def _not_to_come(
    names: Iterable[Hashable], types: ColumnTypes | None, columns: Columns
) -> list[Hashable]:
    """Return the names, without those that may yet turn out to be a category."""
    undecided = [one for one in columns.names if types and types.is_undecided(one)]
    starts = tuple(f"{column}=" for column in undecided)
    return [name for name in names if not str(name).startswith(starts)]
