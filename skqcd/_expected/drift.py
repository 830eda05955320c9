"""The drift that rolling bounds would have followed through a baseline."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from skqcd._basics.typing import Floats
from skqcd._expected.classical import Fit
from skqcd._expected.normal import by_phase, by_row
from skqcd._expected.rows import Rows
from skqcd._kernels.adapting import TREND_GAIN
from skqcd._kernels.curve import IDENTITY, Normal, link_slope
from skqcd._kernels.sizes import Plan

_CLEAR_SLOPE = 4.0  # standard errors


class Steadied(NamedTuple):
    """A baseline without its drift, and where the drift stands at its end."""

    normal: Normal
    rows: Rows
    residuals: Floats
    drift: Floats  # (streams,) on the link's scale
    trend: Floats  # (streams,) the same, per row


def without_drift(plan: Plan, fit: Fit, rows: Rows, u: Floats) -> Steadied:
    """``u`` is the fit's tamed residuals. An endless memory follows nothing."""
    normal, curve, trend = fit.normal, plan.curve, np.zeros(u.shape[1])
    if plan.memory == np.inf:
        return Steadied(normal, rows, u, normal.drift, trend)
    drift = np.zeros((len(u) + 1, u.shape[1]))
    for s, seen in enumerate(np.isfinite(u).T):
        if seen.sum() > 2 and not fit.edge[s]:
            path, trend[s] = _follow(u[seen, s], plan)
            drift[:, s] = path[np.append(0, np.cumsum(seen))]
    expected = by_row(curve, normal, fit.effects, rows)
    rows = rows._replace(x=np.ascontiguousarray(rows.x - drift[:-1] * expected.sd))
    before, u = np.nansum(u**2, axis=0), u - drift[:-1]
    left = np.where(
        before > 1e-3, np.nansum(u**2, axis=0) / np.maximum(before, 1e-3), 1
    )
    dispersion = np.maximum(normal.dispersion * left, 1.0 if curve.is_count else 1e-12)
    u = u * np.sqrt(normal.dispersion / dispersion)

    mean, sd, *_ = (part.mean(axis=0) for part in by_phase(curve, normal))
    step = sd / link_slope(curve, mean)
    effect, trend = drift[-1] * step, trend * step
    if curve.link != IDENTITY:
        factor = np.maximum(1 + effect, 0.25)
        effect, trend = np.log(factor), trend / factor
    return Steadied(normal._replace(dispersion=dispersion), rows, u, effect, trend)


def _follow(values: Floats, plan: Plan) -> tuple[Floats, float]:
    """Holt's level before each value and after the last, and its final slope."""
    level_gain = 1 / plan.memory
    trend_gain = TREND_GAIN * level_gain**2
    first, slope = _opening_line(values[: int(4 * plan.memory)])
    line = first + slope * np.arange(len(values) + 1)
    off_line = np.append(values - line[:-1], 0)
    both = level_gain + trend_gain
    path = signal.lfilter(
        [0, both, -level_gain], [1, both - 2, 1 - level_gain], off_line
    )
    return line + path, slope + trend_gain * (off_line - path)[:-1].sum()


def _opening_line(values: Floats) -> tuple[float, float]:
    """The least-squares line, or the mean if its slope could be chance."""
    time = np.arange(len(values)) - (len(values) - 1) / 2
    slope = float(time @ values / (time @ time))
    errors = values - values.mean() - slope * time
    total = max(errors @ errors, 1e-300)
    rho = np.clip(errors[1:] @ errors[:-1] / total + 4 / len(values), 0, 0.999)
    variance = total / len(values) * (1 + rho) / (1 - rho) / (time @ time)
    slope *= slope**2 > _CLEAR_SLOPE**2 * variance
    return values.mean() + slope * time[0], slope
