"""The rows that bounds are learned from, and the clock that they set."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._baseline.calendar import Calendar, is_daily
from skqcd._baseline.curve_search import choose_harmonics
from skqcd._baseline.incidents import median
from skqcd._baseline.places import Places
from skqcd._baseline.regression import Effects, outlying_covariates
from skqcd._baseline.rows import Rows, Timing
from skqcd._baseline.season_advice import SeasonAdvice, advise_seasons
from skqcd._baseline.season_search import absolute_deviations
from skqcd._baseline.year_search import find_periods
from skqcd._data.clock import Clock
from skqcd._data.columns import NO_EXPOSURE, Columns
from skqcd._data.curves import with_terms
from skqcd._data.schedule import Schedule
from skqcd._data.times import DAY, Period, Times
from skqcd._mixed_family import ask
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import BaselineWarning, DataWarning, listing, warn

_ROWS_PER_SLOPE = 3

SeasonCheck = Callable[[Floats | None], Sequence[SeasonAdvice | None]]


class Baseline(NamedTuple):
    rows: Rows
    n_phases: int
    places: Places
    #: By stream, what is amiss with the seasons: in these residuals, or in the values.
    check_seasons: SeasonCheck = lambda _: [None]
    timing: Timing = Timing()
    clock: Clock = Clock()  # after these rows
    calendar: Calendar = Calendar()

    @property
    def days(self) -> Ints | None:
        """Each row's local date, if rows come daily or more often."""
        if self.places.dates is None or not is_daily(self.clock.schedule):
            return None
        return self.places.dates // DAY


def read_baseline(
    columns: Columns,
    clock: Clock,
    calendar: Calendar,
    is_rolling: bool,
    values: Floats,
    times: Times | None,
    changed: Bools | None,
    positions: Ints,
) -> Baseline:
    """Without the values marked changed. A clock that has a season keeps it."""
    values = columns.blanked(values, changed)
    dates = times.local if times is not None and calendar.has_dates else None
    places = Places(positions, dates)
    if columns.has_context:
        _check_context(columns, values)
    if columns.covariates is not None:
        values = _without_strays(columns, values, places)
    x, exposure, covariates = columns.split(values)
    is_kept, watched = np.ones(len(x), bool), x
    if changed is not None:
        is_kept &= ~changed.all(axis=1)
    if covariates is not None:
        is_kept &= np.isfinite(covariates).all(axis=1)
        _check_room(covariates[is_kept])
        watched = _unexplained(x, covariates, is_kept)
    if np.any(is_squared := ask(columns.family, lambda family: family.squared)):
        watched = np.where(is_squared, absolute_deviations(watched), watched)

    def search(schedule: Schedule | None, times: Times | None) -> list[Period]:
        return find_periods(watched, schedule, times, calendar.takes_year)

    is_new = clock.season is None
    clock, phases = clock.for_baseline(calendar.periods, len(x), times, search)
    if is_new and clock.curves:
        clock = choose_harmonics(clock, watched, phases, times)
    terms = [one.terms(one.past_phases(len(x), times)) for one in clock.curves]
    covariates = with_terms(covariates, terms)

    def check(residuals: Floats | None) -> Sequence[SeasonAdvice | None]:
        searched = watched
        if residuals is not None and rows.has_context:
            searched = np.full_like(x, np.nan)
            searched[is_kept] = residuals
        return advise_seasons(watched, searched, phases, times, clock, calendar)

    if exposure is not None:  # Those of missing values only have to be harmless.
        usual = np.nan_to_num(median(exposure), nan=1.0)
        exposure = np.where(np.isnan(exposure), usual, exposure)
    rows, timing = Rows(x, phases, exposure, covariates), Timing()
    if is_rolling:
        elapsed = None if times is None else times.elapsed
        timing = Timing.at_end_of(elapsed)
        rows = rows._replace(
            times=timing._replace(now=-len(x)).read(len(x), elapsed)[0]
        )
    if not is_kept.all():
        rows = rows.at(np.flatnonzero(is_kept))
    return Baseline(
        rows, clock.n_phases, places.at(is_kept), check, timing, clock, calendar
    )


def _check_context(columns: Columns, values: Floats) -> None:
    """Name the columns that would leave no baseline at all."""
    void = []
    if columns.covariates is not None:
        void = columns.covariates[
            np.isnan(values[:, columns.covariates]).all(axis=0)
        ].tolist()
    if columns.exposure is not None:
        given = np.setdiff1d(columns.exposure, NO_EXPOSURE)
        void += [] if (values[:, given] > 0).any() else given.tolist()
    if names := listing(columns.labels[k] for k in void):
        raise ValueError(
            f"The baseline has no values in {names}, and a row without its exposure "
            "or a covariate is of no use. Fill them in, or leave those columns out."
        )


def _without_strays(columns: Columns, values: Floats, places: Places) -> Floats:
    assert columns.covariates is not None
    rows, which = np.nonzero(outlying_covariates(values[:, columns.covariates]))
    if not len(rows):
        return values
    values, strays = values.copy(), columns.covariates[which]
    name, value = columns.labels[strays[0]], values[rows[0], strays[0]]
    where = places.of_spans(((row, row) for row in np.unique(rows)), most=5)
    warn(
        f"The covariate {name!r} is {value:g} in the baseline, far from all its other "
        f"values. So the fit leaves out {where}. If such values are real, clip the "
        "column or take its logarithm.",
        BaselineWarning,
    )
    values[rows, strays] = np.nan
    return values


def _check_room(covariates: Floats) -> None:
    """With nearly as many slopes as rows, a fit explains even the noise."""
    n_rows = len(covariates)
    if not 2 <= n_rows < _ROWS_PER_SLOPE * covariates.shape[1]:
        return
    n_slopes = np.linalg.matrix_rank(covariates - covariates[0])
    if n_rows < _ROWS_PER_SLOPE * n_slopes:
        warn(
            f"The baseline's {n_rows} rows are too few for {n_slopes} covariate(s), so "
            f"false alarms may be frequent. Fit on {10 * n_slopes} rows or more, or "
            "use fewer covariates.",
            BaselineWarning,
        )


def _unexplained(x: Floats, covariates: Floats, is_kept: Bools) -> Floats:
    """Roughly what the covariates leave, in which to look for a season."""
    if is_kept.sum() < 2:
        return x
    design = np.nan_to_num(covariates - covariates[is_kept].mean(axis=0))
    design /= np.maximum(abs(design).max(axis=0), 1e-300)
    centred = x - np.nansum(x, axis=0) / np.maximum(np.isfinite(x).sum(axis=0), 1)
    known = np.nan_to_num(centred[is_kept])
    return x - design @ np.linalg.lstsq(design[is_kept], known, rcond=1e-7)[0]


def report_extrapolation(
    effects: Effects,
    covariates: Floats,
    names: Sequence[Hashable],
    reported: tuple[int, ...],
) -> tuple[int, ...]:
    """Warn once of each covariate that leaves its range by as much again."""
    is_fitted = (effects.highest > effects.lowest).any(axis=0)
    streams = is_fitted if is_fitted.any() else slice(1)
    low = effects.lowest[: len(names), streams].min(axis=1)
    high = effects.highest[: len(names), streams].max(axis=1)
    covariates = covariates[:, : len(names)]  # The user's own come first.
    is_far = (covariates < 2 * low - high) | (covariates > 2 * high - low)
    for k in np.flatnonzero(is_far.any(axis=0)).tolist():
        if k not in reported:
            reported += (k,)
            value = covariates[is_far[:, k], k][0]
            warn(
                f"The covariate {names[k]!r} reaches {value:g}, far outside the "
                f"baseline's range of {low[k]:g} to {high[k]:g}. What is expected "
                "there is a guess, and the bounds may be wide or wrong. Check the "
                "value, or fit on rows that cover it.",
                DataWarning,
            )
    return reported
