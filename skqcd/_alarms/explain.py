"""Turn a block's result into what `explain` shows: expected values and limits."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from skqcd._alarms.history import BlockResult
from skqcd._cusum.trace import Trace
from skqcd._mixed_family import ask
from skqcd._typing import Array, Bools, Floats, Ints, Reals
from skqcd.bounds._scorer import Lines


class Explanation(NamedTuple):
    """Arrays by row, in time order. The first five are by stream, in data units."""

    observed: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    status: Array
    evidence: Floats  # (rows, lanes) the lane's own CUSUM, at its best size
    gain: Floats  # (rows, lanes) the row's own evidence, at the smallest size
    is_held: Bools  # (rows, lanes) once the row is scored, before any alarm on it
    threshold: Floats  # (rows,)
    statistic: Floats  # (rows,)

    @classmethod
    def joined(cls, parts: Sequence[Self], n_streams: int) -> Self:
        if not parts:
            none = np.empty((0, n_streams))
            rest = none.astype(object), none, none, none > 0, np.empty(0), np.empty(0)
            return cls(none, none, none, none, *rest)
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def columns(self, named: Iterable[tuple[int, int]]) -> dict[str, Array]:
        """Return the columns of `explain`. ``named`` has the alarms' rows and lanes."""
        status, n_streams = self.status.copy(), self.status.shape[1]

        def by_stream(by_lane: Array) -> Array:
            return np.maximum(by_lane[:, :n_streams], by_lane[:, -n_streams:])

        is_held = by_stream(self.is_held)
        is_held[is_held] = status[is_held] == "watching"
        status[is_held] = "in alarm"
        for row, lane in named:
            status[row, lane % n_streams] = "in alarm"
        values = dict(zip(self._fields[:4], self, strict=False))
        return values | {"evidence": by_stream(self.evidence), "status": status}


def explain_block(result: BlockResult, with_limits: bool = True) -> Explanation:
    """Return the explanation of a block that was monitored with `Detail.trace`."""
    block, trace, family = result.block, result.decisions.trace, result.family
    lines, (n_rows, n_streams) = result.scores.lines, result.rows.x.shape
    assert lines is not None
    assert result.observed is not None
    n_lanes, is_squared = len(lines.is_watched), ask(family, lambda one: one.squared)
    items: Reals = 1.0  # turns a value per unit of exposure into the data's own
    if (exposure := result.rows.exposure) is not None:
        is_total = ask(family, lambda one: one.of_items == "total")
        items = np.where(is_total, exposure, 1.0)

    level = lines.mean
    if lines.centre is not None:
        level = np.where(is_squared, lines.centre, level)
    # A stream that gives no evidence may have only a placeholder for its level.
    has_level = lines.is_watched.reshape(-1, n_streams).any(axis=0)
    expected = np.where(has_level, level * items, np.nan)

    x = np.tile(lines.x, n_lanes // n_streams)
    slope, pivot, cap = (part[:, -1, :n_lanes] for part in lines[1:4])
    with np.errstate(over="ignore", invalid="ignore"):
        gain = np.nan_to_num(np.minimum(slope * (x - pivot), cap))
    evidence, is_held = np.zeros((n_rows, n_lanes)), np.zeros((n_rows, n_lanes), bool)
    if trace is not None:  # There is none after a stop.
        evidence = trace.sums[:n_rows].reshape(n_rows, -1, n_lanes).max(1, initial=0)
        evidence = np.maximum(evidence, trace.holds(n_rows).jump_evidence(block))
        is_held = trace.release[:n_rows] > 0

    lower, upper = np.full(expected.shape, -np.inf), np.full(expected.shape, np.inf)
    if trace is not None and with_limits:
        lower, upper = _limits(result, trace, lines)
        items = np.nan_to_num(items, nan=1.0)
        lower, upper = lower * items, upper * items
    by_stream = result.observed, expected, lower, upper, _status(result, lines)
    thresholds = np.broadcast_to(block.thresholds, n_rows)
    return Explanation(*by_stream, evidence, gain, is_held, thresholds, block.statistic)


def explanation_table(
    columns: dict[str, Array], times: pd.Index, names: Sequence[Hashable]
) -> pd.DataFrame:
    streams = np.tile(np.arange(len(names)), len(times))
    table = {
        "time": times.repeat(len(names)),
        "stream": pd.Index(names, tupleize_cols=False)[streams],
    }
    for name, column in columns.items():
        table[name] = pd.Series(column.ravel(), dtype=column.dtype, copy=False)
    return pd.DataFrame(table, copy=False)


def no_rows(names: Sequence[Hashable], time_dtype: Any) -> pd.DataFrame:
    """Return an empty table with the columns of `explain`."""
    columns = Explanation.joined([], len(names)).columns([])
    return explanation_table(columns, pd.Index([], time_dtype), names)


def _status(result: BlockResult, lines: Lines) -> Array:
    status, is_free = np.empty(lines.x.shape, object), result.status == "watching"
    status[:] = result.status
    status[np.isnan(result.rows.x) & is_free] = "missing"
    status[np.broadcast_to(lines.is_frozen & is_free, status.shape)] = "frozen"
    if result.muted is not None:
        status[result.muted] = "muted"
    return status


def _limits(result: BlockResult, trace: Trace, lines: Lines) -> tuple[Floats, Floats]:
    """Return the values, per unit of exposure, beyond which each row would alarm."""
    block, family = result.block, result.family
    lower, upper = _solve(lines, trace.needed(block, lines), result.scorer.sign)
    below, above = trace.holds(block.n_rows).jump_limits(block)
    lower, upper = np.fmax(lower, below), np.fmin(upper, above)
    low, high = family.support
    lower[lower < low], upper[upper > high] = -np.inf, np.inf
    if (centre := lines.centre) is not None:
        # No single value shows a fall in variance, so both limits are for a rise.
        reach = np.sqrt(np.maximum(upper, 0))
        is_squared = ask(family, lambda one: one.squared)
        lower = np.where(is_squared, centre - reach, lower)
        upper = np.where(is_squared, centre + reach, upper)
    if result.muted is not None:
        lower[result.muted], upper[result.muted] = -np.inf, np.inf
    return lower, upper


def _solve(lines: Lines, need: Floats, sign: Ints) -> tuple[Floats, Floats]:
    """Return the nearest values, below and above, that give the evidence ``need``."""
    n_rows, n_streams = lines.x.shape
    sign = np.resize(sign, need.shape[2])
    with np.errstate(all="ignore"):
        outward = sign * (lines.pivot + need / lines.slope)
    is_possible = (need <= lines.cap) & (sign * lines.slope > 0) & np.isfinite(outward)
    outward = np.where(is_possible, outward, np.inf)
    lower, upper = (
        np.where(sign == side, outward, np.inf)
        .reshape(n_rows, -1, n_streams)
        .min(axis=1)
        for side in (-1, 1)
    )
    return -lower, upper
