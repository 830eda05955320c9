"""Run the detector over the untouched rows, and over each planted change."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skqcd._monitor.chunk import monitor_chunk
from skqcd._monitor.replay import Replay
from skqcd._monitor.run import Run
from skqcd._typing import Bools, Floats
from skqcd.exceptions import collected
from skqcd.planning._changes import Change, Planted, Stream
from skqcd.planning._inputs import Column, Inputs, Unsuitable

# Rows that the detector makes itself blind to, as by refitting, are not among these:
# to miss a change there is its own doing.
_UNWATCHED = ("missing", "muted", "not watched")


class Start(NamedTuple):
    row: int
    column: Column
    stream: Stream


class Trial(NamedTuple):
    """A change at its greatest length. A shorter one is its first rows."""

    start: Start
    change: Change
    planted: Planted
    delay: float  # to the first alarm that it caused; infinite if there is none
    anyway: float  # the same for an alarm of its kind on the untouched rows


class _Alarm(NamedTuple):
    row: int
    streams: tuple[Hashable, ...]
    direction: str


class Trials:
    """One pass over the untouched rows, from which each trial branches off."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._run = inputs, _without_stop(inputs.run)
        replay = Replay.of(self._run.fork(), inputs.table, with_limits=False)
        found = replay.alarms
        self.alarms = list(map(_Alarm, found.row, found.streams, found.direction))
        self._alarm_rows = found.row.to_numpy()

        # A stream that is no column, such as the common movement, has no place here.
        place = {name: k for k, name in enumerate(inputs.table.names)}
        parents = replay.run.settings.parents
        self._column_of = {
            name: place[parents.get(name, name)]
            for name in replay.names
            if parents.get(name, name) in place
        }
        #: By row and column of the detector's table.
        self.is_watched: Bools = np.zeros(inputs.values.shape, bool)
        for name, status in zip(replay.names, replay.seen.status.T, strict=True):
            if name in self._column_of:
                self.is_watched[:, self._column_of[name]] |= ~np.isin(
                    status, _UNWATCHED
                )

    def run(
        self,
        starts: Sequence[Start],
        changes: Sequence[Change],
        length: int,
        seed: int,
    ) -> Iterator[list[Trial]]:
        """Yield the trials of each start. The starts must be in time order."""
        run, done, inputs = self._run.fork(), 0, self._inputs
        for start in starts:
            before, rows = slice(done, start.row), slice(start.row, start.row + length)
            draws = np.random.default_rng([seed, start.row]).random((length, 2))
            with collected():  # The first pass has warned of the user's own rows.
                monitor_chunk(run, inputs.chunk(before, inputs.values[before]))
                trials = [
                    self._try(run, start, rows, change, draws)
                    for change in changes
                    if change.is_factor or self._is_asked(start, change.amount > 0)
                ]
            done = start.row
            yield trials

    def _is_asked(self, start: Start, is_rise: bool) -> bool:
        """Return whether the parameter ``direction`` asks for such a change."""
        settings, names = self._run.settings, self._inputs.table.names
        given = settings.parameters["direction"]
        asked = {
            settings.for_stream(given, names[k], "both") for k in start.column.feeds
        }
        if start.stream.name in settings.parents:
            asked = {settings.for_stream(given, start.stream.name, "both")}
        return asked != {"down" if is_rise else "up"}

    def _try(
        self, run: Run, start: Start, rows: slice, change: Change, draws: Floats
    ) -> Trial:
        planted = start.stream.plant(rows, change, draws)
        fork = run.fork(len(planted.values))
        try:
            values = self._inputs.changed(start.column, rows, planted.values)
            monitor_chunk(fork, self._inputs.chunk(rows, values))
        except ValueError as error:
            raise Unsuitable(
                f"A change of {change.amount:g} in {start.stream.name!r} was refused "
                f"({error}). Give sizes or factors that the transformers can take."
            ) from error
        alarms = [
            _Alarm(one.ilocs, one.streams, one.direction)
            for one in fork.history.alarms.since(run.history.alarms.n_alarms)
        ]
        first, last = self._alarm_rows.searchsorted([rows.start, rows.stop])
        moved = self._moved(start.column, rows, values, planted.is_rise)
        anyway = self._rows_naming(self.alarms[first:last], moved)
        caused = self._rows_naming(alarms, moved) - anyway
        delays = (min(one, default=np.inf) - start.row for one in (caused, anyway))
        return Trial(start, change, planted, *delays)

    def _moved(
        self, column: Column, rows: slice, values: Floats, is_rise: bool
    ) -> set[tuple[int, str]]:
        """Return the detector's columns that a change moves, with the directions.

        A transformer may turn a rise into a fall, or spread it over other columns.
        """
        moved, untouched = set(), self._inputs.values[rows]
        for k in column.feeds:
            family = self._inputs.family(k)
            if family is None:  # As one category rises, the others fall.
                moved |= {(k, "up"), (k, "down")}
            elif family.squared:
                moved.add((k, "up" if is_rise else "down"))
            else:
                difference = values[:, k] - untouched[:, k]
                rounding = 1e-12 * np.nanmax(abs(untouched[:, k]), initial=0)
                sides = {"up": difference > rounding, "down": difference < -rounding}
                moved |= {(k, side) for side, where in sides.items() if where.any()}
        return moved

    def _rows_naming(
        self, alarms: Sequence[_Alarm], moved: set[tuple[int, str]]
    ) -> set[int]:
        return {
            alarm.row
            for alarm in alarms
            for stream in alarm.streams
            for side in ("up", "down")
            if alarm.direction in (side, "mixed")
            and (self._column_of.get(stream), side) in moved
        }


def _without_stop(run: Run) -> Run:
    """Return a run that restarts where this would stop, as its user would."""
    if run.settings.after_alarm != "stop":
        return run
    assert run.monitor is not None
    settings = replace(run.settings, after_alarm="restart")
    monitor = replace(run.monitor, settings=settings).restarted()
    return replace(run, settings=settings, monitor=monitor)
