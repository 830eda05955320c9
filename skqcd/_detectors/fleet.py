"""One detector per group of a long table."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from tqdm.auto import tqdm

from skqcd._input.containers import as_pandas
from skqcd._time.axis import as_times
from skqcd.exceptions import GroupWarning, SkqcdWarning, collected, listing, warn


class _Outcome(NamedTuple):
    alarms: pd.DataFrame | None
    error: str | None
    warnings: list[SkqcdWarning]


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
    reported with a warning, and the others finish.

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
        As in scikit-learn. Inside ``joblib.parallel_config(backend="dask")``, the
        groups go to the cluster.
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
    X = _checked(X, keys + columns)
    if stream is not None and len(values) > 1:
        raise ValueError("With stream, value must be one column.")

    groups = X.groupby(keys, dropna=False, observed=True)
    outcomes = Parallel(n_jobs, return_as="generator")(
        delayed(_run)(clone(detector), rows[columns], time, values, stream)
        for _, rows in groups
    )
    labels = groups.size().index
    bar = tqdm(outcomes, "Groups", len(labels), delay=1, disable=not progress)
    return _gather(labels, list(bar))


def _checked(X: Any, columns: list[Hashable]) -> pd.DataFrame:
    if not isinstance(X, pd.DataFrame) or X.empty:
        raise ValueError(f"X must be a DataFrame with rows in it; got {X!r:.200}.")
    if any(name in columns and name not in X for name in X.index.names):
        X = X.reset_index()
    if missing := [name for name in columns if name not in X]:
        raise ValueError(
            f"X has no column {listing(missing)}. Its columns are {listing(X, 20)}."
        )
    if len(set(columns)) < len(columns):
        raise ValueError("by, time, value and stream must name different columns.")
    return X


def _run(
    detector: Any,
    rows: pd.DataFrame,
    time: Hashable,
    values: list[Hashable],
    stream: Hashable | None,
) -> _Outcome:
    with collected() as warnings:
        try:
            alarms = detector.fit_predict(_wide(rows, time, values, stream))
        except Exception as error:
            return _Outcome(None, f"{type(error).__name__}: {error}", warnings)
    return _Outcome(alarms, None, warnings)


def _wide(
    rows: pd.DataFrame, time: Hashable, values: list[Hashable], stream: Hashable | None
) -> pd.DataFrame:
    cell = [time] if stream is None else [time, stream]
    if rows[cell].isna().any(axis=None):
        raise ValueError(f"Some rows have no {listing(cell)}. Fill it in or drop them.")
    if rows[time].dtype.kind not in "iuf":
        rows = rows.copy()
        rows[time] = _times(pd.Index(rows[time]), time)
    distinct = rows.drop_duplicates()
    if (clash := distinct.duplicated(cell)).any():
        raise ValueError(
            f"There are several values for {listing(distinct[cell][clash].iloc[0])}. "
            "Sum them, or name with stream= the column that tells them apart."
        )
    if len(distinct) < len(rows):
        warn(f"Skipped {len(rows) - len(distinct)} repeated row(s).", GroupWarning)
    if stream is None:
        return distinct.set_index(time).sort_index()
    return distinct.pivot(index=time, columns=stream, values=values[0]).sort_index()


def _times(values: pd.Index, name: Hashable) -> pd.Index:
    times = as_times(values, f"Column {name!r}")
    if times is None:  # Other text would be sorted by the alphabet.
        raise ValueError(
            f"Column {name!r} holds {values[0]!r}, which is neither a number nor an "
            "ISO date. Convert it with pd.to_datetime."
        )
    return times


def _gather(labels: pd.Index, outcomes: list[_Outcome]) -> pd.DataFrame:
    named = list(zip(labels, outcomes, strict=True))
    errors = {label: one.error for label, one in named if one.error}
    first_errors = "\n".join(f"- {key!r}: {errors[key]}" for key in list(errors)[:5])
    tables = [one.alarms for one in outcomes if one.alarms is not None]
    if not tables:
        raise ValueError(f"Every group failed.\n{first_errors}")
    for label, outcome in named:
        for warning in outcome.warnings:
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
