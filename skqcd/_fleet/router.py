"""Route a table's new rows to their groups, and record each group's progress."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from skqcd._data.time_axis import TIME_INDEXES
from skqcd._fleet import zeros
from skqcd._fleet.group import DetectorCall, GroupState, inner_detector
from skqcd._fleet.long_table import GroupRows, LongTable
from skqcd._fleet.pivot import Pivot, WideTable
from skqcd._fleet.state import FleetState
from skqcd._fleet.timeline import Timeline, tick_of
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import DataWarning, listing, warn


class RoutedRows(NamedTuple):
    """The times routed to a group, and a digest of its values at each."""

    ticks: Floats
    digests: Ints | None
    is_dated: bool


class Router:
    """Selects each group's rows of one table: absent ones filled, repeats dropped."""

    def __init__(self, state: FleetState, call: DetectorCall, table: LongTable) -> None:
        self._call, self._table, self._since = call, table, state.last
        parts, detector = list(table.group_rows.values()), inner_detector(call.template)
        parameters = detector.get_params(deep=False)
        is_wrapped = detector is not call.template  # Transformers need the dtypes.
        self._pivot = Pivot(table, parameters.get("exposure"), is_wrapped)
        monitors = call.is_live or call.method == "fit_predict"
        may_be_late = call.is_live and bool(parameters.get("settle"))
        self._digests = None
        if call.keeps_detector and monitors:  # A row that waits can still be marked.
            self._digests = table.digests(with_marks=may_be_late)

        self.timeline = state.timeline if call.is_live else Timeline()
        self._filler, self._is_incremental = None, False
        #: The groups that are to be given rows.
        self.keys: list[Hashable] = table.keys
        if parts:
            state.timeline.check_kind(
                [one.times.index for one in parts], table.roles.time
            )
            ticks = [one.ticks for one in parts]
            self.timeline = self.timeline.advance(ticks, parts[0].times.index.dtype)
            first = min(one[0] for one in ticks)
            # True of a query for the rows after `last_time_`.
            self._is_incremental = self._since is not None and first > self._since
        if parts and not np.isnan(call.absent):
            self._filler = zeros.AbsentRowFiller(self.timeline, table)
            running = [k for k, one in state.groups.items() if one.streams]
            self.keys = list(dict.fromkeys([*running, *table.keys]))

        #: The groups whose counts seem to have their zeros left out.
        self.omitting_zeros: list[Hashable] = []
        self.n_counts = zeros.counts_without_zero(
            state.n_counts if np.isnan(call.absent) else zeros.CHECK_DONE,
            table,
            parameters.get("family"),
        )
        ones = zeros.share_of_ones(table)
        self._has_ones = ones > 0
        self._may_omit_zeros = zeros.may_omit_zeros(self.n_counts, ones, may_be_late)

    def route(
        self, key: Hashable, group: GroupState
    ) -> tuple[WideTable | None, RoutedRows]:
        """Return the detector's input (None if no row is new), and a record of it."""
        if key in self._table.errors:
            raise self._table.errors[key]
        rows = self._rows_of(key, group)
        if not len(rows.ticks):
            return None, RoutedRows(rows.ticks, None, False)
        cells, streams = self._pivot.cells(rows, group.streams)
        if self._may_omit_zeros and self._lacks_rows(rows, cells, group):
            self.omitting_zeros.append(key)
        times, ticks = rows.times, rows.ticks
        digests = None if self._digests is None else self._digests[cells].sum(axis=1)
        routed = RoutedRows(ticks, digests, isinstance(times.index, TIME_INDEXES))
        fills = None if self._filler is None else np.full(len(ticks), self._call.absent)

        is_behind = group.last is not None and ticks[0] <= group.last
        if self._call.is_live and (is_behind or not group.recent.precede(ticks)):
            assert digests is not None
            is_new, is_seen = self._find_new(group, routed, cells)
            routed = RoutedRows(ticks[is_new], digests[is_new], routed.is_dated)
            if not is_new.any():
                return None, routed
            cells, times = cells[is_new], times.take(is_new)
            if fills is not None:  # A late row says nothing of the other streams.
                fills = np.where(is_seen, np.nan, fills)[is_new]
        if fills is not None and self._table.roles.context:
            self._check_context(cells)
        return self._pivot.wide(cells, streams, times.as_index(), fills), routed

    def record_success(self, group: GroupState, routed: RoutedRows) -> GroupState:
        """Return the group's state once its detector has accepted these rows."""
        ticks, present, last = routed.ticks, self.timeline.present, group.last
        if not self._call.keeps_detector or not len(ticks):
            return group
        recent = group.recent
        if routed.digests is not None:
            recent = recent.add(ticks, routed.digests)
        if routed.digests is not None and routed.is_dated:
            time = getattr(inner_detector(group.detector), "last_time_", None)
            last = last if time is None else min(tick_of(time), present)
        elif ticks[0] <= present:
            last = ticks.item(ticks.searchsorted(present, "right") - 1)
        if last is None:
            last = self.timeline.just_before(min(ticks.item(0), present))
        heartbeat = group.heartbeat.update(ticks, present)
        return GroupState(*group[:4], last, recent, heartbeat)

    def record_failure(
        self, key: Hashable, group: GroupState, error: str
    ) -> GroupState:
        """Return the state with the error set, and ``last`` before the failed rows."""
        last = self._since if group.last is None else group.last
        own = self._table.group_rows.get(key)
        if group.last is None and (own or (last is None and len(self.timeline.ticks))):
            # If its times could not be read, its rows may go back as far as any.
            first = (own or self.timeline).ticks.item(0)
            last = self.timeline.just_before(min(first, self.timeline.present))
        return group._replace(last=last, error=error)

    def _rows_of(self, key: Hashable, group: GroupState) -> GroupRows:
        if self._filler is None:
            return self._table.group_rows[key]
        # Rows that were refused, or that fell between fit and now, were not zeros.
        continues = self._call.is_live and len(group.recent.ticks) and not group.error
        return self._filler.fill(
            self._table.group_rows.get(key),
            group.last if continues else None,
            is_new=group.detector is None,
        )

    def _find_new(
        self, group: GroupState, routed: RoutedRows, cells: Ints
    ) -> tuple[Bools, Bools]:
        """Return masks of the rows to pass on, and of the times seen before.

        A dated row that differs from the earlier one at its time is passed on, since
        the detector handles late values and wrong dates.
        """
        assert routed.digests is not None
        ticks, recent = routed.ticks, group.recent
        is_seen, is_same = recent.find(ticks, routed.digests)
        is_past = ticks <= (-np.inf if group.last is None else group.last)
        is_old = is_same | (is_seen & (cells < 0).all(axis=1))
        if self._is_incremental:
            is_old |= is_past & (ticks < recent.ticks.min(initial=np.inf))
        if not routed.is_dated and len(recent.ticks):
            if (is_late := (is_past | is_seen) & ~is_old).any():
                warn(
                    f"A time counts once, and in order. Skipped the rows at "
                    f"{is_late.sum()} time(s) that the group has passed, the first of "
                    f"them {ticks[is_late][0]:.15g}.",
                    DataWarning,
                )
            is_old |= is_late
        return ~is_old, is_seen

    def _lacks_rows(self, rows: GroupRows, cells: Ints, group: GroupState) -> bool:
        if zeros.lacks_cells(cells, len(group.streams)):
            return True
        own, heartbeat = rows.ticks, group.heartbeat
        if self._call.is_live and heartbeat.steps and heartbeat.last < own[0]:
            if len(own) == 1 and own[0] - heartbeat.last < 1.5 * min(heartbeat.steps):
                return False
            own = np.union1d(group.recent.ticks, own)
        return zeros.lacks_times(own, self.timeline, self._has_ones)

    def _check_context(self, cells: Ints) -> None:
        is_blank, context = cells < 0, self._table.roles.context
        if self._pivot.exposure is None:  # One stream's row gives the covariates.
            is_blank = np.asarray(is_blank.all(axis=1))
        if n_blank := np.count_nonzero(is_blank):
            warn(
                f"{n_blank} absent row(s) have no {listing(context)}, so they are "
                "missing in spite of absent=. Write those rows out.",
                DataWarning,
            )
