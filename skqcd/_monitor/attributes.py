"""A detector's fitted state, and the attributes that show it."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from skqcd._alarms.explain import explanation_table, no_rows
from skqcd._cusum.threshold import Calibration
from skqcd._data.season import ONE_PHASE
from skqcd._monitor.monitor import Monitor
from skqcd._monitor.run import Run
from skqcd._monitor.streams import family_name
from skqcd._typing import Array
from skqcd.bounds._laws import AnyLaws
from skqcd.bounds._sensitivity import HORIZONS
from skqcd.exceptions import listing, warn

SENSITIVITY_COLUMNS = ["stream", "direction", "rows", "change", "share"]


class FittedAttributes:
    # Everything fitted. Replacing it is the only change that a method makes.
    _run: Run | None = None
    _set_since_fit: tuple[str, ...] = ()

    @property
    def laws_(self) -> pd.DataFrame:
        """The LFLs' means by stream, direction, phase and age of the change.

        ``scale`` is the family's second parameter, and ``weight`` multiplies the
        evidence. Laws that are functions are shown at row 0. Of several sizes of
        change this is the smallest. Rolling bounds are shown as they now stand. The
        means are per unit of exposure, and at the covariates' own means.
        """
        run, monitor = self._fitted_parts()
        laws = _laws_table(monitor.scorer.laws, run.columns.names)
        is_learned = run.settings.needs_baseline
        return _asked_only(laws, run.settings.directions) if is_learned else laws

    @property
    def sensitivity_(self) -> pd.DataFrame:
        """The smallest step in one stream that has an even chance of an alarm.

        There is a row for each ``stream``, ``direction`` and number of ``rows`` to the
        alarm: 1, 7, 25 and 200. ``change`` is in the data's units, at a typical phase
        and the usual exposure, and ``share`` is that over what is expected. Both are
        infinite where no step would do. They are worked out from the limits as they
        now stand, for a stream that is not in alarm. Under "gaussian_variance" they
        are steps in the variance.
        """
        run, monitor = self._fitted_parts()
        rule, names = monitor.rule, run.columns.names
        height = rule.thresholds(run.cursor.n_rows, 1).item() / rule.sizes.alone
        found = monitor.scorer.sensitivity(height, rule.clip)
        stream, side, horizon = np.indices(
            (len(names), len(found.expected) // len(names), len(HORIZONS))
        ).reshape(3, -1)
        lane = side * len(names) + stream
        is_watched = monitor.standing()[stream] != "not watched"
        is_watched &= ~np.isin(stream, list(monitor.warmups.by_stream))
        change = np.where(is_watched, found.change[horizon, lane], np.inf)
        with np.errstate(divide="ignore", over="ignore"):
            share = change / abs(found.expected[lane])
        direction = np.where(monitor.scorer.sign[lane] > 0, "up", "down")
        rows = np.array(HORIZONS)[horizon]
        columns = _name_array(names)[stream], direction, rows, change, share
        table = pd.DataFrame(dict(zip(SENSITIVITY_COLUMNS, columns, strict=True)))
        return _asked_only(table, run.settings.directions)

    @property
    def families_(self) -> pd.Series:
        """The family of each column that is watched, as a value for ``family``.

        It is ``"auto"`` for a column whose baseline is not yet complete.
        """
        run = self._fitted()
        names = run.columns.watched_names
        index = pd.Index(_name_array(names), name="column")
        families = [family_name(run.settings, name) for name in names]
        return pd.Series(families, index, object, "family")

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The effect of one unit of each covariate on each stream.

        They are on the scale of the family's link: the identity for real values, the
        logarithm for positive ones, and the logit for shares.
        """
        run, monitor = self._fitted_parts()
        index = _stream_index(run)
        places, effects = run.columns.covariates, monitor.scorer.effects
        if places is None or effects is None:
            return pd.DataFrame(index=index)
        names = pd.Index(
            _name_array([run.layout.names[k] for k in places]), name="covariate"
        )
        return pd.DataFrame(effects.slopes[: len(names)].T.copy(), index, names)

    @property
    def threshold_(self) -> float | Callable[[int], float]:
        """The threshold in use."""
        return self._fitted_parts()[1].rule.threshold

    @property
    def calibration_(self) -> Calibration | None:
        """A calibrated threshold's run length, standard error and method, or None."""
        return self._fitted_parts()[1].rule.calibration

    @property
    def baseline_report_(self) -> pd.DataFrame:
        """The problems in each stream's baseline, and what to do; empty if none."""
        run, monitor = self._fitted_parts()
        rows = [(run.columns.names[one.stream], *one[1:]) for one in monitor.findings]
        table = pd.DataFrame(rows, columns=["stream", "problem", "serious", "message"])
        return table.astype({"serious": bool})

    @property
    def alarms_(self) -> pd.DataFrame:
        """The alarms in the rows given to `partial_fit` since `fit`."""
        return self._fitted().alarm_table()

    @property
    def episodes_(self) -> pd.DataFrame:
        """As `episodes`, for the rows given to `partial_fit` since `fit`.

        They are in the order of their alarms. One that has closed no longer changes.
        A stream that ``identify_after`` names late has its alarm's ``time``, and
        `accept` and `mute` close an episode at the last row monitored. So a filter on
        times after the previous call can miss those.
        """
        return self._fitted().episode_table()

    @property
    def latest_(self) -> pd.DataFrame:
        """The rows of `explain` for the last row monitored, as the monitor saw it.

        It is empty until `partial_fit` has monitored a row.
        """
        run = self._fitted()
        _, tracker, latest = run.history
        names = run.columns.names
        if tracker is None or latest is None:
            return no_rows(names, run.cursor.time_dtype)
        columns = {name: column.copy() for name, column in latest().items()}
        times = pd.Index(
            [tracker.last_label], run.cursor.time_dtype, tupleize_cols=False
        )
        # More streams may have joined since.
        return explanation_table(columns, times, names[: columns["status"].shape[1]])

    @property
    def status_(self) -> pd.Series:
        """Each stream's state.

        One of "watching", "in alarm", "missing", "frozen", "not watched",
        "warming up", "muted" and "stopped".
        """
        run = self._fitted()
        states = np.full(len(run.columns.names), "warming up", dtype=object)
        if run.warmup is None and run.monitor is not None:
            states = run.monitor.status(run.outages)
        states[run.muted_streams()] = "muted"
        return pd.Series(states, _stream_index(run), name="status")

    @property
    def last_time_(self) -> Any:
        """The last timestamp that `partial_fit` has monitored, or None.

        Until it has, this is the baseline's last. Rows that ``settle`` holds back come
        after it. So does a lone row after a long gap, which may be wrongly dated, until
        another has followed it.
        """
        return self._fitted().cursor.last_time

    @property
    def period_(self) -> Any:
        """The season in use, as a value for ``period``; None if there is none.

        With ``period="auto"`` it is the number of rows in the season that was found,
        ``"1M"`` for the calendar month in daily rows, or a span such as ``"1D"`` for
        rows that come at irregular times. With further seasons it is a list, such as
        ``[7, "1Y"]``.
        """
        run, _ = self._fitted_parts()
        period, clock = run.settings.period, run.cursor.clock
        if period is not None and period.duration and clock.n_phases > 1:
            return run.settings.parameters["period"]
        if not clock.curves:
            return clock.period
        return [clock.period or 1, *(one.period.parameter for one in clock.curves)]

    @property
    def streams_(self) -> Array:
        """The streams' names: the columns that are neither exposure nor covariates.

        Categories and blanks have streams such as ``"job=cook"`` and ``"age=missing"``.
        """
        return _name_array(self._fitted().columns.names)

    @property
    def n_features_in_(self) -> int:
        """The number of columns, with the exposure and the covariates."""
        return len(self._fitted().layout.names)

    @property
    def feature_names_in_(self) -> Array:
        """The columns' names. Defined only if they are all strings."""
        names = self._fitted().layout.names
        if not all(isinstance(name, str) for name in names):
            raise AttributeError("The columns of X were not all named by strings.")
        return np.array(names, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return self._run is not None

    def __copy__(self) -> Self:
        """Return a copy that can monitor other rows without affecting this detector."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        if self._run is not None:
            twin._run = self._run.fork()
        return twin

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and value is not vars(self).get(name, value):
            self._note_change(name)
        super().__setattr__(name, value)

    def _note_change(self, name: str) -> None:
        if self._run is not None and name in self._run.settings.parameters:
            self._set_since_fit += (name,)

    def _replace(self, run: Run) -> None:
        self.__dict__.pop("_set_since_fit", None)
        self._run = run

    def _fitted(self) -> Run:
        if self._run is None:
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit with a "
                "baseline, or use fit_predict or partial_fit."
            )
        return self._run

    def _fitted_parts(self) -> tuple[Run, Monitor]:
        run = self._fitted()
        if run.monitor is None:
            raise NotFittedError(
                f"This {type(self).__name__} is still warming up. Give partial_fit "
                f"{run.rows_to_warm_up} more row(s), or call fit with a baseline."
            )
        return run, run.monitor

    def _warn_if_stale(self) -> None:
        if self._set_since_fit:
            warn(
                f"{listing(dict.fromkeys(self._set_since_fit))} changed after fit, and "
                "the old values are still in use. Call fit again."
            )


def _asked_only(table: pd.DataFrame, directions: Sequence[str] | None) -> pd.DataFrame:
    """Keep the rows of a table by stream whose direction that stream was asked for."""
    if not directions:
        return table
    asked = np.repeat(directions, len(table) // len(directions))
    return table[(asked == "both") | (asked == table.direction)].reset_index(drop=True)


def _name_array(names: Sequence[Hashable]) -> Array:
    """Return the names as a 1-D array, even if they are tuples."""
    return pd.Index(names, tupleize_cols=False).to_numpy()


def _laws_table(all_laws: AnyLaws, names: Sequence[Hashable]) -> pd.DataFrame:
    laws, _ = all_laws.for_rows(0, 1, ONE_PHASE)
    shape = laws.post.shape
    lane, phase, age = np.indices((laws.n_lanes, shape[0], shape[1])).reshape(3, -1)
    table = {
        "stream": _name_array(names)[lane % len(names)],
        "direction": np.where(laws.sign[lane] > 0, "up", "down"),
        "phase": phase,
        "age": age,
    }
    for column in ("pre", "post", "scale", "weight"):
        table[column] = np.broadcast_to(getattr(laws, column), shape)[phase, age, lane]
    order = np.argsort(lane % len(names), kind="stable")
    return pd.DataFrame(table).iloc[order].reset_index(drop=True)


def _stream_index(run: Run) -> pd.Index:
    return pd.Index(_name_array(run.columns.names), name="stream")
