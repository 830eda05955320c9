"""One group's detector, and what is done to it. This may run in another process."""

import copy
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skqcd._detectors.base import BaseCUSUM
from skqcd._fleet.by_stream import narrow
from skqcd._fleet.pivot import Wide
from skqcd._fleet.repeats import Recent
from skqcd._fleet.silence import Pulse
from skqcd._time.axis import written_offsets
from skqcd.exceptions import DataWarning, collected, listing, warn

# A warm-up can start again without end, and its rows must not pile up here.
_MOST_WARMUPS = 10


class Member(NamedTuple):
    """Never changed, so a group that fails stays as it was."""

    detector: Any = None  # None until it has taken rows
    streams: tuple[Hashable, ...] = ()  # those that the detector has
    unwatched: tuple[Hashable, ...] = ()  # those that it would not take
    early: pd.DataFrame | None = None  # all its rows, while it first warms up
    last: float | None = None  # the tick up to which it needs no more rows
    recent: Recent = Recent()
    pulse: Pulse = Pulse()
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

    def __call__(self, member: Member, wide: Wide) -> tuple[Member, Any]:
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

    def _offer(self, member: Member, wide: Wide) -> tuple[Member, Wide, Any]:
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
        return Member(detector, wide.streams, unwatched, *member[3:]), wide, table


def innermost(estimator: Any) -> Any:
    """The detector itself, even inside a pipeline."""
    if isinstance(estimator, BaseCUSUM):
        return estimator
    parts = estimator.get_params().values()
    return next((one for one in parts if isinstance(one, BaseCUSUM)), estimator)


def _gathered(member: Member, wide: Wide) -> pd.DataFrame | None:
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
