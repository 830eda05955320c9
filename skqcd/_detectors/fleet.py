"""One detector per group of a long table."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from tqdm.auto import tqdm

from skqcd._detectors.base import BaseCUSUM
from skqcd._detectors.group_key import group_key
from skqcd._detectors.long_table import LongTable
from skqcd._detectors.silence import silences
from skqcd._input.containers import as_pandas
from skqcd._scoring.columns import context_of
from skqcd.exceptions import GroupWarning, SkqcdWarning, collected, listing, warn


class _Outcome(NamedTuple):
    warnings: list[SkqcdWarning]
    error: str | None = None
    alarms: pd.DataFrame | None = None
    times: pd.Index = pd.RangeIndex(0)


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
) -> pd.DataFrame:
    """Run ``fit_predict`` on a clone of the detector for each group of a long table.

    Each group's first ``warmup`` times are its baseline. A group that fails is
    reported with a warning, and the others finish. So is one that sends no rows for
    50 of its usual steps, while others do.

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
    X = as_pandas(X)
    keys, values = (one if isinstance(one, list) else [one] for one in (by, value))
    columns = [time, *values] + ([] if stream is None else [stream])
    context = context_of(_innermost(detector))
    X = _checked(X, keys + columns, context)
    if stream is not None and len(values) > 1:
        raise ValueError("With stream, value must be one column.")
    # A transformer may make a column that X lacks; if none does, the detector will say.
    table = LongTable(time, values, stream, [name for name in context if name in X])

    groups = X.groupby(keys, dropna=False, observed=True)
    labels = groups.size().index
    # It counts the groups handed out, since not every backend yields results early.
    with tqdm(groups, "Groups", len(labels), delay=1, disable=not progress) as bar:
        outcomes = Parallel(n_jobs)(
            delayed(_run)(clone(detector), rows[table.columns], table)
            for _, rows in bar
        )
    return _gather(labels, outcomes)


def _innermost(estimator: Any) -> Any:
    parts = [estimator, *estimator.get_params().values()]
    return next((one for one in parts if isinstance(one, BaseCUSUM)), estimator)


def _checked(X: Any, columns: list[Hashable], context: list[Hashable]) -> pd.DataFrame:
    if not isinstance(X, pd.DataFrame) or X.empty:
        raise ValueError(f"X must be a DataFrame with rows in it; got {X!r:.200}.")
    if any(name in columns + context and name not in X for name in X.index.names):
        X = X.reset_index()
    if missing := [name for name in columns if name not in X]:
        raise ValueError(
            f"X has no column {listing(missing)}. Its columns are {listing(X, 20)}."
        )
    if len(set(columns)) < len(columns):
        raise ValueError("by, time, value and stream must name different columns.")
    return X


def _run(estimator: Any, rows: pd.DataFrame, table: LongTable) -> _Outcome:
    detector = _innermost(estimator)
    with collected() as warnings:
        try:
            X, exposure = table.widened(rows, detector.get_params().get("exposure"))
            if exposure is not None:
                detector.set_params(exposure=exposure)
            return _Outcome(warnings, None, estimator.fit_predict(X), X.index)
        except Exception as error:
            return _Outcome(warnings, f"{type(error).__name__}: {error}")


def _gather(labels: pd.Index, outcomes: list[_Outcome]) -> pd.DataFrame:
    named = list(zip(labels, outcomes, strict=True))
    errors = {group_key(label): one.error for label, one in named if one.error}
    first_errors = "\n".join(f"- {key!r}: {errors[key]}" for key in list(errors)[:5])
    tables = [one.alarms for one in outcomes if one.alarms is not None]
    if not tables:
        raise ValueError(f"Every group failed.\n{first_errors}")
    silent = silences([one.times for one in outcomes])
    for (label, outcome), more in zip(named, silent, strict=True):
        for warning in (*outcome.warnings, *more):
            warn(f"Group {label!r}: {warning}", type(warning))
    if errors:
        warn(
            f"{len(errors)} of {len(labels)} groups failed and were not monitored; "
            f"attrs['errors'] on the result has them all.\n{first_errors}",
            GroupWarning,
        )
    counts = [0 if one.alarms is None else len(one.alarms) for one in outcomes]
    keys = labels.repeat(np.array(counts)).to_frame(index=False)
    alarms = pd.concat(tables, ignore_index=True)
    keys.columns = [f"{key}_group" if key in alarms else key for key in keys]
    result = pd.concat([keys, alarms], axis=1)
    result.attrs["errors"] = errors
    return result
