"""Find the values of a block that a mute or a holiday covers."""

import numpy as np

from skqcd._data.cursor import RowTimes
from skqcd._data.mutes import places_of
from skqcd._data.table import Table
from skqcd._monitor.operations import begin_planned_mutes
from skqcd._monitor.run import Run
from skqcd._typing import Bools, Floats


def up_to_next_mute(run: Run, table: Table, when: RowTimes) -> RowTimes:
    """Begin any planned mute that is due, and return the rows before the next one."""
    places = _places(run, table, when)
    if not (count := run.mutes.rows_to_next(places)):
        begin_planned_mutes(run, places.item(0))
        count = run.mutes.rows_to_next(places)
    if count == len(places):
        return when
    return run.cursor.read(table, when.begin, when.begin + count, run.layout.zone)


def muted_values(run: Run, table: Table, when: RowTimes) -> Bools | None:
    """Return a (rows, streams) mask of mutes and holidays; None if there are none."""
    names, muted = run.columns.names, None
    if run.mutes.all:
        muted = run.mutes.mask(_places(run, table, when), names)
    if (is_holiday := run.holiday_rows(table, when.times)) is not None:
        is_holiday = is_holiday[: when.end - when.begin, None].repeat(len(names), 1)
        muted = is_holiday if muted is None else muted | is_holiday
    return muted


def _places(run: Run, table: Table, when: RowTimes) -> Floats:
    if when.times is None and run.layout.clock is not None:  # They follow the last.
        return np.full(when.end - when.begin, np.nextafter(run.now, np.inf))
    return places_of(table, when.begin, when.end, when.times, run.cursor.n_rows)
