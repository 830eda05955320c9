"""The scikit-learn interface that both detectors share."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from skqcd._alarms.log import alarm_table
from skqcd._data.containers import read, read_plain
from skqcd._data.labels import read_labels
from skqcd._data.table import POSITION_DTYPE, Table
from skqcd._monitor import operations
from skqcd._monitor.attributes import FittedAttributes
from skqcd._monitor.chunk import monitor_chunk, rows_due
from skqcd._monitor.fit import end_warmup, fit, start
from skqcd._monitor.new_streams import change_settings
from skqcd._monitor.replay import (
    Replay,
    default_score,
    statistic_by_row,
    warn_of_hindsight,
)
from skqcd._monitor.run import Run
from skqcd._monitor.settings import Settings, read_settings
from skqcd._typing import Floats
from skqcd.bounds import WindowBounds
from skqcd.exceptions import BaselineWarning, warn
from skqcd.families import Family


class BaseCUSUM(FittedAttributes, BaseEstimator):
    """The methods of `RobustCUSUM` and `MultiStreamCUSUM`."""

    def __init__(
        self,
        family: str | Family | Mapping[Any, str | Family] = "gaussian",
        *,
        bounds: Any = None,
        direction: str | Mapping[Any, str] = "both",
        period: Any = None,
        arl: float = 1000,
        threshold: str | float | Callable[[int], float] = "bound",
        after_alarm: str = "hold",
        identify: str = "evidence",
        identify_after: int = 0,
        clip: float | None = None,
        warmup: int = 100,
        max_starts: int = 1000,
        random_state: Any = None,
        exposure: Any = None,
        covariates: Any = None,
        settle: Any = 0,
        watch_missing: bool = False,
        holidays: Any = None,
        peers: bool = False,
    ) -> None:
        self.family = family
        self.bounds = bounds
        self.direction = direction
        self.period = period
        self.arl = arl
        self.threshold = threshold
        self.after_alarm = after_alarm
        self.identify = identify
        self.identify_after = identify_after
        self.clip = clip
        self.warmup = warmup
        self.max_starts = max_starts
        self.random_state = random_state
        self.exposure = exposure
        self.covariates = covariates
        self.settle = settle
        self.watch_missing = watch_missing
        self.holidays = holidays
        self.peers = peers

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the LFLs from a baseline, and forget any stream in progress.

        Parameters
        ----------
        X : array-like or DataFrame of shape (rows, streams) or (rows,)
            Data with no change in it.
        y : array-like of shape (rows,) or (rows, streams), optional
            Only the values where ``y`` is 0 count as baseline.
        """
        settings, table = self._begin(X)
        self._replace(fit(settings, table, y))
        return self

    def predict(self, X: Any) -> pd.DataFrame:
        """Return the alarms in ``X``, starting from a statistic of zero.

        The detector is not changed. Without timestamps, ``X`` is taken to follow the
        rows seen so far.

        Returns
        -------
        DataFrame
            One row per alarm: ``ilocs``, ``time``, ``onset_iloc``, ``onset_time``,
            ``streams``, ``direction``, ``statistic`` and ``threshold``.
        """
        run, table = self._afresh(X)
        monitor_chunk(run, table)
        return run.alarm_table()

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take the baseline from ``X`` itself, and return the alarms in ``X``.

        The baseline is the first ``warmup`` rows, or those where ``y`` is 0.
        `partial_fit` can go on from the end of ``X``.
        """
        settings, table = self._begin(X)
        if settings.needs_baseline and y is not None:
            run = fit(settings, table, y)
            run.cursor = run.cursor._replace(clock=run.cursor.clock.rewound())
        else:
            run = start(settings, table)
        monitor_chunk(run, table, y)
        if run.monitor is None and run.warmup and run.warmup.n_rows:
            end_warmup(run, may_fail=True)
            warn(
                f"X ended before the warm-up of {settings.warmup} rows did, so all "
                "were taken as the baseline and none was monitored. Lower warmup.",
                BaselineWarning,
            )
        self._replace(run)
        return self.alarms_

    def decision_function(self, X: Any) -> Floats:
        """Return the statistic that `predict` sees on each row of ``X``, floored at 0.

        It is 0 on rows that are not monitored: after a stop, and while refitting.
        """
        run, table = self._afresh(X)
        return table.by_position(statistic_by_row(run, table))

    def explain(self, X: Any) -> pd.DataFrame:
        """Return what was expected of each value in ``X``, as `predict` sees it.

        The detector is not changed.

        Returns
        -------
        DataFrame
            One row per time and stream: ``time``, ``stream``, ``observed`` and
            ``expected``; ``lower`` and ``upper``, the values beyond which that row
            would raise an alarm, given the rest (infinite if none would);
            ``evidence``, the stream's own CUSUM at its best size and direction, or its
            furthest filter if that is more; and ``status``, as in `status_`, except
            that any missing value is "missing".

        Notes
        -----
        While a stream is far from what is expected, a value that comes back to normal
        raises no alarm, but one that jumps only part of the way can. The limit on that
        side is then the one beyond normal. Under "gaussian_variance" the limits are
        those of a rise.
        """
        return Replay.of(*self._afresh(X)).explanation()

    def episodes(self, X: Any) -> pd.DataFrame:
        """Return the changes behind the alarms of `predict`, and when they ended.

        Returns
        -------
        DataFrame
            One row per stream and change: ``stream``, ``direction``, ``onset_time``,
            ``time`` (of the alarm), ``end_time`` (the last changed row; missing while
            it lasts), the means ``observed`` and ``expected`` over it, ``size`` (their
            distance in standard deviations), ``outcome`` ("open", "recovered",
            "new normal", "accepted" or "muted"), ``closed_time`` (the row on which that
            became known), and ``incident`` (shared by episodes that began together).

        Notes
        -----
        The means begin at most 64 rows before the alarm under window or rolling bounds,
        and 512 under others. An end is dated among the last 512 to 1,024 rows before
        ``closed_time``. An episode joins an incident if its onset is within 3 rows,
        plus half its delay, of the span from the first episode's onset to its alarm.
        """
        run, table = self._afresh(X, with_episodes=True)
        monitor_chunk(run, table)
        return run.episode_table()

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Monitor the next rows, adding any alarms to `alarms_`.

        With no `fit` before it, the first ``warmup`` rows are the baseline. If the
        call fails or is interrupted, the detector stays exactly as it was. With
        ``settle``, the newest rows wait for a later call.

        Parameters
        ----------
        X : array-like, DataFrame, or one row as a dict or a 1-D array
        y : array-like of shape (rows,) or (rows, streams), optional
            `RollingBounds` monitor the values where ``y`` is 1, but do not learn
            from them. Other bounds ignore it. It may also be a dict by stream.
        """
        self._take_rows(X, y)
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Call `partial_fit`, and return the rows that it added to `alarms_`."""
        before = self._run.history.alarms.n_alarms if self._run else 0
        run = self.partial_fit(X, y)._run
        return run.alarm_table(before) if run else alarm_table([], POSITION_DTYPE)

    def accept(self, streams: Any) -> Self:
        """Take these streams' present level as normal from now on.

        The level is that of the latest rows of the stream's open episode, which closes
        as "accepted". Under window and rolling bounds the season and noise grow with
        it, if the rows show that. Past alarms and other streams are untouched.

        Parameters
        ----------
        streams : name or list of names
            A column's name stands for all its streams.
        """
        self._run = operations.accept(self._fitted_parts()[0], streams)
        return self

    def mute(self, streams: Any = None, until: Any = None, since: Any = None) -> Self:
        """Raise no alarms from these streams, and learn nothing from them.

        When the mute begins, their open episodes close as "muted". A change that
        outlasts it alarms again. The mute also covers the first row after a gap of 50
        rows and over a week, since that row may be wrongly dated.

        Parameters
        ----------
        streams : name or list of names, optional
            By default, all.
        until : time, span or number, optional
            Rows from this time on are watched again. A span such as ``"2h"``, or a time
            of day, counts from the mute's start. Without timestamps it is a number, as
            in the alarms' ``time``. By default the mute lasts until `unmute`.
        since : time, span or number, optional
            The first time that is muted, as for planned work. Several such mutes may be
            pending. By default the mute starts after the last row.
        """
        self._run = operations.mute(self._fitted(), streams, until, since)
        return self

    def unmute(self, streams: Any = None) -> Self:
        """Watch these streams again, by default all, and cancel any planned mutes."""
        self._run = operations.unmute(self._fitted(), streams)
        return self

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """Return how well the detector does on ``X``; higher is better.

        With ``y`` (1 inside a change, 0 elsewhere), this is
        `skqcd.metrics.detection_score`. Without it ``X`` is taken to be quiet, and
        the score is ``-|log(alarms / (rows / arl))|``: 0 when ``arl`` is met.

        ``sample_weight`` must be None. scikit-learn's pipelines pass it along.
        """
        if sample_weight is not None:
            raise ValueError(
                "score judges whole changes, so rows cannot be weighted. Leave out "
                "sample_weight."
            )
        run, table = self._afresh(X)
        # Every change counts, even in a column that a transformer has dropped.
        changed = None if y is None else read_labels(y, len(table.values))
        if changed is not None and table.order is not None:
            changed = changed[table.order]
        return default_score(run, table, changed)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, nested ones too.

        They take effect at the next `fit`, or at once during the first warm-up.
        """
        if any(name.startswith("bounds__") for name in params):
            bounds = params.get("bounds", self.bounds)
            params["bounds"] = WindowBounds() if bounds is None else bounds
            self._note_change("bounds")
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __rmul__(self, transformer: Any) -> Any:
        """Return ``transformer * detector`` as an sktime pipeline."""
        from skqcd.adapters import SktimeDetector, SktimePipeline

        return SktimePipeline([SktimeDetector(self)]).__rmul__(transformer)

    def _continued(self, X: Any, y: Any) -> Self:
        """Return a copy that has taken these rows. It copies the state only once."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        twin._take_rows(X, y, is_shared=True)
        return twin if twin._run is not self._run else copy.copy(self)

    def _take_rows(self, X: Any, y: Any, is_shared: bool = False) -> None:
        """Monitor rows. If the run ``is_shared``, another detector may go on too."""
        run = previous = self._run
        table = self._read(X, run, chunk=True)
        if not len(table.values):
            return
        is_renewed = False
        if run is None:
            in_order = replace(table)
            in_order.put_in_time_order(quietly=True, revises=bool(self.settle))
            run = start(self._settings(), in_order)
        else:
            n_held = len(run.cursor.pending.values) if run.cursor.pending else 0
            run = run.fork(math.inf if is_shared else len(table.values) + n_held)
            if self._set_since_fit:
                is_renewed = run.monitor is None and change_settings(
                    run, self._settings()
                )
                if not is_renewed:
                    self._warn_if_stale()
        if due := rows_due(run, table, y):
            table, y = due
            monitor_chunk(run, table, y, previous=previous)
        if is_renewed:
            self._replace(run)
        else:
            self.__dict__["_run"] = run  # Quicker than `__setattr__`.

    def _settings(self) -> Settings:
        return read_settings(self.get_params(deep=False))

    def _read(self, X: Any, run: Run | None, chunk: bool = False) -> Table:
        if run is None:
            types = self._settings().types
            return read(X, chunk=chunk, has_season=self.period is not None, types=types)
        types = run.settings.types
        is_coded = types is not None and types.categories
        if not is_coded and (table := read_plain(X, run.layout, chunk)) is not None:
            return table
        return read(
            X,
            run.layout,
            chunk=chunk,
            owner=type(self).__name__,
            is_open=run.settings.is_open,
            has_season=run.settings.period is not None,
            types=types,
        )

    def _begin(self, X: Any) -> tuple[Settings, Table]:
        settings, table = self._settings(), self._read(X, None)
        if not len(table) and settings.needs_baseline:
            raise ValueError(
                "X has 0 sample(s), but a baseline needs rows to learn from."
            )
        table.put_in_time_order()
        return settings, table

    def _afresh(self, X: Any, with_episodes: bool = False) -> tuple[Run, Table]:
        """Return a restarted copy of the run, and ``X`` as a table in time order."""
        run, _ = self._fitted_parts()
        self._warn_if_stale()
        table = self._read(X, run)
        table.put_in_time_order()
        warn_of_hindsight(run, table)
        return run.restarted(table, with_episodes), table
