"""The rows that bounds are learned from, and the clock that they set."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Bools, Floats, Ints
from skqcd._expected.incidents import median
from skqcd._expected.rows import Rows
from skqcd._fitting.settings import Settings
from skqcd._input.columns import Columns
from skqcd._time.clock import Clock
from skqcd._time.search import seasons_left_out, spread_of
from skqcd._time.times import Times


class Baseline(NamedTuple):
    rows: Rows
    n_phases: int
    positions: Ints  # of each row in the data
    #: By stream, a season that the phases miss: in these residuals, or in the values.
    seasons_left_out: Callable[[Floats | None], Sequence[int | str | None]]


def read_baseline(
    settings: Settings,
    columns: Columns,
    clock: Clock,
    values: Floats,
    times: Times | None,
    changed: Bools | None,
    positions: Ints,
) -> tuple[Baseline, Clock]:
    """Without the values marked changed. A clock that has a season keeps it."""
    x, exposure, covariates = columns.split(columns.blanked(values, changed))
    is_kept = np.ones(len(x), bool) if changed is None else ~changed.all(axis=1)
    watched = x
    if covariates is not None:
        is_kept &= np.isfinite(covariates).all(axis=1)
        watched = _unexplained(x, covariates, is_kept)
    if settings.family.squared:
        watched = spread_of(watched)
    clock, phases = clock.for_baseline(settings.period, watched, times)

    def left_out(residuals: Floats | None) -> Sequence[int | str | None]:
        searched = watched
        if residuals is not None and columns.has_context:
            searched = np.full_like(x, np.nan)
            searched[is_kept] = residuals
        return seasons_left_out(searched, phases, clock.schedule, times)

    if exposure is not None:  # Those of missing values only have to be harmless.
        exposure = np.where(
            np.isnan(exposure), np.nan_to_num(median(exposure), nan=1.0), exposure
        )
    rows = Rows(x, phases, exposure, covariates)
    if not is_kept.all():
        rows = rows.at(np.flatnonzero(is_kept))
    return Baseline(rows, clock.n_phases, positions[is_kept], left_out), clock


def _unexplained(x: Floats, covariates: Floats, is_kept: Bools) -> Floats:
    """Roughly what the covariates leave, in which to look for a season."""
    if is_kept.sum() < 2:
        return x
    design = np.nan_to_num(covariates - covariates[is_kept].mean(axis=0))
    design /= np.maximum(abs(design).max(axis=0), 1e-300)
    centred = x - np.nansum(x, axis=0) / np.maximum(np.isfinite(x).sum(axis=0), 1)
    known = np.nan_to_num(centred[is_kept])
    return x - design @ np.linalg.lstsq(design[is_kept], known, rcond=1e-7)[0]
