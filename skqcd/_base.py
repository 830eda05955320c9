"""The scikit-learn interface that both detectors share."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from skqcd import _reports, _scoring
from skqcd._alarms import alarm_table
from skqcd._calibration import Calibration
from skqcd._input import Table, read, read_labels
from skqcd._input.table import POSITION_DTYPE
from skqcd._model import Model
from skqcd._session import Session
from skqcd._settings import Settings, read_settings
from skqcd._typing import Array, Bools, Floats
from skqcd.bounds import WindowBounds
from skqcd.exceptions import BaselineWarning, listing, warn
from skqcd.families import Family


class BaseCUSUM(BaseEstimator):
    """Methods and fitted attributes of `RobustCUSUM` and `MultiStreamCUSUM`."""

    # Everything fitted. Replacing it is the only change that a method makes.
    _session: Session | None = None
    _set_since_fit: tuple[str, ...] = ()

    def __init__(
        self,
        family: str | Family = "gaussian",
        *,
        bounds: Any = None,
        direction: str = "both",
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
        self._replace(
            Session.fitted(settings, table, _not_baseline(y, table, settings))
        )
        return self

    def predict(self, X: Any) -> pd.DataFrame:
        """The alarms in ``X``, from a statistic of zero. The detector is not changed.

        Without timestamps, ``X`` is taken to follow the rows seen so far.

        Returns
        -------
        DataFrame
            One row per alarm: ``ilocs``, ``time``, ``onset_iloc``, ``onset_time``,
            ``streams``, ``direction``, ``statistic`` and ``threshold``.
        """
        session, table = self._rehearse(X)
        session.take(table)
        return alarm_table(session.log.since(), session.time_dtype)

    def fit_predict(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Take the baseline from ``X`` itself, and return the alarms in ``X``.

        The baseline is the first ``warmup`` rows, or those where ``y`` is 0.
        `partial_fit` can go on from the end of ``X``.
        """
        settings, table = self._begin(X)
        session = Session.unfitted(settings, table)
        if settings.needs_baseline and y is not None:
            session = Session.fitted(settings, table, _not_baseline(y, table, settings))
            session.next_phase = 0
        session.take(table)
        if session.model is None:
            session.end_warmup()
            warn(
                f"X has {len(table)} rows and warmup is {settings.warmup}, so all were "
                "taken as the baseline and none was monitored. Lower warmup.",
                BaselineWarning,
            )
        self._replace(session)
        return self.alarms_

    def decision_function(self, X: Any) -> Floats:
        """The statistic on each row of ``X``, floored at 0, as `predict` sees it.

        It is 0 on rows that are not monitored: after a stop, and while refitting.
        """
        session, table = self._rehearse(X)
        statistic = np.zeros(len(table))
        session.take(table, statistic)
        return table.by_position(statistic)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Monitor the next rows, adding any alarms to `alarms_`.

        With no `fit` before it, the first ``warmup`` rows are the baseline. If the
        call fails or is interrupted, the detector stays exactly as it was.

        Parameters
        ----------
        X : array-like, DataFrame, or one row as a dict or a 1-D array
        y : ignored
        """
        session, owner = self._session, type(self).__name__
        table = read(X, session.layout if session else None, chunk=True, owner=owner)
        if not len(table.values):
            return self
        if session is None:
            table.put_in_time_order()
            session = Session.unfitted(self._settings(), table)
        else:
            self._warn_if_stale()
            table.put_in_time_order(session.last_time)
            session = session.fork(len(table.values))
        session.take(table)
        self._session = session
        return self

    def update_predict(self, X: Any) -> pd.DataFrame:
        """`partial_fit`, returning the rows that it added to `alarms_`."""
        before = self._session.log.n_alarms if self._session else 0
        session = self.partial_fit(X)._session
        if session is None:
            return alarm_table([], POSITION_DTYPE)
        return alarm_table(session.log.since(before), session.time_dtype)

    def score(self, X: Any, y: Any = None) -> float:
        """How well the detector does on ``X``; higher is better.

        With ``y`` (1 inside a change, 0 elsewhere), this is
        `skqcd.metrics.detection_score`. Without it ``X`` is taken to be quiet, and
        the score is ``-|log(alarms / (rows / arl))|``: 0 when ``arl`` is met.
        """
        session, table = self._rehearse(X)
        changed = _changed(y, table)
        return _scoring.score(session, table, changed)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, nested ones too. They take effect at the next `fit`."""
        if any(name.startswith("bounds__") for name in params):
            bounds = params.get("bounds", self.bounds)
            params["bounds"] = WindowBounds() if bounds is None else bounds
        if self._session is not None:
            before = self.get_params()
            changed = [name for name in params if params[name] is not before.get(name)]
            self._set_since_fit += tuple(changed)
        return super().set_params(**params)

    @property
    def laws_(self) -> pd.DataFrame:
        """The LFLs' means by stream, direction, phase and age of the change.

        ``scale`` is the family's second parameter, and ``weight`` multiplies the
        evidence. Laws that are functions are shown at row 0.
        """
        session, model = self._fitted_model()
        return _reports.laws_table(model, session.layout.names)

    @property
    def threshold_(self) -> float | Callable[[int], float]:
        """The threshold in use."""
        return self._fitted_model()[1].threshold

    @property
    def calibration_(self) -> Calibration | None:
        """For a calibrated threshold: its run length, standard error and method."""
        return self._fitted_model()[1].calibration

    @property
    def baseline_report_(self) -> pd.DataFrame:
        """What is amiss in each stream's baseline, and what to do; empty if nothing."""
        session, model = self._fitted_model()
        return _reports.baseline_table(model, session.layout.names)

    @property
    def alarms_(self) -> pd.DataFrame:
        """The alarms in the rows given to `partial_fit` since `fit`."""
        session = self._fitted()
        return alarm_table(session.log.since(), session.time_dtype)

    @property
    def status_(self) -> pd.Series:
        """Each stream's state.

        One of "watching", "in alarm", "missing", "not watched", "warming up" and
        "stopped".
        """
        return _reports.status(self._fitted())

    @property
    def last_time_(self) -> Any:
        """The last timestamp given to `partial_fit`, or None."""
        return self._fitted().last_time

    @property
    def n_features_in_(self) -> int:
        """The number of streams."""
        return len(self._fitted().layout.names)

    @property
    def feature_names_in_(self) -> Array:
        """The streams' names. Defined only if they are all strings."""
        names = self._fitted().layout.names
        if not all(isinstance(name, str) for name in names):
            raise AttributeError("The columns of X were not all named by strings.")
        return np.array(names, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return self._session is not None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __copy__(self) -> Self:
        """A twin that can go on with other rows."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        if self._session is not None:
            twin._session = self._session.fork(np.inf)
        return twin

    def __rmul__(self, transformer: Any) -> Any:
        """``transformer * detector`` is an sktime pipeline."""
        from skqcd.adapters import SktimeDetector

        return SktimeDetector(self).__rmul__(transformer)

    def _settings(self) -> Settings:
        return read_settings(self.get_params(deep=False))

    def _begin(self, X: Any) -> tuple[Settings, Table]:
        settings, table = self._settings(), read(X)
        if not len(table) and settings.needs_baseline:
            raise ValueError(
                "X has 0 sample(s), but a baseline needs rows to learn from."
            )
        table.put_in_time_order()
        return settings, table

    def _replace(self, session: Session) -> None:
        self.__dict__.pop("_set_since_fit", None)
        self._session = session

    def _rehearse(self, X: Any) -> tuple[Session, Table]:
        """``X``, and a session to run it in that is nobody's state."""
        session, _ = self._fitted_model()
        self._warn_if_stale()
        table = read(X, session.layout, owner=type(self).__name__)
        table.put_in_time_order()
        return session.restarted(table), table

    def _fitted(self) -> Session:
        if self._session is None:
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit with a "
                "baseline, or use fit_predict or partial_fit."
            )
        return self._session

    def _fitted_model(self) -> tuple[Session, Model]:
        session = self._fitted()
        if session.model is None:
            raise NotFittedError(
                f"This {type(self).__name__} is still warming up. Give partial_fit "
                f"{session.rows_to_warm_up} more row(s), or call fit with a baseline."
            )
        return session, session.model

    def _warn_if_stale(self) -> None:
        if self._set_since_fit:
            warn(
                f"{listing(dict.fromkeys(self._set_since_fit))} changed after fit, and "
                "the old values are still in use. Call fit again."
            )


def _changed(y: Any, table: Table) -> Bools | None:
    """Where ``y`` marks a change, for the table's rows in time order."""
    if y is None:
        return None
    changed = read_labels(y, len(table.values), table.names)
    return changed if table.order is None else changed[table.order]


def _not_baseline(y: Any, table: Table, settings: Settings) -> Bools | None:
    changed = _changed(y, table)
    if changed is None or not changed.all() or not settings.needs_baseline:
        return changed
    if np.all(np.asarray(y, float) == 1):
        raise ValueError(
            f"y marks all {len(table)} sample(s) of X as changed, which leaves no "
            "baseline. It must be 0 on quiet rows."
        )
    warn("y is never 0, so it marks no quiet rows, and was ignored.", BaselineWarning)
    return None
