"""`backtest`: check its arguments, run its trials, and make its table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skqcd._cusum.calibration import progress_bar
from skqcd._fleet.call import FleetCall
from skqcd._fleet.fleet import Fleet
from skqcd._monitor.settings import read_seed
from skqcd._validation import check_integer, check_number
from skqcd.bounds._sensitivity import HORIZONS
from skqcd.planning._changes import Change
from skqcd.planning._inputs import Inputs, Unsuitable
from skqcd.planning._pipelines import inputs_of, unwrapped
from skqcd.planning._starts import random_starts, read_starts, stated_starts
from skqcd.planning._trials import Trial, Trials

_SIZES = (-8, -4, -2, -1, 1, 2, 4, 8)
_FEWEST_ROWS = 20


def backtest(
    detector: Any,
    X: Any,
    *,
    sizes: Sequence[float] | None = None,
    factors: Sequence[float] | None = None,
    lengths: Sequence[int] | None = None,
    starts: int | Sequence[Any] = 20,
    random_state: Any = None,
) -> pd.DataFrame:
    """Plant changes in ``X``, one at a time, and return which of them are found.

    A change is found by an alarm in its own rows that names its stream, in its
    direction, on a row where the untouched ``X`` has no such alarm. The changes come
    from the values in ``X``, not from what was fitted, so detectors can be compared.

    ``X`` is read as `predict` reads it, and the detector is not changed. One that
    would stop at an alarm restarts instead. Under ``after_alarm="refit"``, a change
    during a warm-up counts as missed.

    Parameters
    ----------
    detector : fitted detector, pipeline, search, sktime adapter or Fleet
        With a pipeline, the changes go in before the transformers.
    X : array-like or DataFrame
        Ordinary rows that follow the baseline; for a fleet, a long table.
    sizes : list of float, default=(-8, -4, -2, -1, 1, 2, 4, 8)
        Steps in the mean, in standard deviations of the stream's noise, with any
        season taken out. Those against the detector's ``direction`` are left out.
        Counts stay counts, and no value leaves its family's range. A fall in counts
        or positive values stops at 5% of the level.
    factors : list of float, optional
        In place of ``sizes``: what the values are multiplied by. Under
        "gaussian_variance" both are changes in the variance.
    lengths : list of int, optional
        In rows. By default those of 1, 7, 25 and 200 that are at most half of ``X``.
    starts : int or list, default=20
        On how many random rows each change is tried, with the columns taking turns.
        None is missing or muted. Or else their positions in ``X``, each alone or
        as a pair with a column's name.
    random_state : int, optional
        None is 0, so that a backtest repeats.

    Returns
    -------
    DataFrame
        One row per change, after a fleet's columns of ``by``: its ``stream``,
        ``onset_iloc``, ``onset_time``, ``direction``, ``size`` (or ``factor``) and
        ``length``; ``change``, its mean in the data's units; ``found``; ``delay``, in
        rows after its first, or NaN; and ``anyway``, whether those rows have such an
        alarm when untouched. ``untouched_alarms`` counts the alarms in all of ``X``,
        and ``allowed_alarms`` is the rows watched over ``arl``.

    Examples
    --------
    >>> import numpy as np
    >>> from skqcd import RobustCUSUM
    >>> x = np.random.default_rng(0).normal(size=1500)
    >>> trials = backtest(RobustCUSUM().fit(x[:500]), x[500:], sizes=[2, 8])
    >>> trials.query("size == 8").found.all().item()
    True
    >>> trials.query("size == 2").groupby("length").found.mean().round().to_dict()
    {1: 0.0, 7: 1.0, 25: 1.0, 200: 1.0}
    """
    plan = _Plan(
        _changes(sizes, factors),
        None if lengths is None else _lengths(lengths),
        read_starts(starts),
        read_seed(random_state),
    )
    detector = unwrapped(detector)
    if isinstance(detector, Fleet):
        return _by_group(detector, X, plan)
    return plan.run(detector, X)


@dataclass(frozen=True)
class _Plan:
    changes: list[Change]
    lengths: list[int] | None
    starts: int | list
    seed: int

    def run(self, estimator: Any, X: Any) -> pd.DataFrame:
        inputs = inputs_of(estimator, X)
        n_rows = len(inputs.values)
        lengths = self.lengths or [one for one in HORIZONS if 2 * one <= n_rows]
        if n_rows < (least := max([_FEWEST_ROWS, *lengths])):
            cure = ", or shorten lengths" if least > _FEWEST_ROWS else ""
            raise Unsuitable(
                f"X has {n_rows} row(s), but this backtest needs at least {least}. "
                f"Give it more{cure}."
            )
        trials, columns, longest = Trials(inputs), inputs.columns(), max(lengths)
        if isinstance(self.starts, int):
            starts = random_starts(
                columns, trials.is_watched, self.starts, longest, self.seed
            )
        else:
            starts = stated_starts(
                columns, inputs.positions, self.starts, longest, self.seed
            )

        done: list[Trial] = []
        with progress_bar("Backtesting", len(starts)) as progress:
            for some in trials.run(starts, self.changes, longest, self.seed):
                done += some
                progress.update()
        if not done:
            raise Unsuitable(
                "All the sizes go against the detector's direction. A rise has a "
                "positive size, and a fall a negative one."
            )
        n_watched = trials.is_watched.any(axis=1).sum()
        return _table(done, lengths, inputs).assign(
            untouched_alarms=len(trials.alarms),
            allowed_alarms=n_watched / inputs.run.settings.arl,
        )


@dataclass(frozen=True)
class _Backtester:
    """Stands in for a group's detector, so that the fleet routes its rows here."""

    detector: Any
    plan: _Plan

    def predict(self, X: pd.DataFrame) -> pd.DataFrame:
        return self.plan.run(unwrapped(self.detector), X)


def _by_group(fleet: Fleet, X: Any, plan: _Plan) -> pd.DataFrame:
    state = fleet._fitted()
    groups = {
        key: one._replace(detector=_Backtester(one.detector, plan))
        for key, one in state.groups.items()
        if one.detector is not None
    }
    call, table = state.detector_call("predict"), state.read(X)
    state = state._replace(groups=groups)
    return FleetCall(state, call, table, fleet.n_jobs, progress=True).table()


def _table(trials: list[Trial], lengths: list[int], inputs: Inputs) -> pd.DataFrame:
    """Return a row for each trial at each length."""

    def repeated(values: list[Any]) -> Any:
        return pd.Index(values, tupleize_cols=False).repeat(len(lengths)).to_numpy()

    rows = repeated([one.start.row for one in trials])
    length, last = np.tile(lengths, len(trials)), np.subtract(lengths, 1)
    delay = repeated([float(one.delay) for one in trials])
    differences = np.array([one.planted.difference for one in trials])
    totals = np.nancumsum(differences, axis=1)[:, last]
    counts = np.isfinite(differences).cumsum(axis=1)[:, last]
    amount = "factor" if trials[0].change.is_factor else "size"
    sides = ["up" if one.planted.is_rise else "down" for one in trials]
    return pd.DataFrame(
        {
            "stream": repeated([one.start.stream.name for one in trials]),
            "onset_iloc": inputs.positions[rows],
            "onset_time": inputs.times(rows),
            "direction": repeated(sides),
            amount: repeated([one.change.amount for one in trials]),
            "length": length,
            "change": (totals / np.maximum(counts, 1)).ravel(),
            "found": delay < length,
            "delay": np.where(delay < length, delay, np.nan),
            "anyway": repeated([float(one.anyway) for one in trials]) < length,
        }
    )


def _changes(sizes: Any, factors: Any) -> list[Change]:
    if sizes is not None and factors is not None:
        raise ValueError("Give sizes or factors, not both.")
    is_factor = factors is not None
    name, given = ("factors", factors) if is_factor else ("sizes", sizes)
    listed = _listed(name, _SIZES if given is None else given)
    amounts = dict.fromkeys(check_number(f"Each of {name}", one) for one in listed)
    if is_factor and (1 in amounts or min(amounts) < 0):
        raise ValueError(f"factors must be 0 or more, and not 1; got {given!r}.")
    if not is_factor and 0 in amounts:
        raise ValueError(f"sizes must not have 0, which is no change; got {given!r}.")
    return [Change(one, is_factor) for one in amounts]


def _lengths(lengths: Any) -> list[int]:
    listed = _listed("lengths", lengths)
    return sorted({check_integer("Each of lengths", one, least=1) for one in listed})


def _listed(name: str, given: Any) -> list[Any]:
    listed = list(given) if pd.api.types.is_list_like(given) else [given]
    if not listed:
        raise ValueError(f"{name} is empty. Give at least one, or leave it out.")
    return listed
