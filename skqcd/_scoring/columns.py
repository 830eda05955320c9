"""Which column of ``X`` is a stream, and which column of ``y`` speaks of it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skqcd._basics.typing import Ints
from skqcd._input import Kinds
from skqcd._input.frames import read_frame
from skqcd._input.matching import is_numbering
from skqcd._scoring.sources import NO_SOURCE, as_frame
from skqcd.exceptions import collected


def context_of(detector: Any) -> list[Hashable]:
    """The columns that a detector takes as exposure or covariates, not as streams."""
    parameters = detector.get_params(deep=False)
    exposure, covariates = parameters.get("exposure"), parameters.get("covariates")
    columns = list(exposure.values()) if isinstance(exposure, Mapping) else [exposure]
    columns += (
        list(covariates) if pd.api.types.is_list_like(covariates) else [covariates]
    )
    return [name for name in dict.fromkeys(columns) if name is not None]


def value_columns(
    X: pd.DataFrame, day_first: bool | None = None, kinds: Kinds | None = None
) -> list[int]:
    """The positions of all columns but the time axis."""
    names = set(
        read_frame(X, day_first, False, kinds.is_categorical if kinds else None)[
            0
        ].names
    )
    return [k for k, name in enumerate(X.columns) if name in names]


def stream_columns(detector: Any, X: Any) -> dict[Hashable, int]:
    """The position among all the columns of ``X`` of each stream that it holds."""
    run = detector._fitted()
    with collected():  # The detector has warned already.
        table = detector._read(X, run)
    kinds, given = run.settings.kinds, table.columns
    places = np.array(value_columns(as_frame(X), run.layout.day_first, kinds))
    places = places if given is None else places[given]
    others = {*table.absent, *(table.names[k] for k in run.columns.context.tolist())}
    pairs = zip(table.names, places.tolist(), strict=True)
    found = {name: place for name, place in pairs if name not in others}
    if run.columns.indicators is None:
        return found
    sources = [table.names[k] for k in run.columns.sources.tolist()]
    own = zip(run.columns.names, sources, strict=True)
    return found | {stream: found[name] for stream, name in own if name in found}


def label_columns(sources: Mapping[Hashable, int], X: pd.DataFrame, y: Any) -> Ints:
    """The column of ``y`` for each stream, or `NO_SOURCE`.

    ``sources`` has the position in ``X`` of the column behind each stream.
    """
    if isinstance(y, pd.DataFrame) and (
        set(y.columns) == set(X.columns) or _have_names(list(y), list(X))
    ):
        position = {name: k for k, name in enumerate(y.columns)}
        # A stream's own name counts only if it is not one that X uses otherwise.
        own = {name: k for name, k in position.items() if name not in X}
        of_source = {k: position[name] for k, name in enumerate(X) if name in position}
        found = [of_source.get(k, own.get(s, NO_SOURCE)) for s, k in sources.items()]
        return np.array(found, np.int64)
    return _by_position(list(sources.values()), X, as_frame(y).shape[1])


def _by_position(sources: Sequence[int], X: pd.DataFrame, n_labels: int) -> Ints:
    """``y`` has a column for each of ``X``, or for each of those that are watched."""
    is_traced = np.not_equal(sources, NO_SOURCE)
    for columns in (value_columns(X), sorted({*sources} - {NO_SOURCE})):
        if len(columns) == n_labels:
            return np.where(is_traced, np.searchsorted(columns, sources), NO_SOURCE)
    if len(sources) == n_labels:
        return np.arange(n_labels)
    raise ValueError(
        f"y has {n_labels} column(s) for {len(sources)} streams. Give it one column "
        "per stream, named or ordered as those of X."
    )


def _have_names(one: list[Hashable], other: list[Hashable]) -> bool:
    return not is_numbering(one, other) and not is_numbering(other, one)
