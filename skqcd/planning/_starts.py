"""Choose the row and the stream of each trial."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from skqcd._typing import Bools, Ints
from skqcd._validation import check_integer
from skqcd.exceptions import listing
from skqcd.planning._inputs import Column, Unsuitable
from skqcd.planning._trials import Start


def random_starts(
    columns: Sequence[Column], is_watched: Bools, count: int, length: int, seed: int
) -> list[Start]:
    """Return a start in each of ``count`` equal spans of the rows, columns in turn.

    Each is the first that will do in one shuffled order of the rows. So a detector
    that mutes some rows still shares its other starts with one that does not.
    """
    n_rows = len(is_watched) - length + 1
    is_free = [
        (np.isfinite(one.values) & is_watched[:, one.feeds].any(axis=1))[:n_rows]
        for one in columns
    ]
    usable = [k for k, one in enumerate(columns) if one.streams and is_free[k].any()]
    if not usable:
        raise Unsuitable(
            "No change can be planted: wherever one could start, the streams are "
            "missing, muted or not watched. See explain(X) and baseline_report_."
        )
    rng = np.random.default_rng(seed)
    priority = rng.random(len(is_watched))[:n_rows]
    edges = np.linspace(0, n_rows, min(count, n_rows) + 1).astype(int)
    turns = [k for k in rng.permutation(len(columns)).tolist() if k in usable]
    starts = []
    for turn, draw in enumerate(rng.random(len(edges) - 1)):
        k, begin, end = turns[turn % len(turns)], edges[turn], edges[turn + 1]
        rows = begin + np.flatnonzero(is_free[k][begin:end])
        rows = rows if len(rows) else np.flatnonzero(is_free[k])
        if len(rows):
            row = int(rows[priority[rows].argmin()])
            is_free[k][row] = False
            starts.append(_start(row, columns[k], draw))
    return sorted(starts, key=lambda start: start.row)


def stated_starts(
    columns: Sequence[Column], positions: Ints, given: Sequence, length: int, seed: int
) -> list[Start]:
    """Return the starts for positions in ``X``, each with or without its column."""
    usable = [one for one in columns if one.streams and np.isfinite(one.values).any()]
    if not usable:
        raise Unsuitable("No change can be planted: the streams have no values in X.")
    by_name = {one.name: one for one in usable}
    row_at = {position: row for row, position in enumerate(positions.tolist())}
    draws, starts = np.random.default_rng(seed).random(len(given)), []
    for turn, one in enumerate(given):
        is_pair = isinstance(one, tuple | list) and len(one) == 2
        position, name = one if is_pair else (one, usable[turn % len(usable)].name)
        row = row_at.get(check_integer("Each position in starts", position, least=0))
        if row is None or row + length > len(positions):
            raise ValueError(
                f"starts has the position {position}, but the detector gets no "
                f"{length} rows of X from there on. Start earlier, or shorten lengths."
            )
        if name not in by_name:
            raise ValueError(
                f"starts names {name!r}, which is no watched column with values in X. "
                f"Those are {listing(by_name)}."
            )
        starts.append(_start(row, by_name[name], draws[turn]))
    return sorted(starts, key=lambda start: start.row)


def read_starts(starts: Any) -> int | list:
    if isinstance(starts, Integral) or not np.iterable(starts):
        return check_integer("starts", starts, least=1)
    if not (listed := list(starts)):
        raise ValueError("starts is empty. Give a number of them, or their positions.")
    return listed


def _start(row: int, column: Column, draw: float) -> Start:
    return Start(row, column, column.streams[int(draw * len(column.streams))])
