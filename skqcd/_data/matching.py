"""Match a table's columns to those of the first data: by name, if both have names."""

from collections.abc import Hashable, Sequence
from numbers import Integral

import numpy as np

from skqcd._data import time_axis
from skqcd._data.spelling import match_labels
from skqcd._data.table import Layout, Table
from skqcd.exceptions import listing


def matched(table: Table, layout: Layout, owner: str, is_open: bool) -> Table:
    """Return the table with the layout's columns first, and in the layout's order."""
    check_clock(time_axis.kind(table.index), layout)
    try:
        if table.names == layout.names:
            return table
    except TypeError:  # One is pd.NA, which only a layout can compare.
        pass
    given = table.layout()
    if given.names == layout.names:
        return table
    names = known_names(given, layout, owner, is_open)
    table.names = tuple(dict.fromkeys([*layout.names, *names]))
    if names == layout.names:
        return table
    position = {name: column for column, name in enumerate(names)}
    table.columns = np.array([position.get(name, -1) for name in table.names])
    table.absent = tuple(name for name in layout.names if name not in position)
    if table.absent:
        table.values = np.column_stack(
            [table.values, np.full(len(table.values), np.nan)]
        )
    return table


def check_clock(clock: str | None, layout: Layout) -> None:
    if clock and layout.clock and clock != layout.clock:
        raise ValueError(
            f"X has {clock}, but the earlier data had {layout.clock}. Convert "
            "its time axis to match, with tz_localize, to_period or to_timestamp."
        )


def known_names(
    given: Layout, layout: Layout, owner: str, is_open: bool
) -> tuple[Hashable, ...]:
    """Return the layout's name for each given column; a new one keeps its own."""
    names = _as_known(given.names, layout.names) if given.has_labels else given.names
    if not layout.has_labels and set(names) != set(layout.names):
        names = given.names
    if _goes_by_position(given._replace(names=names), layout):
        if len(names) != len(layout.names):
            raise ValueError(
                f"X has {len(names)} features, but {owner} is expecting "
                f"{len(layout.names)} features as input. Reshape your data so that "
                "rows are times and each stream has one column."
            )
        return layout.names
    known, found = set(layout.names), set(names)
    if known == found or is_open:
        return names
    problems = [
        f"{word}: {listing(odd)}"
        for word, odd in [
            ("missing", [name for name in layout.names if name not in found]),
            ("new", [name for name in names if name not in known]),
        ]
        if odd
    ]
    raise ValueError(
        f"The columns of X differ from those seen in fit ({'; '.join(problems)}). "
        "Fill a missing stream with NaN, and drop a new one or fit again."
    )


def is_numbering(names: Sequence[Hashable], others: Sequence[Hashable]) -> bool:
    """Return whether these names are only the 0 to n that pandas puts on an array.

    Beside ``others`` that are named by integers, they are names too.
    """
    return _is_range(names) and (_is_range(others) or not _has_integers(others))


def _goes_by_position(given: Layout, layout: Layout) -> bool:
    if not given.has_labels:
        return True
    if not _is_range(layout.names):
        return is_numbering(given.names, layout.names)
    if layout.has_labels:
        return not _has_integers(given.names)
    return _is_range(given.names) or set(given.names).isdisjoint(layout.names)


def _as_known(
    names: tuple[Hashable, ...], known: tuple[Hashable, ...]
) -> tuple[Hashable, ...]:
    """Spell names as the known ones: polars, Arrow and JSON turn 7 into "7"."""
    if {*names} <= {*known} or is_numbering(names, known):
        return names
    found = zip(names, match_labels(names, known, one_each=True), strict=True)
    return tuple(name if k < 0 else known[k] for name, k in found)


def _is_range(names: Sequence[Hashable]) -> bool:
    return tuple(names) == tuple(range(len(names)))


def _has_integers(names: Sequence[Hashable]) -> bool:
    return any(isinstance(name, Integral) or str(name).isdigit() for name in names)
