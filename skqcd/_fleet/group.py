"""One group's state, and a call of its detector. This may run in another process."""

import copy
from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skqcd._data.gaps import LONG_GAP
from skqcd._data.time_axis import written_offsets
from skqcd._detectors.base import BaseCUSUM
from skqcd._fitting.settings import BY_STREAM, is_by_stream
from skqcd._fleet.heartbeat import Heartbeat
from skqcd._fleet.pivot import Wide
from skqcd._typing import Bools, Floats, Ints
from skqcd.bounds import RollingBounds
from skqcd.exceptions import DataWarning, collected, listing, warn

# More than the rows for which a detector may take a leap in time back.
_REMEMBERED = 2 * LONG_GAP


class Recent(NamedTuple):
    """A group's latest times in order, and a checksum of its values at each."""

    ticks: Floats = np.empty(0)
    digests: Ints = np.empty(0, np.int64)

    def precede(self, ticks: Floats) -> bool:
        return not len(self.ticks) or self.ticks[-1] < ticks[0]

    def find(self, ticks: Floats, digests: Ints) -> tuple[Bools, Bools]:
        """Which of these times have come before, and which with the same values."""
        if not len(self.ticks):
            return np.zeros(len(ticks), bool), np.zeros(len(ticks), bool)
        rows = self.ticks.searchsorted(ticks).clip(max=len(self.ticks) - 1)
        has_come = self.ticks[rows] == ticks
        return has_come, has_come & (self.digests[rows] == digests)

    def after(self, ticks: Floats, digests: Ints) -> "Recent":
        new = ticks[-_REMEMBERED:], digests[-_REMEMBERED:]
        if self.precede(ticks):
            begin = max(len(self.ticks) + len(ticks) - _REMEMBERED, 0)
            return Recent(
                np.concatenate([self.ticks[begin:], new[0]]),
                np.concatenate([self.digests[begin:], new[1]]),
            )
        rows = np.unique(np.append(new[0], self.ticks), return_index=True)[1]
        rows = rows[-_REMEMBERED:]
        return Recent(
            np.append(new[0], self.ticks)[rows], np.append(new[1], self.digests)[rows]
        )


# A warm-up can start again without end, and its rows must not pile up here.
_MOST_WARMUPS = 10


class GroupState(NamedTuple):
    """Never changed, so a group that fails stays as it was."""

    detector: Any = None  # None until it has taken rows
    streams: tuple[Hashable, ...] = ()  # those that the detector has
    unwatched: tuple[Hashable, ...] = ()  # those that it would not take
    early: pd.DataFrame | None = None  # all its rows, while it first warms up
    last: float | None = None  # the tick up to which it needs no more rows
    recent: Recent = Recent()
    heartbeat: Heartbeat = Heartbeat()
    error: str | None = None  # why its latest rows were refused


class Step(NamedTuple):
    """One method of the detector, for any group."""

    method: str
    template: Any
    absent: float
    is_open: bool  # whether the rows name the streams, so that more may come
    is_kept: bool = True  # whether the fitted detector is wanted
    streams: frozenset[Hashable] = frozenset()  # of all the groups in the table

    @property
    def is_fresh(self) -> bool:
        return self.method in ("fit", "fit_predict")

    @property
    def is_live(self) -> bool:
        return self.method in ("partial_fit", "update_predict")

    def __call__(self, member: GroupState, wide: Wide) -> tuple[GroupState, Any]:
        """The member after these rows, and the method's table, if it has one."""
        if not (self.is_fresh or self.is_live):
            if member.detector is None:
                raise ValueError(
                    "The fleet has no detector for it. Give its baseline to "
                    "partial_fit, or fit again."
                )
            member, _, table = self._offer(member, wide)
            return member, table
        new = wide.streams[len(member.streams) :]
        if member.detector is not None and (member.early is None or not new):
            member, wide, table = self._offer(member, wide)
        else:
            detector = self._new_detector(wide)
            if member.early is not None:
                # Only a new detector can take new streams into its baseline.
                early = member.early.reindex(columns=wide.X.columns)
                early[list(new)] = self.absent
                member = member._replace(early=_indexed(early, member.early.index))
                with collected():  # They were given the first time.
                    detector.partial_fit(member.early)
            elif self.is_open and self.is_live:
                member = member._replace(early=wide.X.iloc[:0])
            table = self._call(detector, wide)
            if not self.is_kept:
                return member, table
            member = member._replace(detector=detector, streams=wide.streams)
        if member.early is not None:
            member = member._replace(early=_gathered(member, wide))
        return member, table

    def _new_detector(self, wide: Wide) -> Any:
        estimator = clone(self.template)
        if wide.exposure is not None:
            innermost(estimator).set_params(exposure=wide.exposure)
        if self.is_open:  # While it is live, any stream may be still to come.
            narrow(estimator, set(wide.streams), None if self.is_live else self.streams)
        return estimator

    def _call(self, detector: Any, wide: Wide) -> pd.DataFrame | None:
        method: Callable[..., Any] = getattr(detector, self.method)
        result = method(wide.X) if wide.y is None else method(wide.X, wide.y)
        return None if result is detector else result

    def _offer(self, member: GroupState, wide: Wide) -> tuple[GroupState, Wide, Any]:
        """Run on a twin, and without the new streams if it will not take them."""
        detector = copy.copy(member.detector) if self.is_live else member.detector
        new, unwatched = wide.streams[len(member.streams) :], member.unwatched
        try:
            table = self._call(detector, wide)
            if new:
                unwatched = tuple(name for name in unwatched if name not in new)
        except ValueError as error:
            if not new:
                raise
            wide = wide.without(new)
            table = self._call(detector, wide)
            if unreported := tuple(name for name in new if name not in unwatched):
                unwatched += unreported
                warn(
                    f"The streams {listing(unreported)} are new and are not watched; "
                    "the others are. Streams can join a running group under "
                    "RollingBounds, or each can be a group of its own through by=. Or "
                    "drop this group, and give it rows that include them. Its detector "
                    f"said: {error}",
                    DataWarning,
                )
        return GroupState(detector, wide.streams, unwatched, *member[3:]), wide, table


def innermost(estimator: Any) -> Any:
    """The detector itself, even inside a pipeline."""
    if isinstance(estimator, BaseCUSUM):
        return estimator
    parts = estimator.get_params().values()
    return next((one for one in parts if isinstance(one, BaseCUSUM)), estimator)


def _gathered(member: GroupState, wide: Wide) -> pd.DataFrame | None:
    """The rows of the first warm-up with these, or None once it is over."""
    early, X = member.early, wide.X
    assert early is not None
    has_bounds = hasattr(member.detector, "threshold_")
    if has_bounds or len(early) > _MOST_WARMUPS * member.detector.warmup:
        return None
    if wide.y is not None:  # What is marked is no baseline.
        is_marked = np.zeros(X.shape, bool)
        is_marked[:, : len(wide.streams)] = wide.y
        X = _indexed(X.mask(is_marked), X.index)
    if not len(early):
        return X
    rows = pd.concat([early, X])
    times = rows.index
    offsets = [written_offsets(one.index) for one in (early, X)]
    if not (times.is_unique and times.is_monotonic_increasing):
        rows = rows.groupby(level=0).last()
    if offsets[0] is not None and offsets[1] is not None:
        firsts = np.unique(times.asi8, return_index=True)[1]
        rows.index.written_offsets = np.append(offsets[0], offsets[1])[firsts]
    return rows


def _indexed(frame: pd.DataFrame, times: pd.Index) -> pd.DataFrame:
    """With this very index, since a copy would not have its written offsets."""
    frame.index = times
    return frame


def narrow(
    detector: Any, own: Collection[Hashable], others: Collection[Hashable] | None
) -> None:
    """Take the names of ``others`` out of the dicts; if None, all but its ``own``.

    What is left over is no stream of any group, and so the detector will refuse it.
    """
    if not isinstance(detector, BaseCUSUM) or isinstance(
        detector.bounds, RollingBounds
    ):
        return  # Streams may join those, and then need their values.

    def is_kept(name: Hashable) -> bool:
        column = name.partition("=")[0] if isinstance(name, str) else name
        if name in own or column in own:
            return True
        return others is not None and name not in others and column not in others

    for parameter, given in detector.get_params().items():
        if parameter.removeprefix("bounds__") in BY_STREAM and is_by_stream(given):
            kept = {name: value for name, value in given.items() if is_kept(name)}
            detector.set_params(**{parameter: kept})
