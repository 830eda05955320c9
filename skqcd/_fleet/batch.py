"""A fleet for one table, of which only the alarms are kept."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skqcd._fleet.long_table import LongTable
from skqcd._fleet.rounds import Round
from skqcd._fleet.state import FleetState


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
    step = state.step("fit_predict", is_kept=False)
    return Round(state, step, LongTable(X, state.roles), n_jobs, progress).table()
