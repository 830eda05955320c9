"""Say in plain words when a baseline cannot support the false-alarm promise."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skqcd._basics.typing import Bools, Floats
from skqcd._evidence.laws import Laws
from skqcd._expected.level import Baseline
from skqcd._quiet import patterns
from skqcd._quiet.residuals import Residuals
from skqcd.exceptions import BaselineWarning, listing, warn
from skqcd.families import Gaussian

_FEWEST_ROWS = 20
_FEWEST_INDEPENDENT = 5
# The checks that read values again take the latest rows, up to so many values.
_SAMPLED_VALUES = 2**20


class Finding(NamedTuple):
    stream: int
    problem: str
    serious: bool
    message: str


def check_baseline(
    baseline: Baseline,
    residuals: Residuals,
    laws: Laws,
    arl: float,
    clip: float,
    left_out: Sequence[int | str | None],
) -> list[Finding]:
    """``left_out`` has each stream's season that the baseline's phases miss."""
    n_rows, n_streams = baseline.x.shape
    latest = slice(-min(n_rows, max(_SAMPLED_VALUES // n_streams, 1024)), None)
    varies = baseline.varies
    findings = [
        *_too_little(baseline, residuals, varies),
        *_unsteady(baseline, residuals, left_out, varies),
        *_wrong_family(baseline, residuals, baseline.x[latest], varies),
        *_heavy_tails(baseline, residuals, laws, arl, clip),
    ]
    return sorted(findings, key=lambda finding: finding.stream)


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


def _each(
    where: Bools, problem: str, serious: bool, message: str, *figures: Floats
) -> Iterator[Finding]:
    for stream in np.flatnonzero(where).tolist():
        words = message.format(*(figure[stream] for figure in figures))
        yield Finding(stream, problem, serious, words)


def _too_little(
    baseline: Baseline, residuals: Residuals, varies: Bools
) -> Iterator[Finding]:
    count, usable = baseline.count, baseline.is_usable
    yield from _each(
        ~usable,
        "no values",
        True,
        "It has fewer than two baseline values that are not missing, so it is not "
        "watched. Fit again once it has data.",
    )
    yield from _each(
        usable & (count < _FEWEST_ROWS),
        "too short",
        True,
        "It has only {:.0f} values, too few to judge its spread. Fit on 100 or more.",
        count,
    )
    worth = count * (1 - residuals.correlation) / (1 + residuals.correlation)
    is_slow = (residuals.correlation > 0.85) & (worth < _FEWEST_INDEPENDENT)
    yield from _each(
        varies & (count >= _FEWEST_ROWS) & is_slow,
        "too short",
        True,
        "It moves so slowly that its {:.0f} values say as much as {:.0f} independent "
        "ones. Fit on a longer stretch, or monitor its differences.",
        count,
        np.ceil(worth),
    )
    yield from _each(
        usable & ~varies,
        "constant",
        False,
        "It does not vary, so its spread is unknown and a slight move may raise an "
        "alarm. If some variation is normal, fit on rows that show it.",
    )


def _unsteady(
    baseline: Baseline,
    residuals: Residuals,
    left_out: Sequence[int | str | None],
    varies: Bools,
) -> Iterator[Finding]:
    varies = varies & (baseline.count >= _FEWEST_ROWS)
    is_seasonal = varies & np.array([period is not None for period in left_out])
    for stream in np.flatnonzero(is_seasonal).tolist():
        period = left_out[stream]
        cycle = "month" if period == "1M" else f"{period} rows"
        message = (
            f'It repeats every {cycle}. Set period={json.dumps(period)}, or "auto".'
        )
        yield Finding(stream, "season left out", True, message)
    drift = patterns.drift(residuals)
    yield from _each(
        varies & drift.is_trend,
        "trend",
        True,
        "Its level drifts by {:+.1f} sd from first row to last. If that goes on it "
        "will raise alarms: remove the trend, or monitor the differences.",
        drift.size,
    )
    yield from _each(
        varies & drift.is_step,
        "change inside",
        True,
        "Its level changes by {:+.1f} sd near row {:.0f} of the baseline, which widens "
        "the bounds. Fit on one side of that row, or mark the other with y.",
        drift.size,
        drift.where * len(baseline.x),
    )
    burst = patterns.burst(baseline, residuals)
    yield from _each(
        varies & (burst > 0) & ~(is_seasonal | drift.is_trend | drift.is_step),
        "change inside",
        True,
        "It holds a burst of {:.0f} sd that lasts several rows, which widens the "
        "bounds. If that was not normal, mark its rows with y.",
        burst,
    )


def _wrong_family(
    baseline: Baseline, residuals: Residuals, x: Floats, varies: Bools
) -> Iterator[Finding]:
    family, dispersion = baseline.family, baseline.dispersion
    if family.is_discrete():
        yield from _each(
            np.any(abs(x - np.rint(x)) > 1e-9, axis=0),
            "wrong family",
            True,
            "It holds fractions, but the family is for whole numbers. Monitor the raw "
            'counts, or use family="gamma" or "gaussian".',
        )
        noise = 4 * np.sqrt(residuals.kurtosis / np.maximum(baseline.count, 1))
        yield from _each(
            varies & (dispersion > 2 * (1 + noise)),
            "wrong family",
            True,
            "Its variance is {:.1f} times what the family allows. For counts, use "
            'family="negative_binomial".',
            dispersion,
        )
        return
    if isinstance(family, Gaussian):
        sparse = varies & (baseline.level.mean(axis=0) < 1)
        sparse &= ~((x[:8] < 0) | (x[:8] % 1 > 0)).any(axis=0)
        sparse[sparse] = ~((x[:, sparse] < 0) | (x[:, sparse] % 1 > 0)).any(axis=0)
        yield from _each(
            sparse,
            "wrong family",
            True,
            'It holds small counts, many of them 0. Use family="poisson", or '
            '"bernoulli" for zeros and ones.',
        )


def _heavy_tails(
    baseline: Baseline, residuals: Residuals, laws: Laws, arl: float, clip: float
) -> Iterator[Finding]:
    threshold = np.log(arl * len(laws.sign))
    if clip < threshold or not isinstance(baseline.family, Gaussian):
        return
    slope, pivot = (part[0, 0].reshape(-1, len(baseline.count)) for part in laws.line)
    with np.errstate(divide="ignore"):
        reach = abs(pivot - baseline.level[0]) + threshold / abs(slope)
    reach = reach.min(axis=0) / baseline.scale
    serious = patterns.outlier_rate(baseline, residuals, reach) * arl > 0.5
    yield from _each(
        residuals.kurtosis > (5 if serious else 10),
        "heavy tails",
        serious,
        "It has lone outliers (kurtosis {:.0f}), and one of {:.0f} sd raises an alarm "
        "by itself. Set clip=3 to prevent that.",
        residuals.kurtosis,
        reach,
    )
