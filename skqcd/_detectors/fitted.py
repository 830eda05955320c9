"""A detector's fitted state, and the attributes that show it."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from skqcd._alarms.log import alarm_table
from skqcd._detectors import reports
from skqcd._fitting.arranging import family_name
from skqcd._fitting.model import Model, Scorer
from skqcd._fitting.threshold import Calibration
from skqcd._running.run import Run
from skqcd._typing import Array
from skqcd.exceptions import listing, warn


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
        run, _, scorer = self._fitted_parts()
        laws = reports.laws_table(scorer.laws, run.columns.names)
        if (directions := run.settings.directions) and run.settings.needs_baseline:
            asked = np.repeat(directions, len(laws) // len(directions))
            is_asked = (asked == "both") | (asked == laws.direction)
            laws = laws[is_asked].reset_index(drop=True)
        return laws

    @property
    def families_(self) -> pd.Series:
        """The family of each column that is watched, as a value for ``family``.

        It is ``"auto"`` for a column whose baseline is not yet complete.
        """
        run = self._fitted()
        names = run.columns.watched_names
        index = pd.Index(reports.name_array(names), name="column")
        families = [family_name(run.settings, name) for name in names]
        return pd.Series(families, index, object, "family")

    @property
    def coefficients_(self) -> pd.DataFrame:
        """The effect of one unit of each covariate on each stream.

        They are on the scale of the family's link: the identity for real values, the
        logarithm for positive ones, and the logit for shares.
        """
        run, _, scorer = self._fitted_parts()
        return reports.coefficient_table(run, scorer)

    @property
    def threshold_(self) -> float | Callable[[int], float]:
        """The threshold in use."""
        return self._fitted_parts()[1].threshold

    @property
    def calibration_(self) -> Calibration | None:
        """A calibrated threshold's run length, standard error and method, or None."""
        return self._fitted_parts()[1].calibration

    @property
    def baseline_report_(self) -> pd.DataFrame:
        """What is amiss in each stream's baseline, and what to do; empty if nothing."""
        run, model, _ = self._fitted_parts()
        return reports.baseline_table(model, run.columns.names)

    @property
    def alarms_(self) -> pd.DataFrame:
        """The alarms in the rows given to `partial_fit` since `fit`."""
        run = self._fitted()
        return alarm_table(run.log.since(), run.time_dtype)

    @property
    def status_(self) -> pd.Series:
        """Each stream's state.

        One of "watching", "in alarm", "missing", "frozen", "not watched",
        "warming up", "muted" and "stopped".
        """
        return reports.status(self._fitted())

    @property
    def last_time_(self) -> Any:
        """The last timestamp that `partial_fit` has monitored, or None.

        Rows that ``settle`` holds back come after it. So does a lone row after a long
        gap, which may be wrongly dated, until another has followed it.
        """
        return self._fitted().watermark.trusted

    @property
    def period_(self) -> Any:
        """The season in use, as a value for ``period``; None if there is none.

        With ``period="auto"`` it is the number of rows in the season that was found,
        ``"1M"`` for the calendar month in daily rows, or a span such as ``"1D"`` for
        rows that come at irregular times.
        """
        run, *_ = self._fitted_parts()
        period = run.settings.period
        if period is not None and period.duration and run.clock.n_phases > 1:
            return run.settings.parameters["period"]
        return run.clock.period

    @property
    def streams_(self) -> Array:
        """The streams' names: the columns that are neither exposure nor covariates.

        Categories and blanks have streams such as ``"job=cook"`` and ``"age=missing"``.
        """
        return reports.name_array(self._fitted().columns.names)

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
        """A twin that can go on with other rows."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        if self._run is not None:
            twin._run = self._run.fork(np.inf)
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

    def _fitted_parts(self) -> tuple[Run, Model, Scorer]:
        run = self._fitted()
        if run.monitor is None:
            raise NotFittedError(
                f"This {type(self).__name__} is still warming up. Give partial_fit "
                f"{run.rows_to_warm_up} more row(s), or call fit with a baseline."
            )
        return run, run.monitor.model, run.monitor.scorer

    def _warn_if_stale(self) -> None:
        if self._set_since_fit:
            warn(
                f"{listing(dict.fromkeys(self._set_since_fit))} changed after fit, and "
                "the old values are still in use. Call fit again."
            )
