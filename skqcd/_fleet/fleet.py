"""`Fleet` and `predict_groups`: one detector for each group of a long table."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from skqcd._alarms.episode import episode_table
from skqcd._alarms.explain import no_rows
from skqcd._fleet.call import FleetCall, paused_collector
from skqcd._fleet.operations import apply_to_groups, find_groups
from skqcd._fleet.state import FleetState, fitted_table, stack_groups, status_table
from skqcd._fleet.timeline import times_of
from skqcd._monitor.attributes import SENSITIVITY_COLUMNS
from skqcd.exceptions import listing, warn


class Fleet(BaseEstimator):
    """One monitor for each group of a long table.

    Each group has its own clone of the detector, and so its own baseline and its own
    false alarms. Every table is the detector's, after the columns of ``by``.

    Groups may join at any time, and warm up on their own. A group whose rows are
    refused stays as it was, is listed in `errors_`, and the others go on.

    Parameters
    ----------
    detector : RobustCUSUM or MultiStreamCUSUM
        The columns that it names as its exposure or covariates go along. A pipeline
        will do for `fit`, `predict` and `fit_predict`.
    by : column or list of columns
        What makes a group, such as the state.
    time : column
        Dates, or numbers.
    value : column, or list of columns that are the streams
    stream : column, optional
        Says which stream a row belongs to, such as the county.
    absent : float, default=nan
        What a value with no row stands for. NaN means that it is missing. Give 0 for
        counts from a query that leaves the zeros out. A group that joins gets zeros
        before its first row only if it is sparse enough to have had them. Nothing is
        filled in for a month with no rows at all in monthly data, or where numbered
        times begin their count again, as from 202452 to 202501.
    n_jobs : int, optional
        As in scikit-learn, on any joblib backend.

    Examples
    --------
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> detector = RobustCUSUM("poisson", bounds=KnownBounds(1, 3))
    >>> fleet = Fleet(detector, by="site", time="day", value="faults")
    >>> for day, faults in [(1, [0, 1]), (2, [1, 12])]:
    ...     rows = {"site": ["a", "b"], "day": day, "faults": faults}
    ...     alarms = fleet.update_predict(rows)
    >>> alarms[["site", "time", "streams"]]
      site  time    streams
    0    b     2  (faults,)
    """

    # All fitted state. A method changes the fleet only by replacing this.
    _state: FleetState | None = None
    _set_since_fit: tuple[str, ...] = ()

    def __init__(
        self,
        detector: Any,
        by: Hashable | list[Hashable],
        time: Hashable,
        value: Hashable | list[Hashable],
        stream: Hashable | None = None,
        absent: float = np.nan,
        n_jobs: int | None = None,
    ) -> None:
        self.detector = detector
        self.by = by
        self.time = time
        self.value = value
        self.stream = stream
        self.absent = absent
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn each group's baseline, and forget all that went before.

        Parameters
        ----------
        X : pandas, polars or Arrow table, or rows as dicts
        y : array-like of shape (rows,), optional
            Only the rows of ``X`` where ``y`` is 0 count as baseline.
        """
        self._fit("fit", X, y)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take each group's baseline from ``X`` itself, and return the alarms in it."""
        return self._fit("fit_predict", X, y).table()

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Monitor the next rows of any of the groups, adding alarms to `alarms_`.

        Rows that a group has had already are skipped. One with a new value gives a
        warning if it is at one of the group's last 100 times, or if the call reaches
        back to `last_time_`. Otherwise that value is lost with no warning.

        If the call raises an error or is interrupted, the whole fleet stays as it was.
        """
        self._partial_fit("partial_fit", X, y)
        return self

    def update_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """`partial_fit`, returning the rows that it added to `alarms_`."""
        return self._partial_fit("update_predict", X, y).table()

    def predict(self, X: Any) -> pd.DataFrame:
        """Each group's alarms in ``X``. The fleet is not changed.

        ``attrs["errors"]`` on the result maps each failed group to its error.
        """
        return self._call(self._fitted(), "predict", X).table()

    def explain(self, X: Any) -> pd.DataFrame:
        """What was expected of each value in ``X``, as `predict` sees it."""
        return self._call(self._fitted(), "explain", X).table()

    def episodes(self, X: Any) -> pd.DataFrame:
        """The changes behind the alarms of `predict`, and when they ended."""
        return self._call(self._fitted(), "episodes", X).table()

    def drop(self, groups: Any) -> Self:
        """Forget a group or several, alarms and all.

        One that sends rows again is a new group, and warms up.
        """
        state = self._fitted()
        gone = set(find_groups(state, groups))
        kept = {key: one for key, one in state.groups.items() if key not in gone}
        self._state = state._replace(groups=kept)
        return self

    def accept(self, streams: Any = None, *, groups: Any = None) -> Self:
        """Take the present level of these streams as normal, as a detector does.

        Each is one name or several, and by default all. At least one must be given.
        Only streams that have an open episode change.
        """
        if streams is None and groups is None:
            raise ValueError("accept needs the streams or the groups to accept.")
        self._state = apply_to_groups(self._fitted(), groups, streams, "accept")
        return self

    def mute(
        self,
        streams: Any = None,
        until: Any = None,
        since: Any = None,
        *,
        groups: Any = None,
    ) -> Self:
        """Mute these streams of these groups, by default all, as a detector does.

        A span counts from each group's own last row.
        """
        self._state = apply_to_groups(
            self._fitted(), groups, streams, "mute", until, since
        )
        return self

    def unmute(self, streams: Any = None, *, groups: Any = None) -> Self:
        """Unmute these streams of these groups, by default all, as a detector does."""
        self._state = apply_to_groups(self._fitted(), groups, streams, "unmute")
        return self

    @property
    def episodes_(self) -> pd.DataFrame:
        """Each group's ``episodes_``. Each numbers its own incidents."""
        dtype = self._fitted().empty_alarms().time.dtype
        return self._stack("episodes_", episode_table([], [], dtype))

    @property
    def latest_(self) -> pd.DataFrame:
        """Each group's ``latest_``, for its own last row."""
        dtype = self._fitted().empty_alarms().time.dtype
        return self._stack("latest_", no_rows([], dtype))

    @property
    def sensitivity_(self) -> pd.DataFrame:
        """Each group's ``sensitivity_``. A group that is warming up has no rows."""
        return self._stack("sensitivity_", pd.DataFrame(columns=SENSITIVITY_COLUMNS))

    @property
    def alarms_(self) -> pd.DataFrame:
        """The alarms in the rows given to `partial_fit` since `fit`."""
        return self._stack("alarms_", self._fitted().empty_alarms())

    @property
    def status_(self) -> pd.DataFrame:
        """Each group's ``stream`` and ``status``, as in a detector's ``status_``.

        The streams of a silent group are "missing", and those of a group in `errors_`
        are "failed".
        """
        state = self._fitted()
        tables = [status_table(one) for one in state.groups.values()]
        empty = pd.DataFrame(columns=["stream", "status"])
        return stack_groups(state.labels(list(state.groups)), tables, empty)

    @property
    def detectors_(self) -> dict[Hashable, Any]:
        """Each group's detector, by its label: a tuple, if ``by`` has several columns.

        They are the fleet's own, until its next rows replace them.
        """
        groups = self._fitted().groups.items()
        return {key: one.detector for key, one in groups if one.detector is not None}

    @property
    def errors_(self) -> dict[Hashable, str]:
        """The groups whose latest rows were refused, and why."""
        groups = self._fitted().groups.items()
        return {key: one.error for key, one in groups if one.error}

    @property
    def last_time_(self) -> Any:
        """The time up to which every group has had its rows; None if there is none.

        Ask for the rows after it, and none is lost. A group that is slow, silent or
        has failed holds it back, until it catches up or is dropped.
        """
        state = self._fitted()
        if (last := state.last) is None:
            return None
        return times_of(np.array([last]), state.timeline.dtype).tolist()[0]

    def set_params(self, **params: Any) -> Self:
        """Set parameters. All but ``n_jobs`` take effect at the next `fit`."""
        super().set_params(**params)
        if self._state is not None:
            self._set_since_fit += tuple(name for name in params if name != "n_jobs")
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return self._state is not None

    def _stack(self, attribute: str, empty: pd.DataFrame) -> pd.DataFrame:
        """Stack this table of every detector, or use ``empty`` if none has it yet."""
        detectors = self.detectors_
        tables = [fitted_table(one, attribute) for one in detectors.values()]
        return stack_groups(self._fitted().labels(list(detectors)), tables, empty)

    def _fitted(self) -> FleetState:
        if self._state is None:
            raise NotFittedError(
                "This Fleet is not fitted yet. Call fit with a baseline, or use "
                "fit_predict or partial_fit."
            )
        return self._state

    def _empty_state(self) -> FleetState:
        parameters = self.get_params(deep=False)
        del parameters["n_jobs"]
        return FleetState.empty(**parameters)

    def _fit(self, method: str, X: Any, y: Any) -> FleetCall:
        result = self._call(self._empty_state(), method, X, y)
        self._state = result.state
        self.__dict__.pop("_set_since_fit", None)
        return result

    def _partial_fit(self, method: str, X: Any, y: Any) -> FleetCall:
        with paused_collector():
            result = self._call(self._state or self._empty_state(), method, X, y)
            if result.state.groups:
                self._state = result.state
        return result

    def _call(self, state: FleetState, method: str, X: Any, y: Any = None) -> FleetCall:
        if self._set_since_fit and state is self._state:
            warn(
                f"{listing(dict.fromkeys(self._set_since_fit))} changed after fit, and "
                "the old values are still in use, for new groups too. Call fit again."
            )
        call = state.detector_call(method)
        return FleetCall(state, call, state.read(X, y), self.n_jobs)


def predict_groups(
    detector: Any,
    X: Any,
    *,
    by: Hashable | list[Hashable],
    time: Hashable,
    value: Hashable | list[Hashable],
    stream: Hashable | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    absent: float = np.nan,
) -> pd.DataFrame:
    """Run ``fit_predict`` on a clone of the detector for each group of a long table.

    This is `Fleet.fit_predict`, without keeping the detectors. Each group's first
    ``warmup`` times are its baseline. A group that fails is reported with a warning,
    and the others finish. So is one that sends no rows for 50 of its usual steps,
    while others do.

    The columns that the detector names as its exposure or covariates go along. With
    ``stream``, each stream has the exposure in its own rows, and a covariate must be
    the same for all of a group's streams.

    Parameters
    ----------
    detector : detector or Pipeline
    X : DataFrame
    by : column or list of columns
        What makes a group, such as the state.
    time : column
    value : column, or list of columns that are the streams
    stream : column, optional
        Says which stream a row belongs to, such as the county.
    n_jobs : int, optional
        As in scikit-learn, on any joblib backend. Inside
        ``joblib.parallel_config(backend="dask")``, the groups go to the cluster.
    progress : bool, default=True
        Show a progress bar once the work has taken a second.
    absent : float, default=nan
        What a value with no row stands for, as in `Fleet`.

    Returns
    -------
    DataFrame
        The alarm table, after the columns of ``by``. ``ilocs`` counts the group's own
        times. ``attrs["errors"]`` maps each failed group to its error.

    Examples
    --------
    >>> import pandas as pd
    >>> from skqcd import KnownBounds, RobustCUSUM
    >>> X = pd.DataFrame({"site": list("aaabbb"), "day": [1, 2, 3] * 2})
    >>> X["faults"] = [0, 1, 0, 1, 0, 12]
    >>> detector = RobustCUSUM("poisson", bounds=KnownBounds(1, 3))
    >>> alarms = predict_groups(detector, X, by="site", time="day", value="faults")
    >>> alarms[["site", "time", "streams"]]
      site  time    streams
    0    b     3  (faults,)
    """
    state = FleetState.empty(
        detector, absent, by=by, time=time, value=value, stream=stream
    )
    call = state.detector_call("fit_predict", keeps_detector=False)
    return FleetCall(state, call, state.read(X), n_jobs, progress).table()
