"""One group's state, and a call of its detector, which may run in another process."""

import copy
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skqcd._alarms.log import shared_empty_table
from skqcd._data.columns import ALL
from skqcd._data.gaps import LONG_GAP
from skqcd._data.spelling import KnownLabels
from skqcd._data.time_axis import as_times
from skqcd._fleet.pivot import Numbers, WideTable
from skqcd._fleet.timeline import Heartbeat
from skqcd._monitor.base import BaseCUSUM
from skqcd._monitor.settings import BY_STREAM, is_by_stream
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import DataWarning, collected, listing, warn

# More rows than a detector needs to decide that a jump in time was a wrong date.
_RECENT_ROWS = 2 * LONG_GAP
# A warm-up can restart indefinitely, so the rows kept for it are capped.
_MOST_WARMUPS = 10


class RecentDigests(NamedTuple):
    """A group's latest times in order, and a digest of its values at each."""

    ticks: Floats = np.empty(0)
    digests: Ints = np.empty(0, np.int64)

    def precede(self, ticks: Floats) -> bool:
        return not len(self.ticks) or self.ticks[-1] < ticks[0]

    def find(self, ticks: Floats, digests: Ints) -> tuple[Bools, Bools]:
        """Return masks of the times seen before, and of those with the same values."""
        if not len(self.ticks):
            return np.zeros(len(ticks), bool), np.zeros(len(ticks), bool)
        rows = self.ticks.searchsorted(ticks).clip(max=len(self.ticks) - 1)
        is_seen = self.ticks[rows] == ticks
        return is_seen, is_seen & (self.digests[rows] == digests)

    def add(self, ticks: Floats, digests: Ints) -> "RecentDigests":
        """Return a copy with these rows added, and the oldest dropped."""
        new = ticks[-_RECENT_ROWS:], digests[-_RECENT_ROWS:]
        if self.precede(ticks):
            begin = max(len(self.ticks) + len(ticks) - _RECENT_ROWS, 0)
            return RecentDigests(
                np.concatenate([self.ticks[begin:], new[0]]),
                np.concatenate([self.digests[begin:], new[1]]),
            )
        rows = np.unique(np.append(new[0], self.ticks), return_index=True)[1]
        rows = rows[-_RECENT_ROWS:]
        return RecentDigests(
            np.append(new[0], self.ticks)[rows], np.append(new[1], self.digests)[rows]
        )


class GroupState(NamedTuple):
    """One group's state. It is immutable, so a group that fails stays as it was."""

    detector: Any = None  # None until it has accepted rows
    streams: tuple[Hashable, ...] = ()  # those that the detector has
    unwatched: tuple[Hashable, ...] = ()  # those that the detector refused
    warmup_rows: pd.DataFrame | None = None  # all its rows, during its first warm-up
    last: float | None = None  # the tick up to which it needs no more rows
    recent: RecentDigests = RecentDigests()
    heartbeat: Heartbeat = Heartbeat()
    error: str | None = None  # why its latest rows were refused


class DetectorCall(NamedTuple):
    """A call of one method of the detector, which can be applied to any group."""

    method: str
    template: Any
    absent: float
    has_stream_column: bool  # if so, new streams may appear at any time
    keeps_detector: bool = True  # False if only the result table is wanted
    streams: frozenset[Hashable] = frozenset()  # of all the groups in the table

    @property
    def changes_state(self) -> bool:
        return self.is_live or self.method in ("fit", "fit_predict")

    @property
    def is_live(self) -> bool:
        return self.method in ("partial_fit", "update_predict")

    def __call__(self, group: GroupState, wide: WideTable) -> tuple[GroupState, Any]:
        """Return the group's next state, and the method's table if it has one."""
        if not self.changes_state:
            if group.detector is None:
                raise ValueError(
                    "The fleet has no detector for it. Give its baseline to "
                    "partial_fit, or fit again."
                )
            group, _, table = self._call_fitted(group, wide)
            return group, table
        new = wide.streams[len(group.streams) :]
        if group.detector is not None and (group.warmup_rows is None or not new):
            group, wide, table = self._call_fitted(group, wide)
        else:
            detector = self._new_detector(wide)
            if group.warmup_rows is not None:
                # Only a new detector can take new streams into its baseline.
                rows = group.warmup_rows.reindex(columns=wide.X.columns)
                rows[list(new)] = self.absent
                with collected():  # These rows have had their warnings already.
                    detector.partial_fit(rows[:1])
                    detector._run.mutes = group.detector._run.mutes
                    detector.partial_fit(rows[1:])
                group = group._replace(warmup_rows=rows)
            elif self.has_stream_column and self.is_live:
                group = group._replace(warmup_rows=wide.X.iloc[:0])
            table = self._invoke(detector, wide)
            if not self.keeps_detector:
                return group, table
            group = group._replace(detector=detector, streams=wide.streams)
        if group.warmup_rows is not None:
            group = group._replace(warmup_rows=_warmup_rows(group, wide))
        return group, table

    def _new_detector(self, wide: WideTable) -> Any:
        estimator = clone(self.template)
        if wide.exposure is not None:
            inner_detector(estimator).set_params(exposure=wide.exposure)
        if self.has_stream_column:  # If live, any name may be a stream to come.
            others = None if self.is_live else self.streams
            _drop_other_streams(estimator, wide.streams, others)
        return estimator

    def _invoke(self, detector: Any, wide: WideTable) -> pd.DataFrame | None:
        method: Callable[..., Any] = getattr(detector, self.method)
        result = method(wide.X) if wide.y is None else method(wide.X, wide.y)
        return None if result is detector else result

    def _continue(self, detector: Any, wide: WideTable) -> tuple[Any, Any]:
        """Return a fitted detector after the call, a copy if live, and any table."""
        if not self.is_live or not _has_standard_methods(type(detector)):
            detector = copy.copy(detector) if self.is_live else detector
            return detector, self._invoke(detector, wide)
        X = wide.rows.table() if isinstance(wide.rows, Numbers) else wide.rows
        twin = detector._continued(X, wide.y)
        if self.method == "partial_fit":
            return twin, None
        run, before = twin._run, detector._run.history.alarms.n_alarms
        if run.history.alarms.n_alarms == before:  # Stacking makes the caller a copy.
            return twin, shared_empty_table(run.cursor.time_dtype)
        return twin, run.alarm_table(before)

    def _call_fitted(
        self, group: GroupState, wide: WideTable
    ) -> tuple[GroupState, WideTable, Any]:
        """Call the group's detector (a copy, if live), minus new streams it refuses."""
        new, unwatched = wide.streams[len(group.streams) :], group.unwatched
        try:
            detector, table = self._continue(group.detector, wide)
            if new:
                unwatched = tuple(name for name in unwatched if name not in new)
        except ValueError as error:
            if not new:
                raise
            wide = wide.without(new)
            detector, table = self._continue(group.detector, wide)
            if unreported := tuple(name for name in new if name not in unwatched):
                unwatched += unreported
                warn(
                    f"The streams {listing(unreported)} are new and are not watched; "
                    f"the others are. {_refusal(detector, wide, error)} Drop this "
                    "group and give it rows that include them, or make each stream a "
                    "group of its own through by=.",
                    DataWarning,
                )
        return GroupState(detector, wide.streams, unwatched, *group[3:]), wide, table


def inner_detector(estimator: Any) -> Any:
    """Return the detector inside a pipeline, or else the estimator itself."""
    if isinstance(estimator, BaseCUSUM):
        return estimator
    parts = estimator.get_params().values()
    return next((one for one in parts if isinstance(one, BaseCUSUM)), estimator)


def _has_standard_methods(cls: Any) -> bool:
    """Say whether a class takes rows as ours do. Its own methods need a DataFrame."""
    return (
        cls.partial_fit is BaseCUSUM.partial_fit
        and cls.update_predict is BaseCUSUM.update_predict
    )


def _warmup_rows(group: GroupState, wide: WideTable) -> pd.DataFrame | None:
    """Return the first warm-up's rows with these added, or None once it is over."""
    warmup_rows, X = group.warmup_rows, wide.X
    assert warmup_rows is not None
    has_bounds = hasattr(group.detector, "threshold_")
    if has_bounds or len(warmup_rows) > _MOST_WARMUPS * group.detector.warmup:
        return None
    if wide.y is not None and group.detector._run.settings.is_rolling:
        is_marked = np.zeros(X.shape, bool)  # Marked values are not baseline.
        is_marked[:, : len(wide.streams)] = wide.y
        X = X.mask(is_marked)
    if not len(warmup_rows):
        return X
    rows = pd.concat([warmup_rows, X])
    times = (as_times(rows.index, "The index") or rows).index
    if times.is_unique and times.is_monotonic_increasing:
        return rows
    ranks, _ = times.factorize(sort=True)
    labels = rows.index[np.unique(ranks, return_index=True)[1]]
    return rows.groupby(ranks).last().set_axis(labels)


def _refusal(detector: Any, wide: WideTable, error: ValueError) -> str:
    """Return why a running detector did not take new streams."""
    if not isinstance(detector, BaseCUSUM):
        return "A pipeline takes no new streams."
    settings = detector._fitted().settings
    if isinstance(wide.exposure, Mapping):
        return "Streams that have an exposure cannot join a running group."
    if settings.subsets is not None:
        return "Streams cannot join a running group that has listed subsets."
    if not settings.is_rolling:
        return "Streams can join a running group only under RollingBounds."
    return f"Their rows were refused: {error}"


def _drop_other_streams(
    detector: Any, own: Collection[Hashable], others: Collection[Hashable] | None
) -> None:
    """Remove other groups' streams from the detector's per-stream parameters.

    If ``others`` is None, all but its ``own`` are removed. Otherwise a name that is no
    group's stream stays, so that the detector refuses it.
    """
    is_pipeline = not isinstance(detector, BaseCUSUM)
    if is_pipeline or getattr(detector.bounds, "_is_rolling", False):
        return  # Under RollingBounds, streams may join later and need their entries.

    ours, theirs = KnownLabels([*own, ALL]), KnownLabels(others or ())

    def is_kept(name: Hashable) -> bool:
        names = name, name.partition("=")[0] if isinstance(name, str) else name
        if max(map(ours.find, names)) >= 0:
            return True
        return others is not None and max(map(theirs.find, names)) < 0

    for parameter, given in detector.get_params().items():
        if parameter.removeprefix("bounds__") in BY_STREAM and is_by_stream(given):
            kept = {name: value for name, value in given.items() if is_kept(name)}
            detector.set_params(**{parameter: kept})
