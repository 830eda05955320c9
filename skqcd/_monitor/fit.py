"""Fit a monitor to a baseline, which comes from ``fit`` or from a warm-up."""

from typing import Any

import numpy as np

from skqcd._alarms.tracker import NEW_NORMAL
from skqcd._baseline.baseline import Baseline, read_baseline
from skqcd._baseline.calendar import Calendar
from skqcd._baseline.checks import FEWEST_ROWS, Finding, warn_of
from skqcd._baseline.peers import fit_peers
from skqcd._baseline.places import Places
from skqcd._baseline.rows import Rows
from skqcd._data.clock import Clock
from skqcd._data.columns import Columns
from skqcd._data.labels import check_leaves_baseline, read_marks
from skqcd._data.season import ONE_PHASE
from skqcd._data.table import Table
from skqcd._data.times import Times
from skqcd._monitor.monitor import Monitor
from skqcd._monitor.new_streams import outages_of
from skqcd._monitor.rule import (
    check_sizes,
    choose_rule,
    choose_subsets,
    make_spec,
    warn_of_uncovered,
)
from skqcd._monitor.run import Run
from skqcd._monitor.settings import Settings
from skqcd._monitor.streams import infer_types, provisional
from skqcd._monitor.warmup import (
    TooShort,
    Warmup,
    check_baseline_size,
    check_curves,
    check_refit,
    check_span,
    check_warmup,
)
from skqcd._typing import Bools, Floats, Ints
from skqcd.exceptions import BaselineWarning, DataWarning, warn

# The usual exposure of stated bounds is estimated from this many first rows.
_SAMPLED_ROWS = 1000


def fit(settings: Settings, table: Table, y: Any) -> Run:
    """Return a run whose baseline is the table, less the values that ``y`` marks."""
    run = Run.new(settings, table)
    marked = read_marks(y, table, run.columns)
    if not settings.needs_baseline:  # Only check the rows and infer their frequency.
        run = start(settings, table)
        clock = run.cursor.clock.after_unmonitored(run.times(table))
        run.cursor = run.cursor._replace(clock=clock)
        step = max(2**17 // len(table.names), 1)
        for begin in range(0, len(table), step):
            run.columns.checked(table, begin, begin + step)
        is_missing = [
            np.isnan(run.columns.split(table.rows(begin, begin + step))[0])
            for begin in range(max(len(table) - 8 * step, 0), max(len(table), 1), step)
        ]
        run.outages = run.outages.with_baseline(np.vstack(is_missing))
        return run
    check_sizes(provisional(run.settings), run.columns.names, 1)
    values, _ = run.columns.checked(table, 0, len(table))
    positions = table.positions(np.arange(len(table)))
    times = run.times(table)
    learn_baseline(run, values, times, check_leaves_baseline(marked, y), positions)
    run.cursor = run.cursor.after_labels(table, settings.period)
    return run


def learn_baseline(
    run: Run,
    values: Floats,
    times: Times | None,
    marked: Bools | None,
    positions: Ints,
    may_fail: bool = True,
) -> None:
    """Give the run a monitor that is fitted to these rows. An error changes nothing."""
    # 1. Infer the families and categories that were left open, and so the streams.
    settings, columns = run.settings, run.columns
    if settings.holidays is not None and times is not None:
        marked = _with_holidays(marked, settings.holidays.mask(times), columns)
    if settings.types is not None:
        quiet = columns.blanked(values, marked)
        settings, columns = infer_types(settings, columns, quiet, may_fail)
        check_sizes(settings, columns.names, 1)

    # 2. Find the schedule and the season, and give each row its phase.
    takes_curves = settings.bounds._takes_covariates
    has_dates = run.cursor.time_dtype.kind != "m"
    calendar = Calendar(settings.periods, settings.holidays, takes_curves, has_dates)
    season = run.cursor.clock, calendar, settings.is_rolling
    baseline = read_baseline(columns, *season, values, times, marked, positions)
    clock, rows = baseline.clock, baseline.rows
    assert clock.season is not None
    check_baseline_size(settings, clock.season, rows.x, rows.phases)
    check_curves(clock, len(values), times)
    if settings.holidays is not None:
        settings.holidays.check_pace(clock.schedule)
    if _is_first_call(run):
        check_refit(settings, clock.season, rows.phases)

    # 3. Under rolling bounds, a stream with too few values gets its own warm-up.
    count = np.isfinite(rows.x).sum(axis=0)
    if count.max() < 2:
        raise ValueError(
            "No stream has two values in the baseline that are not NaN. Fit on rows "
            "that hold data."
        )
    is_late = settings.is_rolling & (count < min(FEWEST_ROWS, count.max()))
    if is_late.any():
        x = np.where(is_late, np.nan, rows.x)
        baseline = baseline._replace(rows=rows._replace(x=x))

    # 4. Fit the bounds, warn of problems in the baseline, and set the threshold.
    monitor, covariates = _fit_monitor(settings, columns, baseline)
    rows = rows._replace(covariates=covariates)
    late = np.flatnonzero(is_late).tolist()
    monitor.warmups = monitor.warmups.restarted(late).after(rows)

    # 5. Update the run. After a refit, the level of any open episode is now normal.
    run.history = run.history.closing(range(len(columns.names)), NEW_NORMAL)
    if columns.names != run.columns.names:
        run.outages = outages_of(run.outages, run.columns, columns)
    run.outages = run.outages.with_baseline(np.isnan(columns.split(values)[0]))
    run.settings, run.columns = settings, columns
    run.monitor, run.warmup = monitor, None
    run.cursor = run.cursor._replace(clock=clock)


def _with_holidays(marked: Bools | None, is_holiday: Bools, columns: Columns) -> Bools:
    """Return the marks by watched column, with the holidays' rows marked too."""
    by_column = is_holiday[:, None].repeat(len(columns.watched), axis=1)
    return by_column if marked is None else by_column | marked


def _fit_monitor(
    settings: Settings, columns: Columns, baseline: Baseline
) -> tuple[Monitor, Floats | None]:
    """Return the monitor, and the baseline's covariates with any common movement."""
    names, rows, peers = columns.names, baseline.rows, None
    findings: list[Finding] = []
    if columns.common is not None:
        given = settings.family, baseline.n_phases, columns.common
        memory = settings.bounds._memory(baseline.clock)
        peers, rows, findings = fit_peers(rows, *given, memory)
    subsets = choose_subsets(settings, names)
    spec = make_spec(settings, names, subsets)
    fitted = settings.bounds._fit(spec, baseline._replace(rows=rows))
    findings = sorted([*fitted.findings, *findings], key=lambda one: one.stream)
    warn_of(findings, names)
    warn_of_uncovered(subsets, names)
    rule, scorer = choose_rule(settings, subsets, fitted)
    return Monitor.start(
        settings, names, rule, scorer, findings, peers
    ), rows.covariates


def start(settings: Settings, table: Table) -> Run:
    """Return a run that will take its baseline, if it needs one, from the stream."""
    run = Run.new(settings, table)
    settings, columns = run.settings, run.columns
    if settings.needs_baseline:
        check_warmup(settings, run.layout, columns.names)
        run.warmup = Warmup([])
        return run
    n_sampled = 0 if columns.exposure is None else _SAMPLED_ROWS
    x, exposure, _ = columns.split(columns.checked(table, 0, n_sampled)[0])
    sample = Baseline(Rows(x, ONE_PHASE, exposure), 1, Places(np.arange(len(x))))
    run.monitor = _fit_monitor(settings, columns, sample)[0]
    clock = Clock.for_table(
        run.monitor.scorer.shape[0], settings.period, run.times(table)
    )
    run.cursor = run.cursor._replace(clock=clock)
    return run


def warm_up(run: Run, values: Floats, times: Times | None) -> None:
    """Add rows to the run's warm-up, and end it once they are enough."""
    assert run.warmup is not None
    is_last, cursor = len(values) >= run.rows_to_warm_up, run.cursor
    run.warmup = run.warmup.extended(values, times)
    if cursor.clock.season is None:
        check_span(run.settings, run.columns.names, cursor.clock, cursor.n_rows)
    if is_last:
        end_warmup(run, may_fail=_is_first_call(run))


def end_warmup(run: Run, may_fail: bool) -> None:
    """Fit the run to the rows of its warm-up, if they make a usable baseline.

    Unless it ``may_fail``, it warns and the warm-up goes on. In a running monitor an
    error here would recur on every later chunk, and so end monitoring for good.
    """
    assert run.warmup is not None
    x, times = run.warmup.joined()
    if np.isfinite(run.columns.split(x)[0]).sum(axis=0).max() < 2:
        _warm_up_again(run, f"No stream had two values in its {len(x)} rows.")
        return
    try:
        learn_baseline(run, x, times, None, np.arange(len(x)), may_fail)
    except ValueError as error:
        if may_fail:
            raise
        if not isinstance(error, TooShort):
            _warm_up_again(run, str(error))
            return
        run.warmup = run.warmup._replace(least=error.needed)
        warn(
            f"The warm-up's {len(x)} rows hold too few cycles of the season, "
            f"so it goes on to {error.needed} rows. Nothing is watched until then.",
            BaselineWarning,
        )


def _warm_up_again(run: Run, reason: str) -> None:
    run.warmup = Warmup([])
    warn(
        "The warm-up gave no baseline, so it starts again, and nothing is watched "
        f"until it ends. {reason}",
        DataWarning,
    )


def _is_first_call(run: Run) -> bool:
    """Return whether this is the run's first call, when an error loses nothing."""
    return run.monitor is None and not run.cursor.n_given
