"""Which rows of a table each group is to be given, and how far that brings it."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from skqcd._data.time_axis import TIME_INDEXES, with_offsets_of
from skqcd._fleet import zeros
from skqcd._fleet.group import GroupState, Step, innermost
from skqcd._fleet.long_table import Group, LongTable
from skqcd._fleet.pivot import Pivot, Wide
from skqcd._fleet.state import FleetState
from skqcd._fleet.timeline import Timeline, tick_of
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import DataWarning, listing, warn


class Share(NamedTuple):
    """The times that a group is given, and the checksums of its rows."""

    ticks: Floats
    digests: Ints | None
    is_dated: bool


class Intake:
    def __init__(self, state: FleetState, step: Step, table: LongTable) -> None:
        self._step, self._table, self._since = step, table, state.last
        groups, detector = list(table.groups.values()), innermost(step.template)
        parameters = detector.get_params(deep=False)
        is_wrapped = detector is not step.template  # A transformer may mind the dtypes.
        self._pivot = Pivot(table, parameters.get("exposure"), is_wrapped)
        is_fed = step.is_kept and (step.is_live or step.method == "fit_predict")
        self._digests = table.digests() if is_fed else None

        self.timeline = state.timeline if step.is_live else Timeline()
        self._filler, self._is_asked_for = None, False
        #: The groups that are to be given rows.
        self.keys: list[Hashable] = table.keys
        if groups:
            state.timeline.check([one.times for one in groups], table.roles.time)
            ticks = [one.ticks for one in groups]
            self.timeline = self.timeline.after(ticks, groups[0].times.dtype)
            first = min(one[0] for one in ticks)
            self._is_asked_for = self._since is not None and first > self._since
        if groups and not np.isnan(step.absent):
            self._filler = zeros.Filler(self.timeline, table)
            running = [k for k, one in state.members.items() if one.streams]
            self.keys = list(dict.fromkeys([*running, *table.keys]))

        #: The groups whose counts seem to have their zeros left out.
        self.lacking: list[Hashable] = []
        self.n_counts = zeros.counts_without_zero(
            state.n_counts if np.isnan(step.absent) else zeros.SETTLED,
            table,
            parameters.get("family"),
        )
        ones = zeros.share_of_ones(table)
        self._has_ones = ones > 0
        may_be_late = step.is_live and bool(parameters.get("settle"))
        self._is_suspect = zeros.is_suspect(self.n_counts, ones, may_be_late)

    def of(self, key: Hashable, member: GroupState) -> tuple[Wide | None, Share]:
        if key in self._table.errors:
            raise self._table.errors[key]
        group = self._group(key, member)
        if not len(group.ticks):
            return None, Share(group.ticks, None, False)
        cells, streams = self._pivot.cells(group, member.streams)
        if self._is_suspect and self._lacks_rows(group, cells, member):
            self.lacking.append(key)
        times, ticks = group.times, group.ticks
        digests = None if self._digests is None else self._digests[cells].sum(axis=1)
        share = Share(ticks, digests, isinstance(times, TIME_INDEXES))
        blanks = (
            None if self._filler is None else np.full(len(ticks), self._step.absent)
        )

        is_behind = member.last is not None and ticks[0] <= member.last
        if self._step.is_live and (is_behind or not member.recent.precede(ticks)):
            assert digests is not None
            is_new, has_come = self._sift(member, share, cells)
            share = Share(ticks[is_new], digests[is_new], share.is_dated)
            if not is_new.any():
                return None, share
            cells, times = cells[is_new], with_offsets_of(times, times[is_new])
            if blanks is not None:  # A late row says nothing of the other streams.
                blanks = np.where(has_come, np.nan, blanks)[is_new]
        if blanks is not None and self._table.roles.context:
            self._check_context(cells)
        return self._pivot.wide(cells, streams, times, blanks), share

    def taken(self, member: GroupState, share: Share) -> GroupState:
        """After its detector has taken its share."""
        ticks, present, last = share.ticks, self.timeline.present, member.last
        if not self._step.is_kept or not len(ticks):
            return member
        recent = member.recent
        if share.digests is not None:
            recent = recent.after(ticks, share.digests)
        if share.digests is not None and share.is_dated:
            time = getattr(innermost(member.detector), "last_time_", None)
            last = last if time is None else min(tick_of(time), present)
        elif ticks[0] <= present:
            last = ticks.item(ticks.searchsorted(present, "right") - 1)
        if last is None:
            last = self.timeline.just_before(min(ticks.item(0), present))
        return GroupState(
            *member[:4], last, recent, member.heartbeat.after(ticks, present)
        )

    def refused(self, key: Hashable, member: GroupState, error: str) -> GroupState:
        """As it was, but that a new group must be asked for its rows again."""
        last = self._since if member.last is None else member.last
        if member.last is None and key in self._table.groups:
            first = self._table.groups[key].ticks.item(0)
            last = self.timeline.just_before(min(first, self.timeline.present))
        return member._replace(last=last, error=error)

    def _group(self, key: Hashable, member: GroupState) -> Group:
        if self._filler is None:
            return self._table.groups[key]
        # Rows that were refused, or that fell between fit and now, were not zeros.
        goes_on = self._step.is_live and len(member.recent.ticks) and not member.error
        return self._filler.filled(
            self._table.groups.get(key),
            member.last if goes_on else None,
            is_new=member.detector is None,
        )

    def _sift(
        self, member: GroupState, share: Share, cells: Ints
    ) -> tuple[Bools, Bools]:
        """Which rows are news, and which of their times have come before.

        A dated row that differs from the one before it goes on to the detector, which
        knows what to do about late values and wrong dates.
        """
        assert share.digests is not None
        ticks, recent = share.ticks, member.recent
        has_come, is_same = recent.find(ticks, share.digests)
        is_past = ticks <= (-np.inf if member.last is None else member.last)
        is_old = is_same | (has_come & (cells < 0).all(axis=1))
        if self._is_asked_for:
            is_old |= is_past & (ticks < recent.ticks.min(initial=np.inf))
        if not share.is_dated and len(recent.ticks):
            if (is_late := (is_past | has_come) & ~is_old).any():
                warn(
                    f"A time counts once, and in order. Skipped the rows at "
                    f"{is_late.sum()} time(s) that the group has passed, the first of "
                    f"them {ticks[is_late][0]:.15g}.",
                    DataWarning,
                )
            is_old |= is_late
        return ~is_old, has_come

    def _lacks_rows(self, group: Group, cells: Ints, member: GroupState) -> bool:
        if zeros.lacks_cells(cells, len(member.streams)):
            return True
        own, heartbeat = group.ticks, member.heartbeat
        if self._step.is_live and heartbeat.steps and heartbeat.last < own[0]:
            if len(own) == 1 and own[0] - heartbeat.last < 1.5 * min(heartbeat.steps):
                return False
            return zeros.lacks_times(
                np.union1d(member.recent.ticks, own), self.timeline, self._has_ones
            )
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
