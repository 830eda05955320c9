"""Streams that gather a baseline of their own, while the others are watched."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from skqcd._baseline.regression import stray_covariates
from skqcd._baseline.rows import Rows
from skqcd._fitting.baseline import Baseline
from skqcd._running.warmup import Warmup
from skqcd._typing import Bools


class Recruits(NamedTuple):
    """Never changed. A stream's rows hold its value, phase, exposure and covariates."""

    by_stream: dict[int, Warmup]

    def enlisted(self, streams: Iterable[int]) -> "Recruits":
        """With these streams starting afresh."""
        return Recruits(self.by_stream | {stream: Warmup([]) for stream in streams})

    def without(self, stream: int) -> "Recruits":
        return Recruits({s: one for s, one in self.by_stream.items() if s != stream})

    def rows_to_go(self, rows: Rows, needed: int) -> int:
        """Those up to the first that brings a stream to enough values, or beyond."""
        lacking = [max(needed - one.n_rows, 1) for one in self.by_stream.values()]
        counts = np.cumsum(self._own(rows)[1], axis=0)
        is_enough = (counts >= lacking).any(axis=1)
        return int(is_enough.argmax()) + 1 if is_enough.any() else len(counts)

    def _own(self, rows: Rows) -> tuple[Rows, Bools]:
        """Their columns, and the values in them that count."""
        own = rows.of_streams(np.array(list(self.by_stream), np.int64))
        is_seen = np.isfinite(own.x)
        return own, is_seen if own.marked is None else is_seen & ~own.marked

    def ready(self, needed: int) -> list[int]:
        return [s for s, one in self.by_stream.items() if one.n_rows >= needed]

    def after(self, rows: Rows) -> "Recruits":
        """With the values that these rows hold for them."""
        (own, is_seen), by_stream = self._own(rows), dict(self.by_stream)
        streams = list(by_stream)
        phases = np.broadcast_to(rows.phases, len(rows.x))
        for k in np.flatnonzero(is_seen.any(axis=0)).tolist():
            parts = [own.x[:, k], phases]
            parts += [] if own.exposure is None else [own.exposure[:, k]]
            parts += [] if own.covariates is None else [own.covariates]
            stream = streams[k]
            piece = np.column_stack(parts)[is_seen[:, k]]
            by_stream[stream] = by_stream[stream].extended(piece, None)
        return Recruits(by_stream)

    def baseline(
        self, stream: int, n_phases: int, has_exposure: bool, is_rolling: bool
    ) -> Baseline:
        table, _ = self.by_stream[stream].joined()
        covariates = table[:, 2 + has_exposure :]
        rows = Rows(
            table[:, :1].copy(),
            np.array(table[:, 1], np.int64),
            table[:, 2:3] if has_exposure else None,
            covariates if covariates.size else None,
            times=np.arange(1.0 - len(table), 1) if is_rolling else None,
        )
        kept = np.arange(len(table))
        if rows.covariates is not None:  # Monitoring has warned of them already.
            kept = kept[~stray_covariates(rows.covariates).any(axis=1)]
        return Baseline(rows.at(kept), n_phases, kept, lambda residuals: [None])


NO_RECRUITS = Recruits({})
