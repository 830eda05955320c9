"""Find the values of a block that a mute or a holiday covers."""

import numpy as np

from skqcd._data.cursor import RowTimes
from skqcd._data.gaps import LONG_GAP
from skqcd._data.mutes import places_of
from skqcd._data.table import Table
from skqcd._data.times import WEEK
from skqcd._monitor.operations import begin_planned_mutes
from skqcd._monitor.run import Run
from skqcd._typing import Bools


def up_to_next_mute(run: Run, table: Table, when: RowTimes) -> RowTimes:
    """Begin any planned mute that is due, and return the rows before the next one."""
    run.mutes = run.mutes.for_streams(run.columns)
    if _lacks_times(run, when):
        return when
    places = places_of(table, when.begin, when.end, when.times, run.cursor.n_rows)
    if not (count := run.mutes.rows_to_next(places)):
        begin_planned_mutes(run, places.item(0))
        count = run.mutes.rows_to_next(places)
    if count == len(places):
        return when
    return run.cursor.read(table, when.begin, when.begin + count, run.layout.zone)


def muted_values(run: Run, table: Table, when: RowTimes) -> Bools | None:
    """Return a (rows, streams) mask of mutes and holidays; None if there are none."""
    muted = _by_mutes(run, table, when) if run.mutes.all else None
    if (is_holiday := run.holiday_rows(table, when.times)) is not None:
        is_holiday = is_holiday[: when.end - when.begin, None]
        is_holiday = is_holiday.repeat(len(run.columns.names), axis=1)
        muted = is_holiday if muted is None else muted | is_holiday
    return muted


def drop_ended_mutes(run: Run) -> None:
    """Drop the mutes that have ended by a time which cannot prove to be wrong."""
    now = run.now if run.layout.clock is None else run.cursor.watermark.certain
    run.mutes = run.mutes.for_streams(run.columns).after(now)


def _by_mutes(run: Run, table: Table, when: RowTimes) -> Bools:
    mutes, names, cursor = run.mutes, run.columns.names, run.cursor
    if _lacks_times(run, when):  # They follow the last row, so its mutes hold.
        muted = np.zeros((when.end - when.begin, len(names)), bool)
        muted[:, mutes.streams(names, run.now)] = True
        return muted
    places = places_of(table, when.begin, when.end, when.times, cursor.n_rows)
    muted = mutes.mask(places, names)
    if when.absent is not None:
        # A row far ahead may be wrongly dated, so the mutes before it hold for it too.
        latest = cursor.clock.latest if cursor.n_rows else None
        before = np.append(latest.elapsed if latest else places[0], places[:-1])
        is_far = (when.absent >= LONG_GAP) & (places - before > WEEK)
        muted[is_far] |= mutes.mask(np.nextafter(before[is_far], np.inf), names)
    return muted


def _lacks_times(run: Run, when: RowTimes) -> bool:
    return when.times is None and run.layout.clock is not None
