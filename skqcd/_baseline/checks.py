"""Say in plain words when a baseline cannot support the false-alarm promise."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skqcd._baseline import patterns
from skqcd._baseline.calendar import Calendar
from skqcd._baseline.counters import is_running_total
from skqcd._baseline.holiday_search import recurring_days
from skqcd._baseline.places import Places
from skqcd._baseline.season_advice import SeasonAdvice
from skqcd._mixed_family import ask
from skqcd._typing import Array, Bools, Floats, Ints
from skqcd.exceptions import BaselineWarning, listing, warn
from skqcd.families import Family, Gaussian, NegativeBinomial

FEWEST_ROWS = 20
_FEWEST_INDEPENDENT = 5
# The checks that read values again take the latest rows, up to this many values.
_SAMPLED_VALUES = 2**20
_BURST_ROWS = 4
_NAMED_DAYS = 4
_RUNNING_TOTAL = (
    "It looks like a cumulative counter, whose level says little of its rate. Monitor "
    "what each row adds: replace the column x by x.diff().mask(x.diff() < 0), which "
    "leaves a row missing where the count starts again."
)


class Finding(NamedTuple):
    stream: int
    problem: str
    serious: bool
    message: str


@dataclass(frozen=True, eq=False)
class BaselineSummary:
    """What the checks need to know of a baseline, whichever bounds were fitted."""

    family: Family
    x: Floats  # (rows, streams) as they were given
    places: Places
    residuals: Floats  # (rows, streams) standardised; NaN where missing or set aside
    incidents: Bools  # (rows, streams)
    n_values: Floats  # (streams,)
    dispersion: Floats  # (streams,) the variance found, over the family's own
    seasons: Sequence[SeasonAdvice | None]  # by stream: what is amiss with them
    calendar: Calendar
    days: Ints | None  # each row's local date, if rows come daily or more often
    is_robust: bool  # whether the incidents were set aside
    is_rolling: bool

    @property
    def varies(self) -> Bools:
        return (self.n_values >= 2) & (self.dispersion > 1e-3)

    @property
    def is_judged(self) -> Bools:
        """Whether each stream has the values that it takes to show a pattern."""
        return self.varies & (self.n_values >= FEWEST_ROWS) & ~self.is_total

    @cached_property
    def is_total(self) -> Bools:
        """Whether each stream is a running total, which no other advice suits."""
        return is_running_total(self.x[self.latest])

    @property
    def latest(self) -> slice:
        n_rows, n_streams = self.x.shape
        return slice(-min(n_rows, max(_SAMPLED_VALUES // n_streams, 1024)), None)


def check_baseline(summary: BaselineSummary) -> list[Finding]:
    nonstationary = list(_nonstationary(summary))
    explained = {finding.stream for finding in nonstationary}
    findings = [
        *_too_little_data(summary),
        *nonstationary,
        *_holidays(summary),
        *_incidents(summary, explained),
        *_wrong_family(summary),
    ]
    is_total = summary.is_total
    return [
        *findings_where(is_total, "running total", True, _RUNNING_TOTAL),
        *(finding for finding in findings if not is_total[finding.stream]),
    ]


def warn_of(findings: list[Finding], names: Sequence[Hashable]) -> None:
    """Give one warning for all the serious findings."""
    by_problem = defaultdict(list)
    for finding in findings:
        if finding.serious:
            by_problem[finding.problem].append(finding)
    lines = [
        f"- {problem}, in {listing(names[one.stream] for one in group)}. "
        + (f"For {names[group[0].stream]!r}: " if len(group) > 1 else "")
        + group[0].message
        for problem, group in by_problem.items()
    ]
    if lines:
        heading = "The baseline may not support the promise (see baseline_report_):"
        warn("\n".join([heading, *lines]), BaselineWarning)


def findings_where(
    where: Bools, problem: str, serious: bool, message: str, *figures: Array
) -> Iterator[Finding]:
    """Yield a finding for each flagged stream, with its own figures in the message."""
    for stream in np.flatnonzero(where).tolist():
        words = message.format(*(figure[stream] for figure in figures))
        yield Finding(stream, problem, serious, words)


def advised_clip(threshold: float) -> float:
    """Return a value of ``clip`` that keeps one row short of this threshold."""
    return 3 if threshold > 3 else threshold / 2


def _too_little_data(summary: BaselineSummary) -> Iterator[Finding]:
    count, usable, varies = summary.n_values, summary.n_values >= 2, summary.varies
    yield from findings_where(
        ~usable,
        "no values",
        True,
        "It has too few baseline values that are not missing. It will warm up on its "
        "own, and is not watched until then."
        if summary.is_rolling
        else "It has fewer than two baseline values that are not missing, so it is "
        "not watched. Fit again once it has data.",
    )
    yield from findings_where(
        usable & (count < FEWEST_ROWS),
        "too short",
        True,
        "It has only {:.0f} values, too few to judge its spread. Fit on 100 or more.",
        count,
    )
    rho = patterns.correlation(summary.residuals[summary.latest])
    n_eff = count * (1 - rho) / (1 + rho)
    yield from findings_where(
        varies & (count >= FEWEST_ROWS) & (rho > 0.85) & (n_eff < _FEWEST_INDEPENDENT),
        "too short",
        not summary.is_rolling,
        "It moves so slowly that its {:.0f} values say as much as {:.0f} independent "
        "ones. Fit on a longer stretch"
        + ("." if summary.is_rolling else ", or let RollingBounds() follow its drift."),
        count,
        np.ceil(n_eff),
    )
    yield from findings_where(
        usable & ~varies,
        "constant",
        False,
        "It does not vary, so its spread is unknown and a slight move may raise an "
        "alarm. If some variation is normal, fit on rows that show it.",
    )


def _nonstationary(summary: BaselineSummary) -> Iterator[Finding]:
    varies = summary.is_judged
    for stream, advice in enumerate(summary.seasons):
        if advice is not None and varies[stream]:
            yield Finding(stream, advice.problem, True, advice.message)
    if summary.is_rolling:
        return
    drift = patterns.drift(summary.residuals)
    yield from findings_where(
        varies & drift.is_trend,
        "trend",
        True,
        "Its level drifts by {:+.1f} sd from first row to last. If that goes on it "
        "will raise alarms, or hide a change. If it is normal, follow it with "
        "bounds=RollingBounds(), or monitor the differences.",
        drift.size,
    )
    for stream in np.flatnonzero(varies & drift.is_step).tolist():
        row = patterns.step_row(summary.residuals[:, stream], drift.where[stream])
        yield Finding(
            stream,
            "change inside",
            True,
            f"Its level changes by {drift.size[stream]:+.1f} sd near "
            f"{summary.places.of_row(row)} in the baseline, which widens the bounds. "
            "Fit on one side of that row, or mark the other with y. If its level keeps "
            "moving, use bounds=RollingBounds().",
        )


def _holidays(summary: BaselineSummary) -> Iterator[Finding]:
    if summary.days is None:
        return
    holidays, is_judged = summary.calendar.holidays, summary.is_judged
    found = recurring_days(summary.residuals, summary.incidents, summary.days, holidays)
    for stream, (names, dates) in found.items():
        if holidays is None:
            message = (
                "It has outlying days that follow the calendar, such as "
                f"{', '.join(names[:_NAMED_DAYS])}. They widen its limits, or will "
                'raise alarms. Set holidays to a country\'s code, such as "US", or to '
                "their dates."
            )
        else:
            message = (
                "It has further outlying days that follow the calendar, and widen its "
                "limits. Add these dates to holidays, and their like in the years to "
                f"come: {json.dumps(dates)}."
            )
        if is_judged[stream]:
            yield Finding(stream, "holidays left out", holidays is None, message)


def _incidents(summary: BaselineSummary, explained: set[int]) -> Iterator[Finding]:
    for stream in np.flatnonzero(summary.incidents.any(axis=0)).tolist():
        rows = np.flatnonzero(summary.incidents[:, stream])
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > _BURST_ROWS) + 1)
        where = summary.places.of_spans((run[0], run[-1]) for run in runs)
        if summary.is_robust:
            message = f"The fit sets aside {where}, which would have raised an alarm."
            yield Finding(stream, "set aside", False, message)
            if max(map(len, runs)) >= 2 * _BURST_ROWS and not summary.is_rolling:
                yield Finding(
                    stream,
                    "change inside",
                    True,
                    f"It holds a long burst ({where}), which the fit sets aside, so "
                    "the like of it will raise an alarm. If that is right, mark its "
                    "rows with y; if it is the new normal, fit on later rows.",
                )
        elif stream not in explained and max(map(len, runs)) >= _BURST_ROWS:
            yield Finding(
                stream,
                "change inside",
                True,
                f"It holds a burst ({where}), which widens the bounds. If that was "
                "not normal, mark its rows with y.",
            )


def _wrong_family(summary: BaselineSummary) -> Iterator[Finding]:
    x, varies = summary.x[summary.latest], summary.varies
    is_discrete = ask(summary.family, lambda family: family.is_discrete())
    if np.any(is_discrete):
        yield from findings_where(
            is_discrete & np.any(abs(x - np.rint(x)) > 1e-9, axis=0),
            "wrong family",
            True,
            "It holds fractions, but the family is for whole numbers. Monitor the raw "
            'counts, with an exposure if they are rates, or use family="auto", which '
            "chooses a family for each column.",
        )
        kurtosis = patterns.kurtosis(summary.residuals[summary.latest])
        noise = 4 * np.sqrt(kurtosis / np.maximum(summary.n_values, 1))
        # No better family exists for a share, whose dispersion is allowed for, or for
        # counts that are negative binomial already.
        has_better = ask(
            summary.family,
            lambda one: np.isinf(one.support[1]) and type(one) is not NegativeBinomial,
        )
        yield from findings_where(
            varies & is_discrete & has_better & (summary.dispersion > 2 * (1 + noise)),
            "wrong family",
            True,
            "Its variance is {:.1f} times what the family allows. For counts, use "
            'family="negative_binomial".',
            summary.dispersion,
        )
    is_real = ask(summary.family, lambda family: isinstance(family, Gaussian))
    sparse = varies & is_real & ~((x[:8] < 0) | (x[:8] % 1 > 0)).any(axis=0)
    some = x[:, sparse]
    is_small = np.nansum(some, axis=0) < np.isfinite(some).sum(axis=0)
    sparse[sparse] = is_small & ~((some < 0) | (some % 1 > 0)).any(axis=0)
    yield from findings_where(
        sparse,
        "wrong family",
        True,
        'It holds small counts, many of them 0. Use family="auto", which chooses a '
        'family for each column, or give a dict with "poisson" for counts and '
        '"bernoulli" for zeros and ones.',
    )
